"""Another tool's probability maps, as the first maps of PLA-SOM."""

from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from monai.data import MetaTensor
from scipy import ndimage

from brainbundles.bundle.monai_command import as_texts
from brainbundles.core.findings import Finding
from brainbundles.core.grid import resample
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.formats.file_kinds import scan_stem, split_name
from brainbundles.io.read import read_volume
from brainbundles.transforms.components import largest_component
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data, grid_of, to_image, volume_of

_SETTINGS = ("csf_map", "gm_map", "wm_map")
_LEAST_CORRELATION = 0.7


class ReadMapsd(KeyedTransform):
    """Adds "maps", three probability maps on the grid of "scan", and "mask", where their sum is above one half.

    In the three paths, `{folder}` stands for the scan's folder, `{name}` for its name without the extension, and
    `{stem}` for that without `_T1w`.
    """

    def __init__(
        self, csf: str | Path | None, gm: str | Path | None, wm: str | Path | None, keys: Keys = None, **names: Any
    ) -> None:
        super().__init__(keys, **names)
        texts = [as_texts(key, value) for key, value in zip(_SETTINGS, (csf, gm, wm), strict=True)]
        if any(len(each) != 1 or not each[0] for each in texts):
            raise UsageError("set csf_map, gm_map and wm_map together, to one path each")
        self.patterns = [each[0] for each in texts]
        if len(set(self.patterns)) < 3:
            raise UsageError("csf_map, gm_map and wm_map must name three different files")

    def paths(self, scan: Path) -> list[Path]:
        """The three maps of the scan at `scan`."""
        return [_filled(pattern, scan) for pattern in self.patterns]

    def notes(self, scan: Path) -> list[str]:
        """What the record of a result says of these maps."""
        return [f"refines {path.name} (SHA-256 {scan_checksum(path)})" for path in self.paths(scan)]

    def apply(self, data: Data) -> dict[Hashable, Any]:
        scan = data["scan"]
        paths = self.paths(scan.path)
        maps = [_read_map(path, scan) for path in paths]
        total = maps[0] + maps[1] + maps[2]
        if np.count_nonzero(total > 1.5) > 0.01 * np.count_nonzero(total > 0.5):
            cause = f"overlaps {paths[1].name} or {paths[2].name}: their sum is far above 1"
            raise InputError(paths[0], f"{cause}; give the three maps of one segmentation")
        mask = largest_component(total > 0.5)
        (box,) = ndimage.find_objects(mask.view(np.uint8))
        mask[box] = ndimage.binary_fill_holes(mask[box])
        notes = self.notes(scan.path)
        found: dict[Hashable, Any] = {"maps": maps, "scan": replace(scan, notes=(*scan.notes, *notes))}
        return {**data, **found, "mask": to_image(mask, scan.affine)}


class JoinMapsd(KeyedTransform):
    """Moves "maps" to "image", as three more channels that sum to 1, and doubts those that do not fit the scan."""

    def apply(self, data: Data) -> dict[Hashable, Any]:
        image, grid = volume_of(data["image"]), grid_of(data["image"])
        maps = np.stack([resample(each, data["scan"].affine, grid) for each in data["maps"]])
        maps += np.maximum(0.5 - maps.sum(0), 0) / 3  # a hole in the maps is unsure, and so it is reallocated
        maps /= maps.sum(0)
        values, shares = image[image > 0], maps[:, image > 0]
        means = shares @ values / (shares.sum(1) + 1e-6)
        fit, doubts = float(np.corrcoef(means @ shares, values)[0, 1]), []
        if not fit >= _LEAST_CORRELATION:
            doubts.append(
                Finding(
                    "maps", f"The given maps do not fit this scan (correlation {fit:.2f}); they may be another scan's."
                )
            )
        elif not means[0] < means[1] < means[2]:
            doubts.append(
                Finding(
                    "maps",
                    "CSF, grey and white matter of the given maps do not go from dark to bright; check their order.",
                )
            )
        joined = MetaTensor(torch.from_numpy(np.concatenate([image[None], maps])), affine=data["image"].affine)
        rest = {key: value for key, value in data.items() if key != "maps"}
        return with_findings({**rest, "image": joined}, doubts, map_correlation=fit)


def _filled(pattern: str, scan: Path) -> Path:
    for key, text in {"name": split_name(scan)[0], "stem": scan_stem(scan), "folder": str(scan.parent)}.items():
        pattern = pattern.replace(f"{{{key}}}", text)
    return Path(pattern).expanduser()


def _read_map(path: Path, scan: Scan) -> np.ndarray:
    values = on_reference_grid(read_volume(path), scan)
    low, high = values.min(), values.max()
    if low < -0.5 or high > 1.5:  # splines overshoot a little
        cause = f"is not a probability map: its values go from {low:.3g} to {high:.3g}"
        raise InputError(path, f"{cause}; give one tissue's map, scaled from 0 to 1")
    if high <= 0.5:
        raise InputError(path, "gives its tissue no voxel with a probability above 0.5; check that segmentation")
    return np.ascontiguousarray(values.clip(0, 1))
