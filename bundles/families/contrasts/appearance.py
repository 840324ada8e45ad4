"""How bright each tissue is in a simulated scan, where white matter is 1."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

PALLIDUM, PUTAMEN, CAUDATE, THALAMUS = (55, 56), (57, 58), (23, 30, 36, 37), (59, 60)
LIMBIC, CEREBELLAR_CORTEX = (31, 32, 47, 48, 75, 76), (38, 39, 71, 72, 73)
STEM, DIENCEPHALON, CEREBELLAR_WHITE = (35,), (61, 62), (40, 41)
ORDINARY = 0.45  # the usual share of MPRAGE among the T1 scans
Ids = tuple[int, ...]


@dataclass(frozen=True)
class Appearance:
    """One draw of a sequence on a scanner.

    `texture` is how much of the training scan's variation within white matter remains. `faded` moves structures
    towards white matter by a share, after which `gains` multiply them. `lining` is added along the ventricles,
    and `iron` is the share by which unlabelled small nuclei darken.
    `vessels` is None where none stand out, and `bone` where it is dark. An `ordinary` scan is a research MPRAGE, like
    the training scans.
    """

    grey: float
    fluid: float
    lesion: float
    dura: float
    sinus: float
    fat: float
    texture: float = 1.0
    lining: float = 0.0
    iron: float = 0.0
    plexus: float | None = None
    vessels: float | None = None
    bone: float | None = None
    ordinary: bool = False
    faded: dict[Ids, float] = field(default_factory=dict)
    gains: dict[Ids, float] = field(default_factory=dict)

    @property
    def enhanced(self) -> bool:
        """Whether blood is bright, as with gadolinium."""
        return self.vessels is not None and self.vessels > 1


def _t1(rng: np.random.Generator, ordinary: float = ORDINARY) -> Appearance:
    """MPRAGE; or spin echo, MP2RAGE and FreeSurfer's normalisation, where the nuclei fade; or any with gadolinium."""
    draw = rng.uniform
    dura = draw(0.35, 0.75)
    if rng.random() < ordinary:
        grey, fluid = rng.normal(0.63, 0.035), draw(0.08, 0.2)
        return Appearance(grey, fluid, draw(0.3, 0.8), dura, dura, draw(0.5, 1.3), draw(0.8, 1.1), ordinary=True)
    grey = draw(0.45, 0.78) if rng.random() < 0.45 else draw(0.75, 0.92)
    fluid = draw(0.04, 0.2) + draw(0.1, 1.2) * max(grey - 0.62, 0)
    enhanced, fade = rng.random() < 0.33, rng.random() ** 0.6
    return Appearance(
        grey,
        fluid,
        lesion=fluid + (1 - fluid) * draw(0.17, 0.8),
        dura=draw(0.6, 1.6) if enhanced else dura,
        sinus=draw(1.2, 2.4) if enhanced else draw(0.3, 1),
        fat=draw(0.5, 2),
        texture=draw(0.1, 1) * min(1, 1.5 * (1 - grey) / 0.38),
        plexus=draw(1, 2) if enhanced else None,
        vessels=draw(1.2, 2.2) if enhanced else None,
        faded={
            PALLIDUM: min(1, fade * draw(0.8, 2.5)),
            PUTAMEN: fade * draw(0.2, 0.9),
            CAUDATE: fade * draw(0, 0.6),
            THALAMUS: fade * draw(0.2, 0.9),
            DIENCEPHALON: fade * draw(0, 1),
            STEM + CEREBELLAR_WHITE: fade * draw(0, 0.6),
        },
        gains={
            PALLIDUM: 1 + fade * draw(-0.02, 0.08),
            CEREBELLAR_CORTEX: rng.normal(1.03, 0.05),
            LIMBIC: rng.normal(1.01, 0.03),
        },
    )


