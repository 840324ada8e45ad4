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
from ..io.results import ResultWriter
from ..networks.device import autocast

Measuring = Callable[[Segmentation], Segmentation]


@dataclass(frozen=True)
class Pipeline:
    """The items of an inference config that turn a scan into a segmentation, under their ids.

    The steps of `measuring` take a `Segmentation` and give it back with more. They need no network, so they also
    serve labels that a user has corrected.
    """

    device: torch.device | str
    network: torch.nn.Module
    preprocessing: Callable[..., Any]
    inferer: Callable[..., Any]
    postprocessing: Callable[..., Any]
    measuring: Sequence[Measuring] = ()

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

    def segment(self, scan: Path | Scan) -> Segmentation:
        self.network.eval()
        with unwrapped_errors():
            data = self.preprocessing({"image": scan if isinstance(scan, Scan) else str(scan)})
            with torch.no_grad():
                data["pred"] = self.inferer(data["image"][None].to(self.device), self.network)[0].cpu()
            result = self.postprocessing(data)["result"]
        device = torch.device(self.device)
        with autocast(device, getattr(self.inferer, "precision", "float32")):
            precision = "bfloat16" if torch.is_autocast_enabled(device.type) else "float32"
        return replace(result, runtime={"device": device.type, "precision": precision})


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
            finished = self.writer.finished(scan)
            qc = (finished or self.writer.write(scan, self.pipeline(scan.path)))["qc"]
        except UsageError:  # it would be the same for every scan
            raise
        except Exception as error:
            return failure(scan, error)
        return Outcome(scan, qc["status"], tuple(qc["reasons"]), finished is not None, tuple(qc.get("notes", ())))
