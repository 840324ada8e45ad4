"""PSNR and time of gab_denoise beside DIPY's non-local means, at 7% Rician noise. It needs dipy.

python tests/benchmarks/gab_denoise_peer.py SCAN... [--paper]

The scans must be stripped. DIPY is told the true noise level and the brain. gab_denoise denoises the whole image and
checks the result; it runs with that brain, and as it finds the brain itself. Times are medians of three.
`--paper` adds gab_denoise with the overlay `paper`.
"""

import sys
import time
from dataclasses import replace
from statistics import median
from tempfile import TemporaryDirectory

import nibabel as nib
import torch
from dipy.denoise.nlmeans import nlmeans
from gab_accuracy import pipeline_of

from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.io.read import read_scan

NOISE = 0.07


def peer(noisy, clean):
    sigma = NOISE * float(clean.data.max())
    return nlmeans(noisy.data, sigma=sigma, mask=clean.data != 0, num_threads=torch.get_num_threads())


def ours(*overlays, **settings):
    pipeline = pipeline_of("gab_denoise", *overlays, **settings)
    return lambda noisy, _: pipeline(noisy).denoised


def main(*arguments):
    with bundle_scripts(find_bundle("gab_denoise")):
        from scripts.evaluation import add_rician_noise, psnr
    for clean in (read_scan(path) for path in arguments if path != "--paper"):
        noisy = replace(clean, data=add_rician_noise(clean.data, NOISE))
        print(f"{clean.path.name}: noisy {psnr(noisy.data, clean.data):.2f} dB")
        with TemporaryDirectory() as folder:
            nib.save(nib.Nifti1Image((clean.data != 0).astype("u1"), clean.affine), mask := f"{folder}/mask.nii")
            ways = {"DIPY": peer, "gab_denoise, given the brain": ours(target_mask=mask), "gab_denoise": ours()}
            for name, way in (ways | ({"paper": ours("paper")} if "--paper" in arguments else {})).items():
                results, times = [], []
                for _ in range(3):
                    start = time.perf_counter()
                    results.append(way(noisy, clean))
                    times.append(time.perf_counter() - start)
                print(f"  {name}: {psnr(results[0], clean.data):.2f} dB, {median(times):.1f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
