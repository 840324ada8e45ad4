"""The brain mask and slant's labels beside deepbet's mask, on whole heads in NIfTI. Needs the package deepbet.

python tests/benchmarks/real_heads.py SCAN...
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from deepbet import run_bet

from brainbundles import segment
from brainbundles.core.overlap import dice_by_label
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.io.read import read_labels


def main(*scans):
    for scan in scans:
        result = segment(scan)
        with TemporaryDirectory() as folder:
            path, start = Path(folder, "peer.nii.gz"), time.perf_counter()
            run_bet([scan], mask_paths=[str(path)], no_gpu=True)
            seconds = time.perf_counter() - start
            peer = on_reference_grid(read_labels(path), result.scan) > 0
        dice = dice_by_label(result.brain_mask.astype(np.uint8), peer.astype(np.uint8), [1])[1]
        inside = peer[result.labels > 0].mean()
        print(f"{Path(scan).name}: mask Dice {dice:.3f}, {inside:.1%} of labels inside; deepbet took {seconds:.1f} s")
        print(" ", result.doubts or "ok", result.measures)


if __name__ == "__main__":
    main(*sys.argv[1:])
