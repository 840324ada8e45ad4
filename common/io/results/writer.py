"""The files of one scan's result: their names and their content."""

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
from ...errors import UsageError
from ...kernels.threads import on_threads
from ..checksums import file_checksum
from ..formats.dicom_seg import check_installed
from ..formats.label_image import Stamp, encode_labels, encode_volume
from ..inputs import ScanInput
from ..tables.rows import format_table
from .method import config_settings
from .output_folder import check_output_folder
from .record import make_record, recorded_setting
from .search import Search

LABELS, RECORD, REPORT, THUMBNAIL = "dseg.nii.gz", "dseg.json", "report.html", "thumbnail.jpg"
DICOM_SEG, MASK = "dseg.dcm", "brain_mask.nii.gz"
TABLE, INDEX = "cohort.tsv", "index.html"


class ResultWriter:
    """Makes the files of results, as BIDS derivatives.

    The settings of its config, the weights and the scan decide whether a result that is already in `output_dir` is up
    to date. `settings` lists them by hand. With `overwrite`, none is. `other_weights` are the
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
        self.images, self.search = [LABELS, MASK] if brain_mask else [LABELS], search or Search()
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
        if suffix == MASK:  # its name is the same for all bundles
            return self.output_dir / scan.folder / f"{scan.stem}_desc-{MASK}"
        if "/" in suffix:
            return self.output_dir / suffix
        label = found[0] if (found := re.match(r"label-[^\W_]+_", suffix)) else ""
        return self.output_dir / scan.folder / f"{scan.stem}_{label}desc-{self.desc}_{suffix.removeprefix(label)}"

    def cohort_path(self, suffix: str) -> Path:
        return self.output_dir / (suffix if "/" in suffix else f"desc-{self.desc}_{suffix}")

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        """The scans that `inputs` name, each with the place of its result."""
        scans = self.search.find(inputs, participant_label, self.output_dir)
        scans[:] = [replace(scan, output_dir=self.output_dir) for scan in scans]
        return scans

    def encode(self, scan: ScanInput, checksum: str, result: Segmentation) -> tuple[dict[str, Any], dict[str, bytes]]:
        """The record, and the other files by suffix. The labels come last, so they never appear without the rest."""
        from ...report.figures import thumbnail
        from ...report.page import render_report

        record = make_record(self.method, scan.path, checksum, result) | recorded_setting(self.search.depends_on(scan))
        if MASK not in self.images:
            del record["volumes_mm3"]["brain_mask"]
        table, image, stamp = result.table, result.scan, Stamp.of(checksum, self.desc)
        volumes = [(label.index, label.name, round(result.volumes[label.index], 3)) for label in table]
        totals = total_rows(result)  # in a file of their own, as programs sum the rows of the volumes
        files = {
            "dseg.tsv": format_table(["index", "name", "color"], [(x.index, x.name, x.color) for x in table]),
            "volumes.tsv": format_table(["index", "name", "volume_mm3"], volumes),
            **({"totals.tsv": format_table(COLUMNS, totals)} if totals else {}),
            REPORT: render_report,
            THUMBNAIL: lambda *_: thumbnail(result),
            **result.files,
            LABELS: lambda *_: encoded_labels(result, stamp),
        }

        def encode(content: Any) -> bytes:
            if isinstance(content, np.ndarray):
                return encode_volume(content, image.affine, stamp, image)
            content = content(result, record) if callable(content) else content
            return content.encode(errors="backslashreplace") if isinstance(content, str) else content

        if MASK in self.images:
            files = {MASK: lambda *_: encode_labels(result.brain_mask, image.affine, 1, stamp, image)} | files
        contents = dict(zip(files, on_threads(encode, files.values()), strict=True))
        record["files"] = {name: hashlib.sha256(each).hexdigest() for name, each in contents.items() if name != MASK}
        return record, contents


def encoded_labels(result: Segmentation, stamp: Stamp) -> bytes:
    return encode_labels(result.labels, result.scan.affine, max(result.table.channel_ids), stamp, result.scan)


def _truth(key: str, value: bool | str) -> bool:
    if str(value).lower() not in ("true", "false", "1", "0"):
        raise UsageError(f"{key} takes true or false, not '{value}'")
    return str(value).lower() in ("true", "1")
