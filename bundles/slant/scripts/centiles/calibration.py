"""Adapt the reference's curves to one model's volumes, from its results for healthy people."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import total_definitions
from brainbundles.errors import InputError, UsageError
from brainbundles.io.participants import People
from brainbundles.io.results.output_folder import REPLACED
from brainbundles.io.results.record import read_record

from .norms import (
    CALIBRATION,
    CURVES,
    HEAD,
    USUAL_HEAD_MM3,
    Z_95,
    Band,
    Curves,
    Norms,
    asymmetry,
    decades,
    read_curves,
)
from .reference import fit_curves

FEWEST = 20
_DEEP = ("Hippocampus", "Amygdala", "Thalamus Proper", "Caudate", "Putamen", "Pallidum")
MAIN = (
    *("Whole brain", "Grey matter", "White matter", "Cerebral cortex", "Ventricles", "Cerebellum", "Brain Stem"),
    *(f"{side} {name}" for name in _DEEP for side in ("Left", "Right")),
)


@dataclass(frozen=True)
class Healthy:
    """One healthy person's result. `volumes` are in mm³ by name, and `sides` their left and right."""

    age: float
    sex: str
    intracranial: float | None
    slice_mm: float
    weights: tuple[str, ...]
    volumes: Mapping[str, float]
    sides: Mapping[str, tuple[float, float]]

    def on(self, kind: str, name: str) -> tuple[str, float]:
        """The basis, and the volume that is compared with it, by "head" or by "sex"."""
        if kind == HEAD and self.intracranial:
            return HEAD, self.volumes[name] * USUAL_HEAD_MM3 / self.intracranial
        return self.sex, self.volumes[name]


def read_healthy(folder: Path, table: LabelTable) -> list[Healthy]:
    """The T1 results below `folder` that passed their checks, and have an age and a sex there or in a table."""
    pairs = total_definitions(table) | {x.structure: {y for y in table if y.structure == x.structure} for x in table}
    people, found = People(), []
    for path in sorted(folder.rglob("*_dseg.json")):
        record, below = read_record(path), path.relative_to(folder).parts
        if not record or REPLACED in below or record["qc"]["reasons"]:
            continue
        if record.get("contrast") != "T1w" or record["columns"].get("contrast_agent"):
            continue
        stated, volumes = record.get("person", {}), record["volumes_mm3"]
        person = people.of(path, len(below) - 1, stated.get("age"), stated.get("sex"))
        if person.age is None or not person.sex:
            continue
        if volumes["labels"].keys() != {label.name for label in table}:
            raise InputError(path, "lacks some of slant's structures; calibrate on results of its default level")
        sides = {
            name: (left, right)
            for name, members in pairs.items()
            for left, right in [
                [sum(volumes["labels"][x.name] for x in members if x.side == s) for s in ("left", "right")]
            ]
            if left and right
        }
        weights = tuple(each["sha256"] for each in (record["weights"], *record["weights"].get("others", ())))
        slice_mm = record["columns"].get("slice_mm") or record["qc"]["measures"]["slice_spacing_mm"]  # until 0.2.0
        named = volumes["totals"] | volumes["labels"]
        found.append(Healthy(person.age, person.sex, volumes.get("intracranial"), slice_mm, weights, named, sides))
    return found


def _sizes(people: Sequence[Healthy], kind: str) -> np.ndarray:
    """Each head's volume over the usual one, or 1 where the comparison is by sex."""
    return np.array([x.intracranial / USUAL_HEAD_MM3 if kind == HEAD and x.intracranial else 1.0 for x in people])


def _by_basis(people: Sequence[Healthy], kind: str, name: str, model: Curves | Norms) -> tuple[Band, np.ndarray]:
    """The band of each person in `model`, and the volume to compare with it."""
    bases, volumes = (np.array(each) for each in zip(*(x.on(kind, name) for x in people), strict=True))
    ages, band = np.array([x.age for x in people]), np.empty((3, len(people)))
    for basis in set(bases):
        size = [_sizes(people, kind)[bases == basis]] if isinstance(model, Norms) else []
        band[:, bases == basis] = model.band(name, basis, ages[bases == basis], *size)
    return Band(*band), volumes


def z_scores(norms: Norms, people: Sequence[Healthy], kind: str = HEAD) -> np.ndarray:
    """(people, `norms.names`)"""
    return np.stack([Band.z(*_by_basis(people, kind, name, norms)) for name in norms.names], 1)


def _factors(band: Band, volumes: np.ndarray, times: np.ndarray, sizes: np.ndarray) -> list[float]:
    """Weighted least squares of the logarithms, on the decades `times` and on the logarithms of the heads' `sizes`."""
    distances, weights = np.log(np.maximum(volumes, 1) / band.median), (band.below + band.above) ** -2
    design = np.column_stack([np.ones_like(times), times, np.log(sizes)])
    inverse, terms = np.linalg.pinv((design.T * weights) @ design), 2 + bool(np.ptp(sizes))
    fitted, freedom = inverse @ (design.T * weights) @ distances, len(times) - terms
    variances = np.sum(weights * (distances - design @ fitted) ** 2) / freedom * inverse.diagonal()
    # Of a trend within its own error, nothing is kept.
    _, slope, power = fitted * (1 - variances / np.maximum(fitted**2, 1e-12)).clip(min=0) * (1, 1, terms > 2)
    volumes = volumes / np.exp(slope * times) / sizes**power
    shift = optimize.brentq(lambda shift: band.z(volumes / np.exp(shift)).mean(), -20, 20)
    z = band.z(volumes / np.exp(shift))
    # A new person's z also holds the error of these factors.
    spread = np.sqrt(np.sum(z**2) / freedom * (1 + terms / len(times))) * stats.t.ppf(0.95, freedom) / Z_95
    return [round(float(each), 4) for each in (np.exp(shift), np.exp(slope), spread, power)]


