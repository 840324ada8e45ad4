"""The figures of a pair, in its files, its record and its row of the cohort's table."""

from dataclasses import astuple, dataclass, fields

from brainbundles.core.findings import codes_of
from brainbundles.core.segmentation import Segmentation
from brainbundles.io.tables.rows import format_table

from .checks import ABOUT_VOLUMES
from .lesions import LESION_TABLE, find_lesions
from .noise import NoiseFloors
from .volumes import Change


@dataclass(frozen=True)
class Figure:
    """A row of `_change.tsv`."""

    name: str
    change_percent: float | None
    change_percent_per_year: float | None
    noise_floor_percent: float | None
    beyond_noise: bool | None
    earlier_mm3: float | None
    later_mm3: float | None
    covered_percent: int

    @classmethod
    def of(cls, name: str, change: Change, years: float | None, floor: float | None) -> "Figure":
        percent, covered = change.percent, round(100 * change.covered)
        if percent is None:
            return cls(name, None, None, floor, None, None, None, covered)
        yearly, is_real = round(percent / years, 3) if years else None, abs(percent) > floor if floor else None
        volumes = round(change.earlier, 1), round(change.later, 1)
        return cls(name, round(percent, 3), yearly, floor, is_real, *volumes, covered)


class TabulateChange:
    """Adds each region's change beside its noise floor, from the table at `noise_floors`, and the lesions."""

    def __init__(self, noise_floors: str) -> None:
        self.floors = NoiseFloors(noise_floors)

    def __call__(self, result: Segmentation) -> Segmentation:
        years = result.pair.years
        figures = [
            Figure.of(name, x, years, self.floors.of(name, result.slice_mm)) for name, x in result.changes.items()
        ]
        columns = {f"{x.name} (change %)": x.change_percent for x in figures}
        columns |= {f"{x.name} (change %/year)": x.change_percent_per_year for x in figures}
        columns |= {f"{x.name} (noise floor %)": x.noise_floor_percent for x in figures}
        return _with_lesions(result).adding(
            attributes={"figures": {x.name: x for x in figures}},
            columns=columns,
            files={"change.tsv": format_table([x.name for x in fields(Figure)], map(astuple, figures))},
        )


def _with_lesions(result: Segmentation) -> Segmentation:
    """Adds the lesions that changed, if the labels are those."""
    if result.table != LESION_TABLE:
        return result.adding(attributes={"lesions": None})
    lesions = find_lesions(result.labels, result.scan.affine)
    columns: dict[str, object] = {"lesion_status": "doubtful" if codes_of(result.doubts) - ABOUT_VOLUMES else "ok"}
    for label in LESION_TABLE:
        own = [each.volume_mm3 for each in lesions if each.label == label]
        columns |= {f"{label.name} (count)": len(own), f"{label.name} (mm3)": round(sum(own), 1)}
    rows = [
        (number, each.label.index, each.label.name, round(each.volume_mm3, 1), *(round(x, 1) for x in each.centre))
        for number, each in enumerate(lesions, 1)
    ]
    table = format_table(("lesion", "index", "name", "volume_mm3", "x_mm", "y_mm", "z_mm"), rows)
    return result.adding(attributes={"lesions": lesions}, columns=columns, files={"lesions.tsv": table})
