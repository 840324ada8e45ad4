"""Writes the files of common/assets."""

from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import torch

from brainbundles.atlas.points import sample_at
from brainbundles.atlas.probabilistic import WHITE
from brainbundles.atlas.velocity_fields import box_points
from brainbundles.core.grid import MNI_BOX, Grid, resample_mean
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.io.read import read_volume
from brainbundles.training.frequencies import label_frequencies
from brainbundles.training.subjects import Subject

from .building import Places

FORMAT_VERSION = 1


def save_assets(subjects: Sequence[Subject], places: Places, table: LabelTable, output_dir: str) -> None:
    """Writes the symmetric `template.nii.gz` (1 mm) and the dense `priors.npz` (2 mm; 255 is a frequency of 1)."""
    total, maps, coarse = torch.zeros(MNI_BOX.shape), [], MNI_BOX.coarser(2)
    for i, subject in enumerate(subjects):
        at = places(i, box_points(MNI_BOX.shape))
        total += sample_at(subject.image[None].float(), at)[0]
        maps.append(sample_at(subject.channels[None].float(), at, "nearest")[0].short().numpy())
    template = ((total + total.flip(0)) / (2 * len(subjects))).numpy()
    _save(WHITE * template * (template >= 0.1), MNI_BOX, Path(output_dir, "template.nii.gz"))
    priors = (255 * label_frequencies(maps, table.mirror_channels, 2)).round().astype(np.uint8)
    path = Path(output_dir, "priors.npz")
    np.savez_compressed(path, format_version=FORMAT_VERSION, priors=priors, ids=table.channel_ids, affine=coarse.affine)


def save_target(icbm152_file: str | None, output_dir: str | None) -> None:
    """Writes `icbm152.nii.gz`, the target of all alignment, from the stripped 1 mm ICBM152 template (0 to 255)."""
    if not icbm152_file or not output_dir:
        raise UsageError("set icbm152_file to the template, and output_dir to the folder for the target")
    template, grid = read_volume(icbm152_file), MNI_BOX.coarser(2)
    _save(resample_mean(template.data, template.affine, grid), grid, Path(output_dir, "icbm152.nii.gz"))


def _save(volume: np.ndarray, grid: Grid, path: Path) -> None:
    image = nib.Nifti1Image(volume.round().clip(0, 255).astype(np.uint8), grid.affine)
    image.set_sform(grid.affine, "mni")
    image.header.set_xyzt_units("mm")
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