def fit_norms(curves: Curves, heads: Sequence[Healthy], stripped: Sequence[Healthy] = ()) -> Norms:
    """The factors come from whole `heads`. `stripped` brains only widen the curves by sex, which are made for them."""
    ages = np.array([x.age for x in heads])
    span = [float(ages.min()), float(ages.max())]
    factors = {
        kind: {
            name: _factors(*_by_basis(heads, kind, name, curves), decades(ages, span), _sizes(heads, kind))
            for name in curves.series[HEAD]
        }
        for kind in (HEAD, "sex")
    }
    limit, asymmetries = stats.t.ppf(0.95, len(heads) - 1) * np.sqrt(1 + 1 / len(heads)), {}
    for name in heads[0].sides:
        values = np.array([asymmetry(*x.sides[name]) for x in heads if name in x.sides])
        asymmetries[name] = [round(float(values.mean() + sign * limit * values.std(ddof=1)), 1) for sign in (-1, 1)]
    thickest = max(x.slice_mm for x in heads)
    norms = Norms(curves, list(heads[0].weights), len(heads), span, thickest, factors, asymmetries)
    if stripped:  # Another scanner, and another program's mask, move the volumes in ways that no head here shows.
        wider = max(float(np.percentile(np.abs(z_scores(norms, stripped, "sex")), 90)) / Z_95, 1)
        for each in factors["sex"].values():
            each[2] = round(each[2] * wider, 4)
    return norms


def cross_validated(curves: Curves, heads: Sequence[Healthy], folds: int = 8) -> np.ndarray:
    """Each head's z by a calibration on the other folds. Every fold has people of all ages."""
    fold = np.argsort(np.argsort([x.age for x in heads])) % folds
    z = np.empty((len(heads), len(curves.series[HEAD])))
    for k in range(folds):
        held, rest = ([x for x, own in zip(heads, fold, strict=True) if (own == k) == wanted] for wanted in (1, 0))
        z[fold == k] = z_scores(fit_norms(curves, rest), held)
    return z


def describe(z: np.ndarray, names: Sequence[str], people: Sequence[Healthy]) -> str:
    """How well `z` (people, names) follows the standard normal distribution at every age."""
    lines = [f"{len(z)} people: {np.mean(np.abs(z) > Z_95):.1%} of all centiles lie outside 5 to 95"]
    for name in MAIN:
        own = z[:, names.index(name)]
        trend = np.corrcoef(own, [x.age for x in people])[0, 1]
        lines.append(f"  {name:22} mean z {own.mean():+.2f}, deviation {own.std(ddof=1):.2f}, r with age {trend:+.2f}")
        if np.ptp(sizes := _sizes(people, HEAD)):
            lines[-1] += f", and with head size {np.corrcoef(own, sizes)[0, 1]:+.2f}"
    return "\n".join(lines)


def calibrate(
    results_dir: str | PathLike[str] | None,
    output_dir: str | PathLike[str] | None,
    table: LabelTable,
    reference_dir: str | PathLike[str] | None = None,
) -> None:
    """Write `calibration.json`, and with the reference's tables `curves.json` too. Print the cross-validation."""
    if not results_dir or not output_dir:
        raise UsageError(
            "name the folder of slant's results with --results_dir, and an output folder with --output_dir"
        )
    curves = fit_curves(Path(reference_dir), table) if reference_dir else read_curves()
    people = read_healthy(Path(results_dir), table)
    heads, stripped = (
        [x for x in people if bool(x.intracranial) == whole and _within(x.age, curves.ages[HEAD if whole else x.sex])]
        for whole in (True, False)
    )
    if len(heads) < FEWEST or np.ptp([x.age for x in heads]) < 10:
        wanted = f"{FEWEST} whole T1 heads that passed their checks, with a sex, and ages that span ten years or more"
        raise InputError(results_dir, f"has {len(heads)} usable results; a calibration needs {wanted}")
    if len({x.weights for x in people}) > 1:
        raise InputError(results_dir, "mixes results of different weights; a calibration is for one model")
    norms, z = fit_norms(curves, heads, stripped), cross_validated(curves, heads)
    outside = np.abs(z[:, np.isin(norms.names, [label.name for label in table])]) > Z_95
    norms = replace(norms, most_outside=round(np.percentile(outside.sum(1), 95)))
    print("Cross-validated, by head size,", describe(z, norms.names, heads))
    folder = Path(output_dir)
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / CALIBRATION.name, {name: value for name, value in vars(norms).items() if name != "curves"})
    if reference_dir:
        notice = "Modified from the iSTAGING reference of NiChart. Its terms are in slant's docs/norms_license.txt."
        _write(folder / CURVES.name, {"notice": notice, **vars(curves)})


def _within(age: float, span: Sequence[float]) -> bool:
    return span[0] <= age <= span[1]


def _write(path: Path, content: Mapping[str, Any]) -> None:
    """A line for each name, so that two calibrations can be compared."""
    path.write_text(json.dumps(content).replace('], "', '],\n"') + "\n", encoding="utf-8")
    print(f"Written: {path}")
