"""Labelled scans, prepared once for training and kept in a cache."""

import hashlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from nibabel.affines import from_matvec
from rich.console import Console
from rich.progress import track
from scipy import ndimage
from torch import Tensor

from brainbundles import __version__
from brainbundles.assets import ASSETS
from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.core.grid import MNI_BOX, Grid, resample
from brainbundles.core.label_table import LabelTable
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import scan_checksum
from brainbundles.io.read import read_labels
from brainbundles.io.tables.rows import read_label_table
from brainbundles.levels import merge_labels
from brainbundles.networks.weights import save_whole
from brainbundles.transforms.background import zero_background
from brainbundles.transforms.checks import CheckAlignedT1d, CheckBraind
from brainbundles.transforms.volume import Data, grid_of, volume_of

from .pairs import find_labelled_scans, find_unlabelled_scans

_MARGIN_MM = 10
_MOST_UNKNOWN = 0.02  # the maps of MICCAI 2012 have 0.0004 in vessels and the like


@dataclass(frozen=True)
class Subject:
    """A scan on its own voxels, cropped: normalised `image`, network `channels`, and mm `outside` its brain mask.

    `from_box` maps voxels of the MNI box to these voxels, so that a training sample is interpolated only once.
    """

    image: Tensor
    channels: Tensor
    outside: Tensor
    from_box: Tensor
    checksum: str = ""
    name: str = ""

    def aligned_channels(self, voxel_size: int = 1) -> np.ndarray:
        """The channel at each voxel of the MNI box, in voxels of `voxel_size` mm."""
        return sample_at(self.channels[None].float(), self._box_points(voxel_size), "nearest")[0].short().numpy()

    def aligned_image(self) -> Tensor:
        """The image (1, X, Y, Z) in the MNI box."""
        return sample_at(self.image[None].float(), self._box_points(1))

    def _box_points(self, voxel_size: int) -> Tensor:
        points = voxel_positions(MNI_BOX.coarser(voxel_size).shape) * voxel_size + (voxel_size - 1) / 2
        return transform_points(self.from_box.numpy(), points)


def read_reference(path: Path, scan: Scan, table: LabelTable) -> np.ndarray:
    """The labels of `scan` in its order of axes, with 0 for ids that `table` lacks, and merged as it is."""
    labels = on_reference_grid(read_labels(path), scan)
    known = np.isin(labels, table.structures.channel_ids)
    if not labels[known].any():
        raise InputError(path, "holds none of the label table's ids; give the table that describes it")
    # A user's table may pick some labels of a map. A shipped one was not chosen for it, and would misname the rest.
    share = np.count_nonzero(~known) / np.count_nonzero(labels)
    if share > _MOST_UNKNOWN and {*table.structures} in ({*read_label_table(each)} for each in ASSETS.glob("*.tsv")):
        ids = ", ".join(map(str, np.unique(labels[~known])[:5].tolist()))
        cause = f"{share:.0%} of its labelled voxels have ids that the bundle's table lacks, such as {ids}"
        raise InputError(path, f"{cause}; give the table that describes it, as `labels` or `reference_labels`")
    return merge_labels(labels * known, table.structures, table)


def prepare_subject(
    scan: Path, labels: Path | None, preprocessing: Callable[[Any], Any], table: LabelTable, in_box: bool = False
) -> Subject:
    """Without `labels`, all channels are 0. `in_box` keeps the preprocessed image itself, not the scan's own voxels."""
    data = CheckAlignedT1d()(CheckBraind()(preprocessing({"image": scan})))
    if data["doubts"]:
        print(f"warning: {scan}: a doubtful scan to train on: {' '.join(data['doubts'])}", file=sys.stderr)
    lookup = np.zeros(max(table.channel_ids) + 1, np.int16)
    lookup[table.channel_ids] = np.arange(len(table) + 1)
    ids = read_reference(labels, data["scan"], table) if labels else np.zeros(data["scan"].data.shape, np.int16)
    return subject_of(data, lookup[ids], in_box)


def subject_of(data: Data, channels: np.ndarray, in_box: bool = False) -> Subject:
    """The preprocessed scan `data`, with `channels` on its own grid."""
    grid, mask = grid_of(data["mask"]), volume_of(data["mask"])
    if in_box:
        crop, image = grid_of(data["image"]), volume_of(data["image"])
        channels = ndimage.affine_transform(channels, np.linalg.inv(grid.affine) @ crop.affine, 0, crop.shape, order=0)
        mask = image > 0
    else:
        (box,) = ndimage.find_objects(mask.astype(np.uint8))
        margin = np.ceil(_MARGIN_MM / grid.spacing).astype(int)
        padding = [(width, width) for width in margin]
        image, channels, mask = (
            np.pad(volume[box], padding) for volume in (zero_background(data["scan"].data), channels, mask)
        )
        crop = Grid(mask.shape, grid.affine @ from_matvec(np.eye(3), [part.start for part in box] - margin))
        bias = volume_of(data["bias"])
        image = image * mask / resample(bias, grid_of(data["bias"]).affine, crop, fill=float(bias.mean()))
    outside = ndimage.distance_transform_edt(~mask, crop.spacing) - ndimage.distance_transform_edt(mask, crop.spacing)
    from_box = np.linalg.inv(crop.affine) @ grid_of(data["image"]).affine
    halves = (torch.from_numpy(volume).half() for volume in (image.clip(max=2), outside))
    return Subject(next(halves), torch.from_numpy(channels), next(halves), torch.from_numpy(from_box))


def load_subjects(
    data_dir: str | None,
    preprocessing: Callable[[Any], Any],
    table: LabelTable,
    output_dir: str | None,
    settings: Any = None,
    labelled: bool = True,
    in_box: bool = False,
    skip_unlabelled: bool = False,
) -> list[Subject]:
    """Every labelled scan of `data_dir`, or every other. They are kept in `output_dir/cache`, by their files' content.

    `settings` are those of `preprocessing`: a scan is prepared anew when they change. See `prepare_subject`.
    """
    if not data_dir or not output_dir:
        raise UsageError("set data_dir to a folder of labelled scans, and output_dir to the folder for the results")
    pairs: Sequence[tuple[Path, Path | None]]
    if labelled:
        pairs = find_labelled_scans(data_dir, skip_unlabelled)
    else:
        pairs = [(scan, None) for scan in find_unlabelled_scans(data_dir)]
    title = f"aligning {len(pairs)} {'labelled' if labelled else 'unlabelled'} scans"
    subjects = []
    for scan, labels in track(pairs, title, console=Console(stderr=True), disable=not pairs):
        checksum = scan_checksum(scan) + (scan_checksum(labels) if labels else "")
        ids = [[part.index for part in label.parts] for label in table if label.parts] or table.channel_ids
        prepare = partial(prepare_subject, scan, labels, preprocessing, table, in_box)
        subject = cached_subject(output_dir, f"{ids} {settings} {checksum}{' in box' * in_box}", prepare)
        subjects.append(replace(subject, checksum=checksum, name=scan.relative_to(data_dir).as_posix()))
    return subjects


def cached_subject(output_dir: str | Path, key: str, prepare: Callable[[], Subject]) -> Subject:
    """What `prepare` gives, or gave before for the same `key`."""
    digest = hashlib.sha256(f"{__version__} {key}".encode())
    cached = Path(output_dir) / "cache" / f"{digest.hexdigest()[:24]}.pt"
    if not cached.exists():
        save_whole(asdict(prepare()), cached)
    return Subject(**torch.load(cached, weights_only=True))
