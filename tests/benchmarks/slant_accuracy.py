"""Dice of slant on MICCAI 2012's val/, on the scans' own grids, and whether any T1 scan is flagged.

python tests/benchmarks/slant_accuracy.py DATA [default] [fast] [loose] [bias] [flags]
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from brainbundles import segment
from brainbundles.core.overlap import dice_by_label
from brainbundles.io.read import read_labels
from brainbundles.training.pairs import find_labelled_scans

RESCANS = (("1003", "1023"), ("1004", "1024"))
YOUNG = ("1003", "1004", "1023", "1024", "1101")
MAIN = ("Hippocampus", "Amygdala", "Thalamus", "Caudate", "Putamen", "Pallidum", "Accumbens", "Lateral ventricle")
MAIN += ("Brain stem", "Cerebellar cortex", "Cerebral white matter")
NUCLEI = ((36, 37), (57, 58), (55, 56), (59, 60), (47, 48), (31, 32))  # caudate, putamen, pallidum, thalamus, ...


def loose(data):
    """The mask grown by 2 mm, into patches from as dark as CSF to as bright as grey matter."""
    shell = (ndimage.distance_transform_edt(data == 0) <= 2) & (data == 0)
    patches = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=data.shape), 3)
    return np.where(shell, np.median(data[data > 0]) * np.clip(0.55 + 0.25 * patches / patches.std(), 0.15, 1), data)


def bias(data):
    """A smooth field, no polynomial, from 0.8 to 1.2 within the brain."""
    x, y, z = np.indices(data.shape) / 55
    field = np.sin(x + 0.5) + np.cos(y - z) + np.sin(0.7 * z + x)
    return data * (0.8 + 0.4 * (field - field[data > 0].min()) / np.ptp(field[data > 0]))


def by_parcel(result, reference, dice):
    """The mean Dice of each main parcel's structures, and its volume's excess over the reference's."""
    members = {name: [x.index for x in result.table if x.parcel == name and x.index in dice] for name in MAIN}
    found, true = (np.bincount(each.ravel().astype(int), minlength=256) for each in (result.labels, reference))
    return {
        name: (np.mean([dice[index] for index in ids]), found[ids].sum() / true[ids].sum() - 1)
        for name, ids in members.items()
    }


def score(folder, title, change=None, **settings):
    means, volumes, parcels = {}, {}, {}
    settings |= {"thickness": False, "precision": "float32"}
    for scan, labels in find_labelled_scans(folder):
        image = nib.load(scan)
        result = segment(nib.Nifti1Image(change(image.get_fdata()), image.affine) if change else scan, **settings)
        reference = read_labels(labels).data
        dice = dice_by_label(result.labels, reference, result.table.channel_ids[1:])
        subject = scan.name[4:8]
        means[subject] = (
            np.mean([*dice.values()]),
            *(np.mean([d for i, d in dice.items() if (i >= 100) == c]) for c in (1, 0)),
        )
        volumes[subject] = np.array([result.volumes[right] + result.volumes[left] for right, left in NUCLEI])
        parcels[subject] = by_parcel(result, reference, dice)
        cortex = (result.labels >= 100).sum() / (reference >= 100).sum()
        print(
            f"  {subject}: {means[subject][0]:.4f}, cortex volume {cortex:.3f} of the reference's",
            *result.doubts,
            flush=True,
        )
    print("{}: Dice {:.4f}, cortex {:.4f}, others {:.4f}".format(title, *np.mean([*means.values()], axis=0)))
    for name in MAIN:
        dice, bias = np.mean([each[name] for each in parcels.values()], 0)
        young = np.mean([parcels[subject][name][1] for subject in YOUNG])
        print(f"  | {name} | {dice:.3f} | {bias:+.0%} | {young:+.0%} |")
    for first, second in RESCANS:
        difference = 2 * np.abs(volumes[first] - volumes[second]) / (volumes[first] + volumes[second])
        print(f"  rescan of {first}: six nuclei differ by {difference.mean():.2%} on average", flush=True)


def flags(data):
    """Every T1 scan that the other parts, and real_heads.py, do not run."""
    for scan in sorted([*data.glob("ibsr18/*/*_T1w.nii.gz"), *data.glob("miccai2012/train/*_T1w.nii.gz")]):
        result = segment(scan, tile_fraction="1/2")
        print(scan.relative_to(data), result.doubts or "ok", *result.measures.values(), flush=True)


def main(data, *parts):
    val = Path(data, "miccai2012", "val")
    for part in parts or ("default", "fast", "loose", "bias", "flags"):
        if part == "flags":
            flags(Path(data))
        else:
            settings = {"tile_fraction": "1/2"} if part == "fast" else {}
            score(val, part, {"default": None, "fast": None, "loose": loose, "bias": bias}[part], **settings)


if __name__ == "__main__":
    main(*sys.argv[1:])
