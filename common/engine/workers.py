"""Run scans in several processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import threading
import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import torch

from ..bundle.opening import bundle_scripts
from ..errors import UsageError
from ..io.inputs import ScanInput
from .pipeline import Outcome, ScanJob

DIED = "the process that worked on it died, most likely for lack of memory; use fewer jobs or a larger machine"
_ATTEMPTS = 2
_unpacked: dict[str, ScanJob] = {}
_one_scan_at_a_time = threading.Lock()  # transforms, numba's thread pool and the name `scripts` are not thread-safe


@dataclass(frozen=True)
class PackedJob:
    """A job on its way to another process, which can unpickle it only with the bundle's `scripts` in place."""

    bundle_root: Path
    payload: bytes = field(repr=False)
    key: str

    @classmethod
    def of(cls, job: ScanJob) -> "PackedJob":
        try:
            return cls(job.writer.bundle_root, pickle.dumps(job), uuid.uuid4().hex)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise UsageError(f"this config cannot be sent to other processes ({error}); run it as one job") from error

    def run(self, scan: ScanInput) -> Outcome:
        with _one_scan_at_a_time, bundle_scripts(self.bundle_root):
            if self.key not in _unpacked:
                _unpacked.clear()
                _unpacked[self.key] = pickle.loads(self.payload)
            return _unpacked[self.key](scan)


def _start_worker(threads: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    torch.set_num_threads(threads)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def run_in_processes(job: ScanJob, scans: Sequence[ScanInput], jobs: int) -> Generator[Outcome, None, None]:
    """The outcomes as they come from `jobs` processes, which share the cores. A worker that dies is replaced.

    Each is a pool of its own, so that its death is known to be one scan's. A common pool would lose them all.
    """
    packed, threads = PackedJob.of(job), max(1, torch.get_num_threads() // jobs)
    context = multiprocessing.get_context("spawn")  # OpenMP and CUDA do not survive a fork
    waiting, others = [(scan, 1) for scan in reversed(scans)], set(multiprocessing.active_children())
    idle: list[ProcessPoolExecutor] = []
    busy: dict[Future[Outcome], tuple[ProcessPoolExecutor, ScanInput, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _start_worker, (threads,))
                with suppress(BrokenProcessPool):  # it has died between two scans
                    future = pool.submit(packed.run, waiting[-1][0])
                    busy[future] = pool, *waiting.pop()
            pool, scan, attempt = busy.pop(future := next(as_completed(busy)))
            if not isinstance(future.exception(), BrokenProcessPool):
                idle.append(pool)
                yield future.result()
            elif attempt < _ATTEMPTS:
                waiting.append((scan, attempt + 1))
            else:
                yield Outcome(scan, "failed", (DIED,))
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        for pool in [*idle, *(each[0] for each in busy.values())]:
            pool.shutdown()
