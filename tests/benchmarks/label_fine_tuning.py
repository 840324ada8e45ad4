"""Dice before and after MONAI Label's train button, with its defaults and two submitted scans.

python tests/benchmarks/label_fine_tuning.py DATA WORK [slant] [udenseresnet]
"""

import sys
from pathlib import Path

import numpy as np

from brainbundles.core.overlap import dice_by_label
from brainbundles.label.models import find_models
from brainbundles.label.tuning import Submission, fine_tune
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference

# slant has seen its two scans, so it can only forget. To udenseresnet, the scanner and the protocol are new.
FOLDERS = {"slant": "miccai2012", "udenseresnet": "ibsr18"}


def score(model, pairs):
    for scan, labels in pairs:
        result = model.segment(scan, model.current())
        reference = read_reference(labels, result.scan, model.table)
        scores = [*dice_by_label(result.labels, reference, np.unique(reference)[1:].tolist()).values()]
        print(model.current().name, scan.name, np.round(scores if len(scores) == 3 else np.mean(scores), 3), flush=True)


data, work, *names = sys.argv[1:]
for name, model in find_models(names or [*FOLDERS], Path(work).resolve()).items():
    training, validation = (find_labelled_scans(Path(data, FOLDERS[name], part))[:2] for part in ("train", "val"))
    score(model, validation)
    fine_tune(model, [Submission(scan.name, scan, labels) for scan, labels in training], {})
    score(model, validation)
