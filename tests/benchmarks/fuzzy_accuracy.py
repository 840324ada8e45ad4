"""Accuracy of gardens2 and plasom, with their defaults and with the paper's parameters.

python tests/benchmarks/fuzzy_accuracy.py DATA [ibsr] [phantoms] [miccai] [refine]

`refine` gives plasom the maps of em_mrf, as files.
"""

import sys
from collections import defaultdict
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from monai.transforms import Compose
from partial_volumes import phantom, true_fractions

from brainbundles.assets import find_label_table
from brainbundles.bundle import open_bundle
from brainbundles.core.grid import MNI_BOX, Grid
from brainbundles.engine.pipeline import Pipeline
from brainbundles.evaluation.metrics import dice_by_label
from brainbundles.io.pairs import find_labelled_scans
from brainbundles.training.tissue_reference import TISSUES, TissueReference
from brainbundles.transforms import AddTissuePriorsd

CROPPED = 5  # the steps of `preprocessing` that the overlay does not change
NOISE = 0.07


def load(bundle, *overlays, **settings):
    with open_bundle(bundle, ["inference", *overlays], settings) as parser:
        return Pipeline(**{item.name: parser.get_parsed_content(item.name) for item in fields(Pipeline)})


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


def ibsr_scans(data):
    return [(part, *pair) for part in ("train", "val") for pair in find_labelled_scans(data / "ibsr18" / part)]


def ibsr(data, scores):
    methods = Methods("paper")
    for part, scan, labels in ibsr_scans(data):
        for name, result in methods(methods.crop(scan)):
            found = dice(result.labels, TissueReference(TISSUES)(labels, result))
            scores.add(scan.name, found, f"IBSR18 {name}", f"IBSR18 {part}/ {name}", doubts=result.doubts)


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


def refine(data, scores):
    with TemporaryDirectory() as folder:
        paths = {f"{tissue}_map": f"{folder}/{tissue}.nii" for tissue in ("csf", "gm", "wm")}
        first, second = load("em_mrf"), load("plasom", **paths)
        for scan, labels in find_labelled_scans(data / "ibsr18/val"):
            before = first(scan)
            for path, volume in zip(paths.values(), before.probabilities.values(), strict=True):
                nib.save(nib.Nifti1Image(volume, before.scan.affine), path)
            truth, after = TissueReference(TISSUES)(labels, before), second(before.scan)
            scores.add(scan.name, dice(before.labels, truth), "IBSR18 val/ em_mrf")
            scores.add(scan.name, dice(after.labels, truth), "IBSR18 val/ em_mrf, then plasom", doubts=after.doubts)


def main(data, *parts):
    scores = Scores()
    for part in (ibsr, phantoms, miccai, refine):
        if part.__name__ in parts or not parts:
            part(Path(data), scores)
    scores.show()


if __name__ == "__main__":
    main(*sys.argv[1:])
