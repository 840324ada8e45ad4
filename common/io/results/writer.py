"""Write the files of one scan's result, and tell whether they are there already."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np

from ...bundle.finding import read_metadata
from ...bundle.monai_command import as_texts, typed_changes
from ...core.segmentation import Segmentation
from ...core.totals import COLUMNS, total_rows
from ...errors import InputError, UsageError
from ...kernels.threads import on_threads
from ..atomic import discard_staged, write_together
from ..checksums import file_checksum, scan_checksum
from ..formats.dicom_seg import check_installed, check_source, encode_dicom_seg
from ..formats.label_image import Stamp, encode_labels, encode_volume, read_stamp
from ..inputs import ScanInput, find_scans
from ..tables.rows import format_table
from .output_folder import check_output_folder
from .record import encode_json, make_record, method_id, read_record, recorded_setting

LABELS, RECORD, REPORT, THUMBNAIL = "dseg.nii.gz", "dseg.json", "report.html", "thumbnail.jpg"
DENOISED, DENOISED_SIDECAR, DICOM_SEG = "T1w.nii.gz", "T1w.json", "dseg.dcm"
_WAY_OUT = "choose another output folder, or use --overwrite"


class ResultWriter:
    """Writes results as BIDS derivatives, whole or not at all.

    `settings` are the values that change a result. With the weights and the scan they decide whether a result that
    is already in `output_dir` is up to date. With `overwrite`, nothing that is there counts. `other_weights` are the
    files of the bundle's further networks; None stands for one that this copy of the bundle lacks. With
    `dicom_seg`, every scan must be DICOM, and its labels are also written as a DICOM Segmentation.

    A bundle for something else than 3D scans overrides `find`, `checksum`, `record`, `contents`, `is_current`,
    `cohort_row` and `caption`, as far as it needs.
    """

    measures = "Volumes"
    index_template: str | Path = "index.html"
    has_brain_mask = True
    contrasts: Sequence[str] | None = None  # what `find` looks for; the evaluator sets it

    def __init__(
        self,
        output_dir: str | os.PathLike[str] | None,
        bundle_root: str | os.PathLike[str],
        weights: str | os.PathLike[str],
        settings: Mapping[str, Any] | None = None,
        overwrite: bool | str = False,
        other_weights: Sequence[str | os.PathLike[str] | None] = (),
        dicom_seg: bool | str = False,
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
        settings = dict(settings or {})
        if changes := {key: value for key, value in typed_changes().items() if key not in settings}:
            settings["changes"] = changes
        first, *others = (
            {"name": Path(file).name, "sha256": file_checksum(Path(file))} for file in (weights, *other_weights) if file
        )
        self.method = {
            "bundle": {"name": self.name, "version": metadata["version"], "task": metadata.get("task", "")},
            "weights": {**first, "others": others} if others else first,
            "settings": recorded_setting(settings),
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
        label = found[0] if (found := re.match(r"label-[^\W_]+_", suffix)) else ""
        return self.output_dir / scan.folder / f"{scan.stem}_{label}desc-{self.desc}_{suffix.removeprefix(label)}"

    def _mask_paths(self, scan: ScanInput) -> list[Path]:
        return [self.output_dir / scan.folder / f"{scan.stem}_desc-brain_mask.nii.gz"] if self.has_brain_mask else []

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        """The scans that `inputs` name, each with the place of its result."""
        return find_scans(inputs, participant_label, exclude=self.output_dir, contrasts=self.contrasts)

    def checksum(self, path: Path) -> str:
        return scan_checksum(path)

    def record(self, scan: ScanInput, checksum: str, result: Segmentation) -> dict[str, Any]:
        return make_record(self.method, scan.path, checksum, result)

    def is_current(self, scan: ScanInput, record: Mapping[str, Any]) -> bool:
        """Whether a run now would make of the same scan what `record` describes."""
        return method_id(record) == method_id(self.method)

    def contents(self, result: Segmentation, record: dict[str, Any], stamp: Stamp) -> dict[str, str | bytes]:
        """The report, the thumbnail and other files that not every bundle writes, by suffix."""
        from ...report.figures import thumbnail
        from ...report.page import render_report

        images = {f"label-{name}_probseg.nii.gz": volume for name, volume in result.probabilities.items()}
        images |= {suffix: each for suffix, each in result.files.items() if isinstance(each, np.ndarray)}
        if result.denoised is not None:
            images[DENOISED] = result.denoised
        jobs: dict[str, Callable[[], str | bytes]] = {
            suffix: partial(encode_volume, image, result.scan.affine, stamp, result.scan)
            for suffix, image in images.items()
        }
        jobs[REPORT] = partial(render_report, result, record)
        jobs[THUMBNAIL] = partial(thumbnail, result)
        encoded = dict(zip(jobs, on_threads(call, jobs.values()), strict=True))
        if result.denoised is not None:
            encoded[DENOISED_SIDECAR] = encode_json({"SkullStripped": _is_stripped(result)})
        if self.dicom_seg:
            encoded[DICOM_SEG] = encode_dicom_seg(result, self.method["bundle"])
        return encoded

    def index_values(self, results: Iterable[tuple[Any, Mapping[str, Any]]]) -> dict[str, Any]:
        """What `index_template` gets besides the usual, from each result's `IndexEntry` and record."""
        return {}

    def cohort_row(self, record: Mapping[str, Any]) -> dict[str, float]:
        """A result's columns in the table of a cohort."""
        volumes = record["volumes_mm3"]
        totals = {f"{group} (total)": volume for group, volume in volumes["totals"].items()}
        return {"brain_mask": volumes["brain_mask"], **totals, **volumes["labels"]}

    def further_cells(self, record: Mapping[str, Any]) -> dict[str, Any]:
        """What only some bundles tell. It comes after the volumes, so that their columns keep their places."""
        scores = {f"{name} (score)": x for name, x in record["qc"].get("scores", {}).items() if x is not None}
        return ({"contrast": record["contrast"]} if "contrast" in record else {}) | scores | record["columns"]

    def caption(self, record: Mapping[str, Any]) -> str:
        """What the index says of a result, besides the volume of its brain."""
        return ""

    def finished(self, scan: ScanInput) -> dict[str, Any] | None:
        """The record of the scan's result if that is whole and up to date, else None.

        Raises `InputError` if a new result would replace files that this scan and bundle did not make.
        """
        if self.dicom_seg:
            check_source(scan.path)
        labels, masks, sidecar = self.path(scan, LABELS), self._mask_paths(scan), self.path(scan, RECORD)
        if self.overwrite or not any(map(os.path.exists, (labels, *masks, sidecar))):
            return None
        checksum, record = self.checksum(scan.path), read_record(sidecar)
        if record and record["input"]["sha256"] != checksum:
            raise InputError(scan.path, f"{labels.name} came from another input; {_WAY_OUT}")
        stamps = {path: read_stamp(path) for path in (labels, *masks)}
        if record and self.is_current(scan, record) and all(stamps.values()):
            others = {suffix: expected for suffix, expected in record["files"].items() if suffix != LABELS}
            lacks = (self.dicom_seg and DICOM_SEG not in others) or (
                DENOISED in others and DENOISED_SIDECAR not in others
            )
            if not lacks and all(self._holds(scan, suffix, expected) for suffix, expected in others.items()):
                discard_staged(sidecar)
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

    def write(self, scan: ScanInput, result: Segmentation) -> dict[str, Any]:
        """Write all files of `result` and return its record. What `finished` protects is not replaced."""
        if record := self.finished(scan):  # another process may have been here in the meantime
            return record
        checksum = self.checksum(scan.path)
        record = self.record(scan, checksum, result)
        stamp = Stamp.of(checksum, self.desc)
        contents = _with_labels(self.contents(result, record, stamp), result, stamp)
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
            write_together(files)
            for suffix, expected in earlier["files"].items():  # such as the map of a label that is gone
                if suffix not in contents and Path(suffix).name == suffix and self._holds(scan, suffix, expected):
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


