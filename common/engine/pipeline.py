"""The way of one scan, from its path to its written result."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

import torch

from ..bundle.failures import describe, unwrapped_errors, user_error
from ..core.findings import Finding
from ..core.label_table import LabelTable
from ..core.scan import Scan
from ..core.segmentation import Segmentation
from ..errors import InputError, UsageError
from ..io.formats.dicom_seg import check_source, encode_dicom_seg
from ..io.inputs import ScanInput
from ..io.participants import People
from ..io.results import ResultWriter
from ..io.results.record import before_measuring, recorded_setting
from ..io.results.stored import StoredResult
from ..io.results.writer import DICOM_SEG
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

    @property
    def table(self) -> LabelTable | None:
        """That of every result, if the last step of the postprocessing has one."""
        return getattr(getattr(self.postprocessing, "transforms", [None])[-1], "table", None)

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
    """What became of a scan. `reasons` are the doubts about its result, or the one cause of its failure.

    `error` is why a result lacks its DICOM Segmentation, and `kept` the folder with the files that it replaced.
    """

    scan: ScanInput
    status: Literal["ok", "doubtful", "failed"]
    reasons: tuple[str, ...] = ()
    skipped: bool = False
    notes: tuple[str, ...] = ()
    error: str = ""
    kept: Path | None = None


def failure(scan: ScanInput, error: BaseException) -> Outcome:
    """The outcome of a scan that raised `error`."""
    message, cause = describe(error), user_error(error)
    if isinstance(cause, InputError) and Path(cause.path).absolute() == scan.path.absolute():
        message = cause.cause
    return Outcome(scan, "failed", (message,))


@dataclass(frozen=True)
class ScanJob:
    """Segments a scan and writes its result, unless that is done or `made` already. A worker is sent this."""

    pipeline: Pipeline
    writer: ResultWriter

    def __call__(self, scan: ScanInput, made: Segmentation | None = None) -> Outcome:
        try:
            stored = StoredResult(self.writer, scan, self.writer.search.checksum(scan)).checked()
            measuring = self.writer.measuring_settings | recorded_setting(self.pipeline.depends_on(scan))
            if stored.is_finished(measuring):
                return _outcome(scan, stored.record, skipped=True)
            return self._make(scan, stored, measuring, made)
        except UsageError:  # it would be the same for every scan
            raise
        except Exception as error:
            return failure(scan, error)
        finally:  # glibc would keep what this scan has freed, and the next one's peak would come on top of it
            getattr(ctypes.pythonapi, "malloc_trim", int)(0)

    def _make(self, scan: ScanInput, stored: StoredResult, measuring: dict[str, Any], made: Any) -> Outcome:
        writer, pipeline, problem = self.writer, self.pipeline, ""
        result = made or stored.restore(pipeline.table) or pipeline.segment(scan.path, scan)
        entries = {"measuring": measuring, "before_measuring": pipeline.measuring and before_measuring(result)}
        result = pipeline.measure(stored.correct(result))
        result = result.adding(entries={key: entry for key, entry in entries.items() if entry})
        if writer.dicom_seg:
            try:
                check_source(scan.path)
                result = result.adding(files={DICOM_SEG: encode_dicom_seg(result, writer.method["bundle"])})
            except Exception as error:  # the other files are as good without it
                problem = failure(scan, error).reasons[0]
        record, kept = stored.write(result)
        return _outcome(scan, record, error=problem, kept=kept)


def _outcome(scan: ScanInput, record: dict[str, Any], **more: Any) -> Outcome:
    qc, corrected = record["qc"], [suffix.partition(".")[0] for suffix in record.get("edited", ())]
    notes = [
        Finding("edited", f"is measured with your corrections to its {x}; delete that file to drop them")
        for x in corrected
    ]
    return Outcome(scan, qc["status"], tuple(qc["reasons"]), notes=(*qc.get("notes", ()), *notes), **more)
