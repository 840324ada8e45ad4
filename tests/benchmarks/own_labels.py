"""Trains slant on three IBSR18 scans with a label table of their own, and scores it on IBSR18's val/.

python tests/benchmarks/own_labels.py DATA WORK STEPS [fine_tuned] [from_scratch]
"""

import shutil
import sys
import time
from pathlib import Path

import numpy as np

from brainbundles import segment
from brainbundles.cli.train import train
from brainbundles.core.overlap import dice_by_label
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference


def main(data, work, steps, *runs):
    scans, table = Path(work, "scans"), Path(work, "labels.tsv")
    scans.mkdir(parents=True, exist_ok=True)
    table.write_text("index\tname\n1\tVentricles\n2\tGrey\n3\tWhite\n")
    for pair in find_labelled_scans(Path(data, "ibsr18/train"))[::3]:
        for path in pair:
            shutil.copyfile(path, scans / path.name)
    for run in runs or ("fine_tuned", "from_scratch"):
        start = time.process_time()
        train("slant", scans, Path(work, run), table, fine_tune=run == "fine_tuned", steps=int(steps))
        print(f"{run}: {(time.process_time() - start) / 60:.1f} minutes of CPU")
        for scan, labels in find_labelled_scans(Path(data, "ibsr18/val")):
            result = segment(scan, Path(work, run))
            dice = [
                *dice_by_label(result.labels, read_reference(labels, result.scan, result.table), [1, 2, 3]).values()
            ]
            print(scan.name, np.round(dice, 3), f"mean {np.mean(dice):.3f}", *result.doubts, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
