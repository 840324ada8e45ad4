"""The folder that results go to, and what makes it a BIDS derivatives dataset."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock

from ... import __version__
from ...errors import UsageError
from ..atomic import write_if_changed

DESCRIPTION = "dataset_description.json"
STATE, REPLACED = ".brainbundles", ".replaced"
_NOT_IN_BIDS = Path(__file__).with_name("bidsignore.txt")  # patterns of the results that BIDS does not know


def check_output_folder(folder: Path) -> Path:
    """The absolute path of a folder that can be written to, or made. It is not made yet."""
    folder = folder.expanduser().absolute()
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise UsageError(f"{existing} is not a folder; choose another output folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise UsageError(f"{existing} cannot be written to; choose another output folder")
    return folder


def locked(folder: Path) -> BaseFileLock:
    """The one lock of an output folder. Whatever changes the folder holds it, on any machine and as any user."""
    (folder / STATE).mkdir(parents=True, exist_ok=True)
    return FileLock(folder / STATE / "lock", mode=0o666)


def read_derivatives_description(folder: Path) -> dict[str, Any]:
    """The description of the derivatives dataset in `folder`, or a new one. Any other dataset is refused."""
    path = folder / DESCRIPTION
    if not path.exists():
        return {"Name": "brainbundles", "BIDSVersion": "1.9.0", "DatasetType": "derivative", "GeneratedBy": []}
    try:
        description = json.loads(path.read_bytes())
        if description["DatasetType"] == "derivative" and all("Name" in tool for tool in description["GeneratedBy"]):
            return description
    except (OSError, ValueError, KeyError, TypeError):
        pass
    better = folder / "derivatives" / "brainbundles"
    raise UsageError(f"{folder} is a BIDS dataset but not one of derivatives; write to {better} instead")


def describe_derivatives(folder: Path, bundle: Mapping[str, str], subfolders: Iterable[Path]) -> None:
    """Make `folder` a BIDS derivatives dataset that names `bundle` among the programs that made its `subfolders`."""
    description = read_derivatives_description(folder)
    tool = {
        "Name": "brainbundles",
        "Version": __version__,
        "Description": f"bundle {bundle['name']} {bundle['version']}",
    }
    if tool not in description["GeneratedBy"]:
        description["GeneratedBy"].append(tool)
    write_if_changed(folder / DESCRIPTION, (json.dumps(description, indent=2) + "\n").encode())
    # BIDS wants each `res-` explained, and a result has it from its input, such as fMRIPrep's. These are inherited.
    for image in [image for part in set(subfolders) for image in (folder / part).glob("sub-*_res-*.nii.gz")]:
        if found := re.search(r"_(res-[^_]+)_(?:.*_)?(dseg|mask|probseg|T1w)\.nii\.gz$", image.name):
            sidecar = folder / f"{found[1]}_{found[2]}.json"
            if not sidecar.exists():
                write_if_changed(sidecar, b'{"Resolution": "That of the input."}\n')
    ignore = folder / ".bidsignore"
    lines = ignore.read_bytes().splitlines() if ignore.exists() else []
    write_if_changed(ignore, b"\n".join(dict.fromkeys([*lines, *_NOT_IN_BIDS.read_bytes().splitlines()])) + b"\n")
