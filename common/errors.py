"""The errors that a user can put right. Each prints as one line."""

from os import PathLike


class UsageError(ValueError):
    """The command or its settings are wrong, so nothing can run (exit status 2)."""


class InputError(ValueError):
    """One file cannot be used (exit status 1). `cause` says why, and what to do about it."""

    def __init__(self, path: str | PathLike[str], cause: str) -> None:
        super().__init__(str(path), cause)
        self.path, self.cause = str(path), cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"
