"""vmbas on T2 heads simulated from head_labels, before and after it is retrained on others, without their labels.

python tests/benchmarks/vmbas_t2.py simulate DATA/head_labels WORK
brainbundles train vmbas WORK/train -o WORK/vmbas_t2 --fine-tune --overlay contrast
python tests/benchmarks/vmbas_t2.py score DATA/head_labels WORK [shipped] [retrained]
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import torch
from scipy import ndimage
from vmbas_accuracy import pipeline, row

from brainbundles.io.read import read_labels
from brainbundles.training.artefacts import add_noise, smooth_noise

TRAINING, TESTING = range(1, 9), range(17, 21)
# FreeSurfer's ids, and their intensities in T1 and in T2.
TISSUES = (
    (range(1, 600), 0.65, 0.45),  # grey matter, and all that is not listed below
    ((2, 41, 7, 46, 85, 251, 252, 253, 254, 255, 512, 530), 1.0, 0.3),
    ((16, 28, 60), 0.92, 0.33),
    ((10, 49), 0.82, 0.38),
    ((12, 51), 0.77, 0.39),
    ((13, 52), 0.91, 0.27),
    ((4, 43, 5, 44, 14, 15, 24, 30, 62, 72, 136, 137, 163, 164, 506), 0.17, 1.0),
    ((502, 514), 0.4, 0.1),
    ((507, 508), 0.55, 0.22),
    ((509,), 0.6, 0.55),
    ((511,), 1.1, 0.5),
    ((515,), 0.08, 0.04),
    ((516,), 0.7, 0.3),
)
# Both sides of a structure: FreeSurfer's ids, and ours.
STRUCTURES = {
    "white matter": ((2, 41), (44, 45)),
    "cortex": ((3, 42), range(100, 256)),
    "lateral ventricles": ((4, 43), (51, 52)),
    "thalamus": ((10, 49), (59, 60)),
    "caudate": ((11, 50), (36, 37)),
    "putamen": ((12, 51), (57, 58)),
    "hippocampus": ((17, 53), (47, 48)),
    "brain stem": ((16,), (35,)),
    "cerebellar cortex": ((8, 47), (38, 39, 71, 72, 73)),
}


def save_head(labels_dir, number, contrast, folder):
    """Partial volumes by a blur, a bias field of 8%, and Rician noise."""
    labels, rng = read_labels(Path(labels_dir, f"head-{number:02}.nii.gz")), np.random.default_rng(number)
    levels = np.zeros(600, np.float32)
    for ids, *intensities in TISSUES:
        levels[list(ids)] = intensities[contrast - 1] * rng.normal(1, 0.02)
    clean = torch.from_numpy(ndimage.gaussian_filter(levels[labels.data], 0.6))
    head = add_noise(rng, clean * (0.08 * smooth_noise(rng, clean.shape, 80)).exp(), 0.02)
    folder.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image((1000 * head).short().numpy(), labels.affine).to_filename(folder / f"{number}_T{contrast}w.nii")


def simulate(labels_dir, work):
    for number in TRAINING:
        save_head(labels_dir, number, 2, Path(work, "train"))
    for number in TESTING:
        for contrast in (1, 2):
            save_head(labels_dir, number, contrast, Path(work, "test"))


def score(labels_dir, work, *parts):
    own = Path(work, "vmbas_t2")
    runs = {"shipped": [(1, "vmbas"), (2, "vmbas")], "retrained": [(2, own, "fast"), (2, own)]}
    for contrast, *run in (each for part in parts or runs for each in runs[part]):
        rows, doubted = [], 0
        with pipeline(*run) as segment:
            for number in TESTING:
                result = segment(Path(work, "test", f"{number}_T{contrast}w.nii"))
                truth = read_labels(Path(labels_dir, f"head-{number}.nii.gz")).data
                pairs = ((np.isin(truth, theirs), np.isin(result.labels, ours)) for theirs, ours in STRUCTURES.values())
                rows.append([2 * (a & b).sum() / (a.sum() + b.sum()) for a, b in pairs])
                doubted += bool(result.doubts)
        scores = f"mean {np.mean(rows):.3f}, {row(STRUCTURES, np.mean(rows, 0))}"
        print(f"T{contrast},", *run, f"({doubted} doubted): {scores}", flush=True)


if __name__ == "__main__":
    {"simulate": simulate, "score": score}[sys.argv[1]](*sys.argv[2:])
