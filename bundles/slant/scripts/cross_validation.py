"""Cross-validation that keeps each fold's best model (section 3.7)."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import ignite.distributed as idist
import numpy as np
from torch import nn

from brainbundles.core.label_table import LabelTable
from brainbundles.core.overlap import dice_by_label
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.io.tables.rows import format_table
from brainbundles.levels import merged_channels
from brainbundles.networks.weights import check_unfinished
from brainbundles.training.subjects import Subject
from brainbundles.transforms import SparseTileInferer


def split_folds(count: int, folds: int, seed: int) -> list[list[int]]:
    """The numbers below `count`, shuffled by `seed`, in parts as equal as can be."""
    if not 2 <= folds <= count:
        raise UsageError(f"cross-validation needs at least 2 folds, and a scan for each; not {folds} for {count} scans")
    return [sorted(part.tolist()) for part in np.array_split(np.random.default_rng(seed).permutation(count), folds)]


class BoxDice:
    """A network's Dice in the MNI box: the mean over the labels that a subject has, then over `subjects`."""

    def __init__(self, subjects: Sequence[Subject], table: LabelTable, inferer: SparseTileInferer) -> None:
        self.subjects, self.table, self.inferer = subjects, table, inferer

    def __call__(self, network: Any) -> float:
        merged, means = merged_channels(self.table.structures, self.table), []
        for subject in self.subjects:
            image = subject.aligned_image()[None].to(network.reach.device)
            channels, probabilities = self.inferer(image, network)[0].chunk(2)
            found = channels.gather(0, probabilities.argmax(0, keepdim=True))[0].short().numpy()
            wanted = merged[subject.aligned_channels(self.inferer.voxel_size)]
            means.append(np.mean([*dice_by_label(found, wanted, range(1, len(self.table) + 1)).values()] or [0]))
        return float(np.mean(means))


class CrossValidation:
    """Trains a copy of `network` for each fold, on the other folds' subjects, in `output_dir/foldN`.

    `samples`, `optimizer` and `trainer` are the config's items with their arguments, not yet made. Each fold's best
    weights become `models/foldN.pt`, and the best of those `models/model.pt`. `folds.tsv` has every score.
    """

    def __init__(
        self,
        subjects: list[Subject],
        table: LabelTable,
        network: nn.Module,
        inferer: SparseTileInferer,
        samples: Callable[..., Any],
        optimizer: partial[Any],
        trainer: partial[Any],
        output_dir: str | Path,
        folds: int = 3,
        seed: int = 0,
    ) -> None:
        if not all(isinstance(item, partial) for item in (samples, optimizer, trainer)):
            raise UsageError("give cross_validation after any overlay that replaces samples, optimizer or trainer")
        self.subjects, self.table, self.network, self.inferer = subjects, table, network, inferer
        self.samples, self.optimizer, self.trainer, self.output_dir = samples, optimizer, trainer, Path(output_dir)
        self.folds = split_folds(len(subjects), folds, seed)

    def run(self) -> None:
        if not (self.output_dir / "fold1" / "checkpoint.pt").exists():
            check_unfinished(self.output_dir)
        scores = [self._train(number, held_out) for number, held_out in enumerate(self.folds, 1)]
        if idist.get_rank() > 0:
            return
        rows, best = list[tuple[object, ...]](), [max(by_step.values()) for by_step in scores]
        models = self.output_dir / "models"
        models.mkdir(exist_ok=True)
        for number, (held_out, by_step) in enumerate(zip(self.folds, scores, strict=True), 1):
            kept, names = max(by_step, key=by_step.__getitem__), " | ".join(self.subjects[i].name for i in held_out)
            rows += [(number, step, f"{dice:.4f}", int(step == kept), names) for step, dice in by_step.items()]
            weights = (self.output_dir / f"fold{number}" / "models" / "best.pt").read_bytes()
            write_if_changed(models / f"fold{number}.pt", weights)
            if number == 1 + np.argmax(best):
                write_if_changed(models / "model.pt", weights)
        table = self.output_dir / "folds.tsv"
        write_if_changed(table, format_table(("fold", "step", "dice", "kept", "held_out"), rows).encode())
        print(f"Best Dice of each fold: {', '.join(f'{dice:.4f}' for dice in best)}; all scores are in {table}")

    def _train(self, number: int, held_out: list[int]) -> dict[int, float]:
        network = deepcopy(self.network)
        others = [subject for i, subject in enumerate(self.subjects) if i not in held_out]
        is_torchs = "params" in self.optimizer.keywords
        trainer = self.trainer(
            network=network,
            samples=self.samples(subjects=others, network=network),  # so the prior, too, is of these alone
            optimizer=self.optimizer(**({"params": network.parameters()} if is_torchs else {"network": network})),
            output_dir=self.output_dir / f"fold{number}",
            validate=BoxDice([self.subjects[i] for i in held_out], self.table, self.inferer),
            recipe={**self.trainer.keywords["recipe"], "split into folds": self.folds},
        )
        trainer.run()
        return trainer.scores
