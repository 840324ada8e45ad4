"""Get from an exception, however deeply MONAI has wrapped it, to one line and an exit status."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError, UsageError

DEBUG_VARIABLE = "BRAINBUNDLES_DEBUG"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def user_error(error: BaseException) -> InputError | UsageError | None:
    """The error behind `error` that a user can put right, if there is one."""
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, InputError | UsageError):
            return cause
    # A component that refuses its arguments was given a wrong setting.
    if str(error).startswith("Failed to instantiate component") and isinstance(causes[-1], ValueError):
        return UsageError(f"{str(error).partition(' with keywords')[0]}: {causes[-1]}; check the settings")
    return None


@contextmanager
def unwrapped_errors() -> Iterator[None]:
    """Raise the `InputError` or `UsageError` itself where MONAI raises a `RuntimeError` from it."""
    try:
        yield
    except RuntimeError as error:
        if (cause := user_error(error)) is None:
            raise
        raise cause from cause.__cause__


def describe(error: BaseException) -> str:
    """What went wrong at the root of `error`. Prints the traceback too if BRAINBUNDLES_DEBUG is set."""
    if os.environ.get(DEBUG_VARIABLE):
        traceback.print_exception(error)
    if cause := user_error(error):
        return str(cause)
    *_, root = _causes(error)
    if isinstance(root, MemoryError) or "can't allocate memory" in str(root) or "out of memory" in str(root):
        return "ran out of memory; use fewer jobs or a larger machine"
    return f"failed with {type(root).__name__}: {root}; set {DEBUG_VARIABLE}=1 to see where"


def one_line(text: str) -> str:
    """`text` without line breaks, and with the bytes of a file name that is not UTF-8 spelled out."""
    return " ".join(text.splitlines()).encode(errors="backslashreplace").decode()


def report_error(error: BaseException) -> int:
    """Print the one line of an error that ends the program, and return the exit status."""
    print(one_line(f"error: {describe(error)}"), file=sys.stderr)
    return 2 if isinstance(user_error(error), UsageError) else 1
