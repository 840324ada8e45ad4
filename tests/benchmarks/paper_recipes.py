"""Each paper's own recipe beside our default, from random weights and for the same CPU time.

OMP_NUM_THREADS=1 python -m tests.benchmarks.paper_recipes DATA WORK [NAME...]

A few steps of a recipe are timed, and it then gets as many as fit into its minutes. Aligning the scans is not counted.
The folder WORK keeps the steps, the bundles and the scores, so the same command resumes.
"""

import json
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from ignite.engine import Events

from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.finding import find_config
from brainbundles.bundle.opening import run_config
from brainbundles.bundle.settings import read_config
from brainbundles.core.overlap import dice_by_label
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.dense.validation import score as score_regions
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.read import read_labels
from brainbundles.trained.making import begin_training
from brainbundles.training.pairs import find_labelled_scans
from brainbundles.training.subjects import read_reference

from . import dense_accuracy

THALAMUS = (59, 60)


@dataclass(frozen=True)
class Comparison:
    """Both recipes get the `overlays` and `settings`. Without `minutes`, the method is fitted in one pass.

    The paper's recipe is also run with each of the `variants`, which are further settings.
    """

    data: str
    minutes: float = 0
    overlays: tuple = ()
    settings: dict = field(default_factory=dict)
    variants: dict = field(default_factory=dict)


SMALL = {"voxel_size": 2, "level": "parcels", "merge_sides": True, "channels": [8, 16, 32, 48]}
SINGLE = {"single": {"per_tile": False, "in_tiles": True}}
IBSR = {"spacing": [0.94, 1.5, 0.94], "filled": False, "standardise": True}
PATIENTS = {"series_count": 51, "encoding_frequency": dense_accuracy.FREQUENCY}
COMPARISONS = {
    "vmbas": Comparison("miccai2012", 10),
    "udenseresnet": Comparison("ibsr18", 10, settings=IBSR),
    "fmgan": Comparison("miccai2012", 10, ("quarter",)),
    "dense_unet": Comparison("", 10, ("simulated",), PATIENTS | {"validation_share": 0.2}),
    "dense_atlas": Comparison("", 0, ("simulated",), PATIENTS),
    "slant": Comparison("miccai2012", 10, settings=SMALL | {"samples::voxels": 12000}, variants=SINGLE),
    "atlas": Comparison("miccai2012"),
}


def seconds_a_step(name, overlays, settings, cache):
    """The median CPU time of a step, since some fill caches. Slow steps are timed for half a minute."""
    with TemporaryDirectory() as folder:
        Path(folder, "cache").symlink_to(cache)
        with open_bundle(name, ["train", *overlays], settings | {"output_dir": folder}) as parser:
            parser.get_parsed_content("initialize")
            trainer, times = parser.get_parsed_content("trainer"), []

            @trainer.on(Events.ITERATION_COMPLETED)
            def note():
                times.append(time.process_time())
                if len(times) > 3 and times[-1] - times[0] > 30:
                    trainer.terminate()

            trainer.run()
    return float(np.median(np.diff(times)[len(times) // 2 :]))


def train(name, overlays, settings, minutes, folder, cache):
    """Makes the bundle `folder`, and gives its steps."""
    root, plan = find_bundle(name), folder.with_suffix(".steps")
    if not minutes and (folder / "models/model.pt").exists():
        return None
    if minutes:
        if not plan.exists():
            plan.write_text(str(round(60 * minutes / seconds_a_step(name, overlays, settings, cache))))
        settings = settings | {"steps": int(plan.read_text())}
    changes = {key: value for each in overlays for key, value in read_config(find_config(root, each)).items()}
    begin_training(root, folder, changes | settings)
    if not (folder / "cache").exists():
        (folder / "cache").symlink_to(cache)
    run_config(name, ["train", *overlays], settings | {"output_dir": folder})
    return settings.get("steps")


def score_scans(pipeline, folder):
    rows = []
    for scan, labels in find_labelled_scans(folder):
        result = pipeline(scan)
        if folder.parent.name == "ibsr18":
            dice = dice_by_label(result.labels, on_reference_grid(read_labels(labels), result.scan), (1, 2, 3))
            rows.append({"Dice": np.mean([*dice.values()]), "ventricles": dice[1], "grey": dice[2], "white": dice[3]})
            continue
        reference = read_reference(labels, result.scan, result.table)
        dice = dice_by_label(result.labels, reference, result.table.channel_ids[1:])
        rows.append({"Dice": np.mean([*dice.values()]), "thalamus": np.mean([dice[i] for i in THALAMUS if i in dice])})
    return rows


def score_series(pipeline, data):
    """On the simulated series that have motion and a header."""
    rows = []
    with TemporaryDirectory() as folder:
        for title, made in dense_accuracy.series(data):
            if not title.startswith("all"):
                found = score_regions(pipeline(made.save(Path(folder, "a"))), made.labels)
                rows.append({region: figures[0] for region, figures in found.items()})
    return rows


def means_of(rows):
    return {key: round(float(np.mean([row[key] for row in rows])), 3) for key in rows[0]}


def compare(name, data, work):
    way, cache = COMPARISONS[name], work / f"{name}_cache"
    cache.mkdir(parents=True, exist_ok=True)
    shared = way.settings | {"data_dir": data / way.data / "train" if way.data else data}
    for recipe in ("paper", "default", *way.variants):
        overlays = way.overlays if recipe == "default" else (*way.overlays, "paper")
        folder, settings = work / f"{name}-{recipe}", shared | way.variants.get(recipe, {})
        if not (kept := folder.with_suffix(".json")).exists():
            is_shipped = (name, recipe) == ("atlas", "default")  # the shipped atlas is made just so
            steps = None if is_shipped else train(name, overlays, settings, way.minutes, folder, cache)
            with open_bundle(name if is_shipped else folder) as parser:
                pipeline = Pipeline.of(parser)
                pipeline.network.eval()
                rows = score_scans(pipeline, data / way.data / "val") if way.data else score_series(pipeline, data)
                figures = {"steps": steps} | means_of(rows)
                if name == "dense_unet":  # which keeps the model of the lowest validation loss
                    pipeline.network.load_state_dict(torch.load(folder / "checkpoint.pt")["network"])
                    figures["last step"] = means_of(score_series(pipeline, data))
            kept.write_text(json.dumps(figures))
        print(name, recipe, kept.read_text(), flush=True)


if __name__ == "__main__":
    for name in sys.argv[3:] or COMPARISONS:
        compare(name, Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve())
