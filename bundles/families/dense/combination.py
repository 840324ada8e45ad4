"""Outlines from elsewhere: the other bundle's result, or a user's own mask."""

from collections import defaultdict
from collections.abc import Hashable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from brainbundles.bundle.monai_command import as_texts
from brainbundles.core.findings import Finding
from brainbundles.core.overlap import dice_by_label
from brainbundles.errors import InputError, UsageError
from brainbundles.io.formats.file_kinds import VOLUMES, split_name
from brainbundles.io.formats.label_image import Stamp, read_stamp
from brainbundles.transforms.keyed import KeyedTransform, Keys
from brainbundles.transforms.volume import Data

from .files import label_stems, series_checksum
from .frames import labelled_frame
from .read import read_regions
from .regions import REGIONS, measure, spoken

_TAKEN = {"none": (), "cerebellum": ("cerebellum",), "brain_stem": ("brain_stem",), "both": tuple(REGIONS)}


class OtherLabels:
    """A label file, or a folder with a `STEM_dseg` or `STEM_desc-*_dseg` for each series; or None.

    In a folder, the results of the bundle named `own` are passed over.
    """

    def __init__(self, path: str | PathLike[str] | None, own: str) -> None:
        texts = as_texts("other_labels", path)
        self.path, self.own_desc = Path(texts[0]) if texts else None, own.replace("_", "")
        if self.path and (len(texts) > 1 or not texts[0] or not self.path.exists()):
            raise UsageError(f"other_labels: '{path}' is no file or folder; name labels, or a folder of results")

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        found = defaultdict(list)
        for file in sorted(self.path.rglob("*_dseg.*")) if self.path else ():
            name, extension = split_name(file)
            stem, marked, desc = name.removesuffix("_dseg").rpartition("_desc-")
            if extension in VOLUMES and not (marked and desc == self.own_desc):
                found[name.removesuffix("_dseg")].append(file)
                found[stem].append(file)
        return found

    def __call__(self, series: Path) -> Path | None:
        """The labels for `series`. Of several, it is the one whose folders are named most like those of the series."""
        if self.path is None or not self.path.is_dir():
            return self.path
        files = next((self._by_stem[stem] for stem in label_stems(series) if stem in self._by_stem), [])
        if not files:
            raise InputError(series, f"has no {label_stems(series)[0]}_dseg or result in {self.path}; make that first")
        folders = series.absolute().parent.parts
        below = {file: file.relative_to(self.path).parent.parts for file in files}
        depths = {file: len(own) if own == folders[len(folders) - len(own) :] else -1 for file, own in below.items()}
        first, *others = (file for file in files if depths[file] == max(depths.values()))
        if others:
            raise InputError(series, f"has labels in both {first} and {others[0]}; name one file, or remove the other")
        return first


class CombineRegionsd(KeyedTransform):
    """Compares the labels at "pred" with the `other` ones, and takes from those the regions that `take` names.

    The result is doubtful if a region's Dice is under `least_dice`, or its two biomarkers differ by more than
    `tolerance`. With "both", nothing of the method is left in the result, so nothing about the method is doubted.
    """

    usual_key = "pred"

    def __init__(
        self,
        other: OtherLabels,
        take: str,
        least_dice: float = 0.75,
        tolerance: float = 0.1,
        keys: Keys = None,
        **names: Any,
    ) -> None:
        super().__init__(keys, **names)
        if take not in _TAKEN:
            raise UsageError(f"take is one of {', '.join(_TAKEN)}, not '{take}'")
        if take == "both" and other.path is None:
            raise UsageError("take=both needs labels to take; set other_labels to a file or a folder")
        self.other, self.taken, self.least_dice, self.tolerance = other, _TAKEN[take], least_dice, tolerance

    def apply(self, data: Data) -> dict[Hashable, Any]:
        series, own = data["series"], data["pred"]
        if (path := self.other(series.scan.path)) is None:
            return dict(data)
        other, stamp = read_regions(path, series, self.taken, "set take to what the file has"), read_stamp(path)
        if stamp and stamp.source and stamp.source != Stamp.of(series_checksum(series.scan.path), "").source:
            raise InputError(path, f"is the result for another series than {series.scan.path.name}; give its own")
        ours, theirs = measure(series, own), measure(series, other)

        doubts, measures = list(data["doubts"]), dict(data["measures"])
        dice = dice_by_label(own, other, list(REGIONS.values()))
        for region in theirs:
            peaks = [each[region].peak_displacement_um if region in each else 0.0 for each in (ours, theirs)]
            overlap, gap = dice[REGIONS[region]], float(np.ptp(peaks) / max(*peaks, 1.0))
            measures |= {f"{region}_dice_with_other": overlap, f"{region}_difference_from_other": gap}
            if overlap < self.least_dice or gap > self.tolerance:
                figures = f"Dice {overlap:.2f}, peak displacement {peaks[0]:.0f} against {peaks[1]:.0f} µm"
                doubts.append(
                    Finding("disagreement", f"This method and {path.name} disagree on the {spoken(region)}: {figures}.")
                )

        indices = [REGIONS[region] for region in self.taken]
        labels = np.where(np.isin(other, indices), other, own * ~np.isin(own, indices))
        changes: dict[Hashable, Any] = {"doubts": tuple(doubts), "sources": dict.fromkeys(self.taken, path.name)}
        if len(indices) == len(REGIONS):
            changes |= {"doubts": (), "frame": labelled_frame(series, labels)}
        return {**data, "pred": labels, "measures": measures, **changes}
