"""Fine-tune a model on the labels that annotators have submitted."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from brainbundles.bundle.failures import describe
from brainbundles.bundle.opening import run_config
from brainbundles.bundle.settings import typed_settings
from brainbundles.core.label_table import LabelTable
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError, UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.formats.file_kinds import split_name
from brainbundles.io.formats.label_image import Stamp, encode_labels
from brainbundles.io.read import read_scan
from brainbundles.io.results.record import encode_json
from brainbundles.trained.making import begin_training

from .models import FORMAT_VERSION, ORIGIN, WEIGHTS, Model, log, one_bundle_at_a_time, read_state
from .slicer_segments import Segment, read_drawing

# The rate is a fifth of that for training from scratch: a few scans are to adjust what many have taught.
DEFAULTS = {"steps": 100, "learning_rate": 0.002}


@dataclass(frozen=True)
class Submission:
    """The final `labels` of a scan, with the `label_info` that came with them."""

    name: str
    scan: Path
    labels: Path
    label_info: Any = None


def labels_for(table: LabelTable, submission: Submission, scan: Scan) -> np.ndarray:
    """The submitted labels in the ids of `table`. A file that names no segments is taken to hold those ids.

    Whatever is unlabelled would be learnt as background, so labels that are partial or another model's are refused.
    """
    drawing = read_drawing(submission.labels, scan, submission.label_info)
    if not drawing.segments:
        drawing = replace(drawing, segments=[Segment(label.name, label.index) for label in table])
    labels = drawing.labels({label.name: label.index for label in table})
    if 2 * (found := np.count_nonzero(np.unique(labels))) < len(table):
        raise InputError(submission.labels, f"holds only {found} of the model's {len(table)} labels; half are needed")
    if 2 * np.count_nonzero(labels) < np.count_nonzero(np.any(drawing.layers, 0)):
        raise InputError(submission.labels, "most of its voxels have labels that the model lacks; clear those segments")
    return labels


def fine_tune(model: Model, submissions: Sequence[Submission], request: dict[str, Any]) -> dict[str, Any]:
    """Trains a copy of the served bundle, and makes it the model's current one once it is whole.

    Each round starts from the served weights, so a label that was corrected or withdrawn leaves no trace.
    """
    folder, status = _training_folder(model), _status_file(model)
    record: dict[str, Any] = {"format_version": FORMAT_VERSION, "from": model.checksum, "scans": [], "left_out": {}}
    try:
        record |= typed_settings(DEFAULTS, {key: str(request.get(key, value)) for key, value in DEFAULTS.items()})
        if min(record["steps"], record["learning_rate"]) <= 0:
            raise UsageError("steps and learning_rate must be above 0")
        _clear(folder)
        write_if_changed(status, encode_json(record))
        for submission in submissions:
            try:
                _add_example(folder / ".data", len(record["scans"]), model.table, submission)
                record["scans"].append(submission.name)
            except InputError as error:
                record["left_out"][submission.name] = str(error)
                log.warning("%s is left out: %s", submission.name, error)
        if not record["scans"]:
            reason = next(iter(record["left_out"].values()), "submit one first")
            raise UsageError(f"no submitted label can train {model.name}: {reason}")
        write_if_changed(status, encode_json(record))
        bundle = model.work / "trained" / f"{model.name}_{max(model.rounds(), default=0) + 1}"
        begin_training(model.root, folder, {}, name=bundle.name)
        places = {"data_dir": folder / ".data", "output_dir": folder, "initial_weights": model.root / WEIGHTS}
        with one_bundle_at_a_time:
            run_config(folder, ["train"], places | {key: record[key] for key in DEFAULTS})
        _publish(folder, bundle, record)
        record["bundle"] = bundle.name
    except Exception as error:
        record["error"] = describe(error)
        raise
    finally:
        shutil.rmtree(folder / ".data", ignore_errors=True)
        write_if_changed(status, encode_json(record))
    log.info("%s now uses %s", model.name, model.current())
    return record


def progress(model: Model) -> dict[str, Any]:
    """The last training's record, with the steps as the "epochs" that Slicer's progress bar reads."""
    if not (record := read_state(_status_file(model))):
        return {}
    step = 0
    with suppress(FileNotFoundError):
        step = torch.load(_training_folder(model) / "checkpoint.pt", "cpu", weights_only=True)["step"]
    written = _status_file(model).stat().st_mtime
    return record | {"epoch": step, "total_epochs": record.get("steps", 1), "ts": written}


def _training_folder(model: Model) -> Path:
    return model.work / "training" / model.name


def _status_file(model: Model) -> Path:
    return model.work / "training" / f"{model.name}.json"


def _clear(folder: Path) -> None:
    """Of the last round, keeps only the aligned scans."""
    for path in sorted(folder.rglob("*"), reverse=True):
        if path.relative_to(folder).parts[0] != "cache":
            path.rmdir() if path.is_dir() and not path.is_symlink() else path.unlink()


def _add_example(data: Path, number: int, table: LabelTable, submission: Submission) -> None:
    scan, stem = read_scan(submission.scan), f"{number}_{submission.name}"
    labels = labels_for(table, submission, scan)
    write_if_changed(data / "labels" / f"{stem}.nii.gz", encode_labels(labels, scan.affine, 0, Stamp()))
    (data / "images").mkdir(exist_ok=True)
    # Windows, exFAT and many network shares allow no links.
    shutil.copyfile(submission.scan, data / "images" / (stem + split_name(submission.scan)[1]))


def _publish(folder: Path, bundle: Path, record: dict[str, Any]) -> None:
    partial = bundle.with_name(f".{folder.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    shutil.copytree(folder, partial, ignore=shutil.ignore_patterns(".*", "cache", "checkpoint.pt", "__pycache__"))
    (partial / ORIGIN).write_bytes(encode_json(record))
    partial.rename(bundle)
