"""Run scans on a Dask cluster whose workers see the same files as this process."""

import logging
import os
import warnings
from collections.abc import Generator, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path

import torch

from ..errors import UsageError
from ..io.inputs import ScanInput
from .pipeline import Outcome, ScanJob, failure
from .workers import DIED, PackedJob


def _run_on_worker(job: PackedJob, scan: ScanInput) -> Outcome:
    """With the cores of `OMP_NUM_THREADS` or `--nthreads`, whichever are more.

    Left alone, torch would follow `MKL_NUM_THREADS`, which Dask's nanny sets to 1.
    """
    from distributed import get_worker

    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    torch.set_num_threads(max(int(asked) if asked.isdecimal() else 1, get_worker().state.nthreads))
    return job.run(scan)


def _from_anywhere(scan: ScanInput) -> ScanInput:
    """Its `root` too, which says what tables are this study's."""
    return replace(scan, path=scan.path.absolute(), root=scan.root and scan.root.absolute())


def run_on_cluster(job: ScanJob, scans: Sequence[ScanInput], scheduler: str) -> Generator[Outcome, None, None]:
    """The outcomes as they come. `scheduler` is an address, or the JSON file of `dask scheduler --scheduler-file`.

    Dask gives the scans of a lost worker to another, and waits while there is none.
    """
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise UsageError("--scheduler needs Dask; install it with: pip install 'dask[distributed]'") from error
    is_file = scheduler.endswith(".json")
    if is_file and not Path(scheduler).is_file():
        raise UsageError(f"{scheduler}: no such scheduler file; start the scheduler first")
    packed = PackedJob.of(job)
    try:
        client = Client(**{"scheduler_file" if is_file else "address": scheduler}, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"no Dask scheduler answers at {scheduler}; check the address and that it runs") from error
    with client:
        if not client.nthreads():
            logging.getLogger(__name__).warning("The scheduler has no worker yet; waiting for one.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task the job can be made again when its workers are lost. Scattered data cannot.
            shared = client.submit(copy, packed, key=f"job-{packed.key}")
        pending = {client.submit(_run_on_worker, shared, _from_anywhere(scan), pure=False): scan for scan in scans}
        for future in as_completed(list(pending), loop=client.loop):
            scan = pending.pop(future)
            try:
                outcome = replace(future.result(), scan=scan)
            except UsageError:
                raise
            except KilledWorker:
                outcome = Outcome(scan, "failed", (DIED,))
            except Exception as error:
                outcome = failure(scan, error)
            future.release()
            yield outcome
