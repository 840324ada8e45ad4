"""Trains the two-channel udenseresnet on simulated infant contrast, and scores it on other heads. This is not iSeg.

python -m tests.benchmarks.udenseresnet_infants DATA FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from brainbundles.bundle.opening import run_config
from brainbundles.cli.train import train
from brainbundles.core.grid import Grid, resample_mean

from ..infant_phantom import save_infant
from .partial_volumes import true_fractions


def tissues_of(path):
    """At 2 mm, with the first axis to the left as in an Analyze file."""
    fractions, affine = true_fractions(path)
    grid = Grid.centred((96, 112, 96), 2.0, Grid(fractions.shape[1:], affine).corners.mean(0))
    shares = np.stack([resample_mean(each, affine, grid) for each in fractions])
    return ((shares.argmax(0) + 1) * (shares.sum(0) > 0.5))[::-1]


def main(data, folder):
    heads, folder = sorted(Path(data, "head_labels").glob("*.nii.gz")), Path(folder)
    for number in (1, 2, 3, 17, 18):
        save_infant(folder / ("train" if number < 17 else "test"), number, tissues_of(heads[number - 1]), 2.0)
    settings = ["spacing=2,2,2", "patch_shapes=[[32, 32, 32]]"]
    train("udenseresnet", folder / "train", folder / "bundle", steps=200, assignments=settings, overlays=["t1_t2"])
    run_config(folder / "bundle", ["inference", "evaluate"], {"data_dir": folder / "test", "output_dir": folder})
    dice = np.loadtxt(folder / "dice.tsv", skiprows=1, usecols=2).reshape(-1, 3)
    print("CSF {:.3f}, grey {:.3f}, white {:.3f}".format(*dice.mean(0)))


if __name__ == "__main__":
    main(*sys.argv[1:])
