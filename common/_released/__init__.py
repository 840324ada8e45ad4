"""The modules of version 0.1.0 that have moved since, under their old names. No new code belongs here.

A bundle that a user trained is a copy of a released bundle's scripts and configs, and so names these modules.
Each file here only imports from the new place, except `reach`, which has none because only tests use it now.
`tests/release/` holds the list of names that must stay.
"""

from pathlib import Path


def old_modules(folder: str = "") -> str:
    """The entry for a package's `__path__` through which its old modules are found."""
    return str(Path(__file__).parent / folder)
