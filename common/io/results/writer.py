"""Write the files of one scan's result, and tell whether they are there already."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...bundle.finding import read_metadata
from ...bundle.monai_command import as_texts
from ...core.segmentation import Segmentation
from ...core.totals import COLUMNS, total_rows
from ...errors import InputError, UsageError
from ...kernels.threads import on_threads
from ..atomic import write_together
from ..checksums import file_checksum
from ..formats.dicom_seg import check_installed, check_source, encode_dicom_seg
from ..formats.label_image import Stamp, encode_labels, encode_volume, read_stamp
from ..inputs import ScanInput
from ..tables.rows import format_table
from .method import config_settings
from .output_folder import check_output_folder, locked
from .record import encode_json, make_record, method_id, read_record, recorded_setting
from .search import Search

LABELS, RECORD, REPORT, THUMBNAIL = "dseg.nii.gz", "dseg.json", "report.html", "thumbnail.jpg"
DICOM_SEG = "dseg.dcm"
_WAY_OUT = "choose another output folder, or use --overwrite"


class ResultWriter:
    """Writes results as BIDS derivatives, whole or not at all.

    The settings of its config, the weights and the scan decide whether a result that is already in `output_dir` is up
    to date. `settings` lists them by hand. With `overwrite`, nothing that is there counts. `other_weights` are the
    files of the bundle's further networks; None stands for one that this copy of the bundle lacks. With
    `dicom_seg`, the labels of a DICOM scan are also written as a DICOM Segmentation. Without `brain_mask`, a result has
    neither that file nor volumes in the cohort's table. `search` finds the inputs, if they are no plain 3D scans.
    """

    def __init__(
        self,
        output_dir: str | os.PathLike[str] | None,
        bundle_root: str | os.PathLike[str],
        weights: str | os.PathLike[str],
        settings: Mapping[str, Any] | None = None,
        overwrite: bool | str = False,
        other_weights: Sequence[str | os.PathLike[str] | None] = (),
        dicom_seg: bool | str = False,
        brain_mask: bool = True,
        search: Search | None = None,
    ) -> None:
        folders = as_texts("output_dir", output_dir)
        self._output_dir = check_output_folder(Path(folders[0])) if len(folders) == 1 and folders[0] else None
        self.overwrite, self.dicom_seg = _truth("overwrite", overwrite), _truth("dicom_seg", dicom_seg)
        if self.dicom_seg:
            check_installed()
        self.bundle_root = Path(bundle_root).resolve()
        metadata = read_metadata(self.bundle_root)
        self.name: str = metadata["name"]
        self.desc = re.sub(r"[\W_]", "", self.name)
        self.has_brain_mask, self.search = brain_mask, search or Search()
        settings, self.measuring_settings = map(recorded_setting, config_settings(settings))
        first, *others = (
            {"name": Path(file).name, "sha256": file_checksum(Path(file))} for file in (weights, *other_weights) if file
        )
        self.method = {
            "bundle": {"name": self.name, "version": metadata["version"], "task": metadata.get("task", "")},
            "weights": {**first, "others": others} if others else first,
            "settings": settings,
        }

    @property
    def output_dir(self) -> Path:
        """It may be missing until it is needed, since MONAI builds a config's items to check that they are there."""
        if self._output_dir is None:
            raise UsageError("name one folder for the results with --output_dir")
        return self._output_dir

    @output_dir.setter
    def output_dir(self, folder: Path) -> None:
        self._output_dir = folder

    def path(self, scan: ScanInput, suffix: str) -> Path:
        """Where the file `STEM_desc-DESC_<suffix>` of a scan's result lies. A leading `label-X_` goes before `desc`."""
        if "/" in suffix:
            return self.output_dir / suffix
        label = found[0] if (found := re.match(r"label-[^\W_]+_", suffix)) else ""
        return self.output_dir / scan.folder / f"{scan.stem}_{label}desc-{self.desc}_{suffix.removeprefix(label)}"

    def _mask_paths(self, scan: ScanInput) -> list[Path]:
        return [self.output_dir / scan.folder / f"{scan.stem}_desc-brain_mask.nii.gz"] if self.has_brain_mask else []

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        """The scans that `inputs` name, each with the place of its result."""
        scans = self.search.find(inputs, participant_label, self.output_dir)
        scans[:] = [replace(scan, output_dir=self.output_dir) for scan in scans]
        return scans

    def _is_current(self, scan: ScanInput, record: Mapping[str, Any]) -> bool:
        """Whether a run now would give the same scan the labels that `record` describes."""
        others = recorded_setting(self.search.depends_on(scan))
        return method_id(record) == method_id(self.method) and all(record.get(key) == others[key] for key in others)

    def _contents(self, result: Segmentation, record: dict[str, Any], stamp: Stamp) -> dict[str, bytes]:
        """The files by suffix. The labels come last, so that they never appear without the rest."""
        from ...report.figures import thumbnail
        from ...report.page import render_report

        table, scan = result.table, result.scan
        volumes = [(label.index, label.name, round(result.volumes[label.index], 3)) for label in table]
        totals = total_rows(result)  # in a file of their own, as programs sum the rows of the volumes
        files = {
            "dseg.tsv": format_table(["index", "name", "color"], [(x.index, x.name, x.color) for x in table]),
            "volumes.tsv": format_table(["index", "name", "volume_mm3"], volumes),
            **({"totals.tsv": format_table(COLUMNS, totals)} if totals else {}),
            REPORT: render_report,
            THUMBNAIL: lambda *_: thumbnail(result),
            **({DICOM_SEG: encode_dicom_seg(result, self.method["bundle"])} if self.dicom_seg else {}),
            **result.files,
            LABELS: lambda *_: encode_labels(result.labels, scan.affine, max(table.channel_ids), stamp, scan),
        }

        def encode(content: Any) -> bytes:
            if isinstance(content, np.ndarray):
                return encode_volume(content, scan.affine, stamp, scan)
            content = content(result, record) if callable(content) else content
            return content.encode(errors="backslashreplace") if isinstance(content, str) else content

        return dict(zip(files, on_threads(encode, files.values()), strict=True))

    def finished(self, scan: ScanInput, measuring: Mapping[str, Any]) -> dict[str, Any] | None:
        """The record of the scan's result if that is whole and up to date, else None.

        Raises `InputError` if a new result would replace files that this scan and bundle did not make.
        """
        if self.dicom_seg:
            check_source(scan.path)
        labels, masks, sidecar = self.path(scan, LABELS), self._mask_paths(scan), self.path(scan, RECORD)
        if self.overwrite or not any(map(os.path.exists, (labels, *masks, sidecar))):
            return None
        checksum, record = self.search.checksum(scan), read_record(sidecar)
        if record and record["input"]["sha256"] != checksum:
            raise InputError(scan.path, f"{labels.name} came from another input; {_WAY_OUT}")
        stamps = {path: read_stamp(path) for path in (labels, *masks)}
        if (
            record
            and self._is_current(scan, record)
            and record.get("measuring", {}) == measuring
            and all(stamps.values())
        ):
            others = {suffix: expected for suffix, expected in record["files"].items() if suffix != LABELS}
            lacks = self.dicom_seg and DICOM_SEG not in others
            if not lacks and all(self._holds(scan, suffix, expected) for suffix, expected in others.items()):
                return record
        # The images are asked too, because a killed run leaves no record and the mask is shared.
        own = Stamp.of(checksum, self.desc)
        for path, stamp in stamps.items():
            if stamp and stamp.source != own.source:
                raise InputError(scan.path, f"{path.name} came from another input or program; {_WAY_OUT}")
            if stamp and stamp.is_edited and stamp.bundle == own.bundle:
                raise InputError(scan.path, f"{path.name} was edited after it was written; {_WAY_OUT}")
        return None

    def _holds(self, scan: ScanInput, suffix: str, checksum: str) -> bool:
        path = self.path(scan, suffix)
        return path.is_file() and file_checksum(path) == checksum

    def write(self, scan: ScanInput, result: Segmentation, measuring: Mapping[str, Any]) -> dict[str, Any]:
        """Write all files of `result` and return its record. What `finished` protects is not replaced."""
        if record := self.finished(scan, measuring):  # another process may have been here in the meantime
            return record
        checksum = self.search.checksum(scan)
        record = make_record(self.method, scan.path, checksum, result) | recorded_setting(self.search.depends_on(scan))
        record |= {"measuring": measuring} if measuring else {}
        if not self.has_brain_mask:
            del record["volumes_mm3"]["brain_mask"]
        stamp = Stamp.of(checksum, self.desc)
        contents = self._contents(result, record, stamp)
        record["files"] = {suffix: hashlib.sha256(content).hexdigest() for suffix, content in contents.items()}

        files = {}
        # The mask's name is the same for all bundles. It stays with the first that has written it.
        for mask in self._mask_paths(scan):
            if self.overwrite or read_stamp(mask) in (None, stamp):
                files[mask] = encode_labels(result.brain_mask, result.scan.affine, 1, stamp, result.scan)
        files |= {self.path(scan, suffix): content for suffix, content in contents.items()}
        files[self.path(scan, RECORD)] = encode_json(record)
        earlier = read_record(self.path(scan, RECORD)) or {"files": {}}
        try:
            with locked(self.output_dir):
                write_together(files)
            for suffix, expected in earlier["files"].items():  # such as the map of a label that is gone
                if suffix not in contents and ".." not in suffix and self._holds(scan, suffix, expected):
                    self.path(scan, suffix).unlink(missing_ok=True)
        except OSError as error:
            folder = self.output_dir / scan.folder
            cause = f"its result cannot be written to {folder}: {error.strerror}; put that right and run again"
            raise InputError(scan.path, cause) from error
        return record


def _truth(key: str, value: bool | str) -> bool:
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise UsageError(f"{key} takes true or false, not '{value}'")
    return str(value).lower() in ("true", "1")
