"""Run a bundle on any number of scans."""

import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import torch
from monai.data import Dataset
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from ..bundle.failures import one_line
from ..bundle.monai_command import as_texts
from ..core.cohort import CohortStep
from ..core.findings import code_of
from ..errors import InputError, UsageError
from ..io.inputs import PassedOver, ScanInput
from ..io.participants import People
from ..io.results import ResultWriter
from ..io.results.bids_names import name_results
from ..io.results.cohort import Summary, write_summary
from ..io.results.output_folder import describe_derivatives, locked, read_derivatives_description
from ..io.results.record import read_record
from ..io.results.register import Register, result_at, result_name
from ..io.results.writer import INDEX, RECORD, REPORT, TABLE
from ..io.search.contrasts import parse_contrasts
from ..io.search.folders import is_bids
from .cluster import run_on_cluster
from .pipeline import Measuring, Outcome, Pipeline, ScanJob
from .workers import run_in_processes

_TOLD = ("series", "left_out", "repaired", "echoes", "edited", "person")  # the codes of notes for the terminal


class CohortEvaluator:
    """Segments the scans of `inputs` (files, folders, lists, BIDS datasets) and writes each result at once.

    It works in this process, in `jobs` processes, or on the Dask cluster at `scheduler`. Unlike MONAI's evaluators
    it goes on after a scan that fails, and skips those that are done.

    `contrast` says which scans a folder, BIDS dataset or DICOM study gives: "T1w", "T2w", "FLAIR", "PDw", several, or
    "all". None is for a bundle without that setting: every image of a plain folder, and the T1 of the others.
    The steps of `cohort` add to the table and the index: see `Cohort`.
    """

    def __init__(
        self,
        inputs: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Dataset | None,
        device: torch.device | str,
        network: torch.nn.Module,
        preprocessing: Callable[..., Any],
        inferer: Callable[..., Any],
        postprocessing: Callable[..., Any],
        writer: ResultWriter,
        participant_label: str | Sequence[str] = (),
        jobs: int = 1,
        scheduler: str | None = None,
        contrast: str | Sequence[str] | None = None,
        measuring: Sequence[Measuring] = (),
        cohort: Sequence[CohortStep] = (),
    ) -> None:
        if isinstance(inputs, Dataset):
            inputs = [item["image"] if isinstance(item, dict) else item for item in inputs.data]
        self.inputs = as_texts("input", inputs)
        if type(jobs) is not int or jobs < 1:
            raise UsageError(f"jobs takes a whole number from 1, not {jobs!r}")
        if scheduler and jobs > 1:
            raise UsageError("give --jobs or --scheduler, not both: a cluster has its own number of workers")
        self.participant_label = as_texts("participant_label", participant_label)
        writer.search.contrasts = None if contrast is None else parse_contrasts(contrast)
        self.job = ScanJob(Pipeline(device, network, preprocessing, inferer, postprocessing, measuring), writer)
        self.writer, self.jobs, self.scheduler, self.cohort = writer, jobs, scheduler, cohort

    def run(self) -> None:
        """Do all scans and tell the terminal. Ends with `SystemExit(1)` if any has failed."""
        if not self.inputs or not all(self.inputs):  # not earlier: MONAI builds an evaluator to check that it is there
            raise UsageError("name a scan, a folder or a list of scans with --input")
        scans, passed = self.find(self.participant_label)
        for each in passed:
            print(one_line(f"{'error' if each.is_failure else 'warning'}: {each.path}: {each.reason}"), file=sys.stderr)
        outcomes = _follow(self._outcomes(scans), len(scans), self.writer.name)
        counts = Counter(outcome.status for outcome in outcomes)
        if counts["failed"] < len(outcomes):
            totals = {status: counts[status] for status in ("ok", "doubtful", "failed")} | {"missing": len(passed)}
            tally = ", ".join(f"{count} {status}" for status, count in totals.items() if count)
            skipped = sum(outcome.skipped for outcome in outcomes)
            print(f"{self.writer.name}: {tally}" + (f" ({skipped} done before and skipped)" if skipped else ""))
            if len(outcomes) == 1:
                print(one_line(f"Report: {self.writer.path(outcomes[0].scan, REPORT)}"))
        try:
            self.conclude(outcomes, passed, () if self.participant_label else self.inputs)
        except InputError:  # On a full disk, the scans' own lines may have said all.
            if counts["failed"] < len(outcomes) or self.writer.cohort_path(TABLE).exists():
                raise
        if counts["failed"] or not scans or any(x.error for x in outcomes) or any(x.is_failure for x in passed):
            raise SystemExit(1)

    def find(self, participant_label: Sequence[str]) -> tuple[list[ScanInput], list[PassedOver]]:
        """The scans, each at the place of its result, and what gives none."""
        found = self.writer.find(self.inputs, participant_label)
        scans = name_results(found, self.writer)
        for step in self.job.pipeline.measuring:
            if isinstance(step, People):
                step.check(scans)
        if any(map(is_bids, self.inputs)):
            read_derivatives_description(self.writer.output_dir)  # it refuses a raw dataset before anything is written
        if earlier := Register(self.writer).earlier_names(scans):
            with self._register() as register:
                scans = [register.follow(scan, earlier[scan]) if scan in earlier else scan for scan in scans]
        return scans, list(getattr(found, "passed_over", ()))

    def conclude(
        self, outcomes: Sequence[Outcome], passed: Sequence[PassedOver], searched: Sequence[str], least: int = 2
    ) -> Summary | None:
        """Bring the table and the index up to date. Earlier problems within what was `searched` are forgotten."""
        writer, has_results = self.writer, any(outcome.status != "failed" for outcome in outcomes)
        if kept := [outcome.kept for outcome in outcomes if outcome.kept]:
            print(one_line(f"What was replaced is kept in {os.path.commonpath(kept)}"))
        if not (passed or writer.output_dir.exists() or any(os.path.lexists(each.scan.path) for each in outcomes)):
            return None  # A mistyped name leaves nothing behind.
        with self._register() as register:
            register.forget([*searched, *(outcome.scan.path for outcome in outcomes)])
            for outcome in outcomes:
                problem = {"status": "failed", "reason": outcome.reasons[0]} if outcome.status == "failed" else {}
                register.note(result_name(outcome.scan), outcome.scan.path, len(outcomes) == 1, **problem)
            for each in passed:
                if not self._has_another_contrast(each):
                    register.note(each.name, each.path, status="missing", reason=each.reason)
            register.save()
            (due := register.path.with_suffix(".due")).touch()
            if (has_results or least < 2) and any(map(is_bids, self.inputs)):
                describe_derivatives(
                    writer.output_dir, writer.method["bundle"], [each.scan.folder for each in outcomes]
                )
        # The table of a large cohort takes long. Tasks of a job array that end in this time share one making of it.
        time.sleep(max(len(register.entries) - len(outcomes), 0) / 2000)
        with self._register() as register:
            summary = write_summary(register, self.cohort, self.inputs, least) if due.exists() or least < 2 else None
            due.unlink(missing_ok=True)
        for warning in summary.warnings if summary else ():
            print(one_line(f"warning: {writer.cohort_path(TABLE)}: {warning}"), file=sys.stderr)
        if summary and (has_results or least < 2):
            print(one_line(f"{summary.measures}: {writer.cohort_path(TABLE)}"))
            print(one_line(f"Index: {writer.cohort_path(INDEX)}"))
        return summary

    def _has_another_contrast(self, passed: PassedOver) -> bool:
        """A T1's result keeps its row when a run asks for FLAIR and finds none beside it."""
        if code_of(passed.reason) != "lacking" or not (wanted := self.writer.search.contrasts):
            return False
        record = read_record(self.writer.path(result_at(passed.name), RECORD))
        return record is not None and record.get("contrast") not in wanted

    @contextmanager
    def _register(self) -> Iterator[Register]:
        try:
            with locked(self.writer.output_dir):
                yield (register := Register(self.writer))
                register.save()
        except OSError as error:
            cause = f"the table and index of the cohort cannot be brought up to date: {error.strerror}"
            raise InputError(error.filename2 or self.writer.output_dir, f"{cause}; put that right and rerun") from error

    def _outcomes(self, scans: Sequence[ScanInput]) -> Generator[Outcome, None, None]:
        if self.scheduler:
            yield from run_on_cluster(self.job, scans, str(self.scheduler))
        elif (jobs := min(self.jobs, len(scans))) > 1:
            yield from run_in_processes(self.job, scans, jobs)
        else:
            yield from map(self.job, scans)


def _follow(outcomes: Generator[Outcome, None, None], total: int, title: str) -> list[Outcome]:
    """Collect outcomes under a progress bar, with a line for each scan that is not "ok", and each choice or repair."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    columns = (TextColumn(title), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    collected = []
    with progress, closing(outcomes):
        task = progress.add_task(title, total=total)
        for outcome in outcomes:
            collected.append(outcome)
            path, reasons = outcome.scan.path, " ".join(outcome.reasons)
            for note in filter(None, (outcome.scan.note, *(x for x in outcome.notes if code_of(x) in _TOLD))):
                print(one_line(f"note: {path}: {note}"))
            if outcome.error:
                console.print(one_line(f"error: {path}: {outcome.error}. The other files are written."), style="red")
            if outcome.status == "failed":
                console.print(one_line(f"error: {path}: {reasons}"), style="red")
            elif outcome.status != "ok":
                console.print(one_line(f"warning: {path}: the result is doubtful: {reasons}"), style="yellow")
            progress.advance(task)
    return collected
