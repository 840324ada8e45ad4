"""What an output folder remembers besides its results: which scans have none, and where each scan lay."""

import hashlib
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..atomic import write_if_changed
from ..inputs import ScanInput
from ..tables.rows import read_table
from .output_folder import STATE
from .record import read_record
from .stored import move_result
from .writer import RECORD, TABLE, ResultWriter


def result_name(scan: ScanInput) -> str:
    """What a scan is called in the table and the index: its result's path without `_desc-...`."""
    return (scan.folder / scan.stem).as_posix()


def result_at(name: str) -> ScanInput:
    return ScanInput(Path(), Path(name).name, Path(name).parent)


class Register:
    """An entry for each row of the cohort, by name. Change and save it only under the folder's lock.

    An entry has the `trail` and `size` of its input, and if that has no result, a `status` and a `reason`. A path may
    hold a patient's name, so a trail has only checksums: those of the path and of the folders above it.
    """

    def __init__(self, writer: ResultWriter) -> None:
        self.writer, self.path = writer, writer.output_dir / STATE / f"{writer.desc}.json"
        self.entries: dict[str, dict[str, Any]] = {}
        self._listings: dict[Path, dict[str, Path]] = {}
        try:
            self.entries = json.loads(self.path.read_bytes())
        except (FileNotFoundError, ValueError):  # Up to version 0.2.0, only the table knew what was missing.
            with suppress(InputError):
                for row in read_table(writer.cohort_path(TABLE), ["scan", "qc_status", "qc_reasons"]):
                    if row["qc_status"] == "missing":
                        self.entries[row["scan"]] = {"trail": [], "status": "missing", "reason": row["qc_reasons"]}

    def save(self) -> None:
        write_if_changed(self.path, json.dumps(self.entries, sort_keys=True).encode(), is_locked=True)

    def note(self, name: str, path: Path, is_alone: bool = False, **problem: str) -> None:
        """A scan that fails leaves another of its name its row. Nor does it start a table if it `is_alone`."""
        earlier, trail = self.entries.get(name, {"trail": []}), _trail(path)
        if problem and earlier["trail"] not in ([], trail) and not self._is_gone(earlier):
            if is_alone and not self.writer.cohort_path(TABLE).exists():
                return
            name = f"{name} (another input)"
        # A subject, study or archive is no longer missing once a scan is found in it.
        for start in [name[: end.start()] for end in re.finditer("[/_]", name)]:
            if problem.get("status") != "missing" and self.entries.get(start, {}).get("status") == "missing":
                del self.entries[start]
        self.entries[name] = {"trail": trail, "size": _size(path), **problem}

    def forget(self, searched: Iterable[str | Path]) -> None:
        """Drop the problems of inputs that are gone, or that lie in what was `searched` again."""
        known = {_digest(_absolute(each)) for each in searched}
        for name, entry in list(self.entries.items()):
            # A search for another contrast passes a failed scan by, whose old result must not come back as its row.
            trail = (
                entry["trail"][-1:] if entry.get("status") == "failed" and self._has_result(name) else entry["trail"]
            )
            if "status" in entry and (known.intersection(trail) or self._is_gone(entry)):
                self.entries[name] = {key: entry[key] for key in entry.keys() - {"status", "reason"}}
                if not self._has_result(name):
                    del self.entries[name]

    def earlier_names(self, scans: Sequence[ScanInput]) -> dict[ScanInput, str]:
        """For scans without a result: the name of one from the same path, or of the same content whose path is gone."""
        new = {scan: _size(scan.path) for scan in scans if not self.writer.path(scan, RECORD).exists()}
        others = {name: self.entries[name] for name in self.entries.keys() - set(map(result_name, scans))}
        by_path = {tuple(entry["trail"]): name for name, entry in others.items() if self._has_result(name)}
        found = {scan: name for scan in new if (name := by_path.pop(tuple(_trail(scan.path)), None))}
        gone, sizes = defaultdict[int, dict[str, str]](dict), set(new.values())
        for name in [x for x in by_path.values() if others[x].get("size") in sizes and self._is_gone(others[x])]:
            if record := read_record(self.writer.path(result_at(name), RECORD)):
                gone[others[name]["size"]][record["input"]["sha256"]] = name
        for scan in [scan for scan, size in new.items() if gone[size] and scan not in found]:
            with suppress(InputError, KeyError):
                found[scan] = gone[new[scan]].pop(self.writer.search.checksum(scan))
        return found

    def follow(self, scan: ScanInput, name: str) -> ScanInput:
        """Move the result of that `name` to the place of `scan`. One that is named alone leaves it in its tree."""
        if not scan.folder.parts and Path(name).name == scan.stem:
            return replace(scan, folder=Path(name).parent)
        if move_result(self.writer, result_at(name), scan):
            self.entries[result_name(scan)] = self.entries.pop(name)
        return scan

    def _has_result(self, name: str) -> bool:
        return self.writer.path(result_at(name), RECORD).exists()

    def _is_gone(self, entry: dict[str, Any]) -> bool:
        place = Path(Path.cwd().anchor)
        with suppress(OSError):  # What lies in an archive, or in a folder that cannot be listed, may still be there.
            for step in entry["trail"][1:] if entry["trail"][:1] == [_digest(place)] else ():
                if place not in self._listings:
                    self._listings[place] = {_digest(child): child for child in place.iterdir()}
                if step not in self._listings[place]:
                    return True
                place = self._listings[place][step]
        return False


def _absolute(path: str | Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (a link keeps its name)


def _digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:12]


def _trail(path: Path) -> list[str]:
    return [*map(_digest, reversed(_absolute(path).parents)), _digest(_absolute(path))]


def _size(path: Path) -> int:
    return path.stat().st_size if os.path.isfile(path) else 0  # noqa: PTH113 (it raises nothing)
