"""Dice and time of em_mrf beside ANTs' N4 and Atropos on IBSR18, filled. It needs antspyx.

python tests/benchmarks/em_mrf_peer.py DATA/ibsr18/val [SCANS]

Both times run from the scan's file to labels in memory. That of em_mrf includes finding the brain, and its checks.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import ants
import nibabel as nib
import numpy as np
import torch
from gab_accuracy import pipeline_of

from brainbundles.core.overlap import dice_by_label
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.tissue_reference import TISSUES, TissueReference


def atropos(path):
    image = ants.image_read(str(path))
    mask = image.new_image_like((image.numpy() != 0).astype(np.float32))
    corrected = ants.n4_bias_field_correction(image, mask)
    return ants.atropos(corrected, mask, i="Kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")["segmentation"].numpy().astype(int)


def timed(work, path):
    start, cpu = time.perf_counter(), time.process_time()
    return work(path), (time.perf_counter() - start, time.process_time() - cpu)


def main(folder, count=None):
    pipeline, rows = pipeline_of("em_mrf"), {"em_mrf": [], "N4 and Atropos": []}
    pipeline.network(torch.rand(1, 1, 9, 9, 9))  # compiles the kernel
    for scan, labels in find_labelled_scans(folder)[: count and int(count)]:
        result, our_times = timed(pipeline, scan)
        with TemporaryDirectory() as temporary:  # ANTs would take the fourth axis of length 1 for time
            nib.save(nib.Nifti1Image(result.scan.data, result.scan.affine), plain := Path(temporary, "scan.nii"))
            theirs, their_times = timed(atropos, plain)
        truth = TissueReference(TISSUES)(labels, result)
        for name, found, times in zip(rows, (result.labels, theirs), (our_times, their_times), strict=True):
            dice = list(dice_by_label(found, truth, (1, 2, 3)).values())
            rows[name].append([*dice, np.mean(dice), *times])
            print(
                scan.name, name, np.round(rows[name][-1], 3), *(result.doubts if name == "em_mrf" else ()), flush=True
            )
    for name, values in rows.items():
        print(
            "{}: Dice {:.3f} / {:.3f} / {:.3f}, mean {:.3f}; {:.1f} s, {:.1f} CPU-s".format(name, *np.mean(values, 0))
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
