"""The SLANT paper's comparison of tilings and of ways to hold the networks, at one small budget.

python tests/benchmarks/slant_comparison.py DATA WORK [STEPS] [SCANS]

Every run has 2 mm voxels, 26 parcels with merged sides, and a U-Net of 8, 16, 32 and 48 channels with no prior. It
starts from random weights, on MICCAI 2012's train/. A step is one whole tile, chosen at random, so a run with a network
for each tile takes STEPS steps times its number of networks. The single models take STEPS steps, or as many as the 18
networks of their tiling together. The cross-validation takes STEPS steps a fold.

Scores are for the first SCANS scans of val/ that are no rescans, on their own grids. The time is the CPU time of the
networks, without preprocessing. The folder WORK keeps all that is done, so the same command resumes.
"""

import json
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

from brainbundles.bundle import open_bundle
from brainbundles.bundle.opening import run_config
from brainbundles.core.overlap import dice_by_label
from brainbundles.engine.pipeline import Pipeline
from brainbundles.evaluation.metrics import distances_by_label
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.tables.rows import read_table
from brainbundles.tiles.network import box_shape
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference

METHOD = {"voxel_size": 2, "level": "parcels", "merge_sides": True, "channels": [8, 16, 32, 48], "precision": "float32"}
BOX = box_shape(METHOD["voxel_size"])
TRAINING = {"patch_shape": list(BOX), "batch_size": 1, "samples::loose": 0, "samples::old": 0}
SCORED_SHARE = 1 / 16  # of a tile's voxels, in the loss
TILINGS = {"1, 1": "k1_d1", "2, 1/2": "k2_d1of2", "2, 2/3": "k2_d2of3", "2, 3/4": "k2_d3of4"}
TILINGS |= {"3, 1/3": "k3_d1of3", "3, 2/3": "k3_d2of3"}
# A row's overlays, and whether it takes STEPS steps for each distinct tile.
ROWS = {f"SLANT({name}), a network per tile": (("single", way, "per_tile"), True) for name, way in TILINGS.items()}
ROWS["SLANT(3, 2/3), single model, one network's steps"] = (("single", "k3_d2of3"), False)
ROWS["SLANT(3, 2/3), single model, all networks' steps"] = (("single", "k3_d2of3"), True)
ROWS["the same, with location"] = (("single_located", "k3_d2of3"), True)
RESCANS, THALAMUS = ("sub-1023", "sub-1024"), 59


@cache
def preprocessed(scan):
    with open_bundle("slant") as parser:
        return parser.get_parsed_content("preprocessing")({"image": scan})


def distinct_tiles(overlays):
    with open_bundle("slant", ["train", *overlays]) as parser:
        return [tile for tile in parser.get_parsed_content("tiling").tiles(BOX) if not tile.mirrored]


def train(data, folder, overlays, **settings):
    """Trains into `folder`, with one cache of aligned scans for all runs."""
    if not (folder / "trained").exists():
        (folder.parent / "cache").mkdir(parents=True, exist_ok=True)
        folder.mkdir(exist_ok=True)
        if not (folder / "cache").exists():
            (folder / "cache").symlink_to("../cache")
        places = {"data_dir": data / "train", "output_dir": folder}
        voxels = {"samples::voxels": int(np.prod(distinct_tiles(overlays)[0].shape) * SCORED_SHARE)}
        run_config("slant", ["train", *overlays], METHOD | TRAINING | voxels | places | {"in_tiles": True} | settings)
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
        items = vars(Pipeline.of(parser))
    for scan, labels in pairs:
        if scan.name not in rows:
            rows[scan.name] = measure(items, scan, labels)
            write_if_changed(kept, json.dumps(rows).encode())
    return np.array([rows[scan.name] for scan, _ in pairs])


def line(title, rows):
    dice, thalamus, hausdorff, missed, _ = rows.mean(0)
    figures = f"{dice:.3f} ± {rows[:, 0].std():.3f} | {thalamus:.3f} | {hausdorff:.1f} | {missed:.1f}"
    return f"| {title} | {figures} | {np.median(rows[:, 4]):.1f} |"


def main(data, work, steps=150, scans=6):
    data, steps, work = Path(data, "miccai2012"), int(steps), Path(work, f"{steps}_steps")
    pairs = [pair for pair in find_labelled_scans(data / "val") if not pair[0].name.startswith(RESCANS)][: int(scans)]
    lines = ["| Run | Dice ± SD | Thalamus | Hausdorff, mm | Parcels missed | Seconds |", "|---" * 6 + "|"]
    for title, (overlays, for_each_tile) in ROWS.items():
        count = steps * len(distinct_tiles(overlays)) if for_each_tile else steps
        weights = train(data, work / "+".join((*overlays, str(count))), overlays, steps=count)
        lines.append(line(title, score(weights, overlays, pairs)))
        print(lines[-1], file=sys.stderr)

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
