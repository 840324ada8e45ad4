"""Training that can be stopped at any time and goes on where it was."""

import logging
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ignite.distributed as idist
import numpy as np
import torch
from ignite.engine import Events
from ignite.utils import apply_to_tensor, convert_tensor
from monai.engines import SupervisedTrainer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from torch import Tensor, nn
from torch.utils.data import default_collate

from brainbundles.errors import UsageError
from brainbundles.networks.device import ThinInFloat32, autocast
from brainbundles.networks.trained_weights import save_trained
from brainbundles.networks.weights import check_unfinished, save_whole

FORMAT_VERSION = 1
Sample = tuple[Sequence[Tensor], Any]


def learning_rate_factor(step: int, steps: int, warmup: int = 60, decay_share: float = 0.6) -> float:
    """A linear rise, a plateau, and a linear fall to zero over the last `decay_share` of the steps."""
    return min(1.0, (step + 1) / warmup, (steps - step) / (decay_share * steps))


@contextmanager
def _without_denormals() -> Iterator[None]:
    """A confident network's tiny gradients would slow every step severalfold."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _join_processes(backend: str) -> None:
    """In a SLURM job ignite takes each task for one process. `torchrun` knows better, so the job is hidden from it."""
    launched = {"RANK", "LOCAL_RANK", "MASTER_ADDR", "MASTER_PORT"} <= os.environ.keys()
    job = os.environ.pop("SLURM_JOB_ID", None) if launched else None
    try:
        if idist.backend() is None:
            idist.initialize(backend)
    finally:
        if job is not None:
            os.environ["SLURM_JOB_ID"] = job


class Trainer(SupervisedTrainer):
    """Trains on random samples: `samples(rng)` gives the network's arguments and the loss's target.

    Every `save_every` steps it writes `checkpoint.pt`, from which a rerun resumes, and `models/model.pt` to
    `output_dir`. A sample depends on the seed, the step and the process alone, so a resumed run ends as an
    unbroken one does. Under `torchrun`, each process draws `batch_size` samples and the gradients are averaged.
    `recipe` holds plain values, such as the data's checksums, that must be as before for a run to resume.
    So must `settings`, which go into the weights file too. If only a part of `network` is shipped, that is `export`.

    `samples` may draw a batch as a whole, by `samples.batch(rng, size)`. A network of which a step uses only a part
    says so by an attribute `partly_used`. `validate(network)` is a score, taken every `validate_every` steps and at the
    end; the weights with the highest are kept as `models/best.pt`.

    The learning rate follows `learning_rate_factor` or is constant, and falls to a tenth after `drop_after` steps.
    """

    def __init__(
        self,
        network: nn.Module,
        samples: Callable[[np.random.Generator], Sample],
        loss: Callable[[Any, Any], Tensor],
        optimizer: torch.optim.Optimizer,
        steps: int,
        output_dir: str | Path,
        device: torch.device,
        batch_size: int = 1,
        precision: str = "auto",
        seed: int = 0,
        save_every: int = 50,
        recipe: Mapping[str, Any] | None = None,
        settings: Mapping[str, Any] | None = None,
        export: nn.Module | None = None,
        constant_rate: bool = False,
        validate: Callable[[nn.Module], float] | None = None,
        validate_every: int = 250,
        drop_after: int | None = None,
    ) -> None:
        if not output_dir:
            raise UsageError("set output_dir to the folder for the trained weights")
        if min(steps, batch_size, save_every, validate_every) < 1:
            raise UsageError("steps, batch_size, save_every and validate_every must be at least 1")
        self.model, self.samples, self.output_dir = network, samples, Path(output_dir)
        self.steps, self.batch_size, self.seed, self.precision = steps, batch_size, seed, precision
        self.save_every, self.step, self.losses = save_every, 0, list[float]()
        self.settings, self.export = dict(settings or {}), network if export is None else export
        self.recipe = {"seed": seed, **(recipe or {}), **self.settings}
        self.constant_rate, self.validate, self.validate_every = constant_rate, validate, validate_every
        self.drop_after = steps if drop_after is None else drop_after
        self.scores: dict[int, float] = {}  # by step
        self.peak_rates = [group["lr"] for group in optimizer.param_groups]
        if int(os.environ.get("WORLD_SIZE", 1)) > 1:
            _join_processes("nccl" if device.type == "cuda" else "gloo")
            # Buffers are atlases, equal in every process, and gloo cannot send int16. torch 2.13 deprecates the
            # argument without yet having one that does the same.
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                network = nn.parallel.DistributedDataParallel(
                    network, broadcast_buffers=False, find_unused_parameters=getattr(network, "partly_used", False)
                )
        super().__init__(
            device,
            max_epochs=1,
            epoch_length=steps,
            train_data_loader=self._batches(),
            network=network,
            optimizer=optimizer,
            loss_function=loss,
            prepare_batch=self._prepare,
            inferer=self._predict,  # type: ignore[arg-type]
            decollate=False,
            optim_set_to_none=True,
        )
        self.logger.setLevel(logging.CRITICAL)
        self.add_event_handler(Events.ITERATION_STARTED, self._schedule)
        self.add_event_handler(Events.ITERATION_COMPLETED, self._record)

    def run(self) -> None:  # type: ignore[override]
        self._resume()
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self.progress = Progress(
            *columns, refresh_per_second=1, console=Console(stderr=True, log_path=False), disable=idist.get_rank() > 0
        )
        self.task = self.progress.add_task("training", total=self.steps, completed=self.step)
        with self.progress, _without_denormals():
            if self.step < self.steps:
                self.state.epoch_length = self.steps - self.step
                super().run()
            elif idist.get_rank() == 0:
                self._export("model.pt")

    def _batches(self) -> Iterator[Any]:
        while True:
            rng = np.random.default_rng([self.seed, self.step, idist.get_rank()])
            torch.manual_seed(rng.spawn(1)[0].integers(2**63))  # for dropout
            if hasattr(self.samples, "batch"):
                yield default_collate(self.samples.batch(rng, self.batch_size))
            else:
                yield default_collate([self.samples(rng) for _ in range(self.batch_size)])

    @staticmethod
    def _prepare(batch: Any, device: Any = None, non_blocking: bool = False) -> tuple[Any, Any]:
        inputs, target = batch
        return convert_tensor(inputs, device, non_blocking), convert_tensor(target, device, non_blocking)

    def _predict(self, inputs: Sequence[Tensor], network: nn.Module) -> Any:
        with autocast(torch.device(self.state.device or "cpu"), self.precision), ThinInFloat32():
            return apply_to_tensor(network(*inputs), Tensor.float)

    def _schedule(self) -> None:
        factor = 1.0 if self.constant_rate else learning_rate_factor(self.step, self.steps)
        for group, peak in zip(self.optimizer.param_groups, self.peak_rates, strict=True):
            group["lr"] = peak * factor * (1 if self.step < self.drop_after else 0.1)

    def _record(self) -> None:
        self.step += 1
        self.losses.append(self.state.output["loss"].item())  # type: ignore[index]
        if not np.isfinite(self.losses[-1]):
            raise UsageError(f"the loss is not finite at step {self.step}; lower learning_rate and run again")
        self.progress.update(self.task, completed=self.step)
        if idist.get_rank() > 0:
            return
        if self.validate and (self.step % self.validate_every == 0 or self.step == self.steps):
            self.scores[self.step] = self.validate(self.export.eval())
            self.model.train()
            self.progress.console.log(f"step {self.step}, validation {self.scores[self.step]:.4f}")
            if self.best_step == self.step:
                self._export("best.pt")
        if self.step % self.save_every == 0 or self.step == self.steps or self.step in self.scores:
            state = {
                "network": self.model.state_dict(),
                "optimizer": self.optimizer.state_dict(),
                "scores": self.scores,
            }
            save_whole(
                {"format_version": FORMAT_VERSION, "step": self.step, "recipe": self.recipe, **state}, self._checkpoint
            )
            self._export("model.pt")
            self.progress.console.log(f"step {self.step}, loss {np.mean(self.losses):.4f}")
            self.losses.clear()

    @property
    def best_step(self) -> int:
        return max(self.scores, key=self.scores.__getitem__)

    def _export(self, name: str) -> None:
        save_trained(self.export, self.output_dir / "models" / name, self.settings)

    @property
    def _checkpoint(self) -> Path:
        return self.output_dir / "checkpoint.pt"

    def _resume(self) -> None:
        if not self._checkpoint.exists():
            check_unfinished(self.output_dir)
            return
        state = torch.load(self._checkpoint, map_location="cpu", weights_only=True)
        if state["format_version"] > FORMAT_VERSION:
            raise UsageError(f"{self._checkpoint}: this checkpoint needs a newer brainbundles")
        if changed := [key for key, value in state.get("recipe", {}).items() if self.recipe.get(key) != value]:
            raise UsageError(f"{self._checkpoint}: it was trained with another {changed[0]}; train into a new folder")
        if state["step"] > self.steps:
            raise UsageError(f"{self._checkpoint}: it has had {state['step']} steps; ask for more, or use a new folder")
        try:
            self.model.load_state_dict(state["network"])
        except RuntimeError as error:
            raise UsageError(f"{self._checkpoint}: it is for another network; train into a new folder") from error
        self.optimizer.load_state_dict(state["optimizer"])
        self.step, self.scores = state["step"], state.get("scores", {})


def set_up_trainer(trainer: Trainer, max_epochs: int, inferer: Callable[..., Any]) -> Trainer:
    """`trainer`, which now makes its steps `max_epochs` times, and calls its network through MONAI's `inferer`."""
    if type(max_epochs) is not int or max_epochs < 1:
        raise UsageError(f"max_epochs takes a whole number from 1, not {max_epochs!r}")
    trainer.steps *= max_epochs
    trainer.drop_after *= max_epochs
    in_its_precision: Any = trainer.inferer

    def predict(inputs: Sequence[Any], network: Any) -> Any:
        return in_its_precision(inputs, lambda first, *others: inferer(first, network, *others))

    trainer.inferer = predict  # type: ignore[assignment]
    return trainer
