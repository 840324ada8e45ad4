"""The step that gives a result its centiles, or says why it has none."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike
from scipy import special

from brainbundles.core.person import Person
from brainbundles.core.segmentation import Segmentation
from brainbundles.core.totals import total_volumes
from brainbundles.io.checksums import file_checksum
from brainbundles.io.tables.rows import format_table

from .norms import HEAD, USUAL_HEAD_MM3, Z_95, Band, Norms, asymmetry, read_norms

_COLUMNS = (
    *("name", "volume_mm3", "percent_of_head", "centile", "z", "centile_5_mm3", "centile_50_mm3", "centile_95_mm3"),
    *("asymmetry_percent", "asymmetry_5", "asymmetry_95"),
)


@dataclass(frozen=True)
class Rank:
    """A volume among those of healthy people like this one, whose 5th, 50th and 95th centiles are `usual`, in mm³."""

    z: float
    usual: tuple[float, ...]

    @property
    def centile(self) -> float:
        """From 0 to 100, but never either."""
        return min(max(round(100 * float(special.ndtr(self.z)), 2), 0.01), 99.99)

    @property
    def is_outside(self) -> bool:
        return not 5 <= self.centile <= 95


@dataclass(frozen=True)
class Asymmetry:
    """Left minus right in percent of their mean, with the 5th and 95th centile of healthy adults."""

    percent: float
    low: float
    high: float

    @property
    def is_outside(self) -> bool:
        return not self.low <= self.percent <= self.high


@dataclass(frozen=True)
class Comparison:
    """A result beside the `norms`: the `ranks` by name, or else the `reason` why there are none.

    `asymmetries` go by the name without its side, and need no age. The norms' volumes times `scale` are this head's.
    """

    norms: Norms
    basis: str
    scale: float
    ranks: dict[str, Rank]
    asymmetries: dict[str, Asymmetry]
    reason: str | None

    def band(self, name: str, ages: ArrayLike) -> Band:
        """For people with this one's head size, or else sex."""
        return self.norms.band(name, self.basis, ages, self.scale).scaled(self.scale)


class MeasureCentiles:
    """Gives a result its `centiles` by name, and the first page its `comparison`. It comes after the step `People`.

    `weights` are the files of the networks that made the volumes. `calibration` is a user's own file.
    """

    def __init__(self, weights: Sequence[str | PathLike[str]], calibration: str | None = None) -> None:
        self.norms = read_norms(calibration)
        self.is_calibrated = [file_checksum(Path(each)) for each in weights] == self.norms.weights

    def __call__(self, result: Segmentation) -> Segmentation:
        fine, person, norms = result.unmerged or result, result.person, self.norms
        basis, scale = (HEAD, result.intracranial / USUAL_HEAD_MM3) if result.intracranial else (person.sex, 1)
        unfit = self._unfit_scan(result)
        cause = unfit or self._unfit_person(person, basis)
        reason = cause and f"There are no centiles: {cause}."
        comparison = Comparison(norms, basis, scale, {}, {} if unfit else _asymmetries(fine, norms), reason)
        volumes = fine.totals | fine.volumes_by_name
        for name in [name for name in norms.names if name in volumes and not cause]:
            band = comparison.band(name, person.age)
            usual = tuple(round(float(band.volume(z))) for z in (-Z_95, 0, Z_95))
            comparison.ranks[name] = Rank(round(float(band.z(volumes[name])), 3), usual)
        centiles = {name: rank.centile for name, rank in comparison.ranks.items()}
        status = "none" if cause else "ok"
        told = {"reason": reason} if cause else {"by": "head size" if basis == HEAD else "sex", "values": centiles}
        return result.adding(
            attributes={"centiles": centiles, "comparison": comparison},
            entries={"centiles": {"status": status, **told}},
            columns={"centiles_status": status, "centiles_reasons": reason}
            | {f"{name} (centile)": centile for name, centile in centiles.items()},
            files={} if cause else {"centiles.tsv": _table(comparison, volumes, result.intracranial)},
        )

    def _unfit_scan(self, result: Segmentation) -> str | None:
        slice_mm, limit = result.columns["slice_mm"], self.norms.slice_mm
        if not self.is_calibrated:
            return "they are calibrated for other weights than these; configs/centiles.yaml calibrates them anew"
        if result.doubts:
            return "the result is doubtful"
        if result.contrast != "T1w":
            return f"they are calibrated for T1, and this scan is {result.contrast}"
        if result.columns["contrast_agent"]:
            return "they are calibrated for T1 without a contrast agent"
        if slice_mm > 1.025 * limit:
            return f"they are calibrated for slices of up to {limit:g} mm, and these lie {slice_mm:g} mm apart"
        return None

    def _unfit_person(self, person: Person, basis: str | None) -> str | None:
        advice = "give it in a participants.tsv, or as the setting"
        if person.age is None:
            return f"the age is unknown; {advice} 'age'"
        if person.is_capped and person.age < 85:
            return f"the age is only known to be {person.age:g} or more"
        if basis is None:
            return f"a scan without an intracranial volume needs the person's sex; {advice} 'sex'"
        first, last = self.norms.curves.ages[basis]
        if not first <= person.age <= last:
            return f"the curves cover the ages {first:g} to {last:g}, and this person is {person.age:g}"
        return None


def _asymmetries(result: Segmentation, norms: Norms) -> dict[str, Asymmetry]:
    volumes = result.volumes_by_name
    sides = {name: (volumes.get(f"Left {name}"), volumes.get(f"Right {name}")) for name in norms.asymmetries}
    sides |= {each.name: (each.left, each.right) for each in total_volumes(result)}
    return {
        name: Asymmetry(round(float(asymmetry(*sides[name])), 1), *limits)
        for name, limits in norms.asymmetries.items()
        if None not in sides[name]
    }


def without_side(name: str) -> str:
    return name.removeprefix("Left ").removeprefix("Right ")


def _table(comparison: Comparison, volumes: dict[str, float], head: float | None) -> str:
    rows = []
    for name, rank in comparison.ranks.items():
        share = round(100 * volumes[name] / head, 4) if head else None
        sided = comparison.asymmetries.get(without_side(name))
        leaning = (sided.percent, sided.low, sided.high) if sided else (None,) * 3
        rows.append((name, round(volumes[name], 3), share, rank.centile, rank.z, *rank.usual, *leaning))
    return format_table(_COLUMNS, rows)
