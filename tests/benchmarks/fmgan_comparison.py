"""fmgan with and without its GAN, where unlabelled scans could matter most.

python -m tests.benchmarks.fmgan_comparison DATA WORK [STEPS] [RUNS]

Each run has one labelled scan of MICCAI 2012's train/, another for each of the RUNS seeds, and no atlas prior. The
unlabelled scans are the 8 of IBSR18's train/, from another scanner. Scores are Dice of the 26 parcels on MICCAI's
val/, and of grey and white matter on IBSR18's val/. The folder WORK keeps the weights, so the same command resumes.
"""

import sys
from pathlib import Path

import numpy as np

from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.core.overlap import dice_by_label
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.read import read_labels
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference
from brainbundles.training.tissue_reference import tissue_of_channels

METHODS = {"with the GAN": (), "without": ("supervised",)}


def train(data, work, seed, steps, overlays):
    scans, folder = work / f"scans_{seed}", work / "+".join((f"seed_{seed}", *overlays))
    if not scans.exists():
        labelled = find_labelled_scans(data / "miccai2012/train")
        unlabelled = [scan for scan, _ in find_labelled_scans(data / "ibsr18/train")]
        scans.mkdir(parents=True)
        for path in (*labelled[np.random.default_rng(0).permutation(len(labelled))[seed]], *unlabelled):
            (scans / path.name).symlink_to(path.resolve())
    if not folder.exists():
        (work / "cache").mkdir(exist_ok=True)
        folder.mkdir()
        (folder / "cache").symlink_to("../cache")
    settings = {"data_dir": scans, "output_dir": folder, "steps": steps, "seed": seed, "prior": False}
    run_config("fmgan", ["train", *overlays], settings)
    return folder / "models/model.pt"


def parcels(result, labels):
    reference = read_reference(labels, result.scan, result.table)
    return np.mean([*dice_by_label(result.labels, reference, result.table.channel_ids[1:]).values()])


def tissues(result, labels):
    lookup = np.zeros(max(result.table.channel_ids) + 1, np.uint8)
    lookup[result.table.channel_ids] = tissue_of_channels(result.table)
    reference = on_reference_grid(read_labels(labels), result.scan)
    return np.mean([*dice_by_label(lookup[result.labels], reference, (2, 3)).values()])


def score(weights, folder, measure):
    """The mean over the scans of `folder`, for each of the `weights`."""
    runs, scores = [], []
    for path in weights:
        with open_bundle("fmgan", settings={"checkpoint": path, "prior": False, "precision": "float32"}) as parser:
            runs.append(vars(Pipeline.of(parser)))
    for scan, labels in find_labelled_scans(folder):
        prepared = runs[0]["preprocessing"]({"image": scan})
        given = {"preprocessing": lambda _, prepared=prepared: dict(prepared)}
        scores.append([measure(Pipeline(**items | given)(scan), labels) for items in runs])
    return np.mean(scores, 0)


def main(data, work, steps=400, runs=3):
    data, work = Path(data), Path(work, f"{steps}_steps").resolve()
    weights = [train(data, work, seed, int(steps), way) for way in METHODS.values() for seed in range(int(runs))]
    for name, measure in (("miccai2012", parcels), ("ibsr18", tissues)):
        scores = score(weights, data / name / "val", measure).reshape(len(METHODS), -1)
        for method, each in zip(METHODS, scores, strict=True):
            print(f"{name}, {measure.__name__}, {method}: {each.mean():.3f}; by labelled scan", each.round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
