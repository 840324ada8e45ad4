"""A result's volumes as a reader wants them: left beside right, in groups."""

from dataclasses import dataclass

from ..core.segmentation import Segmentation

_TISSUES = {"GM": "Grey matter", "WM": "White matter", "CSF": "CSF"}


@dataclass(frozen=True)
class Row:
    """A structure or a group, in mm³. `left` and `right` are None where the table has no label for that side."""

    name: str
    colors: tuple[str, ...]
    left: float | None
    right: float | None
    total: float

    @property
    def asymmetry(self) -> float | None:
        """Left minus right, as a percentage of their mean."""
        if self.left is None or self.right is None or not self.left + self.right:
            return None
        return 200 * (self.left - self.right) / (self.left + self.right)


def structure_rows(result: Segmentation) -> dict[str, list[Row]]:
    """The rows of each group, largest group first. Labels without a group come last, under the empty name."""
    groups: dict[str, list[Row]] = {}
    labels, partners = result.table.labels, result.table.mirror_channels
    for channel, label in enumerate(labels, 1):
        partner = partners[channel]
        # Names may repeat in a user's table. Only mutual partners share a row, so that every label counts once.
        paired = partner != channel and partners[partner] == channel
        if paired and partner < channel:
            continue
        members = sorted([label, labels[partner - 1]], key=lambda member: member.side) if paired else [label]
        sides = {member.side: result.volumes[member.index] for member in members}
        colors = tuple(dict.fromkeys(member.color for member in members))
        row = Row(label.structure, colors, sides.get("left"), sides.get("right"), sum(sides.values()))
        groups.setdefault(label.group, []).append(row)
    return dict(sorted(groups.items(), key=lambda item: (not item[0], -sum(row.total for row in item[1]))))


def group_row(name: str, rows: list[Row]) -> Row:
    """The sum of `rows`. Structures of the midline count in the total, and on neither side."""
    left = [row.left for row in rows if row.left is not None]
    right = [row.right for row in rows if row.right is not None]
    return Row(name, (), sum(left) if left else None, sum(right) if right else None, sum(row.total for row in rows))


def tissue_volumes(result: Segmentation) -> dict[str, float]:
    """Volume in mm³ of the labels of each tissue that the table names."""
    return {
        name: sum(volumes)
        for tissue, name in _TISSUES.items()
        if (volumes := [result.volumes[label.index] for label in result.table if label.tissue == tissue])
    }
