"""Accuracy of gardens2 and plasom, with their defaults and with the paper's parameters.

python tests/benchmarks/fuzzy_accuracy.py DATA [ibsr] [phantoms] [miccai] [val]

`val` is the two scans of IBSR18's val/, which `ibsr` includes.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from monai.transforms import Compose
from partial_volumes import phantom, true_fractions

from brainbundles.assets import find_label_table
from brainbundles.bundle import open_bundle
from brainbundles.core.grid import MNI_BOX, Grid
from brainbundles.core.overlap import dice_by_label
from brainbundles.engine.pipeline import Pipeline
from brainbundles.gardens2.fitting import memberships
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.tissue_reference import TISSUES, TissueReference
from brainbundles.transforms import AddTissuePriorsd

CROPPED = 5  # the steps of `preprocessing` that the overlay does not change
NOISE = 0.07


def load(bundle, *overlays, **settings):
    with open_bundle(bundle, ["inference", *overlays], settings) as parser:
        return Pipeline.of(parser)


class Methods:
    """Both bundles, by default and under `overlays`. They have the same preprocessing, which is done once."""

    def __init__(self, *overlays):
        self.variants = [
            {" ".join([bundle, *overlay]): load(bundle, *overlay) for bundle in ("gardens2", "plasom")}
            for overlay in [(), *([each] for each in overlays)]
        ]

    def crop(self, scan):
        return Compose(self.variants[0]["gardens2"].preprocessing.transforms[:CROPPED])({"image": scan})

    def __call__(self, cropped):
        for pipelines in self.variants:
            data = Compose(next(iter(pipelines.values())).preprocessing.transforms[CROPPED:])(cropped)
            for name, each in pipelines.items():
                yield name, each.postprocessing({**data, "pred": each.network(data["image"][None])[0]})["result"]


class Scores:
    def __init__(self):
        self.rows = defaultdict(list)

    def add(self, scan, values, *groups, doubts=()):
        print(scan, groups[0], np.round(values, 3), *doubts, flush=True)
        for group in groups:
            self.rows[group].append(values)

    def show(self):
        for group, rows in sorted(self.rows.items()):
            means = np.mean(rows, 0)
            print(f"{group} ({len(rows)}): " + " / ".join(f"{each:.3f}" for each in means), f"mean {means.mean():.4f}")


def dice(labels, truth):
    return list(dice_by_label(labels, truth, (1, 2, 3)).values())


def c_means(values):
    """The plain baseline: memberships (3, N) by fuzzy c-means on the intensities `values`, with a fuzziness of 2."""

    def around(points):
        return memberships(np.square(points - centres[:, None]), 2)

    counts, edges = np.histogram(values, 2048)
    bins, centres = (edges[:-1] + edges[1:]) / 2, np.quantile(values, [1 / 6, 1 / 2, 5 / 6])
    for _ in range(200):
        weights = counts * around(bins) ** 2
        centres = weights @ bins / weights.sum(1)
    return around(values).astype(np.float32)


def ibsr(data, scores, parts=("train", "val")):
    methods = Methods("paper")
    for part, scan, labels in [(name, *pair) for name in parts for pair in find_labelled_scans(data / "ibsr18" / name)]:
        for name, result in methods(methods.crop(scan)):
            found = dice(result.labels, TissueReference(TISSUES)(labels, result))
            scores.add(scan.name, found, f"IBSR18 {name}", f"IBSR18 {part}/ {name}", doubts=result.doubts)


def val(data, scores):
    ibsr(data, scores, ["val"])


def miccai(data, scores):
    methods, reference = Methods(), TissueReference(find_label_table(".", "structures.tsv"))
    for scan, labels in find_labelled_scans(data / "miccai2012/val"):
        for name, result in methods(methods.crop(scan)):
            found = dice(result.labels, reference(labels, result))
            scores.add(scan.name, found, f"MICCAI val/ {name}", doubts=result.doubts)


def phantoms(data, scores):
    methods, priors = Methods("paper"), AddTissuePriorsd()
    for path in (data / f"head_labels/head-{number}.nii.gz" for number in range(17, 21)):
        fractions, affine = true_fractions(path)
        brain, cropped = fractions.any(0), methods.crop(phantom(path, fractions, affine, NOISE))
        aligned = priors.on(Grid(brain.shape, affine), MNI_BOX.moved(cropped["alignment"].to_world).affine)
        results = [("aligned priors", aligned, (aligned.argmax(0) + 1) * brain, ())]
        results += [(name, [*r.probabilities.values()], r.labels, r.doubts) for name, r in methods(cropped)]
        for name, maps, labels, doubts in results:
            errors = np.sqrt(np.square(maps - fractions)[:, brain].mean(1))
            scores.add(path.name, errors, f"phantoms, RMSE, {name}", doubts=doubts)
            scores.add(path.name, dice(labels, (fractions.argmax(0) + 1) * brain), f"phantoms, Dice, {name}")


def main(data, *parts):
    scores = Scores()
    for part in (ibsr, phantoms, miccai, val):
        if part.__name__ in (parts or ("ibsr", "phantoms", "miccai")):
            part(Path(data), scores)
    scores.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
