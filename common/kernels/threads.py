"""Running kernels that release the GIL on as many threads as torch may use."""

import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """torch's, or 1 in a program that has no need of torch and should not wait for its import."""
    return sys.modules["torch"].get_num_threads() if "torch" in sys.modules else 1


def on_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """What `work` gives for each item. The calls run in any order."""
    items = list(items)
    if len(items) < 2 or thread_count() == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, items))


def pieces(length: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `length` items."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
