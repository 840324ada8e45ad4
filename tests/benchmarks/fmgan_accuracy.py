"""Dice of each of fmgan's parcels on MICCAI 2012's val/, on the scans' own grids, for one or more weights files.

python tests/benchmarks/fmgan_accuracy.py DATA [WEIGHTS]...
"""

import sys
from pathlib import Path

import numpy as np

from brainbundles.bundle import open_bundle
from brainbundles.core.overlap import dice_by_label
from brainbundles.engine.pipeline import Pipeline
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference

THALAMUS = 59


def pipeline_items(weights):
    with open_bundle("fmgan", settings={"checkpoint": weights, "precision": "float32"}) as parser:
        return vars(Pipeline.of(parser))


def main(data, *weights):
    runs = {name: pipeline_items(name) for name in weights or ["model.pt"]}
    scores = {name: [] for name in runs}
    for scan, labels in find_labelled_scans(Path(data, "miccai2012", "val")):
        prepared = next(iter(runs.values()))["preprocessing"]({"image": scan})
        for name, items in runs.items():
            result = Pipeline(**items | {"preprocessing": lambda _, prepared=prepared: dict(prepared)})(scan)
            reference = read_reference(labels, result.scan, result.table)
            dice = dice_by_label(result.labels, reference, result.table.channel_ids[1:])
            scores[name].append(dice)
            print(
                f"{scan.name}, {name}: {np.mean([*dice.values()]):.4f}, thalamus {dice[THALAMUS]:.4f}", *result.doubts
            )
    print("Parcel", *runs, sep=" | ")
    for label in result.table:
        means = [np.mean([dice[label.index] for dice in each if label.index in dice]) for each in scores.values()]
        print(label.name, *(f"{mean:.3f}" for mean in means), sep=" | ")
    print("All", *(f"{np.mean([np.mean([*d.values()]) for d in each]):.3f}" for each in scores.values()), sep=" | ")


if __name__ == "__main__":
    main(*sys.argv[1:])
