"""slant on scans of other contrasts, against its own result for the same person's T1; and false alarms on old heads.

python -m tests.benchmarks.slant_contrasts DATA [coregistered] [clinical] [thick] [ixi]
"""

import sys
from itertools import combinations
from pathlib import Path

import nibabel as nib
import numpy as np

from brainbundles import segment
from brainbundles.core.overlap import dice_by_label
from brainbundles.io.read import read_labels

from .thick_slices import thickened

DEEP = ("Caudate", "Putamen", "Pallidum", "Thalamus", "Hippocampus", "Amygdala")


def deep_volumes(result):
    """In mL, both sides together."""
    return np.array([sum(result.volumes[x.index] for x in result.table if x.parcel == name) for name in DEEP]) / 1000


def run(scan):
    result = segment(scan, thickness=False)
    lowest = min(result.scores.values())
    print(scan.name, result.contrast, deep_volumes(result).round(1), f"score {lowest}", *result.doubts, flush=True)
    return result


def coregistered(data):
    for t1 in sorted(path for path in data.glob("coregistered/val/*_T1w.nii.gz") if "_ce-" not in path.name):
        reference = run(t1)
        lesions = read_labels(t1.with_name(t1.name.replace("T1w", "label-lesion_mask"))).data > 0
        white = [label.index for label in reference.table if label.tissue == "WM"]
        deep = [label.index for label in reference.table if label.parcel in DEEP]
        for contrast in ("T1w", "ce-gad_T1w", "T2w", "FLAIR"):
            result = reference if contrast == "T1w" else run(t1.with_name(t1.name.replace("T1w", contrast)))
            dice = dice_by_label(result.labels, reference.labels, reference.table.channel_ids[1:])
            print(
                f"  {t1.parent.name} {contrast}: Dice {np.mean([*dice.values()]):.3f},",
                f"deep {np.mean([dice[index] for index in deep]):.3f},",
                f"lesions labelled white matter {np.isin(result.labels[lesions], white).mean():.0%}",
            )


def clinical(data):
    volumes = {
        tuple(scan.name[:-7].split("_")): deep_volumes(run(scan)) for scan in sorted(data.glob("clinical/sub-01*"))
    }
    for title, differing in (("a visit's contrasts", 2), ("visits", 1)):
        pairs = [
            (volumes[a], volumes[b])
            for a, b in combinations(volumes, 2)
            if [axis for axis in range(3) if a[axis] != b[axis]] == [differing]
        ]
        differences = np.array([200 * abs(a - b) / (a + b) for a, b in pairs])
        print(f"between {title}: {differences.mean():.1f}%; by pair", differences.mean(1).round(1), end="")
        print("; by structure", dict(zip(DEEP, differences.mean(0).round(1).tolist(), strict=True)))


def thick(data):
    """The totals of scans that were averaged into thick slices, against their own; and real thick ones."""
    changes = []
    for name in ("coregistered/val/sub-07_FLAIR", "lesions/val/sub-P14_ses-2_FLAIR", "scans/head_T1w"):
        image = nib.as_closest_canonical(nib.load(data / f"{name}.nii.gz"))
        copies = (image, thickened(image, 6.4), thickened(image, 8))
        thin, *others = (segment(each, thickness=False) for each in copies)
        volumes = [each.totals | dict(zip(DEEP, deep_volumes(each), strict=True)) for each in (thin, *others)]
        changes += [{key: 100 * (each[key] / volumes[0][key] - 1) for key in each} for each in volumes[1:]]
    for key in changes[0]:
        values = np.array([each[key] for each in changes])
        print(f"{key}: {np.abs(values).mean():.1f}% on average, at worst {np.abs(values).max():.1f}%", values.round(1))
    statuses = [run(scan).entries["totals_qc"] for scan in sorted(data.glob("lesions/*/sub-thick*_FLAIR.nii.gz"))]
    print(f"ok of {len(statuses)}:", {name: sum(each[name] == "ok" for each in statuses) for name in statuses[0]})


def ixi(data):
    results = [run(scan).doubts for scan in sorted(data.glob("ixi/*.nii.gz"))]
    print(f"ixi: {sum(map(bool, results))} of {len(results)} are doubtful")


if __name__ == "__main__":
    for part in sys.argv[2:] or ("coregistered", "clinical", "thick", "ixi"):
        {"coregistered": coregistered, "clinical": clinical, "thick": thick, "ixi": ixi}[part](Path(sys.argv[1]))
