"""PSNR and time of gab_denoise beside DIPY's non-local means, at 7% Rician noise. It needs dipy.

python tests/benchmarks/gab_denoise_peer.py SCAN... [--paper]

The scans must be stripped. DIPY is told the true noise level and the brain; gab_denoise finds the brain, and denoises
the whole image. `--paper` adds gab_denoise with the overlay `paper`.
"""

import sys
import time
from dataclasses import replace

import torch
from dipy.denoise.nlmeans import nlmeans
from gab_accuracy import pipeline_of

from brainbundles.bundle import bundle_scripts, find_bundle
from brainbundles.io.read import read_scan

NOISE = 0.07


def main(*arguments):
    with bundle_scripts(find_bundle("gab_denoise")):
        from scripts.evaluation import add_rician_noise, psnr
    ours = {"gab_denoise": pipeline_of("gab_denoise")}
    if "--paper" in arguments:
        ours["gab_denoise, paper"] = pipeline_of("gab_denoise", "paper")
    ours["gab_denoise"].network(torch.rand(1, 2, 9, 9, 9))  # compiles the kernels
    for clean in (read_scan(path) for path in arguments if path != "--paper"):
        noisy = add_rician_noise(clean.data, NOISE)
        print(f"{clean.path.name}: noisy {psnr(noisy, clean.data):.2f} dB")
        known = {
            "sigma": NOISE * float(clean.data.max()),
            "mask": clean.data != 0,
            "num_threads": torch.get_num_threads(),
        }
        for name in (*ours, "DIPY"):
            start, cpu = time.perf_counter(), time.process_time()
            denoised = ours[name](replace(clean, data=noisy)).denoised if name in ours else nlmeans(noisy, **known)
            seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
            print(f"  {name}: {psnr(denoised, clean.data):.2f} dB, {seconds:.1f} s, {cpu:.1f} CPU-s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
