"""The first page of a report: what a clinician asks of a scan, on one sheet."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from brainbundles.core.segmentation import Section, Segmentation
from brainbundles.kernels.threads import on_threads
from brainbundles.report.figures import Picture, backdrop, edges_of, png
from brainbundles.report.slices import CORONAL, Box, Cut, frame

from .centiles.step import Comparison, Rank, without_side
from .other_reports import links_from
from .plots import Axis, NormalCurves, extent

_TEMPLATES = Path(__file__).with_name("templates")
_HIPPOCAMPI = ("Left Hippocampus", "Right Hippocampus")
_MAIN = (
    *("Whole brain", "Cerebral cortex", "Cerebral white matter", "Cerebellum", "Ventricles", *_HIPPOCAMPI),
    *("Left Amygdala", "Right Amygdala", "Left Thalamus Proper", "Right Thalamus Proper"),
)
_CHARTED = ("Whole brain", "Ventricles", *_HIPPOCAMPI)
_PAIRED = ("Hippocampus", "Amygdala", "Thalamus Proper", "Caudate", "Putamen", "Pallidum", "Lateral Ventricle")
_CLOSE_UP_MM, _PIXEL_MM = np.array([104, 0, 48]), 0.25
_PALETTE = np.array([(0, 0, 0), (255, 200, 40)], np.uint8)


@dataclass(frozen=True)
class Chart:
    """The person's `point` on the normal curves of one volume, in cm³."""

    name: str
    x: Axis
    y: Axis
    curves: NormalCurves
    point: tuple[float, float]


class AddFirstPage:
    """The last step of `measuring`: it adds the first page, and the table of all centiles."""

    def __call__(self, result: Segmentation) -> Segmentation:
        fine, comparison, person = result.unmerged or result, result.comparison, result.person
        del result.attributes["comparison"]  # It is for this page alone, and would keep the result from being pickled.
        volumes, ranks = fine.totals | fine.volumes_by_name, comparison.ranks
        if not (main := {name: volumes[name] for name in _MAIN if name in volumes}):
            return result  # weights that were trained on other labels
        unusual = sorted((x for x in ranks.items() if x[1].is_outside), key=lambda x: -abs(x[1].z))
        structures = ranks.keys() & fine.volumes_by_name
        links = links_from(result.source, person.participant_id) if result.source else []
        shown = {
            "title": " · ".join(filter(None, ["Brain volumes", person.participant_id, person.session_id])),
            "person": person,
            "spacing": voxel_sizes(result.scan.affine),
            "head": result.intracranial,
            "main": main,
            "comparison": comparison,
            "charts": _charts(comparison, person.age, volumes),
            "pictures": _hippocampi(fine),
            "unusual": unusual,
            "counts": (sum(name in structures for name, _ in unusual), len(structures), len(fine.table)),
            "leaning": {name: x for name in _PAIRED if (x := comparison.asymmetries.get(name)) and x.is_outside},
            "links": links,
            "plain": plain_name,
        }
        sections = [Section(_TEMPLATES / "first_page.html", shown, leading=True)]
        if ranks:
            sections.append(
                Section(
                    _TEMPLATES / "centiles.html",
                    {"groups": _groups(fine, ranks), "comparison": comparison, "plain": plain_name},
                )
            )
        return result.adding(sections=sections, entries={"other_reports": links})


def _charts(comparison: Comparison, age: float, volumes: dict[str, float]) -> list[Chart]:
    """The two hippocampi share their axes."""
    names, charts = [name for name in _CHARTED if name in comparison.ranks], []
    ages = np.linspace(*comparison.norms.curves.ages[comparison.basis], 25) if names else np.empty(0)
    bands = {name: comparison.band(name, ages).scaled(0.001) for name in names}
    for name, band in bands.items():
        alike = [other for other in names if without_side(other) == without_side(name)]
        shown = [value for other in alike for value in (*extent(bands[other]), volumes[other] / 1000)]
        x, y = Axis(18, 96, 36, 164, 4), Axis.around(shown, 108, 4, 5)
        point = float(x.place(age)), float(y.place(volumes[name] / 1000))
        charts.append(Chart(name, x, y, NormalCurves.of(band, ages, x, y), point))
    return charts


def _hippocampi(result: Segmentation) -> list[Picture]:
    """Coronal slices through their heads, bodies and tails."""
    ids = [label.index for label in result.table if label.name in _HIPPOCAMPI]
    lattice = result.labels[::2, ::2, ::2]
    points = apply_affine(result.scan.affine, 2 * np.argwhere(np.isin(lattice, ids)))
    if not len(points):
        return []
    framing = frame(result)

    def draw(position: float) -> Picture:
        near = points[np.abs(points[:, 1] - position) <= np.abs(points[:, 1] - position).min() + 4]
        middle = np.array([(points[:, 0].min() + points[:, 0].max()) / 2, position, near[:, 2].mean()])
        cut = Cut(CORONAL, position, Box(middle - _CLOSE_UP_MM / 2, middle + _CLOSE_UP_MM / 2), _PIXEL_MM)
        inside = np.isin(cut.sample(result.labels, result.scan.affine), ids)
        outline = edges_of(ndimage.gaussian_filter(inside * 1.0, 0.5 / _PIXEL_MM) > 0.5)  # without the voxels' steps
        return Picture(cut, backdrop(result.scan, framing, cut), {"outline": png(outline * 1, _PALETTE)})

    return on_threads(draw, np.percentile(points[:, 1], (80, 45, 15)).tolist())


def _groups(result: Segmentation, ranks: dict[str, Rank]) -> dict[str, dict[str, dict[str, Rank]]]:
    """The ranks by group, structure and side. What has no side goes under "both"."""
    groups = {"Totals": {name: {"both": ranks[name]} for name in result.totals if name in ranks}}
    for label in result.table:
        if label.name in ranks:
            groups.setdefault(label.group, {}).setdefault(label.structure, {})[label.side or "both"] = ranks[label.name]
    return groups


def plain_name(name: str) -> str:
    """As a clinician says it: "Left MFG middle frontal gyrus" is the "Left middle frontal gyrus"."""
    name = name.replace("Inf Lat Vent", "Temporal Horn").replace(" Proper", "")
    first, *rest = re.sub(r"\b(?:[A-Z]\w*[A-Z]\w*|Calc|Cun|Ent) (?=[a-z])", "", name).split()
    return " ".join([first.capitalize(), *(word if word.isupper() else word.lower() for word in rest)])
