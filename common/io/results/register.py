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


def result_at(name: str, path: Path = Path()) -> ScanInput:
    return ScanInput(path, Path(name).name, Path(name).parent)


class Register:
    """An entry for each row of the cohort, by name. Load, change and save it under the folder's lock.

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
            if "status" in entry and (known.intersection(entry["trail"]) or self._is_gone(entry)):
                self.entries[name] = {key: entry[key] for key in entry.keys() - {"status", "reason"}}
                if not self.writer.path(result_at(name), RECORD).exists():
                    del self.entries[name]

    def follow_renames(self, scans: Sequence[ScanInput]) -> list[ScanInput]:
        """Move each result whose scan now has another name. A scan that is named alone finds its result in a tree."""
        names, by_size, followed = set(map(result_name, scans)), defaultdict(list), []
        for name in self.entries.keys() - names:
            by_size[self.entries[name].get("size")].append(name)
        for scan in scans:
            is_new = not self.writer.path(scan, RECORD).exists()
            trail, others = _trail(scan.path), by_size[_size(scan.path)] if is_new else []
            old = next((name for name in others if self.entries[name]["trail"] == trail), None)
            old = old or next((name for name in others if self._was_renamed(name, scan)), None)
            if old and not scan.folder.parts and Path(old).name == scan.stem:
                scan = replace(scan, folder=Path(old).parent)
            elif old and move_result(self.writer, result_at(old), scan):
                self.entries[result_name(scan)] = self.entries.pop(old)
            if old:
                others.remove(old)
            followed.append(scan)
        return followed

    def _was_renamed(self, name: str, scan: ScanInput) -> bool:
        if self._is_gone(self.entries[name]) and (record := read_record(self.writer.path(result_at(name), RECORD))):
            with suppress(InputError):
                return record["input"]["sha256"] == self.writer.search.checksum(scan)
        return False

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
