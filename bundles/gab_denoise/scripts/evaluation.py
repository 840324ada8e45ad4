"""Scoring the denoiser on scans to which noise is added."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainbundles.engine.pipeline import Pipeline
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.inputs import find_scans
from brainbundles.io.read import read_scan
from brainbundles.io.tables.rows import format_table


def add_rician_noise(volume: np.ndarray, level: float) -> np.ndarray:
    """With a standard deviation of `level` times the brightest voxel, in both parts of the complex signal."""
    real, imaginary = level * volume.max() * np.random.default_rng(0).standard_normal((2, *volume.shape), np.float32)
    return np.hypot(volume + real, imaginary)


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    """In dB, over the voxels where `clean` is not 0, with its brightest as the peak."""
    return float(10 * np.log10(float(clean.max()) ** 2 / np.square((image - clean)[clean != 0], dtype=float).mean()))


def score_denoising(data_dir: str | None, output_dir: str | None, noise: float, **steps: Any) -> None:
    """Writes `psnr.tsv`, with a row for each scan of `data_dir`. `steps` are the items of a `Pipeline`."""
    if not data_dir or not output_dir or noise <= 0:
        raise UsageError(
            "set data_dir to a folder of scans, output_dir to the folder for the scores, and noise above 0"
        )
    rows = []
    for each in find_scans(data_dir):
        scan = read_scan(each.path)
        noisy = add_rician_noise(scan.data, noise)
        denoised = Pipeline(**steps)(replace(scan, data=noisy)).denoised
        assert denoised is not None
        rows.append((each.path.name, *(f"{psnr(image, scan.data):.2f}" for image in (noisy, denoised))))
        print("{}: from {} to {} dB".format(*rows[-1]), flush=True)
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    write_if_changed(Path(output_dir, "psnr.tsv"), format_table(("scan", "noisy_db", "denoised_db"), rows).encode())
