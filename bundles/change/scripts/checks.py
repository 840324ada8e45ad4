"""Whether two scans can be compared: one person, one contrast, alike protocols, and a good registration."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from brainbundles.anatomy.checks import is_scaled_to_template
from brainbundles.core.findings import Finding, code_of, codes_of
from brainbundles.core.label_table import LabelTable
from brainbundles.core.totals import CORTEX
from brainbundles.io.participants import has_agent
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.volume import Data, adding

from .deformation import halved, met
from .halfway import Halfway
from .visit import Head
from .volumes import WHOLE_BRAIN

ABOUT_VOLUMES = frozenset(["protocol", "scale", "template_space"])  # the doubts that leave the lesions sound


class CheckPaird:
    """Adds the doubts of each visit, and those of the pair.

    Their likeness is the correlation of their fine detail, which is mostly the folding of the cortex, after the linear
    registration. Below `same_person` they are two people, and below `well_registered` something else is wrong.
    Protocols are unlike if a side of their voxels differs by the factor `voxel_ratio`, or the cortex's brightness
    against white matter by `contrast_ratio`.
    """

    def __init__(
        self, table: LabelTable, same_person: float, well_registered: float, voxel_ratio: float, contrast_ratio: float
    ) -> None:
        self.same_person, self.well_registered = same_person, well_registered
        self.voxel_ratio, self.contrast_ratio = voxel_ratio, contrast_ratio
        self.is_cortex = np.array([False, *(label.group in CORTEX for label in table)])
        self.is_white = np.array([False, *(label.group == "Cerebral white matter" for label in table)])

    def __call__(self, data: Data) -> dict[Hashable, Any]:
        visits, halfway, used = data["visits"], data["halfway"], data["used"]
        small, inside = halved(halfway.images), halved(used.astype(np.float32)) > 0.9
        mean, difference = halved(met(halfway.images, data["displacement"], used))
        linear, final = (
            _likeness(small, inside),
            _likeness(np.stack([mean - difference / 2, mean + difference / 2]), inside),
        )
        channels = data["channels"][::2, ::2, ::2]
        grey, white = (np.median(small[:, inside & kind[channels]], 1) for kind in (self.is_cortex, self.is_white))
        contrast = float(np.exp(np.abs(np.diff(np.log(grey / white))[0])))
        doubts = list(_own_doubts(visits))
        if visits[0].contrast != visits[1].contrast and "contrast" not in codes_of(doubts):
            both = f"the earlier looks like {visits[0].contrast}, and the later like {visits[1].contrast}"
            doubts.append(Finding("contrast", f"The scans have different contrasts: {both}."))
        elif not codes_of(doubts) & {"contrast", "alignment"}:
            doubts += self._mismatch(linear, final, halfway) or self._unlike(visits, halfway, contrast)
        measures = {"likeness": linear, "likeness_after_warping": final, "contrast_ratio": contrast}
        measures |= {"scanner_drift_percent": 100 * (halfway.drift - 1)} if halfway.drift else {}
        slice_mm = max(float(visit.grid.spacing.max()) for visit in visits)
        return adding(with_findings({**data, "slice_mm": slice_mm}, doubts, **measures), notes=list(_notes(data)))

    def _mismatch(self, linear: float, final: float, halfway: Halfway) -> list[Finding]:
        if not linear >= self.same_person:
            sentence = (
                f"These seem to be two different people: the folds of their brains differ (likeness {linear:.2f})."
            )
            return [Finding("person", sentence)]
        if not final >= self.well_registered:
            causes = "motion, artefacts, surgery, or left and right swapped in one"
            return [Finding("registration", f"The registration is poor (likeness {final:.2f}); look for {causes}.")]
        earlier, later = halfway.voxel_volumes
        if halfway.drift is None and abs(np.log(later / earlier)) > 0.1:
            sentence = (
                f"The brains differ in size by {later / earlier - 1:+.0%}, and no skull shows that the scale is true."
            )
            return [Finding("scale", sentence)]
        return []

    def _unlike(self, visits: Sequence[Head], halfway: Halfway, contrast: float) -> list[Finding]:
        sides = np.array([np.sort(visit.grid.spacing) for visit in visits])
        edges = [
            (np.linalg.inv(to_world) @ each.grid.affine)[:3, each.grid.spacing.argmax()]
            for each, to_world in zip(visits, halfway.maps, strict=True)
        ]
        causes = []
        if (sides.max(0) / sides.min(0)).max() > self.voxel_ratio:
            causes.append("voxels of {} and of {} mm".format(*(" × ".join(f"{x:.2g}" for x in own) for own in sides)))
        if (sides[:, 2] > 1.5 * sides[:, 1]).all() and abs(edges[0] @ edges[1]) < 0.8 * sides[:, 2].prod():
            causes.append("slices in different planes")
        if len({bool(has_agent(visit.scan)) for visit in visits}) > 1:
            causes.append("a contrast agent in only one")
        if contrast > self.contrast_ratio:
            causes.append(f"a contrast of grey and white matter that differs by {contrast - 1:.0%}")
        sentence = f"The protocols are unlike, with {', and '.join(causes)}. That alone changes the volumes."
        return [Finding("protocol", sentence)] if causes else []


def _own_doubts(visits: Sequence[Head]) -> Iterator[Finding]:
    """A brain that is cut off is no doubt here, since only what both scans cover is compared."""
    for which, visit in zip(("earlier", "later"), visits, strict=True):
        if visit.alignment.correlation >= 0.65 and is_scaled_to_template(visit.scan, visit.alignment.to_world):
            cause = "was scaled to the MNI template, which hides atrophy or feigns it"
            yield Finding("template_space", f"The {which} scan {cause}. Give the original.")
        is_cut = "cut" in codes_of(visit.doubts)
        for doubt in visit.doubts:
            if not (is_cut and code_of(doubt) in ("cut", "too_small")):
                yield Finding(code_of(doubt), f"In the {which} scan: {doubt}")


def _notes(data: Data) -> Iterator[Finding]:
    if (covered := data["changes"][WHOLE_BRAIN].covered) < 0.99:
        yield Finding("cut", f"Both scans cover {covered:.0%} of the brain. What is cut off has no figure.")
    if data["halfway"].drift is None:
        yield Finding("scale", "The scans share no skull, so a drift of the scanner's scale counts as change.")


def _likeness(images: np.ndarray, inside: np.ndarray) -> float:
    """The correlation of what a blur of 4 mm takes out of `images` (2, X, Y, Z), in voxels of 2 mm."""
    share = ndimage.gaussian_filter(inside.astype(np.float32), 2)[inside]
    details = [image[inside] - ndimage.gaussian_filter(image * inside, 2)[inside] / share for image in images]
    return float(np.corrcoef(details)[0, 1])
