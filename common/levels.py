"""The levels of a label table: structures, parcels, groups and tissues, each with its sides apart or merged."""

from dataclasses import replace

import numpy as np

from .assets import ASSETS
from .core.label_table import Label, LabelTable
from .errors import UsageError
from .io.tables.rows import read_label_table

# Each level, and the attribute that names a structure's place in it.
LEVELS = {"structures": "structure", "parcels": "parcel", "groups": "group", "tissues": "tissue"}


def at_level(table: LabelTable, level: str = "structures", merge_sides: bool = False) -> LabelTable:
    """The structures of `table`, merged. A merged label has the lowest id of its parts and the mean of their colours.

    Tissues with merged sides are those of the tissue bundles: 1 CSF, 2 grey and 3 white matter.
    """
    if level not in LEVELS:
        raise UsageError(f"there is no level '{level}'; choose from {', '.join(LEVELS)}")
    table, column = table.structures, LEVELS[level]
    if level == "structures" and not merge_sides:
        return table
    members: dict[tuple[str, str], list[Label]] = {}
    for label in sorted(table, key=lambda label: label.index):
        if not getattr(label, column):
            raise UsageError(f"level={level} needs each label's {column}, and the table gives none for '{label.name}'")
        members.setdefault((getattr(label, column), "" if merge_sides else label.side), []).append(label)
    # A tissue or group that one label straddles is dropped from all: its sum would lack that label.
    kept = [
        key
        for key in ("tissue", "group")
        if all(len({getattr(part, key) for part in parts}) == 1 for parts in members.values())
    ]
    tissues = {label.tissue: label for label in read_label_table(ASSETS / "tissues.tsv")} if level == "tissues" else {}
    labels = []
    for (name, side), parts in members.items():
        label = Label(parts[0].index, name, _mean_color(parts), parts=tuple(parts))
        label = replace(label, **{key: getattr(parts[0], key) for key in kept})
        if tissue := tissues.get(name):
            label = replace(label, index=tissue.index if merge_sides else label.index, name=tissue.name)
            label = replace(label, color=tissue.color)
        if side or (name, "left") in members or (name, "right") in members:
            label = replace(label, name=f"{side.title() or 'Midline'} {label.name}")
        labels.append(label)
    return LabelTable(tuple(sorted(labels, key=lambda label: label.index)))


def _mean_color(labels: list[Label]) -> str:
    channels = np.mean([list(bytes.fromhex(label.color[1:])) for label in labels], 0)
    return "#" + channels.round().astype(np.uint8).tobytes().hex()


def merged_channels(fine: LabelTable, coarse: LabelTable) -> np.ndarray:
    """For each channel of `fine`, the channel of `coarse` that holds it. Both are levels of one table."""
    holder = {part.index: channel for channel, label in enumerate(coarse, 1) for part in label.members}
    channels = [0]
    for label in fine:
        first, *others = sorted({holder[part.index] for part in label.members})
        if others:
            names = " from ".join(f"'{coarse.labels[channel - 1].name}'" for channel in (first, others[0]))
            advice = "set level and merge_sides as in their training, or coarser"
            raise UsageError(f"these weights know '{label.name}' as one label, and cannot tell {names}; {advice}")
        channels.append(first)
    return np.array(channels, np.int16)


def merge_labels(labels: np.ndarray, fine: LabelTable, coarse: LabelTable) -> np.ndarray:
    """A map of the ids of `fine`, as one of the ids of `coarse`."""
    if fine == coarse:
        return labels
    ids = np.zeros(max(fine.channel_ids) + 1, labels.dtype)
    ids[fine.channel_ids] = np.array(coarse.channel_ids)[merged_channels(fine, coarse)]
    return ids[labels]
