"""What stands behind the properties that MONAI's `ConfigWorkflow` reads and sets."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from ..bundle.monai_command import as_texts
from ..errors import UsageError

if TYPE_CHECKING:
    from .trainer import Trainer


def list_inputs(inputs: Any, dataset_dir: Any) -> list[dict[str, str]]:
    """The `data` of an inference's `dataset`. Each "image" is a scan, or a folder or list that is searched later."""
    named, folders = as_texts("input", inputs), as_texts("dataset_dir", dataset_dir)
    if named and folders:
        raise UsageError("give input or dataset_dir, not both")
    return [{"image": path} for path in named or folders]


def set_up_trainer(trainer: "Trainer", max_epochs: int, inferer: Callable[..., Any]) -> "Trainer":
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
