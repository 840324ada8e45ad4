"""Dice and biomarker error of the DENSE bundles, on series simulated from anatomy that training never saw.

python tests/benchmarks/dense_accuracy.py DATA [BUNDLE]

Without a BUNDLE, both and their combination are scored. Each is scored with and without `drop_fluid`.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from sys import argv
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np
import torch

from brainbundles.bundle import open_bundle
from brainbundles.dense.cases import read_anatomies
from brainbundles.dense.regions import measure
from brainbundles.dense.simulation import Protocol, simulate
from brainbundles.dense.validation import score
from brainbundles.engine.pipeline import Pipeline

FREQUENCY = 0.6


def load(bundle, **settings):
    with open_bundle(bundle, settings={"encoding_frequency": FREQUENCY, **settings}) as parser:
        pipeline = Pipeline.of(parser)
    pipeline.network.eval()
    return pipeline


def random_protocol(rng, contrast):
    side = int(rng.choice((128, 192, 256)))
    return Protocol(
        contrast=contrast,
        shape=(side, side),
        pixel=rng.uniform(220, 300) / side,
        thickness=int(rng.choice((1, 3, 5, 7))),
        offset=int(rng.integers(-2, 3)),
        tilt=rng.uniform(-15, 15),
        descent=rng.uniform(5, 15) * (rng.random() < 0.5),
        gates=int(rng.integers(14, 29)),
        directions=int(rng.integers(1, 3)),
        encoding_frequency=FREQUENCY,
        motion=rng.uniform(0.2, 0.5),
        flow=rng.uniform(1, 3),
        snr=rng.uniform(25, 60),
    )


def anatomies(data):
    heads = read_anatomies(data, ["head_labels/head-1[7-9].nii.gz", "head_labels/head-20.nii.gz"], False)
    return [*heads, *read_anatomies(data, ["miccai2012/val/*_dseg.nii.gz"], True)]


def series(data):
    """Three of each head and two of each brain; then one of each without motion, and without a header."""
    for number, anatomy in enumerate(anatomies(data)):
        rng = np.random.default_rng(number)
        contrasts = ("t1", "flat", "flat") if anatomy.has_head else ("scan", "scan")
        protocols = [random_protocol(rng, contrast) for contrast in contrasts]
        for protocol in protocols:
            yield "heads 17 to 20" if anatomy.has_head else "MICCAI val, real T1", simulate(anatomy, protocol, rng)
        yield "all 12, no motion", simulate(anatomy, replace(protocols[number % 2], motion=0, flow=0), rng)
        made = simulate(anatomy, protocols[number % 2], rng)
        turned = {
            name: np.rot90(getattr(made, name)[:: 1 if number % 3 else -1], number).copy()
            for name in ("signal", "labels", "peak")
        }
        yield "all 12, turned, no header", replace(made, affine=np.eye(4), **turned)


def scores_of(pipeline, path):
    """What `pipeline` hands to its postprocessing, so that several can be tried on one pass of the network."""
    data = pipeline.preprocessing({"image": str(path)})
    with torch.no_grad():
        return data | {"pred": pipeline.inferer(data["image"][None].to(pipeline.device), pipeline.network)[0].cpu()}


def main(data, bundle=None):
    rows, by_noise, changed = defaultdict(list), defaultdict(list), []
    with TemporaryDirectory() as folder:
        atlas_labels = Path(folder, "atlas.nii")
        atlas_labels.touch()
        methods = {name: load(name) for name in ([bundle] if bundle else ["dense_atlas", "dense_unet"])}
        endings = {
            name: {name: method, f"{name}, fluid kept": load(name, drop_fluid=False)}
            for name, method in methods.items()
        }
        if not bundle:
            endings["dense_unet"]["combined"] = load("dense_unet", other_labels=atlas_labels)
        for title, made in series(data):
            path, true = made.save(Path(folder, "a")), [1000 * made.peak[made.labels == i].mean() for i in (1, 2)]
            for method, pipeline in methods.items():
                scores = scores_of(pipeline, path)
                for name, ending in endings[method].items():
                    result = ending.postprocessing(scores)["result"]
                    if name == "dense_atlas":
                        nib.save(nib.Nifti1Image(result.labels, made.affine), atlas_labels)
                    dice, peak, reference, error = np.transpose(list(score(result, made.labels).values()))
                    errors = [*error, *np.abs(peak / true - 1)] if all(true) else [np.nan] * 4
                    rows[name, title].append([*dice, *errors, bool(result.doubts)])
            raw = [found.peak_displacement_um for found in measure(made.series(), made.labels).values()]
            changed.append(np.abs(reference / raw - 1).max())
            if all(true):
                by_noise[title].append(np.abs(reference / true - 1))
    print(f"Removal of background phase changed {np.count_nonzero(changed)} series, by up to {max(changed):.1%}.")
    print("Cerebellum / brain stem. Errors are against the true outlines on the same series, and the noiseless motion.")
    print("| Method | Series | Count | Dice | Lowest | Error, % | Against noiseless, % | Doubtful |")
    for (name, title), values in sorted(rows.items()):
        mean, lowest = np.mean(values, 0), np.min(values, 0)[:2].min()
        figures = "{:.3f} / {:.3f} | {:.2f} | {:.1f} / {:.1f} | {:.1f} / {:.1f}".format(
            *mean[:2], lowest, *100 * mean[2:6]
        )
        print(f"| {name} | {title} | {len(values)} | {figures} | {mean[6] * len(values):.0f} |")
    for title, errors in by_noise.items():
        print("{}, true outlines against noiseless: {:.1f} / {:.1f}%".format(title, *100 * np.mean(errors, 0)))


if __name__ == "__main__":
    main(*argv[1:])
