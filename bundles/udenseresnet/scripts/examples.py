"""Labelled scans on the network's grid, prepared once for training."""

import hashlib
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from rich.console import Console
from rich.progress import track
from scipy import ndimage
from torch import Tensor

from brainbundles import __version__
from brainbundles.assets import ASSETS
from brainbundles.core.grid import resample_mean
from brainbundles.core.label_table import LabelTable
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.read import read_labels
from brainbundles.io.tables.rows import read_label_table
from brainbundles.networks.weights import save_whole
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference
from brainbundles.training.tissue_reference import TISSUES, tissue_of_channels
from brainbundles.transforms.volume import grid_of

from .pairs import input_checksum

_ISEG = (0, 10, 150, 250)
_STRUCTURES = read_label_table(ASSETS / "structures.tsv")


class Protocol:
    """How files of labels become the channels of `table`. If `filled`, unlabelled brain is CSF, not background.

    For the three tissues, a file may hold 1, 2 and 3, or iSeg's 10, 150 and 250, or the 134 structures.
    """

    def __init__(self, table: LabelTable, filled: bool) -> None:
        self.table, self.filled = table, filled and table.labels[0].tissue == "CSF"

    def channels(self, path: Path, scan: Scan) -> np.ndarray:
        """The channel of each voxel of `scan`, as labelled."""
        if self.table != TISSUES:
            return _look_up(read_reference(path, scan, self.table), self.table.channel_ids)
        labels = on_reference_grid(read_labels(path), scan)
        present = set(np.unique(labels).tolist()) - {0}
        for ids in (TISSUES.channel_ids, _ISEG):
            if {*ids[2:]} <= present <= {*ids}:
                return _look_up(labels, ids)
        if len(present & {*_STRUCTURES.channel_ids}) < len(_STRUCTURES) * 3 // 4:
            advice = "label CSF, grey and white matter 1, 2 and 3, or give a table of your labels"
            raise InputError(path, f"its {len(present)} labels are not tissues that are known here; {advice}")
        structures = _look_up(np.where(np.isin(labels, _STRUCTURES.channel_ids), labels, 0), _STRUCTURES.channel_ids)
        return tissue_of_channels(_STRUCTURES)[structures] * (structures > 0)

    def __call__(self, path: Path, result: Segmentation) -> np.ndarray:
        """The reference for `result`, in its ids."""
        brain = result.brain_mask & (result.scan.data != 0) & self.filled
        return np.array(self.table.channel_ids)[np.maximum(self.channels(path, result.scan), brain)]


def _look_up(labels: np.ndarray, ids: Any) -> np.ndarray:
    order = np.argsort(ids).astype(np.int16)
    return order[np.searchsorted(ids, labels, sorter=order)]


@dataclass(frozen=True)
class Example:
    """The network's `image` (C, X, Y, Z), each label's `shares` of a voxel in 255ths, and mm `outside` the mask.

    `to_mni` maps its voxels to MNI space, if the scan was aligned.
    """

    image: Tensor
    shares: Tensor
    outside: Tensor
    to_mni: Tensor | None
    checksum: str = ""


def _prepare(scan: Path, labels: Path, preprocessing: Callable[[Any], Any], protocol: Protocol) -> Example:
    data = preprocessing({"image": scan})
    if data.get("doubts"):
        print(f"warning: {scan}: a doubtful scan to train on: {' '.join(data['doubts'])}", file=sys.stderr)
    grid, image = grid_of(data["image"]), data["image"].as_subclass(Tensor)
    channels, affine = protocol.channels(labels, data["scan"]), data["scan"].affine
    shares = [resample_mean(channels == number, affine, grid) for number in range(1, len(protocol.table) + 1)]
    mask = (image != 0).any(0).numpy()
    outside = ndimage.distance_transform_edt(~mask, grid.spacing) - ndimage.distance_transform_edt(mask, grid.spacing)
    to_mni = torch.from_numpy(np.linalg.solve(data["alignment"].to_world, grid.affine)) if "alignment" in data else None
    whole = torch.from_numpy(np.stack(shares)).mul(255).round().byte()
    return Example(image.half(), whole, torch.from_numpy(outside).half(), to_mni)


def load_examples(
    data_dir: str | None,
    output_dir: str | None,
    preprocessing: Callable[[Any], Any],
    protocol: Protocol,
    with_t2: bool,
    settings: Any,
    skip_unlabelled: bool = False,
) -> list[Example]:
    """Every labelled scan of `data_dir`. They are kept in `output_dir/cache`, by their files and the `settings`."""
    if not data_dir or not output_dir:
        raise UsageError("set data_dir to a folder of labelled scans, and output_dir to the folder for the results")
    examples, pairs = [], find_labelled_scans(data_dir, skip_unlabelled)
    for scan, labels in track(pairs, f"preparing {len(pairs)} labelled scans", console=Console(stderr=True)):
        checksum = input_checksum(scan, with_t2) + scan_checksum(labels)
        digest = hashlib.sha256(f"{__version__} {protocol.table.channel_ids} {settings} {checksum}".encode())
        cached = Path(output_dir) / "cache" / f"{digest.hexdigest()[:24]}.pt"
        if not cached.exists():
            save_whole(asdict(_prepare(scan, labels, preprocessing, protocol)), cached)
        examples.append(Example(**torch.load(cached, weights_only=True) | {"checksum": checksum}))
    return examples
