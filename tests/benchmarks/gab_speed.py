"""Time and peak memory of gab on a 1 mm brain, beside `import monai`. Run it on an idle machine.

python tests/benchmarks/gab_speed.py DATA [whole] [som48] [rounds] [CHECKOUT]

The first scan's time includes reading, masking and denoising the atlas. Kernels are compiled beforehand.
`rounds` times `segment` on two sets of strokes in one scan. CHECKOUT is another version, whose gab is timed too.
"""

import os
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
from gab_accuracy import ATLAS, TISSUE, reference
from speed import measure, run, side_by_side

from brainbundles import segment
from brainbundles.assets import ASSETS
from brainbundles.io.read import read_scan


def rounds(scan, path):
    truth = TISSUE[reference(scan)].astype("u1")
    painted = np.zeros_like(truth)
    for number, patch in enumerate((np.s_[30:70, 90:130, 80], np.s_[90:130, 100, 60:130]), 1):
        painted[patch] = truth[patch]
        nib.save(nib.Nifti1Image(painted, scan.affine), path)
        start = time.perf_counter()
        segment(scan.path, "gab", atlas_labels=path)
        print(f"gab, round {number} of strokes: {time.perf_counter() - start:.1f} s")


def main(data, *parts):
    print("import monai: {:.1f} s, {:.2f} GB".format(*measure("-c", "import monai")))
    atlas, scan = read_scan(Path(data, ATLAS)), Path(data, "miccai2012/val/sub-1003_T1w.nii.gz")
    segment(nib.load(ASSETS / "template.nii.gz").slicer[::4, ::4, ::4], "gab")
    with TemporaryDirectory() as folder:
        labels = Path(folder, "atlas.nii.gz")
        nib.save(nib.Nifti1Image(TISSUE[reference(atlas)].astype("u1"), atlas.affine), labels)
        options = ("--set", f"atlas_image={atlas.path}", "--set", f"atlas_labels={labels}")
        if "whole" in parts or not parts:
            run("gab, whole atlas", scan, 1, "gab", *options)
        for checkout in filter(os.path.isdir, parts):
            side_by_side("gab", scan, 1, checkout, *options)
        if "rounds" in parts or not parts:
            rounds(read_scan(scan), Path(folder, "painted.nii.gz"))
        if "som48" in parts or not parts:
            run("gab, 48 augmentations of the whole atlas", scan, 1, "gab", *options, "--overlay", "som48")


if __name__ == "__main__":
    main(*sys.argv[1:])
