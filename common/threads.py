"""Running kernels that release the GIL on as many threads as torch may use."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import torch

Item = TypeVar("Item")


def on_threads(work: Callable[[Item], None], items: Iterable[Item]) -> None:
    """Calls `work` for every item, in any order."""
    with ThreadPoolExecutor(torch.get_num_threads()) as pool:
        list(pool.map(work, items))


def pieces(length: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `length` items."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
