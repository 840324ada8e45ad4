"""Training for the methods that need no gradients."""

from pathlib import Path
from typing import Any

from ..errors import UsageError
from ..networks.weights import check_unfinished, save_weights


def fit_and_save(network: Any, output_dir: str | Path | None, **examples: Any) -> None:
    """Calls `network.fit(**examples)`, which fills its buffers, and writes `models/model.pt` to `output_dir`."""
    if not output_dir:
        raise UsageError("set output_dir to the folder for the trained weights")
    check_unfinished(output_dir)
    network.fit(**examples)
    save_weights(network, Path(output_dir) / "models" / "model.pt")