def _is_stripped(result: Segmentation) -> bool:
    """Whether next to nothing but one background value lies outside the brain."""
    outside = result.scan.data[~result.brain_mask.astype(bool)]
    return not outside.size or bool(np.count_nonzero(outside != np.median(outside)) < 0.1 * result.brain_mask.sum())


def _with_labels(own: Mapping[str, str | bytes], result: Segmentation, stamp: Stamp) -> dict[str, bytes]:
    """The files by suffix. The labels come last, so that they never appear without the rest."""
    table = result.table
    volumes = [(label.index, label.name, round(result.volumes[label.index], 3)) for label in table]
    totals = total_rows(result)  # in a file of their own, as programs sum the rows of the volumes
    files: dict[str, str | bytes] = {
        "dseg.tsv": format_table(["index", "name", "color"], [(x.index, x.name, x.color) for x in table]),
        "volumes.tsv": format_table(["index", "name", "volume_mm3"], volumes),
        **({"totals.tsv": format_table(COLUMNS, totals)} if totals else {}),
        **own,
        **{suffix: each for suffix, each in result.files.items() if not isinstance(each, np.ndarray)},
        LABELS: encode_labels(result.labels, result.scan.affine, max(table.channel_ids), stamp, result.scan),
    }
    return {
        suffix: content.encode(errors="backslashreplace") if isinstance(content, str) else content
        for suffix, content in files.items()
    }
