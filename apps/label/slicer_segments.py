"""Label maps as MONAI Label's clients send and take them.

3D Slicer knows a segment by its name. It numbers what it sends by the order of its segments, and takes the value `n`
for the `n`-th name that it is given, whatever number comes with the name.
"""

import gzip
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from brainbundles.core.label_table import LabelTable, renumber
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError
from brainbundles.io.formats.nrrd import open_nrrd
from brainbundles.io.read import read_labels, refusing_damage


@dataclass(frozen=True)
class Segment:
    """The voxels that have `value` in one `layer` of a drawing."""

    name: str
    value: int
    layer: int = 0


@dataclass(frozen=True)
class Drawing:
    """`layers` of labels on a scan's grid, several if segments overlap. There are no `segments` if none is named."""

    layers: Sequence[np.ndarray]
    segments: Sequence[Segment]

    def labels(self, ids: Mapping[str, int]) -> np.ndarray:
        """One map of the segments that `ids` names, in any letter case. Where they overlap, the later one wins."""
        ids = {name.casefold(): index for name, index in ids.items()}
        wanted = dict(enumerate((each for each in self.segments if each.name.casefold() in ids), 1))
        places = [
            renumber(layer, {each.value: place for place, each in wanted.items() if each.layer == number})
            for number, layer in enumerate(self.layers)
        ]
        return renumber(np.max(places, 0), {place: ids[each.name.casefold()] for place, each in wanted.items()})


def read_drawing(path: Path, scan: Scan, label_info: Any = None) -> Drawing:
    """The labels at `path`, named by the file itself if it is a Slicer segmentation, or else by `label_info`."""
    with refusing_damage(path):
        if segments := _segments_in_header(path):
            stored = open_nrrd(path)
            layers = np.moveaxis(stored.load().reshape(*stored.shape[:3], -1), -1, 0)
            return Drawing([on_reference_grid(Scan(path, layer, stored.affine), scan) for layer in layers], segments)
    labels = on_reference_grid(read_labels(path), scan)
    try:
        return Drawing([labels], _listed_segments(label_info or [], labels))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(path, 'its label_info cannot be read; give a list of {"name": ..., "idx": ...}') from None


def _segments_in_header(path: Path) -> list[Segment]:
    with path.open("rb") as file:
        if file.read(4) != b"NRRD":
            return []
        lines = list(takewhile(bytes.strip, file))
    header = b"".join(lines).decode(errors="replace")  # pynrrd would drop accents
    fields: dict[int, dict[str, str]] = {}
    for number, key, value in re.findall(r"^Segment(\d+)_(\w+):= *(.*?)\r?$", header, re.MULTILINE):
        fields.setdefault(int(number), {})[key] = value.replace("\\\\", "\\")
    return [
        Segment(each["Name"], int(each.get("LabelValue", 1)), int(each.get("Layer", number)))
        for number, each in sorted(fields.items())
    ]


def _listed_segments(label_info: Sequence[Mapping[str, Any]], labels: np.ndarray) -> list[Segment]:
    places = range(1, len(label_info) + 1)
    values = [int(each.get("idx", each.get("id", place))) for place, each in zip(places, label_info, strict=True)]
    # Slicer's `idx` counts the scribble layers, which it leaves out of the file.
    if not (present := set(np.unique(labels).tolist()) - {0}) <= set(values) and present <= set(places):
        values = list(places)
    return [Segment(str(each["name"]), value) for each, value in zip(label_info, values, strict=True) if value]


def encode_segmentation(labels: np.ndarray, affine: np.ndarray, table: LabelTable, wide: bool = False) -> bytes:
    """A `.seg.nrrd` with the names and colours of `table`. It has one layer, so it is a plain label map as well.

    Its voxels have 16 bits if they need them, or if it is to be `wide`.
    pynrrd writes only ASCII, and a name may be any text.
    """
    voxels = labels.astype("<u1" if max(table.channel_ids) < 2**8 and not wide else "<u2")
    *directions, origin = (f"({','.join(map(repr, column))})" for column in (affine[:3].T * (-1, -1, 1)).tolist())
    lines = [
        "NRRD0004",
        f"type: {voxels.dtype.name}",
        "dimension: 3",
        "space: left-posterior-superior",
        f"sizes: {' '.join(map(str, voxels.shape))}",
        f"space directions: {' '.join(directions)}",
        "kinds: domain domain domain",
        "endian: little",
        "encoding: gzip",
        f"space origin: {origin}",
        "Segmentation_ContainedRepresentationNames:=Binary labelmap|",
        "Segmentation_MasterRepresentation:=Binary labelmap",
        "Segmentation_ReferenceImageExtentOffset:=0 0 0",
    ]
    for number, label in enumerate(table):
        name = " ".join(label.name.split()).replace("\\", "\\\\")
        fields = {
            "ID": name,  # the plugin looks segments up by this
            "Name": name,
            "Color": " ".join(f"{channel / 255:.6f}" for channel in bytes.fromhex(label.color[1:])),
            "LabelValue": label.index,
            "Layer": 0,
            "Extent": " ".join(f"0 {side - 1}" for side in voxels.shape),
        }
        lines += [f"Segment{number}_{key}:={value}" for key, value in fields.items()]
    return "\n".join([*lines, "", ""]).encode() + gzip.compress(voxels.tobytes("F"), compresslevel=1, mtime=0)
