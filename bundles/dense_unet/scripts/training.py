"""Training that keeps the model of the lowest validation loss (Buser et al., section 4.2)."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import ignite.distributed as idist
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import default_collate

from brainbundles.dense.cases import Case
from brainbundles.errors import UsageError
from brainbundles.io.atomic import write_if_changed
from brainbundles.training.trainer import Trainer

from .samples import as_scanned, view

_VALIDATION_CASES, _CHUNK = 48, 8


class ValidationScore:
    """Minus the `loss` of a network on some of the `cases`, in their standard frame or a `field` as scanned."""

    def __init__(
        self, cases: Sequence[Case], loss: Callable[[Tensor, Tensor], Tensor], field: int | None = None
    ) -> None:
        chosen = cases[:: -(-len(cases) // _VALIDATION_CASES)]
        views = [as_scanned(case, field) if field else view(case, np.eye(3)) for case in chosen]
        self.batch, self.loss = default_collate(views), loss

    @torch.no_grad()
    def __call__(self, network: nn.Module) -> float:
        images, target = (each.to(next(network.parameters()).device) for each in self.batch)
        return -self.loss(network(images), target).item()


class BestModelTrainer(Trainer):
    """A `Trainer` that ends by making the best of its validated models the bundle's `model.pt`."""

    def run(self) -> None:  # type: ignore[override]
        super().run()
        if idist.get_rank() == 0:
            models = self.output_dir / "models"
            write_if_changed(models / "model.pt", (models / "best.pt").read_bytes())
            loss = -self.scores[self.best_step]
            print(f"Kept the model of step {self.best_step}, with a validation loss of {loss:.4f}")


class FullBatchTrainer(BestModelTrainer):
    """For L-BFGS, whose line search needs the same loss at every step: that of `batch_size` samples, drawn once."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, constant_rate=True)
        if idist.get_world_size() > 1:
            raise UsageError("L-BFGS trains in one process; leave out torchrun")
        self.recipe["batch_size"] = self.batch_size
        # L-BFGS views each gradient as one row, which those of kernels in channels-last order are not.
        self.model.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]

    @cached_property
    def _chunks(self) -> list[Any]:
        rng = np.random.default_rng(self.seed)
        samples = [self.samples(rng) for _ in range(self.batch_size)]
        return [default_collate(samples[start : start + _CHUNK]) for start in range(0, len(samples), _CHUNK)]

    def _batches(self) -> Any:
        while True:
            yield self._chunks

    def _iteration(self, engine: Any, batchdata: Any) -> dict[str, Any]:
        def evaluate() -> Any:
            self.optimizer.zero_grad()
            total = torch.zeros(())
            for chunk in batchdata:
                inputs, target = self._prepare(chunk, self.state.device)
                loss = self.loss_function(self.inferer(inputs, self.model), target) * len(target) / self.batch_size
                loss.backward()
                total += loss.item()
            return total

        self.model.train()
        return {"loss": self.optimizer.step(evaluate)}
