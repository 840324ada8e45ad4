"""The checks that need no labels, on every real scan and on faulty copies of some, with the CPU seconds that they take.

python -m tests.benchmarks.checks DATA
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

from monai.transforms import Compose
from nibabel.affines import voxel_sizes

from brainbundles import transforms
from brainbundles.anatomy.checks import CheckAnatomyd
from brainbundles.core.findings import code_of, root_causes
from brainbundles.io.read import read_scan

from ..faults import moved, resampled_slices

MEASURES = ("true_slice_spacing_mm", "edge_coherence", "abnormal_tissue_ml")
SPOILED = ("head_T1w", "sub-013_T1w", "sub-1119_T1w", "sub-07_FLAIR", "sub-07_T2w")


def copies_of(scan):
    yield "as it is", scan
    if scan.path.name.removesuffix(".nii.gz") in SPOILED:
        spacing = voxel_sizes(scan.affine)
        for axis, millimetres in enumerate((1, 2, 4)):
            yield f"moved by {millimetres} mm", replace(scan, data=moved(scan.data, spacing, axis, millimetres))
        for axis, millimetres in enumerate((4, 6, 8)):
            thick = resampled_slices(scan.data, axis, round(millimetres / spacing[axis]), 1)
            yield f"slices of {millimetres} mm", replace(scan, data=thick)


def main(data):
    steps = (transforms.ReadScand, transforms.ZeroBackgroundd, transforms.FindBraind, transforms.AlignToAtlasd)
    prepare, check = Compose([step() for step in steps]), Compose([transforms.CheckBraind(), CheckAnatomyd()])
    print("scan", "copy", *MEASURES, "codes", "notes", "seconds", sep="\t")
    for path in sorted(path for contrast in ("*w", "*FLAIR") for path in Path(data).rglob(f"{contrast}.nii.gz")):
        for name, scan in copies_of(read_scan(path)):
            prepared, start = prepare({"image": scan}), time.process_time()
            found, seconds = check(prepared), time.process_time() - start
            codes = (",".join(map(code_of, each)) for each in (root_causes(found["doubts"]), scan.notes))
            print(
                path.relative_to(data), name, *map(found["measures"].get, MEASURES), *codes, f"{seconds:.2f}", sep="\t"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