def inversion_recovery(rng: np.random.Generator) -> Appearance:
    """A T1 that keeps its sign, raised until fluid is near 0. What gives no signal is then mid-grey."""
    grey, fluid, nothing = rng.uniform(0.4, 0.78), rng.uniform(0.02, 0.1), rng.uniform(0.35, 0.65)
    lesion = fluid + (1 - fluid) * rng.uniform(0.2, 0.8)
    return replace(_t1(rng, 1), grey=grey, fluid=fluid, lesion=lesion, sinus=nothing, bone=nothing, ordinary=False)


def _nuclei(rng: np.random.Generator, strength: float) -> dict[str, Any]:
    """How structures differ from cortex under T2 weighting of some `strength`. Iron darkens them, more so with age."""
    draw, iron = rng.uniform, strength * rng.random()
    return {
        "iron": iron * draw(0.2, 0.5),
        "faded": {THALAMUS: strength * draw(0, 1), PUTAMEN: strength * draw(0, 0.6)},
        "gains": {
            PALLIDUM: 0.98 - iron * draw(0.25, 0.5),
            PUTAMEN: 1.08 - iron * draw(0, 0.28),
            CAUDATE: 1.04 - iron * draw(0, 0.15),
            THALAMUS: rng.normal(1 - 0.04 * iron, 0.04 * strength),
            DIENCEPHALON: 1 + strength * draw(-0.1, 0.1),
            STEM: 1 + strength * draw(-0.08, 0.14),
            CEREBELLAR_WHITE: 1 + strength * draw(-0.1, 0.12),
            LIMBIC: 1 + strength * draw(0.02, 0.22),
            CEREBELLAR_CORTEX: 1 + strength * draw(-0.05, 0.18),
        },
    }


def _t2(rng: np.random.Generator) -> Appearance:
    draw = rng.uniform
    grey = 1.15 + 0.55 * rng.random() ** 1.3
    fluid = grey * draw(1.4, 2.7)
    return Appearance(
        grey,
        fluid,
        lesion=1 + (fluid - 1) * draw(0.25, 0.85),
        dura=draw(0.3, 1),
        sinus=draw(0.1, 1.3),
        fat=draw(0.5, 2.5),
        texture=draw(0.3, 1),
        plexus=fluid * draw(0.5, 0.95),
        vessels=draw(0.1, 0.6),
        **_nuclei(rng, 1),
    )


def _flair(rng: np.random.Generator) -> Appearance:
    draw = rng.uniform
    grey = 1.08 + 0.47 * rng.random() ** 1.5
    return Appearance(
        grey,
        fluid=draw(0.05, 0.55),
        lesion=grey * draw(1.1, 1.6),
        dura=draw(0.2, 1.1),
        sinus=draw(0.1, 0.9),
        fat=draw(0.4, 2),
        texture=draw(0.3, 1),
        lining=draw(0.05, 0.7),
        plexus=draw(0.6, 1.6),
        **_nuclei(rng, 0.9),
    )


def _proton_density(rng: np.random.Generator) -> Appearance:
    draw = rng.uniform
    grey = draw(1.1, 1.35)
    return Appearance(
        grey,
        fluid=grey * draw(0.8, 1.35),
        lesion=grey * draw(1, 1.25),
        dura=draw(0.5, 1.1),
        sinus=draw(0.1, 1.1),
        fat=draw(0.6, 1.6),
        texture=draw(0.3, 1),
        vessels=draw(0.1, 0.6),
        **_nuclei(rng, 0.35),
    )


APPEARANCES: dict[str, Callable[[np.random.Generator], Appearance]]
APPEARANCES = {"T1w": _t1, "T2w": _t2, "FLAIR": _flair, "PDw": _proton_density}


def draw_appearance(rng: np.random.Generator, contrast: str, ordinary: float) -> Appearance:
    """`ordinary` is the share of MPRAGE among the T1 scans."""
    return _t1(rng, ordinary) if contrast == "T1w" else APPEARANCES[contrast](rng)
