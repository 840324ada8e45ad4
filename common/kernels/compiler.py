"""How kernels are compiled and cached."""

import hashlib
import inspect
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core.caching import FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
_COMPILED: Any = (Dispatcher, _Intrinsic)


class _Cache(FunctionCache):
    """numba looks only at a kernel's own file, and would miss a change to the helpers that are compiled into it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        helpers = [each.__wrapped__ for each in function.__globals__.values() if isinstance(each, _COMPILED)]
        files = {*Path(__file__).parent.glob("*.py"), *map(Path, map(inspect.getfile, [function, *helpers]))}
        self.sources = hashlib.sha256(b"".join(sorted(map(Path.read_bytes, files)))).hexdigest()

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(sig, codegen), self.sources, self._py_func.__module__)


def _private_folder() -> Path:
    """This user's folder among the temporary files. A cache holds code, so no one else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows each user has temporary files of their own
    folder = Path(tempfile.gettempdir(), f"brainbundles-kernels-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or (user is not None and (found.st_uid != user or found.st_mode & 0o077)):
        raise PermissionError(folder)
    return folder


def _cache_for(function: Callable[..., Any]) -> FunctionCache | NullCache:
    """In NUMBA_CACHE_DIR, beside the source or in the user's home, as numba chooses; or else private; or else none."""
    with suppress(RuntimeError):
        return _Cache(function)
    chosen = config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        config.CACHE_DIR = str(_private_folder())  # type: ignore[attr-defined]
        return _Cache(function)
    except (RuntimeError, OSError):
        return NullCache()
    finally:
        config.CACHE_DIR = chosen  # type: ignore[attr-defined]


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with `options`, for a cached loop that releases the GIL."""

    def compiled(function: Function) -> Function:
        if function.__module__.startswith("scripts."):
            # numba imports a cached kernel's module by name, and `scripts` is the name of every bundle's package.
            path = Path(function.__code__.co_filename)
            name = f"_kernels_{path.parents[1].name}_{path.stem}".replace(".", "_")
            sys.modules[name] = sys.modules[function.__module__]
            function.__module__ = function.__globals__["__name__"] = name
        dispatcher: Any = njit(nogil=True, **options)(function)
        dispatcher._cache = _cache_for(function)  # what `cache=True` does, with numba's own class
        return cast(Function, dispatcher)

    return compiled
