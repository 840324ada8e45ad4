"""Time and peak memory of the DENSE bundles, beside `import monai`. Run it on an idle machine.

python tests/benchmarks/dense_speed.py DATA

The series has 256 x 256 pixels, 20 gates and two directions, and is read from a .nii.gz. The first scan's time may
include compiling kernels.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from speed import measure, run

# In a process of its own, because a child's peak memory counts that of its parent.
SIMULATE = """
import sys, nibabel, numpy
from brainbundles.dense.anatomy import read_anatomy
from brainbundles.dense.simulation import Protocol, simulate
made = simulate(read_anatomy(sys.argv[1]), Protocol(encoding_frequency=0.6), numpy.random.default_rng(0))
nibabel.save(nibabel.Nifti1Image(made.signal, made.affine), sys.argv[2])
nibabel.save(nibabel.Nifti1Image(made.signal, numpy.eye(4)), sys.argv[3])
"""


def main(data):
    print("import monai: {:.1f} s, {:.2f} GB".format(*measure("-c", "import monai")))
    with TemporaryDirectory() as folder:
        paths = {"": Path(folder, "upright.nii.gz"), ", no orientation": Path(folder, "unknown.nii.gz")}
        measure("-c", SIMULATE, Path(data, "head_labels/head-17.nii.gz"), *paths.values())
        for title, path in paths.items():
            for bundle in ("dense_atlas", "dense_unet"):
                run(bundle + title, path, 3, bundle, "--set", "encoding_frequency=0.6")


if __name__ == "__main__":
    main(*sys.argv[1:])
