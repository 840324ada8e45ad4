"""Time and peak memory of gab on a 1 mm brain, beside `import monai`. Run it on an idle machine.

python tests/benchmarks/gab_speed.py DATA [whole] [som48]

The first scan's time includes reading, masking and denoising the atlas. Kernels are compiled beforehand.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
from gab_accuracy import ATLAS, TISSUE, reference
from speed import measure, run

from brainbundles import segment
from brainbundles.assets import ASSETS
from brainbundles.io.read import read_scan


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
        if "som48" in parts or not parts:
            run("gab, 48 augmentations of the whole atlas", scan, 1, "gab", *options, "--overlay", "som48")


if __name__ == "__main__":
    main(*sys.argv[1:])
