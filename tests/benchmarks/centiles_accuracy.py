"""Whether the centiles, which are calibrated on whole heads at 2 mm, hold at 1 mm and on other scanners.

python -m tests.benchmarks.centiles_accuracy DATA RESULTS [resolution]

RESULTS is the folder of the shipped calibration: see docs/centiles.md. miccai2012/val is segmented here, without its
rescans. `resolution` segments ten scans of about 1 mm, and their copies at 2 mm.
"""

import sys
from importlib import import_module
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from brainbundles.bundle import open_bundle
from brainbundles.core.scan import Scan
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.read import read_scan
from brainbundles.io.tables.rows import read_table

FINE = [
    *(f"unlabelled/sub-{n}" for n in ("04", "06", "23", "36", "71")),
    *(f"miccai2012/val/sub-{n}" for n in (1003, 1110, 1119, 1125)),
    "scans/head",
]


def at_2_mm(scan):
    steps = 2 / voxel_sizes(scan.affine)
    onto = np.vstack([np.column_stack([np.diag(steps), [0.25] * 3]), [0, 0, 0, 1]])
    shape = tuple((scan.data.shape / steps).astype(int))
    return Scan(scan.path, ndimage.affine_transform(scan.data, steps, 0.25, shape, order=1), scan.affine @ onto)


def resolution(data, pipeline, norms, names):
    ratios = []
    for name in FINE:
        scan = read_scan(data / f"{name}_T1w.nii.gz")
        fine, coarse = (x.totals | x.volumes_by_name for x in map(pipeline.segment, (scan, at_2_mm(scan))))
        ratios.append([fine[each] / coarse[each] for each in names])
    for name, ratio in zip(names, np.mean(ratios, 0), strict=True):
        band = norms.band(name, "head", 50)
        print(f"{name:22} {ratio - 1:+.1%} at 1 mm, which is {band.z(band.median * ratio):+.2f} in z")


def miccai(data, pipeline, fitting):
    for row in read_table(data / "miccai2012/participants.tsv", ["participant_id"]):
        if (row["split"], row["rescan_of"]) == ("val", "n/a"):
            result = pipeline.segment(data / f"miccai2012/val/{row['participant_id']}_T1w.nii.gz")
            yield fitting.Healthy(
                float(row["age"]), row["sex"], None, 1, (), result.totals | result.volumes_by_name, {}
            )


def main(data, results, *parts):
    with open_bundle("slant", ["inference"], {}) as parser:
        fitting, norms = import_module("scripts.centiles.calibration"), import_module("scripts.centiles.norms")
        pipeline, shipped = Pipeline.of(parser), norms.read_norms()
    unwidened = fitting.fit_norms(shipped.curves, fitting.read_healthy(Path(results, "ixi"), pipeline.table))
    sets = {"unlabelled": fitting.read_healthy(Path(results, "unlabelled"), pipeline.table)}
    for folder, people in (sets | {"miccai2012/val": list(miccai(Path(data), pipeline, fitting))}).items():
        people = [x for x in people if x.age >= shipped.curves.ages[x.sex][0]]
        before = np.mean(np.abs(fitting.z_scores(unwidened, people, "sex")) > norms.Z_95)
        print(f"{folder}, {before:.1%} outside before the curves by sex are widened;", end=" ")
        print(fitting.describe(fitting.z_scores(shipped, people, "sex"), shipped.names, people))
    if "resolution" in parts:
        resolution(Path(data), pipeline, shipped, fitting.MAIN)


if __name__ == "__main__":
    main(*sys.argv[1:])
