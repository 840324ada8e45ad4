"""The folder of scans and labels, guarded against uploads that would replace another scan's."""

import os
import re
import unicodedata
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from fastapi import HTTPException
from monailabel.datastore.local import LocalDatastore

from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError
from brainbundles.io.checksums import file_checksum
from brainbundles.io.formats.file_kinds import split_name
from brainbundles.io.read import read_scan

from .models import log
from .slicer_segments import read_drawing

_RENAME = "rename the volume, for example after its patient, and upload it again"


class GuardedDatastore(LocalDatastore):
    """MONAI Label's own overwrites whatever has an upload's name, and Slicer names all series of a protocol alike.

    Such an upload is refused, not renamed: Slicer ignores the name in the reply, and would go on to segment the first
    scan and to submit labels for it.
    """

    def add_image(self, image_id: str, image_filename: str, image_info: dict[str, Any]) -> str:
        """The same scan may be sent again, in any format. That changes nothing, so it keeps its labels."""
        upload = Path(image_filename)
        stem, extension = self._to_id(upload.name)
        name, folder = image_id or stem, Path(self._datastore_path)
        _check_plain(name, _RENAME)
        self.refresh()
        if stored := self.get_image_uri(name):
            if _same_scan(upload, Path(stored)):
                return name
            _refuse(f"another scan is already called '{name}'; {_RENAME}")
        # A name may differ in letter case alone, and labels may have outlived their scan.
        taken = {_folded(name), _folded(split_name(Path(name + extension))[0])}
        for path in (*folder.iterdir(), *folder.glob("labels/*/*")):
            own, is_image = split_name(path)
            if (is_image and _folded(own) in taken) or _folded(path.name) == _folded(name + extension):
                _refuse(f"the name '{name}' belongs to {path.relative_to(folder).as_posix()}; {_RENAME}")
        return super().add_image(name, image_filename, image_info)

    def save_label(self, image_id: str, label_filename: str, label_tag: str, label_info: dict[str, Any]) -> str:
        """Labels on another grid than the scan's were drawn on another scan."""
        _check_plain(label_tag, "choose another tag")
        self.refresh()
        if scan := self.get_image_uri(image_id):
            try:
                read_drawing(Path(label_filename), read_scan(scan))
            except InputError as error:
                _refuse(f"the file is not saved, as it cannot be labels of the scan '{image_id}': {error.cause}")
        return super().save_label(image_id, label_filename, label_tag, label_info)


def _refuse(message: str) -> NoReturn:
    log.warning("An upload was refused: %s", message)
    raise HTTPException(409, message)


def _check_plain(name: str, advice: str) -> None:
    """A name becomes part of a path, and Slicer's may be "5: T1 w/o contrast"."""
    if name in (".", "..") or re.search(r"[/\\\0]", name) or len(os.fsencode(name)) > 240:
        _refuse(f"'{name}' cannot be the name of a file: it is too long, or reads as a path; {advice}")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _same_scan(upload: Path, stored: Path) -> bool:
    if file_checksum(upload) == file_checksum(stored):
        return True
    try:
        scan = read_scan(stored)
        return np.allclose(on_reference_grid(read_scan(upload), scan), scan.data, rtol=1e-5, atol=0)
    except InputError:
        return False
