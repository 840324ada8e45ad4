"""Choose the next scan to label: the one that a model is least sure of."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

from brainbundles.bundle.failures import describe
from brainbundles.errors import InputError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.results.record import encode_json

from .models import FORMAT_VERSION, WEIGHTS, Model, log, read_state


class LeastSure:
    """Ranks scans by the mean probability of a model's labels, which a thread works out and keeps in a file."""

    def __init__(self, model: Model) -> None:
        self.model, self.path = model, model.work / "confidence" / f"{model.name}.json"
        self.scores: dict[str, dict[str, Any]] = read_state(self.path).get("scans", {})
        self.offered: set[str] = set()
        self.jobs: list[Future[None]] = []
        self.worker = ThreadPoolExecutor(1, "confidence")

    def next_scan(self, scans: Mapping[str, Path], wait: float) -> dict[str, Any] | None:
        """Of `scans`, by name, the least sure that is not yet offered; when all were, it starts over.

        After `wait` seconds it chooses among those that are scored, as soon as one is. Scoring then goes on.
        """
        bundle, deadline = self.model.current(), monotonic() + wait
        for job in self.jobs:
            job.cancel()
        # Those that the last weights were least sure of are the likeliest to be chosen again.
        order = sorted(scans, key=lambda name: (self.scores.get(name, {}).get("confidence") or 0, name))
        missing = [name for name in order if not self._is_scored(name, scans[name], bundle)]
        self.jobs = [self.worker.submit(self._score, name, scans[name], bundle) for name in missing]

        def ranked() -> list[str]:
            scored = (name for name in order if self._is_scored(name, scans[name], bundle))
            usable = (name for name in scored if self.scores[name]["confidence"] is not None)
            return sorted(usable, key=lambda name: self.scores[name]["confidence"])

        for job in self.jobs:
            try:
                job.result(max(deadline - monotonic(), 0))
            except TimeoutError:
                if set(ranked()) - self.offered:
                    break
                job.result()
        if not (names := ranked()):
            return None
        if self.offered >= set(names):
            self.offered.clear()
        name = next(name for name in names if name not in self.offered)
        self.offered.add(name)
        found = {key: self.scores[name][key] for key in ("confidence", "doubts")}
        return {"id": name, **found, "scored": len(names), "unlabelled": len(scans)}

    def close(self) -> None:
        self.worker.shutdown(cancel_futures=True)

    def _is_scored(self, name: str, scan: Path, bundle: Path) -> bool:
        return self.scores.get(name, {}).get("files") == _file_states(scan, bundle / WEIGHTS)

    def _score(self, name: str, scan: Path, bundle: Path) -> None:
        if self._is_scored(name, scan, bundle):  # by the job that was running when this one was queued
            return
        files = _file_states(scan, bundle / WEIGHTS)
        try:
            result = self.model.segment(scan, bundle)
            score = {"confidence": result.measures["confidence"], "doubts": list(result.doubts)}
        except Exception as error:
            log.warning("%s is not offered: %s", name, describe(error))
            if not isinstance(error, InputError):  # such as a lack of memory, which may pass
                return
            score = {"confidence": None, "doubts": [error.cause]}
        self.scores[name] = score | {"files": files}
        write_if_changed(self.path, encode_json({"format_version": FORMAT_VERSION, "scans": self.scores}))


def _file_states(*paths: Path) -> list[list[int]]:
    return [[state.st_size, state.st_mtime_ns] for path in paths if path.exists() for state in [path.stat()]]
