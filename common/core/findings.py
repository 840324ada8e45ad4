"""Doubts and notes: a sentence for the reader, with a code for programs."""

from collections.abc import Container, Iterable
from typing import Self

# The doubts that have others as their consequence, earliest cause first.
_EXPLAINS: dict[str, tuple[str, ...]] = {
    "voxel_size": ("too_large", "too_small"),
    "orientation": ("rotation",),
    "thick_slices": ("labels",),
    "resampled_slices": ("labels",),
    "no_cerebellum": ("too_small", "alignment", "contrast", "rotation", "labels", "tissues"),
    "too_large": ("cut", "outline", "alignment", "contrast", "rotation", "motion", "abnormal_tissue", "labels"),
    "cut": ("too_small", "alignment", "labels"),
    "gaps": ("cut", "too_small", "alignment", "labels"),
    "too_small": ("labels",),
    "outline": ("motion", "labels"),
    "alignment": ("motion", "labels"),
    "motion": ("labels",),
    "abnormal_tissue": (),
    "contrast": ("labels",),
    "rotation": (),
    "labels": (),
}


class Finding(str):
    """A sentence with a `code`. Programs branch on the code, so that the wording is free to change."""

    code: str

    def __new__(cls, code: str, sentence: str) -> Self:
        finding = super().__new__(cls, sentence)
        finding.code = code
        return finding

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return Finding, (self.code, str(self))


def code_of(finding: str) -> str:
    """A plain sentence, such as a user's own check gives, has the code "other"."""
    return getattr(finding, "code", "other")


def codes_of(findings: Iterable[str]) -> set[str]:
    return set(map(code_of, findings))


def root_causes(doubts: Iterable[str], ignore: Container[str] = ()) -> tuple[str, ...]:
    """`doubts` without those that another explains, such as wrong volumes in a brain that is cut off."""
    doubts, order = [doubt for doubt in doubts if code_of(doubt) not in ignore], list(_EXPLAINS)
    explained = {code for cause in codes_of(doubts) for code in _EXPLAINS.get(cause, ())}
    left = [doubt for doubt in doubts if code_of(doubt) not in explained]
    return tuple(sorted(left, key=lambda doubt: [*order, code_of(doubt)].index(code_of(doubt))))
