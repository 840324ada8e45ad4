"""How far results move when a head's axial slices get thicker, and when the first bundle runs in bfloat16.

python tests/benchmarks/thick_slices.py HEAD BUNDLE...
"""

import sys
from unittest.mock import patch

import nibabel as nib
import numpy as np
import torch
from nibabel.affines import from_matvec
from scipy import ndimage

from brainbundles import segment
from brainbundles.core.overlap import dice_by_label


def compare(name, result, thin):
    matrix = np.linalg.solve(thin.scan.affine, result.scan.affine)
    expected = ndimage.affine_transform(thin.labels, matrix, output_shape=result.labels.shape, order=0)
    ids = [index for index in np.unique(expected).tolist() if index]
    dice = np.mean(list(dice_by_label(result.labels, expected, ids).values()))
    change = np.mean([abs(result.volumes[index] / thin.volumes[index] - 1) for index in ids])
    print(f"{name}\tmean Dice {dice:.3f}\tmean volume change {change:.2%}", flush=True)


def thickened(image, millimetres):
    """Each slice is the mean over its thickness."""
    step = millimetres / image.header.get_zooms()[2]
    data = image.get_fdata(dtype=np.float32)
    starts = np.arange(int(data.shape[2] / step))[None] * step
    fine = np.arange(data.shape[2])[:, None]
    shares = (np.minimum(fine + 1, starts + step) - np.maximum(fine, starts)).clip(0) / step
    affine = image.affine @ from_matvec(np.diag([1, 1, step]), [0, 0, (step - 1) / 2])
    return nib.Nifti1Image(data @ shares.astype(np.float32), affine)


def rounded_convolution(image, weight, bias, *geometry):
    """bfloat16 in and out, summed in float32. Without instructions for bfloat16, torch's own takes many minutes."""
    if not torch.is_autocast_enabled("cpu"):
        return torch.conv3d(image, weight, bias, *geometry)
    with torch.autocast("cpu", enabled=False):
        parts = (None if each is None else each.bfloat16().float() for each in (image, weight, bias))
        return torch.conv3d(*parts, *geometry).bfloat16()


def main(head, *bundles):
    image = nib.as_closest_canonical(nib.load(head))
    for bundle in bundles:
        thin = segment(image, bundle, **({"precision": "float32"} if bundle == bundles[0] else {}))
        for millimetres in (3, 4, 5, 6, 8):
            compare(f"{bundle}\t{millimetres} mm", segment(thickened(image, millimetres), bundle), thin)
        if bundle == bundles[0]:
            first = thin
    with patch("torch.nn.functional.conv3d", rounded_convolution):
        compare(f"{bundles[0]}\tbfloat16", segment(image, bundles[0], precision="bfloat16"), first)


if __name__ == "__main__":
    main(*sys.argv[1:])
