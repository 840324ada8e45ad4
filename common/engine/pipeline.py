"""The way of one scan, from its path to its written result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import torch

from ..bundle.failures import describe, unwrapped_errors, user_error
from ..core.scan import Scan
from ..core.segmentation import Segmentation
from ..errors import InputError, UsageError
from ..io.inputs import ScanInput
from ..io.participants import People
from ..io.results import ResultWriter
from ..io.results.record import recorded_setting
from ..networks.device import autocast

Measuring = Callable[[Segmentation], Segmentation]


@dataclass(frozen=True)
class Pipeline:
    """The items of an inference config that turn a scan into a segmentation, under their ids.

    The steps of `measuring` take a `Segmentation` and give it back with more. They need no network, so they also
    serve labels that a user has corrected, and run alone when a setting changes that only they use. A step that reads
    more than the result and its settings has a method `depends_on(source: ScanInput)`, which returns that as a small
    dictionary, such as `{"age": 71}`. The record keeps it under "measuring", and a change measures the result again.
    """

    device: torch.device | str
    network: torch.nn.Module
    preprocessing: Callable[..., Any]
    inferer: Callable[..., Any]
    postprocessing: Callable[..., Any]
    measuring: Sequence[Measuring] = ()

    def __post_init__(self) -> None:
        if not any(isinstance(step, People) for step in self.measuring):
            object.__setattr__(self, "measuring", [People(), *self.measuring])

    @classmethod
    def of(cls, parser: Any) -> "Pipeline":
        """The one that the `evaluator` of an open bundle would run."""
        given = [item.name for item in fields(cls) if item.name in parser["evaluator"]]
        return cls(**{name: parser.get_parsed_content(f"evaluator::{name}") for name in given})

    def __call__(self, scan: Path | Scan) -> Segmentation:
        return self.measure(self.segment(scan))

    def measure(self, result: Segmentation) -> Segmentation:
        for step in self.measuring:
            result = step(result)
        return result

    def depends_on(self, source: ScanInput) -> dict[str, Any]:
        asked = [step.depends_on(source) for step in self.measuring if hasattr(step, "depends_on")]
        return {name: value for each in asked for name, value in each.items()}

    def segment(self, scan: Path | Scan, source: ScanInput | None = None) -> Segmentation:
        self.network.eval()
        with unwrapped_errors():
            data = self.preprocessing({"image": scan if isinstance(scan, Scan) else str(scan), "source": source})
            with torch.no_grad():
                data["pred"] = self.inferer(data["image"][None].to(self.device), self.network)[0].cpu()
            result = self.postprocessing(data)["result"]
        device = torch.device(self.device)
        with autocast(device, getattr(self.inferer, "precision", "float32")):
            precision = "bfloat16" if torch.is_autocast_enabled(device.type) else "float32"
        return replace(result, source=source, runtime={"device": device.type, "precision": precision})


@dataclass(frozen=True)
class Outcome:
    """What became of a scan. `reasons` are the doubts about its result, or the one cause of its failure."""

    scan: ScanInput
    status: Literal["ok", "doubtful", "failed"]
    reasons: tuple[str, ...] = ()
    skipped: bool = False
    notes: tuple[str, ...] = ()


def failure(scan: ScanInput, error: BaseException) -> Outcome:
    """The outcome of a scan that raised `error`."""
    message, cause = describe(error), user_error(error)
    if isinstance(cause, InputError) and Path(cause.path).absolute() == scan.path.absolute():
        message = cause.cause
    return Outcome(scan, "failed", (message,))


@dataclass(frozen=True)
class ScanJob:
    """Segments a scan and writes its result, unless that is done. This is what a worker is sent."""

    pipeline: Pipeline
    writer: ResultWriter

    def __call__(self, scan: ScanInput) -> Outcome:
        try:
            measuring = self.writer.measuring_settings | recorded_setting(self.pipeline.depends_on(scan))
            if not (record := (finished := self.writer.finished(scan, measuring))):
                record = self.writer.write(
                    scan, self.pipeline.measure(self.pipeline.segment(scan.path, scan)), measuring
                )
            qc = record["qc"]
        except UsageError:  # it would be the same for every scan
            raise
        except Exception as error:
            return failure(scan, error)
        return Outcome(scan, qc["status"], tuple(qc["reasons"]), finished is not None, tuple(qc.get("notes", ())))
