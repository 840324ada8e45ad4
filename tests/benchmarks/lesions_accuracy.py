"""lesions on its six validation scans, beside a threshold within slant's white matter; and on a new lesion.

python tests/benchmarks/lesions_accuracy.py DATA
"""

import sys
from pathlib import Path

import numpy as np
from scipy import ndimage

from brainbundles import segment
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.totals import CORTEX
from brainbundles.evaluation.lesions import score_lesions
from brainbundles.io.read import read_labels

NAMES = [f"lesions/val/sub-{name}" for name in ("P14_ses-2", "P14_ses-3", "thick06", "thick10")]
NAMES += ["lesions/train/sub-thick05", "coregistered/val/sub-07"]  # thick05 is kept out of training
THRESHOLDS = (0.5, 1, 1.5, 2, 2.5, 3, 4)


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def thresholded(path):
    """For each threshold: white matter and ventricles away from the cortex, so many deviations above its median."""
    result = segment(path, "slant", thickness=False)
    image, sizes = result.scan.data, np.linalg.norm(result.scan.affine[:3, :3], axis=0)
    cortex = np.isin(result.labels, [x.index for x in result.table if x.group in CORTEX])
    room = np.isin(result.labels, [x.index for x in result.table if x.tissue == "WM" or x.group == "Ventricles"])
    reach = tuple(3 if size < 2 else 1 for size in sizes)
    room &= ~ndimage.maximum_filter(cortex, reach)
    median = np.median(image[cortex])
    deviation = 1.4826 * np.median(np.abs(image[cortex] - median))
    for threshold in THRESHOLDS:
        parts, _ = ndimage.label(room & (image > median + threshold * deviation))
        yield (np.bincount(parts.ravel()) >= 10)[parts] & (parts > 0)


def main(data):
    rows, baseline = [], []
    for name in NAMES:
        result = segment(path := data / f"{name}_FLAIR.nii.gz", "lesions")
        reference = on_reference_grid(read_labels(data / f"{name}_label-lesion_mask.nii.gz"), result.scan) > 0
        score = score_lesions("lesions", name, result.labels, reference, result.scan.voxel_volume, 30)
        true = ndimage.label(result.labels, np.ones((3, 3, 3)))[1] - score.false_lesions
        rows.append(
            [
                dice(result.labels > 0, reference),
                score.found,
                score.lesions,
                score.false_lesions,
                true,
                score.load_error,
            ]
        )
        baseline.append([dice(each, reference) for each in thresholded(path)])
        print(
            name,
            np.round(rows[-1], 3),
            f"{score.result_mm3:.0f} of {score.reference_mm3:.0f} mm³",
            result.doubts,
            flush=True,
        )
    mean, total, best = np.mean(rows, 0), np.sum(rows, 0), np.mean(baseline, 0).argmax()
    print(
        f"Dice {mean[0]:.3f}; found {total[1]:.0f} of {total[2]:.0f}"
        f"; {total[3]:.0f} false and {total[4]:.0f} true; load {mean[5]:.1%} off"
    )
    print(f"Threshold {THRESHOLDS[best]}: Dice {np.mean(baseline, 0)[best]:.3f}", np.round(baseline, 2)[:, best])
    for visit in (1, 2):
        result = segment(data / f"clinical/sub-01_ses-{visit}_FLAIR.nii.gz", "lesions")
        largest = [(x.region.name, round(x.volume_mm3), x.centre.round().tolist()) for x in result.lesions[:3]]
        print(f"sub-01, visit {visit}: {sum(result.volumes.values()):.0f} mm³; the largest: {largest}", result.doubts)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
