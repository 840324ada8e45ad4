"""One scan's result in the output folder: what is there, what a user has corrected, and how it is replaced."""

import glob
import hashlib
import os
import re
import shutil
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...core.label_table import LabelTable
from ...core.segmentation import Segmentation
from ...errors import InputError
from ..atomic import staging_folder, write_together
from ..checksums import file_checksum
from ..formats.label_image import Stamp, read_stamp
from ..inputs import ScanInput
from ..read import read_scan, read_volume
from .corrections import read_on_grid, with_labels
from .output_folder import REPLACED, locked
from .record import encode_json, method_id, read_record, recorded_setting, restored
from .writer import DICOM_SEG, LABELS, MASK, RECORD, REPORT, ResultWriter, encoded_labels


class StoredResult:
    """What lies at the place of `scan`, whose content has `checksum`.

    `record` is empty unless it is this scan's. `edits` are the checksums of the images that a user has saved anew, by
    suffix.
    """

    def __init__(self, writer: ResultWriter, scan: ScanInput, checksum: str) -> None:
        self.writer, self.scan, self.checksum, self.stamp = writer, scan, checksum, Stamp.of(checksum, writer.desc)
        found = read_record(self.path(RECORD)) or {}
        self.record = found if found and found["input"]["sha256"] == checksum else {}
        # The images are asked too, because a killed run leaves no record and the mask is shared.
        self.stamps = {suffix: read_stamp(self.path(suffix)) for suffix in writer.images}
        self.edits = {suffix: file_checksum(self.path(suffix)) for suffix in self.stamps if self._is_edited(suffix)}
        others = [x for x, stamp in self.stamps.items() if stamp and stamp.source != self.stamp.source]
        self._others = [LABELS] if found != self.record else [suffix for suffix in others if suffix not in self.edits]

    def checked(self) -> Self:
        """Raises `InputError` if a new result would replace what another scan made, unless the writer may overwrite."""
        if self._others and not self.writer.overwrite:
            cause = f"{self.path(self._others[0]).name} came from another input or program"
            raise InputError(self.scan.path, f"{cause}; choose another output folder, or use --overwrite")
        return self

    def path(self, suffix: str) -> Path:
        return self.writer.path(self.scan, suffix)

    def _is_edited(self, suffix: str) -> bool:
        if not (stamp := self.stamps[suffix]) or stamp.source not in ("", self.stamp.source):
            return False
        if self.record and suffix == LABELS:
            return not self._holds(LABELS)
        # Many programs drop the stamp. Then a mask is this scan's if the record of any bundle says so.
        return stamp.is_edited if stamp.source else suffix == MASK and self.checksum in _inputs(self.path(MASK))

    def _holds(self, suffix: str) -> bool:
        return self.path(suffix).is_file() and file_checksum(self.path(suffix)) == self.record["files"].get(suffix)

    def is_current(self) -> bool:
        """Whether the network would give the same images again."""
        if not self.record or self.writer.overwrite or not all(self.stamps.values()):
            return False
        others = recorded_setting(self.writer.search.depends_on(self.scan))
        is_same = all(self.record.get(key) == others[key] for key in others)
        return is_same and method_id(self.record) == method_id(self.writer.method)

    def is_whole(self) -> bool:
        """Whether each of the other files is as it was written."""
        return all(map(self._holds, [*self.record["files"].keys() - {LABELS}, *[DICOM_SEG] * self.writer.dicom_seg]))

    def is_finished(self, measuring: Mapping[str, Any]) -> bool:
        if staging_folder(self.path(RECORD)).exists():  # A killed run has left it.
            with locked(self.writer.output_dir):
                shutil.rmtree(staging_folder(self.path(RECORD)), ignore_errors=True)
        is_measured = self.record.get("measuring", {}) == measuring and self.record.get("edited", {}) == self.edits
        return is_measured and self.is_current() and self.is_whole()

    def restore(self, table: LabelTable | None) -> Segmentation | None:
        """The result as it was before the steps of `measuring`. None if only the network can give it."""
        before = self.record.get("before_measuring")
        if not (
            before and table and MASK in self.stamps and self.is_current() and all(map(self._holds, before["files"]))
        ):
            return None
        scan = read_scan(self.scan.path)
        labels, mask = (read_on_grid(self.path(suffix), scan) for suffix in (LABELS, MASK))
        volume = round(np.count_nonzero(mask) * scan.voxel_volume, 3)
        if MASK not in self.edits and volume != self.record["volumes_mm3"]["brain_mask"]:  # It is another bundle's.
            return None
        files = {suffix: self.path(suffix).read_bytes() for suffix in before["files"]}
        maps = filter(None, map(re.compile(r"label-(.+)_probseg\.nii\.gz").fullmatch, files))
        probabilities = {each[1]: read_volume(self.path(each[0])).data for each in maps}
        bare = Segmentation(scan, labels, mask > 0, table, probabilities=probabilities, source=self.scan)
        return restored(self.record, bare.adding(files=files))

    def correct(self, result: Segmentation) -> Segmentation:
        """`result` with the user's corrections. Labels that were saved without a change are none."""
        edited = dict(self.edits)
        if MASK in edited:
            result = replace(result, brain_mask=read_on_grid(self.path(MASK), result.scan) > 0)
        if LABELS in edited:
            mended = with_labels(result, self.path(LABELS), self.record.get("volumes_mm3", {}).get("labels"))
            if hashlib.sha256(encoded_labels(mended, self.stamp)).hexdigest() == self.record.get("files", {}).get(
                LABELS
            ):
                del edited[LABELS]
            else:
                result = mended
        return result.adding(entries={"edited": edited}) if edited else result

    def write(self, result: Segmentation) -> tuple[dict[str, Any], Path | None]:
        """Write all files of `result` but the corrected ones. Returns its record, and where replaced files are kept."""
        record, contents = self.writer.encode(self.scan, self.checksum, result)
        left = set(record.get("edited", ()))
        if LABELS in left and self.record:  # By this, a correction that is taken back is known.
            record["files"][LABELS] = self.record["files"][LABELS]
        try:
            with locked(self.writer.output_dir):
                now = StoredResult(self.writer, self.scan, self.checksum).checked()  # Another run may have come.
                if now.edits != self.edits:
                    raise InputError(self.scan.path, "its labels or mask were saved while it ran; run it again")
                if not self.writer.overwrite and now.stamps.get(MASK) not in (None, self.stamp):
                    left.add(MASK)  # It stays with the first bundle that has written it.
                return record, self._replace(contents | {RECORD: encode_json(record)}, left)
        except OSError as error:
            is_one_file = Path(error.filename or "").name.startswith(self.scan.stem)
            cause = f"its result cannot be written to {error.filename if is_one_file else self.path(RECORD).parent}"
            raise InputError(self.scan.path, f"{cause}: {error.strerror}; put that right and run again") from error

    def _replace(self, contents: Mapping[str, bytes], left: set[str]) -> Path | None:
        """Keep aside the files that would lose anything, and with other labels the whole result."""
        earlier = [x for x in (read_record(self.path(RECORD)) or {}).get("files", ()) if ".." not in x.split("/")]
        paths = {suffix: self.path(suffix) for suffix in (*earlier, *contents) if suffix not in left}
        old = {suffix: path.read_bytes() for suffix, path in paths.items() if path.is_file()}
        lost = [suffix for suffix, content in old.items() if not contents.get(suffix, b"").startswith(content)]
        lost = list(old) if LABELS in lost else lost
        place = self.writer.output_dir / REPLACED / self.scan.folder / f"{self.scan.stem}_desc-{self.writer.desc}"
        kept = next(place / str(number) for number in count(1) if not (place / str(number)).exists())
        same = {suffix for suffix in old if suffix not in (*lost, RECORD) and old[suffix] == contents.get(suffix)}
        aside = {paths[suffix]: kept / (suffix if "/" in suffix else paths[suffix].name) for suffix in lost}
        write_together({paths[suffix]: contents[suffix] for suffix in contents if suffix not in left | same}, aside)
        return kept if lost else None


def move_result(writer: ResultWriter, old: ScanInput, new: ScanInput) -> bool:
    """Give a result another name, if that is free. Its report shows the old one, so a run must make it anew."""
    record = read_record(writer.path(old, RECORD))
    suffixes = [x for x in (*record["files"], RECORD) if "/" not in x and x != REPORT] if record else []
    moves = {writer.path(old, x): writer.path(new, x) for x in suffixes if writer.path(old, x).exists()}
    if not moves or any(map(os.path.lexists, moves.values())):
        return False
    (target := writer.path(new, MASK)).parent.mkdir(parents=True, exist_ok=True)
    if (mask := writer.path(old, MASK)).exists() and not target.exists():
        (shutil.copyfile if len(_inputs(mask)) > 1 else os.replace)(mask, target)
    writer.path(old, REPORT).unlink(missing_ok=True)
    for source, target in moves.items():
        source.replace(target)
    return True


def _inputs(mask: Path) -> list[str]:
    """The input's checksum in each record that shares `mask`."""
    paths = mask.parent.glob(f"{glob.escape(mask.name.removesuffix(MASK))}*_{RECORD}")
    return [record["input"]["sha256"] for record in map(read_record, paths) if record]
