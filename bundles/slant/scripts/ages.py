"""The ages of a study's participants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from brainbundles.errors import InputError
from brainbundles.io.formats.file_kinds import entity_of
from brainbundles.io.tables.rows import read_table

_TABLE = "participants.tsv"
_MISSING = ("", "n/a", "na", "#n/a", "nan", "null", "none", "-")


@dataclass
class Ages:
    """`years` by participant, without `sub-`. `problems` are sentences on what could not be used."""

    years: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def of(self, name: str) -> float | None:
        """The age for a result's name: that of its `sub-` label, or else of its whole stem."""
        return self.years.get(entity_of("sub", name).removeprefix("sub-") or name.rpartition("/")[2])


def _dataset_of(path: Path) -> Path:
    folder = path if path.is_dir() else path.parent
    while re.fullmatch(r"anat|(sub|ses)-.+", folder.name):
        folder = folder.parent
    return folder


def read_ages(output_dir: Path, inputs: Sequence[str]) -> Ages:
    """From the participants.tsv in `output_dir`, or else those of the inputs' folders. A bad table stops nothing."""
    folders = [output_dir] if (output_dir / _TABLE).is_file() else {_dataset_of(Path(x).absolute()) for x in inputs}
    ages, stated = Ages(), dict[str, set[str]]()
    for path in sorted(folder / _TABLE for folder in folders if (folder / _TABLE).is_file()):
        try:
            rows = read_table(path, ["participant_id", "age"])
        except InputError as error:
            ages.problems.append(f"No ages were read: {_TABLE} {error.cause}.")
            continue
        for row in rows:
            if row["age"].lower() not in _MISSING:
                stated.setdefault(row["participant_id"].removeprefix("sub-"), set()).add(row["age"].replace(",", "."))
    for participant, texts in stated.items():
        years = {float(text) if re.fullmatch(r"\d+(\.\d*)?", text) else -1 for text in texts}
        if len(years) == 1 and 0 <= min(years) <= 125:
            ages.years[participant] = min(years)
    if unusable := sorted(stated.keys() - ages.years.keys()):
        among = f"{len(unusable)} of its participants, among them {unusable[0]}"
        ages.problems.append(f"{_TABLE} does not give one number of years as the age for {among}.")
    return ages
