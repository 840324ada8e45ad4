"""The bundles that a server offers, each with the newest weights that were fine-tuned from it."""

import logging
import re
import threading
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from brainbundles.bundle import find_bundle, open_bundle
from brainbundles.bundle.finding import read_metadata, shipped_bundles
from brainbundles.bundle.settings import read_config
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.io.checksums import file_checksum

if TYPE_CHECKING:
    from brainbundles.core.segmentation import Segmentation

WORK_FOLDER = "label_server"
WEIGHTS = Path("models", "model.pt")
INFERENCE = Path("configs", "inference.json")
ORIGIN = "fine_tuning.json"
FORMAT_VERSION = 1
# The methods that go on learning from plain pairs of scan and labels. Slicer runs the first model on each new scan.
_FINE_TUNED = ("slant", "udenseresnet")

# All bundles call their package `scripts`, and scans are scored on a thread of their own.
one_bundle_at_a_time = threading.Lock()
log = logging.getLogger(__package__)


def read_state(path: Path) -> dict[str, Any]:
    """One of the server's own JSON files, or nothing if it is not there."""
    state = read_config(path) if path.is_file() else {}
    if state.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise UsageError(f"{path}: this file needs a newer brainbundles")
    return state


def with_distinct_names(table: LabelTable) -> LabelTable:
    """Clients know a label by its name alone, and drop one called "background". Such names get their ids added."""
    times = Counter(["background", *(label.name.casefold() for label in table)])
    return LabelTable(
        tuple(
            replace(label, name=f"{label.name} ({label.index})") if times[label.name.casefold()] > 1 else label
            for label in table
        )
    )


@dataclass(frozen=True)
class Model:
    """The bundle at `root`, which is only read. What is made from it is kept in the folder `work`."""

    name: str
    root: Path
    work: Path

    @cached_property
    def metadata(self) -> dict[str, Any]:
        return read_metadata(self.root)

    @cached_property
    def checksum(self) -> str:
        return file_checksum(self.root / WEIGHTS)

    @property
    def completes(self) -> bool:
        """Whether it takes painted labels, and gives the rest."""
        return "atlas_labels" in read_config(self.root / INFERENCE)

    @property
    def trainable(self) -> bool:
        """Not so at a coarser level, since training reads the structures that were merged."""
        config = read_config(self.root / INFERENCE)
        merges = config.get("level", "structures") != "structures" or config.get("merge_sides")
        return self.metadata.get("trained_from", self.metadata["name"]).split()[0] in _FINE_TUNED and not merges

    @cached_property
    def table(self) -> LabelTable:
        """The labels of its results. A bundle whose labels are painted gives the tissues when nothing is."""
        from brainbundles.training.tissue_reference import TISSUES
        from brainbundles.transforms import CollectResultd

        with one_bundle_at_a_time, open_bundle(self.root, ["inference"]) as parser:
            steps = parser.get("postprocessing::transforms")
            collect = steps and parser.get_parsed_content(f"postprocessing::transforms::{len(steps) - 1}")
        if not isinstance(collect, CollectResultd):
            raise UsageError(f"{self.root} cannot be served: its postprocessing does not end with CollectResultd")
        return with_distinct_names(collect.merged or collect.table or TISSUES)

    def rounds(self) -> dict[int, Path]:
        """The fine-tuned bundles of this name by their number, in order."""
        names = (re.fullmatch(rf"{re.escape(self.name)}_(\d+)", path.name) for path in self.work.glob("trained/*"))
        return dict(sorted((int(name[1]), self.work / "trained" / name[0]) for name in names if name))

    def current(self) -> Path:
        """The newest bundle that was fine-tuned from these very weights, or else `root`."""
        newest_first = reversed(self.rounds().values())
        return next(
            (path for path in newest_first if read_state(path / ORIGIN).get("from") == self.checksum), self.root
        )

    def segment(self, scan: Path, bundle: Path, **settings: Any) -> "Segmentation":
        """With `bundle` as `current` gave it: a training may end at any time, and the caller names the weights."""
        from brainbundles.api import segment

        with one_bundle_at_a_time:
            result = segment(scan, bundle, **settings)
        return replace(result, table=with_distinct_names(result.table))


def _obstacle(root: Path) -> str:
    """Why the bundle cannot be a model, if so."""
    for needed in (INFERENCE, WEIGHTS):
        if not (root / needed).is_file():
            return f"it has no {needed}"
    formats = read_metadata(root).get("network_data_format", {})
    if formats.get("outputs", {}).get("pred", {}).get("format", "segmentation") != "segmentation":
        return "its result is an image, not labels"
    if len(formats.get("inputs", {}).get("image", {}).get("spatial_shape", "XYZ")) != 3:
        return "its input is not a 3D scan"
    if read_metadata(root).get("scans_per_result", 1) > 1:
        return "it compares several scans"
    return ""


def find_models(bundles: Sequence[str], work: Path) -> dict[str, Model]:
    """`bundles`, by name or folder, or else every shipped one that segments a 3D scan. Each has its folder's name."""
    if not bundles:
        shipped = shipped_bundles()
        names = dict.fromkeys([*(name for name in _FINE_TUNED if name in shipped), *shipped])
        bundles = [name for name in names if not _obstacle(shipped[name])]
    models: dict[str, Model] = {}
    for root in map(find_bundle, bundles):
        if obstacle := _obstacle(root):
            raise UsageError(f"{root} cannot be served: {obstacle}")
        if models.setdefault(root.name, Model(root.name, root, work)).root != root:
            raise UsageError(f"{models[root.name].root} and {root} would both be '{root.name}'; rename one folder")
    return models
