"""Builds the population atlas: a symmetric template, and each label's frequency, in MNI space."""

from pathlib import Path

import nibabel as nib
import numpy as np
import torch
from rich.progress import track
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from .frequencies import label_frequencies
from .grid import MNI_BOX, resample_mean
from .io.read import read_volume
from .labels import LabelTable
from .registration import icbm152
from .simulation import sample_at, transform_points, voxel_positions
from .subjects import Subject

FORMAT_VERSION = 1


def _smooth(field: Tensor, sigma: float) -> Tensor:
    return torch.from_numpy(ndimage.gaussian_filter(field.numpy(), (0, sigma, sigma, sigma)))


def demons(moving: Tensor, fixed: Tensor, steps: tuple[int, ...] = (30, 15)) -> Tensor:
    """The displacement (3, X, Y, Z), in voxels, at which `moving` (X, Y, Z) looks like `fixed`.

    These are Thirion's demons with symmetric forces and composed updates; `steps` go from coarse to full resolution.
    """
    field = torch.zeros(3, 1, 1, 1)
    for level, count in enumerate(steps, 1):
        source, target = functional.avg_pool3d(torch.stack([moving, fixed]), 2 ** (len(steps) - level))
        field = 2 * functional.interpolate(field[None], target.shape, mode="trilinear")[0]
        positions = voxel_positions(target.shape)
        for _ in range(count):
            warped = sample_at(source[None], positions + field.movedim(0, -1))[0]
            gradient, difference = torch.stack(torch.gradient((warped + target) / 2)), target - warped
            update = _smooth(gradient * difference / (gradient.square().sum(0) + difference.square() + 1e-3), 1.0)
            field = _smooth(update + sample_at(field, positions + update.movedim(0, -1), padding="border"), 0.7)
    return field


def _warp_to_target(subject: Subject) -> Tensor:
    """For each voxel of the box, its place in the subject."""
    positions, from_box, target = voxel_positions(MNI_BOX.shape), subject.from_box.numpy(), icbm152()
    aligned = sample_at(subject.image[None].float(), transform_points(from_box, positions))
    small = functional.avg_pool3d(aligned, 2)[0].numpy()
    levels = [np.percentile(volume[volume > 0.05], np.arange(5, 100, 10)) for volume in (small, target)]
    matched = np.interp(small, [0, *levels[0]], [0, *levels[1]]).astype(np.float32)
    field = demons(torch.from_numpy(matched), torch.from_numpy(target).float())
    field = 2 * functional.interpolate(field[None], MNI_BOX.shape, mode="trilinear")[0]
    return transform_points(from_box, positions + field.movedim(0, -1))


def build_atlas(subjects: list[Subject], table: LabelTable, output_dir: str) -> None:
    """Writes `template.nii.gz` (1 mm, white matter near 200) and `priors.npz` (2 mm; 255 is a frequency of 1)."""
    total, maps = torch.zeros(MNI_BOX.shape), []
    for subject in track(subjects, "warping scans"):
        points = _warp_to_target(subject)
        total += sample_at(subject.image[None].float(), points)[0]
        maps.append(sample_at(subject.channels[None].float(), points, "nearest")[0].short().numpy())
    template = ((total + total.flip(0)) / (2 * len(subjects))).numpy()
    template[template < 0.1] = 0
    _save(200 * template, MNI_BOX.affine, Path(output_dir, "template.nii.gz"))
    priors = (255 * label_frequencies(maps, table.mirror_channels, 2)).round().astype(np.uint8)
    np.savez_compressed(
        Path(output_dir, "priors.npz"),
        format_version=FORMAT_VERSION,
        priors=priors,
        ids=table.channel_ids,
        affine=MNI_BOX.coarser(2).affine,
    )


def build_target(icbm152_file: str, output_dir: str) -> None:
    """Writes `icbm152.nii.gz`, the target of all alignment, from the stripped 1 mm ICBM152 template (0 to 255)."""
    template, grid = read_volume(icbm152_file), MNI_BOX.coarser(2)
    _save(resample_mean(template.data, template.affine, grid), grid.affine, Path(output_dir, "icbm152.nii.gz"))


def _save(volume: np.ndarray, affine: np.ndarray, path: Path) -> None:
    image = nib.Nifti1Image(volume.round().clip(0, 255).astype(np.uint8), affine)
    image.set_sform(affine, "mni")
    image.header.set_xyzt_units("mm")
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)
