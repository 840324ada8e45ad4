"""Dice of atlas and vmbas on labelled scans, on their own grids, and the largest share of a brain that folds.

python tests/benchmarks/vmbas_accuracy.py DATA/miccai2012/val [affine] [atlas] [network] [vmbas]
"""

import sys
from contextlib import contextmanager

import numpy as np

from brainbundles.bundle import open_bundle
from brainbundles.core.overlap import dice_by_label
from brainbundles.engine.pipeline import Pipeline
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference

RUNS = {"affine": ("atlas", "affine"), "atlas": ("atlas",), "network": ("vmbas", "fast"), "vmbas": ("vmbas",)}
COLUMNS = {
    "all": range(256),
    "cortex": range(100, 256),
    "others": range(100),
    "thalamus": (59, 60),
    "lateral ventricles": (51, 52),
}


@contextmanager
def pipeline(bundle, *overlays):
    with open_bundle(bundle, ["inference", *overlays]) as parser:
        yield Pipeline.of(parser)


def row(names, values):
    return ", ".join(f"{name} {value:.3f}" for name, value in zip(names, values, strict=True))


def main(folder, *runs):
    for name in runs or RUNS:
        rows, folded = [], []
        with pipeline(*RUNS[name]) as segment:
            for scan, labels in find_labelled_scans(folder):
                result = segment(scan)
                reference = read_reference(labels, result.scan, result.table)
                dice = dice_by_label(result.labels, reference, result.table.channel_ids[1:])
                rows.append([np.mean([dice[i] for i in ids if i in dice]) for ids in COLUMNS.values()])
                folded.append(result.measures["folded_share"])
                print(f"  {scan.name}: {row(COLUMNS, rows[-1])}", *result.doubts, flush=True)
        print(f"{name}: {row(COLUMNS, np.mean(rows, 0))}; at most {max(folded):.4%} folds", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
