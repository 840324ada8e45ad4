"""The `dataset` of an inference, a property that MONAI's `ConfigWorkflow` reads and sets."""

from typing import Any

from ..bundle.monai_command import as_texts
from ..errors import UsageError


def list_inputs(inputs: Any, dataset_dir: Any) -> list[dict[str, str]]:
    """The `data` of an inference's `dataset`. Each "image" is a scan, or a folder or list that is searched later."""
    named, folders = as_texts("input", inputs), as_texts("dataset_dir", dataset_dir)
    if named and folders:
        raise UsageError("give input or dataset_dir, not both")
    return [{"image": path} for path in named or folders]
