"""Where bundles lie, and their metadata and configs as files. This does not import torch."""

import re
import sys
from os import PathLike
from pathlib import Path
from typing import Any

from ..core.label_table import LabelTable
from ..errors import UsageError
from .settings import read_config, suggestion

COMMON = Path(__file__).resolve().parents[1]
METADATA, TRAINED = Path("configs", "metadata.json"), Path("configs", "trained.json")
IS_PACKED = (COMMON.parent / METADATA).is_file()
# In a zip the families lie beside common/. A wheel holds the bundles inside the package, and a checkout beside it.
_BUNDLES = COMMON / "bundles" if (COMMON / "bundles").is_dir() else COMMON.parent / "bundles"
FAMILIES = (COMMON.parent if IS_PACKED else _BUNDLES) / "families"
_CONFIG_SUFFIXES = (".json", ".yaml", ".yml")


def shipped_bundles() -> dict[str, Path]:
    """The folder of each bundle that came with this code, by name."""
    if IS_PACKED:
        return {read_metadata(COMMON.parent)["name"]: COMMON.parent}
    return {root.name: root for root in sorted(_BUNDLES.glob("*")) if (root / METADATA).is_file()}


def find_bundle(name_or_path: str | PathLike[str]) -> Path:
    """The absolute folder of a shipped bundle, or of any bundle by its path. `slant` is ours, `./slant` a folder.

    A user's bundle is brought up to date first. A zip runs only its own, and lacks the code for that.
    """
    shipped = shipped_bundles()
    if isinstance(name_or_path, str) and name_or_path in shipped:
        return shipped[name_or_path]
    folder = Path(name_or_path).expanduser()
    if (folder / METADATA).is_file():
        if IS_PACKED or folder.resolve() in shipped.values():
            return folder.resolve()
        from ..trained.updating import up_to_date

        return up_to_date(folder.resolve())
    if folder.is_dir():
        raise UsageError(f"{folder} is not a bundle: it has no {METADATA}; {suggestion(folder.name, shipped)}")
    raise UsageError(f"there is no bundle '{name_or_path}'; {suggestion(str(name_or_path), shipped)}")


def read_metadata(root: Path) -> dict[str, Any]:
    """The metadata of the bundle in the folder `root`. Its `name` and `version` are fit for a file name."""
    metadata = read_config(root / METADATA)
    for key in ("name", "version"):
        if not isinstance(metadata.get(key), str) or not re.fullmatch(r"[^\W_][\w .+-]*", metadata[key]):
            raise UsageError(f"{root / METADATA}: '{key}' must be a text of letters, digits and any of _ . + -")
    return metadata


def name_channels(metadata: dict[str, Any], table: LabelTable) -> dict[str, Any]:
    """`metadata`, whose output is now the labels of `table`."""
    outputs = metadata["network_data_format"]["outputs"]
    output = outputs.get("labels", outputs["pred"])  # where "pred" is a velocity, the labels have an entry of their own
    output["channel_def"] = {str(i): name for i, name in enumerate(["background", *(each.name for each in table)])}
    output["num_channels"] = len(table) + 1
    return metadata


def check_channels(root: Path) -> None:
    """Warns of metadata whose channels are miscounted. The bundle still runs, but other tools would misread it."""
    for side in ("inputs", "outputs"):
        for key, item in read_metadata(root).get("network_data_format", {}).get(side, {}).items():
            named = len(item.get("network_channel_def", item.get("channel_def")) or ()) if isinstance(item, dict) else 0
            if named and named != item.get("num_channels", named):
                cause = f"{side}.{key} has num_channels {item['num_channels']}, but its channel_def names {named}"
                print(f"warning: {root / METADATA}: {cause}; make them agree", file=sys.stderr)


def find_config(root: Path, name_or_path: str | PathLike[str]) -> Path:
    """A config of the bundle by its file name or stem, or any config by its path."""
    own = [path for path in sorted((root / "configs").iterdir()) if path.suffix in _CONFIG_SUFFIXES]
    own = [path for path in own if path.name not in (METADATA.name, TRAINED.name)]
    for path in own:
        if name_or_path in (path.name, path.stem):
            return path
    path = Path(name_or_path)
    if not path.is_file():
        raise UsageError(f"{root.name} has no config '{path}'; {suggestion(path.stem, {p.stem for p in own})}")
    return path
