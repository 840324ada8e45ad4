"""The study on a cohort's index."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from brainbundles.io.inputs import ScanInput
from brainbundles.io.results import ResultWriter
from brainbundles.report.index import IndexEntry

from .ages import read_ages
from .study import describe_study, member_of


class StudyWriter(ResultWriter):
    """A `ResultWriter` whose index plots the cohort."""

    index_template = Path(__file__).with_name("templates") / "study.html"
    inputs: Sequence[str] = ()

    def find(self, inputs: Sequence[str], participant_label: Sequence[str]) -> list[ScanInput]:
        self.inputs = inputs  # their participants.tsv has the ages
        return super().find(inputs, participant_label)

    def index_values(self, results: Iterable[tuple[IndexEntry, Mapping[str, Any]]]) -> dict[str, Any]:
        ages = read_ages(self.output_dir, self.inputs)
        return {"study": describe_study([member_of(entry, record, ages) for entry, record in results]), "ages": ages}
