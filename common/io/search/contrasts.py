"""The contrasts that a search can ask for, and what names say about them."""

import re
from collections.abc import Iterable, Sequence

from ...core.findings import Finding
from ...errors import UsageError

T1 = "T1w"
CONTRASTS = (T1, "T2w", "FLAIR", "PDw")
_WORD = re.compile(
    r"(?<![^\W_])(?:(?P<FLAIR>(?:t2.?)?flair)|(?P<T1w>t1(?:w|c|ce|gd)?)|(?P<T2w>t2w?)|(?P<PDw>pdw?))(?![^\W_])", re.I
)
_BY_SUFFIX = {name.lower(): name for name in CONTRASTS} | {"unit1": T1}


def parse_contrasts(given: str | Sequence[str]) -> tuple[str, ...]:
    """Names from `CONTRASTS` for a setting such as "T2w,FLAIR" or "all", in any letter case and with or without "w"."""
    text = " ".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    known = {name.lower().removesuffix("w"): {name} for name in CONTRASTS} | {"all": {*CONTRASTS}}
    words = [word.removesuffix("w") for word in re.findall(r"[^\s,\[\]'\"]+", text.lower())]
    if not words or not {*words} <= known.keys():
        raise UsageError(f"contrast takes {', '.join(CONTRASTS)}, several of these with commas, or all; not {given!r}")
    return tuple(name for name in CONTRASTS if any(name in known[word] for word in words))


def split_suffix(stem: str) -> tuple[str, str]:
    """A file's stem without its BIDS suffix, and the contrast that this names. Other stems stay whole."""
    rest, _, suffix = stem.rpartition("_")
    return (rest, _BY_SUFFIX[suffix.lower()]) if suffix.lower() in _BY_SUFFIX else (stem, "")


def split_loosely(stem: str) -> tuple[str, str]:
    """As `split_suffix`, for a word anywhere in the stem. This is a guess, since t1 and t2 also name points in time."""
    if not (found := _WORD.search(stem)):
        return stem, ""
    return stem[: found.start()] + stem[found.end() :], str(found.lastgroup)


def lacking(wanted: Sequence[str] | None, present: Iterable[str]) -> str:
    """What to say of a subject without a `wanted` scan. None stands for a bundle that has no setting for it."""
    present = sorted({*present} - {"", *(wanted or [T1])})
    text = f"has no {' or '.join(wanted or [T1])} scan" + (f", only {', '.join(present)}" if present else "")
    usable = [name for name in present if name in CONTRASTS]
    advice = f"; ask for what it has with --set contrast={','.join(usable)}" if wanted and usable else ""
    return Finding("lacking", text + advice)
