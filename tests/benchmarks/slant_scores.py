"""How well slant's scores foretell Dice, on MICCAI 2012's val/ as it is and degraded.

python tests/benchmarks/slant_scores.py DATA [TABLE.tsv]
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage, stats

from brainbundles import segment
from brainbundles.io.read import read_labels
from brainbundles.training.pairs import find_labelled_scans


def noisy(data, rng, level):
    return np.hypot(data + rng.normal(0, level, data.shape), rng.normal(0, level, data.shape))


def blurred(data, rng, millimetres):
    return ndimage.gaussian_filter(data, np.roll([0.5, 0.5, millimetres / 2.355], rng.integers(3)))


def faint(data, rng, power):
    """Weak contrast between grey and white matter, with some noise."""
    return noisy(1 - np.abs(1 - data) ** power * np.sign(1 - data), rng, 0.04)


def moved(data, rng, millimetres):
    """A head that lay elsewhere for a part of the scan."""
    return 0.6 * data + 0.4 * ndimage.shift(data, np.roll([0, 0.3, 1], rng.integers(3)) * millimetres, order=1)


DEGRADATIONS = (
    (noisy, 0.1),
    (noisy, 0.25),
    (blurred, 6),
    (blurred, 12),
    (faint, 2),
    (faint, 3),
    (moved, 4),
    (moved, 8),
)


def true_scores(result, reference):
    """Dice under the names of the scores, pooled over a group's structures as they are."""
    found, true, both = (
        np.bincount(labels.ravel(), minlength=256)
        for labels in (result.labels, reference, reference[result.labels == reference])
    )
    for name in result.scores:
        ids = [x.index for x in result.table if (x.name if x.name in result.scores else x.group) == name]
        yield 2 * both[ids].sum() / max(found[ids].sum() + true[ids].sum(), 1)


def main(data, table=None):
    rng, rows = np.random.default_rng(0), []
    for number, (scan, labels) in enumerate(find_labelled_scans(Path(data, "miccai2012", "val"))):
        image, reference = nib.load(scan), read_labels(labels).data
        clean = image.get_fdata(dtype=np.float32)
        clean /= np.percentile(clean[clean > 0], 90)
        for change, amount in ((None, 0), DEGRADATIONS[number % 8], DEGRADATIONS[(number + 3) % 8]):
            degraded = np.where(clean > 0, change(clean, rng, amount).clip(0.01), 0) if change else clean
            result = segment(nib.Nifti1Image(degraded.astype(np.float32), image.affine))
            dice, title = list(true_scores(result, reference)), f"{scan.name} {change and change.__name__} {amount}"
            rows += [(title, *pair, true) for pair, true in zip(result.scores.items(), dice, strict=True)]
            score = np.mean([*result.scores.values()])
            print(f"{title}: score {score:.3f}, Dice {np.mean(dice):.3f}", *result.doubts, flush=True)
    if table:
        Path(table).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    titles, names, scores, dice = map(np.array, zip(*rows, strict=True))
    means = [(scores[titles == title].mean(), dice[titles == title].mean()) for title in set(titles)]
    within = [stats.pearsonr(scores[names == name], dice[names == name])[0] for name in set(names)]
    print(f"r = {stats.pearsonr(scores, dice)[0]:.2f} over {len(rows)} scores, {np.median(within):.2f} within a name,")
    print(f"  {np.corrcoef(np.transpose(means))[0, 1]:.2f} between the scans' means")
    for low, high in ((0, 0.6), (0.6, 0.7), (0.7, 0.8), (0.8, 0.9), (0.9, 1.01)):
        if (chosen := dice[(scores >= low) & (scores < high)]).size:
            print(f"  score {low} to {high}: {chosen.size}, Dice", np.percentile(chosen, (10, 50, 90)).round(2))


if __name__ == "__main__":
    main(*sys.argv[1:])
