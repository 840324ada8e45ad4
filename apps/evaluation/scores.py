"""Score every method on every scan. What cannot be scored is named, and never stops the rest."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path

import numpy as np

from brainbundles.core.label_table import LabelTable
from brainbundles.core.overlap import dice_by_label, label_counts
from brainbundles.core.same_grid import on_reference_grid
from brainbundles.core.scan import Scan
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels, read_volume

from .lesions import LesionScore, score_lesions
from .metrics import distances_by_label, rmse
from .pairing import Maps


@dataclass(frozen=True)
class LabelScore:
    """One label of one scan. `status` is "found", "missed" (by the result) or "extra" (not in the reference).

    A missed label has Dice 0 and no distances. An extra label has neither, and counts in no mean.
    """

    method: str
    scan: str
    label: int
    name: str
    status: str
    result_mm3: float
    reference_mm3: float
    dice: float | None
    hausdorff_mm: float | None = None
    hausdorff95_mm: float | None = None
    average_distance_mm: float | None = None


@dataclass(frozen=True)
class MapScore:
    """One probability map of one scan."""

    method: str
    scan: str
    tissue: str
    rmse: float


@dataclass
class Scores:
    """`problems` are lines that each name a file that was not scored, and the cause."""

    methods: list[str]
    labels: list[LabelScore] = field(default_factory=list)
    maps: list[MapScore] = field(default_factory=list)
    lesions: list[LesionScore] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @contextmanager
    def noting_problems(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))


def score_methods(
    methods: dict[str, Maps],
    references: Maps,
    table: LabelTable | None = None,
    distances: bool = True,
    scan_done: Callable[[], None] = lambda: None,
    smallest_lesion: float | None = None,
) -> Scores:
    """Score the maps that `find_maps` found, one scan in memory at a time. A `table` restricts and names the labels.

    With `smallest_lesion`, in mm³, all labels are one, and its connected parts are scored too.
    """
    scores = Scores(list(methods), problems=list(_unpaired(methods, references)))
    for scan, truth in references.items():
        results = {method: maps.get(scan, {}) for method, maps in methods.items()}
        if "" in truth and (files := {method: maps[""] for method, maps in results.items() if "" in maps}):
            with scores.noting_problems():
                _score_labels(scores, scan, files, read_labels(_only(truth[""])), table, distances, smallest_lesion)
        if any(tissue and tissue in truth for maps in results.values() for tissue in maps):
            with scores.noting_problems():
                _score_probabilities(scores, scan, results, truth)
        scan_done()
    return scores


def _unpaired(methods: dict[str, Maps], references: Maps) -> Iterator[str]:
    """A kind of map that one side never has, such as probabilities, is not missed, unless no kind is shared."""
    reference_kinds = {bool(tissue) for maps in references.values() for tissue in maps}
    for method, results in methods.items():
        kinds = (reference_kinds & {bool(tissue) for maps in results.values() for tissue in maps}) or {False, True}
        for ours, theirs, cause in (
            (results, references, "has no reference; check that its name starts like its partner's"),
            (references, results, f"has no result in {method}, so it is left out of that method's scores"),
        ):
            for scan, maps in ours.items():
                for tissue, files in maps.items():
                    if bool(tissue) in kinds and tissue not in theirs.get(scan, {}):
                        yield from (f"{file}: {cause}" for file in files)


def _only(files: list[Path]) -> Path:
    if len(files) > 1:
        raise InputError(files[0], f"is named for the same scan as {', '.join(map(str, files[1:]))}; keep one of them")
    return files[0]


def _score_labels(
    scores: Scores,
    scan: str,
    files: dict[str, list[Path]],
    reference: Scan,
    table: LabelTable | None,
    distances: bool,
    smallest: float | None,
) -> None:
    names = {label.index: label.name for label in table or ()}
    if smallest is not None:
        names, reference = {1: "Lesions"}, replace(reference, data=(reference.data > 0).view(np.uint8))
    wanted = label_counts(reference.data)
    if (
        not (ids := [i for i in wanted if table is None or i in names]) and smallest is None
    ):  # a brain may have no lesion
        lack = "no label" if table is None else "none of the table's labels"
        raise InputError(reference.path, f"holds {lack}, so nothing can be scored against it; check the file")
    for method, paths in files.items():
        with scores.noting_problems():
            result = on_reference_grid(read_labels(_only(paths)), reference)
            if smallest is not None:
                result = (result > 0).view(np.uint8)
                scores.lesions.append(
                    score_lesions(method, scan, result, reference.data, reference.voxel_volume, smallest)
                )
            found = label_counts(result)
            dice = dice_by_label(result, reference.data, ids)
            apart = distances_by_label(result, reference.data, ids, reference.affine) if distances else {}
            for i in sorted({*ids, *(i for i in found if table is None or i in names)}):
                status = "extra" if i not in wanted else "found" if i in found else "missed"
                ours, theirs = (counts.get(i, 0) * reference.voxel_volume for counts in (found, wanted))
                lengths = astuple(apart[i]) if i in apart else ()
                row = LabelScore(method, scan, i, names.get(i, ""), status, ours, theirs, dice.get(i), *lengths)
                scores.labels.append(row)


def _score_probabilities(
    scores: Scores, scan: str, results: dict[str, dict[str, list[Path]]], truth: dict[str, list[Path]]
) -> None:
    """The error is taken inside the skull: wherever any of the reference's maps is above 0."""
    images = {tissue: _read_probabilities(files) for tissue, files in truth.items() if tissue}
    grid = next(iter(images.values()))
    references = {tissue: on_reference_grid(image, grid) for tissue, image in images.items()}
    inside = np.logical_or.reduce([values > 0 for values in references.values()])
    if not inside.any():
        raise InputError(grid.path, "is 0 everywhere, so nothing can be scored against it; check the file")
    for method, maps in results.items():
        # All of a scan's maps or none, or its mean would not be comparable with the other scans'.
        if references.keys() <= maps.keys():
            with scores.noting_problems():
                errors = {
                    tissue: rmse(on_reference_grid(_read_probabilities(maps[tissue]), grid)[inside], values[inside])
                    for tissue, values in references.items()
                }
                scores.maps += [MapScore(method, scan, tissue, error) for tissue, error in errors.items()]


def _read_probabilities(files: list[Path]) -> Scan:
    image = read_volume(_only(files))
    low, high = image.data.min(), image.data.max()
    if low < -0.01 or high > 1.01:
        raise InputError(image.path, f"holds values from {low:g} to {high:g}; scale probabilities to between 0 and 1")
    return image
