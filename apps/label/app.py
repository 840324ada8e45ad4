"""The MONAI Label app: its models, trainers and strategies."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from fastapi import HTTPException
from monailabel.interfaces.app import MONAILabelApp
from monailabel.interfaces.datastore import Datastore
from monailabel.interfaces.tasks.infer_v2 import InferTask, InferType
from monailabel.interfaces.tasks.strategy import Strategy
from monailabel.interfaces.tasks.train import TrainTask
from monailabel.tasks.activelearning.random import Random

from brainbundles import __version__
from brainbundles.bundle.failures import describe, report_error, user_error
from brainbundles.bundle.settings import suggestion, typed_settings
from brainbundles.core.label_table import numbered_for_slicer
from brainbundles.errors import UsageError
from brainbundles.io.formats.label_image import Stamp, encode_labels
from brainbundles.transforms.monai_label import qc_of

from .datastore import GuardedDatastore
from .models import WEIGHTS, Model, find_models, log
from .painting import complete
from .sampling import LeastSure
from .slicer_segments import encode_segmentation
from .tuning import DEFAULTS, Submission, fine_tune, progress

# The formats that both this project and Slicer read, and that are one file each.
SCAN_PATTERNS = ("*.nii.gz", "*.nii", "*.nrrd", "*.mha", "*.mgz")


class Segment(InferTask):
    """A model's labels for a scan. Segments that are sent along may be named after the labels of any of `others`."""

    def __init__(self, model: Model, kind: InferType, others: Sequence[Model]) -> None:
        super().__init__(kind, None, 3, model.metadata.get("task", model.name))
        self.model, self.others = model, others

    def is_valid(self) -> bool:
        return True

    def get_path(self, validate: bool = True) -> str:
        return str(self.model.current() / WEIGHTS)

    def info(self) -> dict[str, Any]:
        """OHIF names the values of a result by `labels`, and like Slicer it asks for NRRD. NIfTI holds the `ids`."""
        return super().info() | {
            "labels": {label.name: number for number, label in enumerate(self.model.table, 1)},
            "ids": {label.name: label.index for label in self.model.table},
            "colors": {label.name: label.color for label in self.model.table},
            "version": self.model.metadata["version"],
        }

    def __call__(self, request: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        # Slicer loads a label that a batch has saved as it does a reply, by the order of the names.
        extension = request.get("result_extension") or (".nrrd" if request.get("save_label") else ".nii.gz")
        if extension not in (".nii.gz", ".nrrd", ".seg.nrrd"):
            raise UsageError(f"result_extension must be .nii.gz, .nrrd or .seg.nrrd, not '{extension}'")
        scan, bundle, selected = Path(request["image"]), self.model.current(), request.get("selected_label_name", "")
        if not request.get("label"):
            result = self.model.segment(scan, bundle)
        elif self.model.completes:
            known = [label for model in self.others for label in model.table]
            result = complete(self.model, scan, Path(request["label"]), request.get("label_info"), selected, known)
        else:
            raise UsageError(f"{self.model.name} takes no labels; send them to gab")
        for doubt in result.doubts:
            log.warning("%s by %s is doubtful: %s", scan.name, self.model.name, doubt)

        labels, table = result.labels, result.table
        if extension == ".nii.gz":
            content = encode_labels(labels, result.scan.affine, max(table.channel_ids), Stamp(), like=result.scan)
        else:
            labels, table = numbered_for_slicer(labels, table, selected)
            in_slicer = result.scan.affine if result.scan.itk_affine is None else result.scan.itk_affine
            wide = request.get("result_dtype") == "uint16"  # OHIF takes the bytes for the type that it asked for
            content, extension = encode_segmentation(labels, in_slicer, table, wide), ".seg.nrrd"
        with NamedTemporaryFile(suffix=extension, delete=False) as file:  # MONAI Label removes it
            file.write(content)
        return file.name, {
            "qc": qc_of(result),
            "bundle": bundle.name,
            "label_names": {label.name: label.index for label in sorted(table, key=lambda label: label.index)},
            "label_colors": {label.name: label.color for label in table},
        }


class FineTune(TrainTask):
    def __init__(self, model: Model) -> None:
        super().__init__(f"Fine-tune {model.name} on the submitted labels")
        self.model = model

    def config(self) -> dict[str, Any]:
        return dict(DEFAULTS)

    def stats(self) -> dict[str, Any]:
        return progress(self.model)

    def __call__(self, request: dict[str, Any], datastore: Datastore) -> dict[str, Any]:
        submissions = [
            Submission(
                name,
                Path(datastore.get_image_uri(name)),
                Path(datastore.get_label_uri(name, "final")),
                datastore.get_label_info(name, "final").get("label_info"),
            )
            for name in sorted(datastore.get_labeled_images())
        ]
        return fine_tune(self.model, submissions, request)


class OfferLeastSure(Strategy):
    def __init__(self, model: Model) -> None:
        super().__init__(f"The unlabelled scan that {model.name} is least sure of")
        self.ranking, self.config = LeastSure(model), {"wait_seconds": 60.0}

    def info(self) -> dict[str, Any]:
        return super().info() | {"config": self.config}

    def __call__(self, request: dict[str, Any], datastore: Datastore) -> dict[str, Any] | None:
        given = typed_settings(self.config, {key: str(request.get(key, value)) for key, value in self.config.items()})
        scans = {name: Path(datastore.get_image_uri(name)) for name in datastore.get_unlabeled_images()}
        return self.ranking.next_scan(scans, given["wait_seconds"])


class App(MONAILabelApp):
    """`conf["bundles"]` is a JSON list of names and folders. MONAI Label builds the app anew in each task's process."""

    def __init__(self, app_dir: str, studies: str, conf: dict[str, str]) -> None:
        self.models = find_models(json.loads(conf.get("bundles", "[]")), Path(app_dir))
        super().__init__(app_dir, studies, conf, "brainbundles", "Brain MRI segmentation", __version__)

    def init_datastore(self) -> Datastore:
        # Its watcher would rebuild the list of labels on another thread while one is saved. `info` refreshes instead.
        return GuardedDatastore(self.studies, extensions=SCAN_PATTERNS, auto_reload=False)

    def init_infers(self) -> dict[str, InferTask]:
        models = list(self.models.values())
        tasks = {model.name: Segment(model, InferType.SEGMENTATION, models) for model in models}
        # Slicer sends what is painted only to a model of this type, and lists such a model nowhere else.
        painted = (model for model in models if model.completes)
        return tasks | {f"{model.name}_scribbles": Segment(model, InferType.SCRIBBLES, models) for model in painted}

    def init_trainers(self) -> dict[str, TrainTask]:
        return {name: FineTune(model) for name, model in self.models.items() if model.trainable}

    def init_strategies(self) -> dict[str, Strategy]:
        trainable = (model for model in self.models.values() if model.trainable)
        return {f"least_sure_{model.name}": OfferLeastSure(model) for model in trainable} | {"random": Random()}

    def info(self) -> dict[str, Any]:
        """MONAI Label calls this before it serves any request for a model."""
        self.datastore().refresh()
        info = super().info()
        # Slicer's progress bar shows the first.
        info["train_stats"] = dict(sorted(info["train_stats"].items(), key=lambda item: -item[1].get("ts", 0)))
        return info

    def infer(self, request: dict[str, Any], datastore: Datastore | None = None) -> dict[str, Any]:
        with self._one_line_errors():
            _check_known("model", request.get("model"), list(self._infers))
            if not Path(request["image"]).exists():
                _check_known("scan", request["image"], (datastore or self.datastore()).list_images())
            return super().infer(request, datastore)

    def train(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            with self._one_line_errors():
                _check_known("trainable model", request.get("model"), list(self._trainers))
                return super().train(request)
        except Exception as error:
            if self._server_mode:
                raise
            raise SystemExit(report_error(error)) from error

    def next_sample(self, request: dict[str, Any]) -> dict[str, Any]:
        with self._one_line_errors():
            _check_known("strategy", request.get("strategy"), list(self._strategies))
            return super().next_sample(request)

    def close(self) -> None:
        for strategy in self._strategies.values():
            if isinstance(strategy, OfferLeastSure):
                strategy.ranking.close()

    @contextmanager
    def _one_line_errors(self) -> Iterator[None]:
        """Left alone, any error reaches the client as "Internal Server Error"."""
        try:
            yield
        except Exception as error:
            if not self._server_mode:
                raise
            log.warning(message := describe(error))
            raise HTTPException(422 if user_error(error) else 500, message) from error


def _check_known(kind: str, name: Any, known: Sequence[str]) -> None:
    if name not in known:
        advice = suggestion(str(name), known) if len(known) <= 30 else "check its name"
        raise UsageError(f"there is no {kind} '{name}'; {advice}")
