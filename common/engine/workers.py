"""Run scans in several processes on this machine."""

import multiprocessing
import os
import pickle
import signal
import threading
import uuid
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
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


def _serve(connection: Connection, threads: int) -> None:
    """The life of a worker: it takes the job, and then one scan after another."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.environ["NUMBA_NUM_THREADS"] = str(threads)
    torch.set_num_threads(threads)
    try:
        job = connection.recv()
        while True:
            try:
                connection.send(job.run(connection.recv()))
            except UsageError as error:
                connection.send(error)
    except (EOFError, ConnectionError):
        return


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class _Worker:
    """A process with one scan at a time, so that its death is known to be that scan's. A pool would lose them all."""

    def __init__(self, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # OpenMP and CUDA do not survive a fork
        self.connection, other_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(other_end, threads), daemon=True)
        self.process.start()
        other_end.close()
        self.has_job = False

    def give(self, job: PackedJob, scan: ScanInput, attempt: int) -> None:
        self.scan, self.attempt = scan, attempt
        try:
            if not self.has_job:
                self.connection.send(job)
                self.has_job = True
            self.connection.send(scan)
        except ConnectionError:
            pass  # it has died, as `take` will tell

    def take(self) -> Outcome | None:
        """The outcome of its scan, or None if it has died."""
        try:
            answer = self.connection.recv()
        except (EOFError, ConnectionError):
            return None
        if isinstance(answer, UsageError):
            raise answer
        return answer

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.connection.close()


def run_in_processes(job: ScanJob, scans: Sequence[ScanInput], jobs: int) -> Generator[Outcome, None, None]:
    """The outcomes as they come from `jobs` processes, which share the cores. A worker that dies is replaced."""
    packed, threads = PackedJob.of(job), max(1, torch.get_num_threads() // jobs)
    waiting = [(scan, 1) for scan in reversed(scans)]
    idle = [_Worker(threads) for _ in range(jobs)]
    busy: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(idle.pop() if idle else _Worker(threads))
                busy[-1].give(packed, *waiting.pop())
            ready = wait([worker.connection for worker in busy])
            worker = next(worker for worker in busy if worker.connection in ready)
            outcome = worker.take()
            busy.remove(worker)
            if outcome:
                idle.append(worker)
                yield outcome
                continue
            worker.stop()
            if worker.attempt < _ATTEMPTS:
                waiting.append((worker.scan, worker.attempt + 1))
            else:
                yield Outcome(worker.scan, "failed", (DIED,))
    finally:
        for worker in idle + busy:
            worker.stop()
