"""Run a bundle on any number of scans."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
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
from ..io.results.cohort import Summary, result_name, write_summary
from ..io.results.output_folder import describe_derivatives, read_derivatives_description
from ..io.results.record import read_record
from ..io.results.writer import RECORD, REPORT
from ..io.search.contrasts import parse_contrasts
from ..io.search.folders import is_bids
from .cluster import run_on_cluster
from .pipeline import Measuring, Outcome, Pipeline, ScanJob
from .workers import run_in_processes

_TOLD = ("series", "left_out", "repaired", "echoes")  # the codes of the notes that the terminal shows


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
        folder = self.writer.output_dir
        scans = self.writer.find(self.inputs, self.participant_label)
        passed: Sequence[PassedOver] = getattr(scans, "passed_over", ())
        scans = name_results(scans, self.writer)
        for step in self.job.pipeline.measuring:
            if isinstance(step, People):
                step.check(scans)
        if from_bids := any(map(is_bids, self.inputs)):
            read_derivatives_description(folder)  # it refuses a raw dataset before anything is written to it
        for each in passed:
            print(one_line(f"{'error' if each.is_failure else 'warning'}: {each.path}: {each.reason}"), file=sys.stderr)
        outcomes = _follow(self._outcomes(scans), len(scans), self.writer.name)
        failures = {result_name(each.scan): each.reasons[0] for each in outcomes if each.status == "failed"}
        missing = {each.name: each.reason for each in passed}
        try:
            if from_bids and len(failures) < len(scans):
                describe_derivatives(folder, self.writer.method["bundle"])
            summary = write_summary(
                self.writer,
                self.cohort,
                self.inputs,
                failures,
                any(scan.folder.parts for scan in scans),
                missing,
                bool(self.participant_label),
            )
        except OSError as error:
            cause = f"the table and index of the cohort cannot be written: {error.strerror}; put that right and rerun"
            raise InputError(folder, cause) from error
        self._conclude(outcomes, len(passed), summary)
        if failures or not scans or any(each.is_failure for each in passed):
            raise SystemExit(1)

    def summarise(self, participant_label: Sequence[str] = ()) -> None:
        """The group level of a BIDS App: rebuild the table and the index. Who has no result gets a line and a row."""
        writer = self.writer
        found = writer.find(self.inputs, participant_label)
        missing = {each.name: each.reason for each in getattr(found, "passed_over", ())}
        for scan in name_results(found, writer):
            if not read_record(writer.path(scan, RECORD)):
                missing[result_name(scan)] = "has no result; the participant level makes it, or says why it cannot"
        if not (
            summary := write_summary(
                writer, self.cohort, self.inputs, {}, True, missing, bool(participant_label), least=1
            )
        ):
            raise UsageError(f"{writer.output_dir} holds no result of {writer.name}; run the participant level first")
        describe_derivatives(writer.output_dir, writer.method["bundle"])
        for name, reason in [*missing.items(), *((str(summary.table), warning) for warning in summary.warnings)]:
            print(one_line(f"warning: {name}: {reason}"), file=sys.stderr)
        print(one_line(f"{summary.measures}: {summary.table}"), one_line(f"Index: {summary.index}"), sep="\n")

    def _outcomes(self, scans: Sequence[ScanInput]) -> Generator[Outcome, None, None]:
        if self.scheduler:
            yield from run_on_cluster(self.job, scans, str(self.scheduler))
        elif (jobs := min(self.jobs, len(scans))) > 1:
            yield from run_in_processes(self.job, scans, jobs)
        else:
            yield from map(self.job, scans)

    def _conclude(self, outcomes: Sequence[Outcome], missing: int, summary: Summary | None) -> None:
        if summary:
            for warning in summary.warnings:
                print(one_line(f"warning: {summary.table}: {warning}"), file=sys.stderr)
        counts = Counter(outcome.status for outcome in outcomes)
        if counts["failed"] == len(outcomes):
            return
        totals = {status: counts[status] for status in ("ok", "doubtful", "failed")} | {"missing": missing}
        tally = ", ".join(f"{count} {status}" for status, count in totals.items() if count)
        skipped = sum(outcome.skipped for outcome in outcomes)
        lines = [f"{self.writer.name}: {tally}" + (f" ({skipped} done before and skipped)" if skipped else "")]
        if len(outcomes) == 1:
            lines.append(f"Report: {self.writer.path(outcomes[0].scan, REPORT)}")
        if summary:
            lines += [f"{summary.measures}: {summary.table}", f"Index: {summary.index}"]
        print("\n".join(map(one_line, lines)))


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
            if outcome.status == "failed":
                console.print(one_line(f"error: {path}: {reasons}"), style="red")
            elif outcome.status != "ok":
                console.print(one_line(f"warning: {path}: the result is doubtful: {reasons}"), style="yellow")
            progress.advance(task)
    return collected
