"""DENSE series with a known truth, made from the shipped atlas."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

from brainbundles.core.grid import Grid
from brainbundles.core.overlap import dice_by_label
from brainbundles.dense.anatomy import read_anatomy
from brainbundles.dense.simulation import Protocol, simulate

from .phantom import brain_on, labels_on

FREQUENCY = 0.6
SAGITTAL = np.array([[0, 0, 5, 0], [1.5, 0, 0, -70], [0, 2, 0, 10], [0, 0, 0, 1]])


def save(path, data, affine=SAGITTAL):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.Nifti1Image(data, affine), path)
    return path


def save_midline(folder):
    """The middle 45 mm of the atlas's labels and of its template."""
    grid = Grid.centred((45, 192, 160), 1.0, (0, -17, 5))
    labels = save(Path(folder, "a_dseg.nii"), labels_on(grid).astype(np.int16), grid.affine)
    return labels, save(Path(folder, "a_T1w.nii"), brain_on(grid), grid.affine)


@cache
def anatomy():
    with TemporaryDirectory() as folder:
        return read_anatomy(*save_midline(folder))


@cache
def simulated(seed=0, **changes):
    usual = {"contrast": "scan", "shape": (132, 120), "pixel": 1.5, "gates": 10, "directions": 1, "motion": 0.4}
    return simulate(anatomy(), Protocol(**usual | changes), np.random.default_rng(seed))


def least_dice(labels, truth):
    return min(dice_by_label(np.asarray(labels, np.uint8).reshape(truth.shape), truth, [1, 2]).values())


def moving(peak=0.3, gates=12, directions=1):
    """A signal (24, 20, 1, gates, directions), and its displacement, whose length rises to `peak` mm and falls."""
    pulse = np.sin(np.pi * np.arange(1, gates + 1) / gates) ** 2
    shares = np.array([1.0] if directions == 1 else [0.6, -0.8])
    displacement = np.broadcast_to(peak * pulse[:, None] * shares, (24, 20, 1, gates, directions))
    magnitude = np.linspace(50, 900, 480).reshape(24, 20, 1, 1, 1)
    return (magnitude * np.exp(2j * np.pi * FREQUENCY * displacement)).astype(np.complex64), displacement[:, :, 0]
