"""The SLANT paper's comparison of tilings and of ways to hold the networks, at one small budget.

python tests/benchmarks/slant_comparison.py DATA WORK [STEPS] [SCANS]

Every run has 2 mm voxels, 26 parcels with merged sides, a U-Net of 8, 16, 32 and 48 channels with no prior, and batches
of four 64 mm patches. A single model takes STEPS steps on MICCAI 2012's train/. Each row then takes half as many more,
from that start, so all rows have the same budget: networks per tile share theirs. The model with location has a start
of its own. The cross-validation takes STEPS steps a fold.

Scores are for the first SCANS scans of val/ that are no rescans, on their own grids. The time is the CPU time of the
networks, without preprocessing. The folder WORK keeps all that is done, so the same command resumes.
"""

import json
import sys
import time
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np

from brainbundles.bundle import open_bundle, run_config
from brainbundles.engine.pipeline import Pipeline
from brainbundles.evaluation.metrics import dice_by_label, distances_by_label
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.pairs import find_labelled_scans
from brainbundles.io.tables import read_table
from brainbundles.training.subjects import read_reference

METHOD = {"voxel_size": 2, "level": "parcels", "merge_sides": True, "channels": [8, 16, 32, 48], "precision": "float32"}
TRAINING = {"patch_shape": [32] * 3, "batch_size": 4, "samples::voxels": 3000, "samples::loose": 0, "samples::old": 0}
TILINGS = {"1, 1": "k1_d1", "2, 1/2": "k2_d1of2", "2, 2/3": "k2_d2of3", "2, 3/4": "k2_d3of4"}
TILINGS |= {"3, 1/3": "k3_d1of3", "3, 2/3": "k3_d2of3"}
ROWS = {f"SLANT({name}), a network per tile": ("single", overlay, "per_tile") for name, overlay in TILINGS.items()}
ROWS["SLANT(3, 2/3), single model"] = ("single", "k3_d2of3")
ROWS["SLANT(3, 2/3), single model with location"] = ("single_located", "k3_d2of3")
RESCANS, THALAMUS = ("sub-1023", "sub-1024"), 59


@cache
def preprocessed(scan):
    with open_bundle("slant") as parser:
        return parser.get_parsed_content("preprocessing")({"image": scan})


def train(data, folder, overlays, **settings):
    """Trains into `folder`, with one cache of aligned scans for all runs."""
    if not (folder / "trained").exists():
        (folder.parent / "cache").mkdir(parents=True, exist_ok=True)
        folder.mkdir(exist_ok=True)
        if not (folder / "cache").exists():
            (folder / "cache").symlink_to("../cache")
        places = {"data_dir": data / "train", "output_dir": folder}
        run_config("slant", ["train", *overlays], METHOD | TRAINING | places | settings)
        (folder / "trained").touch()
    return folder / "models" / "model.pt"


def measure(items, scan, labels):
    seconds = []

    def timed(*arguments):
        start = time.process_time()
        scores = items["inferer"](*arguments)
        seconds.append(time.process_time() - start)
        return scores

    result = Pipeline(**items | {"preprocessing": lambda _: dict(preprocessed(scan)), "inferer": timed})(scan)
    reference, ids = read_reference(labels, result.scan, result.table), result.table.channel_ids[1:]
    dice = dice_by_label(result.labels, reference, ids)
    distances = distances_by_label(result.labels, reference, ids, result.scan.affine)
    hausdorff = np.mean([each.hausdorff for each in distances.values()] or np.nan)
    return [np.mean([*dice.values()]), dice[THALAMUS], hausdorff, len(dice) - len(distances), *seconds]


def score(weights, overlays, pairs):
    """A row for each scan: Dice, that of the thalamus, Hausdorff distance, parcels not found, and seconds."""
    kept = weights.with_suffix(".json")
    rows = json.loads(kept.read_text()) if kept.exists() else {}
    with open_bundle("slant", ["inference", *overlays], METHOD | {"checkpoint": weights}) as parser:
        items = {item.name: parser.get_parsed_content(item.name) for item in fields(Pipeline)}
    for scan, labels in pairs:
        if scan.name not in rows:
            rows[scan.name] = measure(items, scan, labels)
            write_if_changed(kept, json.dumps(rows).encode())
    return np.array([rows[scan.name] for scan, _ in pairs])


def line(title, rows):
    dice, thalamus, hausdorff, missed, _ = rows.mean(0)
    figures = f"{dice:.3f} ± {rows[:, 0].std():.3f} | {thalamus:.3f} | {hausdorff:.1f} | {missed:.1f}"
    return f"| {title} | {figures} | {np.median(rows[:, 4]):.1f} |"


def main(data, work, steps=600, scans=6):
    data, steps, work = Path(data, "miccai2012"), int(steps), Path(work, f"{steps}_steps")
    pairs = [pair for pair in find_labelled_scans(data / "val") if not pair[0].name.startswith(RESCANS)][: int(scans)]
    lines = ["| Run | Dice ± SD | Thalamus | Hausdorff, mm | Parcels missed | Seconds |", "|---" * 6 + "|"]
    for title, overlays in ROWS.items():
        start = train(data, work / f"start_{overlays[0]}", (overlays[0], "k3_d2of3"), steps=steps)
        further = {"steps": max(steps // 2, 1), "initial_weights": start, "learning_rate": 0.004, "seed": 1}
        lines.append(line(title, score(train(data, work / "+".join(overlays), overlays, **further), overlays, pairs)))

    overlays, folder = ("single_located", "k3_d2of3"), work / "cross_validation"
    train(data, folder, (*overlays, "cross_validation"), steps=steps, validate_every=-(-steps // 3))
    folds = []
    for row in read_table(folder / "folds.tsv", ["fold"]):
        if row["kept"] == "1":
            folds.append(score(folder / f"models/fold{row['fold']}.pt", overlays, pairs))
            lines.append(line(f"fold {row['fold']}: step {row['step']}, held-out Dice {row['dice']}", folds[-1]))
    lines.append(line("cross-validation of the model with location: mean of the folds", np.mean(folds, 0)))
    print(f"{steps} steps, {len(pairs)} scans", *lines, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
