"""Tissue maps from ANTs' Atropos and DIPY's HMRF, for fuzzy_refinement.py. It needs antspyx and dipy, not brainbundles.

python tests/benchmarks/fuzzy_peers.py DATA/ibsr18/val WORK

It writes WORK/TOOL/STEM_csf.nii.gz, _gm and _wm, and keeps those that are there.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

TISSUES = ("csf", "gm", "wm")


def atropos(brain):
    """N4, then Atropos, with the settings of em_mrf_peer.py."""
    import ants

    with TemporaryDirectory() as folder:
        nib.save(brain, path := Path(folder, "brain.nii"))
        image = ants.image_read(str(path))
    mask = image.new_image_like((image.numpy() != 0).astype(np.float32))
    found = ants.atropos(ants.n4_bias_field_correction(image, mask), mask, i="Kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
    return [each.numpy() for each in found["probabilityimages"]]


def dipy(brain):
    """With the smoothing of DIPY's tutorial, and 10 iterations."""
    from dipy.segment.tissue import TissueClassifierHMRF

    maps = TissueClassifierHMRF(verbose=False).classify(brain.get_fdata(), 3, 0.1, max_iter=10)[2]
    return np.moveaxis(maps, -1, 0)


def main(folder, work):
    for tool in (atropos, dipy):
        Path(work, tool.__name__).mkdir(parents=True, exist_ok=True)
        for path in sorted(Path(folder).glob("*_T1w.nii.gz")):
            paths = [Path(work, tool.__name__, path.name.replace("_T1w", f"_{tissue}")) for tissue in TISSUES]
            if all(each.exists() for each in paths):
                continue
            scan = nib.load(path)
            values = scan.get_fdata(dtype=np.float32).reshape(scan.shape[:3])
            for out, volume in zip(paths, tool(nib.Nifti1Image(values, scan.affine)), strict=True):
                nib.save(nib.Nifti1Image(volume.astype(np.float32), scan.affine), out)
            print(tool.__name__, path.name, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
