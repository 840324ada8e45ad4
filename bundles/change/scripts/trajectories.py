"""How a person's main volumes run over the visits, as lines to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .volumes import SHARED_BRAIN, WHOLE_BRAIN

MAIN = (WHOLE_BRAIN, "Ventricles", "Left Hippocampus", "Right Hippocampus", "Cerebral cortex", "Deep grey matter")


@dataclass(frozen=True)
class Point:
    """`percent` is the change since the first visit. `x` and `y` run from 0 to 1, and `floor` is a length in `y`."""

    session: str
    percent: float
    x: float
    y: float
    floor: float
    is_doubtful: bool


@dataclass(frozen=True)
class Trajectory:
    """The axis runs from -`limit` to `limit` percent."""

    name: str
    limit: float
    points: list[Point]


def trajectories(records: Sequence[Mapping[str, Any]]) -> list[Trajectory]:
    """From the records of successive pairs. A line ends at the first pair without a figure."""
    years = [record["visits"]["years"] for record in records]
    times = np.cumsum([0, *(years if all(years) else [1] * len(years))])
    sessions = [records[0]["visits"]["from_session"], *(record["visits"]["to_session"] for record in records)]
    doubtful = [False, *(record["qc"]["status"] != "ok" for record in records)]
    is_whole = all(record["columns"][f"{WHOLE_BRAIN} (change %)"] is not None for record in records)
    lines = []
    for name in (WHOLE_BRAIN if is_whole else SHARED_BRAIN, *MAIN[1:]):
        changes, floors = [0.0], [0.0]
        for columns in (record["columns"] for record in records):
            if (step := columns[f"{name} (change %)"]) is None:
                break
            changes.append((100 + changes[-1]) * (1 + step / 100) - 100)
            # A middle visit's error enters two pairs with opposite signs, so floors do not add up.
            floors.append(max(floors[-1], columns[f"{name} (noise floor %)"] or 0))
        limit = float(np.ceil(1.1 * max(*np.abs(changes), *floors, 0.5)))
        points = [
            Point(
                sessions[i], change, times[i] / times[-1], 0.5 - change / limit / 2, floors[i] / limit / 2, doubtful[i]
            )
            for i, change in enumerate(changes)
        ]
        lines += [Trajectory(name, limit, points)] * (len(points) > 1)
    return lines
