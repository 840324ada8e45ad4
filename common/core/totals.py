"""The sums of labels that studies report: each group, the cortex, the tissues and the whole brain."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .label_table import Label, LabelTable

if TYPE_CHECKING:
    from .segmentation import Segmentation

COLUMNS = ("name", "volume_mm3", "left_mm3", "right_mm3")
CORTEX = frozenset(["Frontal lobe", "Parietal lobe", "Temporal lobe", "Occipital lobe", "Cingulate cortex", "Insula"])
_BRAIN = CORTEX | {"Cerebral white matter", "Deep grey matter", "Cerebellum", "Brain stem and diencephalon"}


@dataclass(frozen=True)
class Total:
    """In mm³. `left` and `right` leave out the midline, and are None unless the labels have that side."""

    name: str
    left: float | None
    right: float | None
    total: float


def total_volumes(result: "Segmentation") -> list[Total]:
    """Each total that is a sum of whole labels of `result`. They overlap, so they must not be added up."""
    totals = []
    for name, members in total_definitions(result.table.structures).items():
        labels = [label for label in result.table if not members.isdisjoint(label.members)]
        if all(members.issuperset(label.members) for label in labels):
            left, right = ([result.volumes[x.index] for x in labels if x.side == side] for side in ("left", "right"))
            whole = sum(result.volumes[label.index] for label in labels)
            totals.append(Total(name, sum(left) if left else None, sum(right) if right else None, whole))
    return totals


def total_definitions(table: LabelTable) -> dict[str, set[Label]]:
    """A table that covers only a part of the cortex or the brain has no total of that name."""
    groups: dict[str, set[Label]] = {}
    for label in table:
        if label.group:
            groups.setdefault(label.group, set()).add(label)
    wider = {}
    if groups.keys() >= _BRAIN and all(label.tissue for label in table):
        grey, white = ({label for label in table if label.tissue == tissue} for tissue in ("GM", "WM"))
        wider = {"Whole brain": grey | white, "Grey matter": grey, "White matter": white}
    if groups.keys() >= CORTEX:
        wider["Cerebral cortex"] = {label for label in table if label.group in CORTEX}
    return wider | dict(sorted(groups.items()))


def total_rows(result: "Segmentation") -> list[tuple[object, ...]]:
    """The rows of `_totals.tsv`, under `COLUMNS`."""
    cavity = [Total("Intracranial", None, None, result.intracranial)] if result.intracranial else []
    return [
        (each.name, *(volume if volume is None else round(volume, 3) for volume in (each.total, each.left, each.right)))
        for each in total_volumes(result) + cavity
    ]
