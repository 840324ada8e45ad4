"""The slices around the midline of a label map, as the tissues that the simulator paints."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from brainbundles.core.same_grid import on_reference_grid
from brainbundles.errors import InputError
from brainbundles.io.read import read_labels, read_scan

AIR, CSF, GREY, DEEP, WHITE, FOLIA, ARBOR, STEM, CORD, VESSEL, SOFT, FAT, MUCOSA, BONE, MARROW = range(15)
# FreeSurfer's ids with SynthSeg's for the rest of the head, and those of Neuromorphometrics. Other ids are cortex.
_IDS = {
    CSF: ((4, 5, 14, 15, 24, 30, 43, 44, 62, 72, 136, 137, 163, 164), (4, 11, 15, 42, 43, 46, 49, 50, 51, 52, 63, 64)),
    DEEP: ((10, 11, 12, 13, 26, 28, 49, 50, 51, 52, 58, 60), (23, 30, 36, 37, 55, 56, 57, 58, 59, 60, 61, 62, 75, 76)),
    WHITE: ((2, 41, 77, 85, 251, 252, 253, 254, 255), (44, 45, 69)),
    FOLIA: ((8, 47), (38, 39, 71, 72, 73)),
    ARBOR: ((7, 46), (40, 41)),
    STEM: ((16,), (35,)),
    CORD: ((512,), ()),
    VESSEL: ((502, 514), ()),
    SOFT: ((506, 507, 508, 530), ()),
    FAT: ((511,), ()),
    MUCOSA: ((509,), ()),
    BONE: ((515,), ()),
    MARROW: ((516,), ()),
}
_SLAB = (13, 288, 288)
_STEM_AT = np.array([6, 130, 120])


@dataclass(frozen=True)
class Anatomy:
    """Sagittal slices (13, 288, 288) of 1 mm voxels in RAS order, centred on the midline.

    They show the `tissues`, what is left of the head after stripping (`brain`), and the `scan` if there is one.
    """

    name: str
    tissues: np.ndarray
    brain: np.ndarray
    scan: np.ndarray | None = None

    @property
    def has_head(self) -> bool:
        return bool((self.tissues == BONE).any())

    def slices(self, first: int, count: int) -> "Anatomy":
        part = slice(first, first + count)
        return Anatomy(self.name, self.tissues[part], self.brain[part], None if self.scan is None else self.scan[part])

    def with_tonsils_lowered(self, descent: float) -> "Anatomy":
        """As in Chiari malformation: the cerebellum reaches `descent` mm further down the back of the brain stem."""
        stem = np.argwhere((self.tissues == STEM).any(0))
        cerebellum = np.argwhere(np.isin(self.tissues, (FOLIA, ARBOR)).any(0))
        if descent <= 0 or len(stem) < 3 or not len(cerebellum):
            return self
        axis = np.linalg.eigh(np.cov(stem.T))[1][:, 1]
        down = axis if axis[1] < 0 else -axis
        forward = np.array([-down[1], down[0]])
        tip = cerebellum[np.argmax(cerebellum @ (down + 0.7 * forward))]
        pixels = np.moveaxis(np.indices(self.tissues.shape[1:]), 0, -1)
        below, before = (pixels - tip) @ down, (pixels - tip) @ forward
        pull = descent * np.exp(-0.5 * (before / 7) ** 2) * ((below + 15) / (15 + descent)).clip(0, 1)
        rows, columns = np.rint(pixels - pull[..., None] * down).astype(int).clip(0, _SLAB[1] - 1).transpose(2, 0, 1)
        moved = self.tissues[:, rows, columns]
        tonsil = np.isin(moved, (FOLIA, ARBOR)) & ~np.isin(self.tissues, (STEM, CORD))
        scan = None if self.scan is None else np.where(tonsil, self.scan[:, rows, columns], self.scan)
        return replace(self, tissues=np.where(tonsil, moved, self.tissues), brain=self.brain | tonsil, scan=scan)


def read_anatomy(labels: str | PathLike[str], scan: str | PathLike[str] | None = None) -> Anatomy:
    """From a 3D label map with the ids of FreeSurfer or of `structures.tsv`, and perhaps its stripped T1 `scan`."""
    volume = read_labels(labels)
    coarse = volume.data[::2, ::2, ::2]
    scheme, sides = (0, (2, 41)) if (coarse == 16).any() else (1, (45, 44))  # 16 is FreeSurfer's brain stem
    ids = {tissue: list(members[scheme]) for tissue, members in _IDS.items()}
    parts = [np.argwhere(np.isin(coarse, members)) for members in (*sides, ids[STEM], ids[FOLIA])]
    if not all(map(len, parts)):
        cause = "lacks the brain stem, the cerebellum or a hemisphere"
        raise InputError(labels, f"{cause}; give a label map with the ids of FreeSurfer or of structures.tsv")
    left, right, stem, _ = (apply_affine(volume.affine, 2 * part.mean(0)) for part in parts)
    normal = (right - left) / np.linalg.norm(right - left)
    forward = np.cross((0, 0, 1), normal) / np.linalg.norm(normal[:2])
    axes = np.stack([normal, forward, np.cross(normal, forward)], 1)
    to_voxels = np.linalg.solve(volume.affine, from_matvec(axes, stem - axes @ _STEM_AT))

    lookup = np.full(600, GREY, np.uint8)
    lookup[0] = AIR
    for tissue, members in ids.items():
        lookup[members] = tissue
    tissues = lookup[ndimage.affine_transform(volume.data, to_voxels, output_shape=_SLAB, order=0).clip(max=599)]
    # Stripping leaves the CSF that a ball cannot reach from outside, and maps of brains have no label for it.
    neural = ((tissues > CSF) & (tissues <= STEM)).mean(0) > 0.3
    grown = ndimage.binary_fill_holes(ndimage.distance_transform_edt(~neural) <= 6)
    brain = (ndimage.distance_transform_edt(grown) > 5) | ((tissues > CSF) & (tissues <= STEM))
    tissues[brain & (tissues == AIR)] = CSF
    if scan is None:
        return Anatomy(Path(labels).name, tissues, brain)
    values = ndimage.affine_transform(on_reference_grid(read_scan(scan), volume), to_voxels, 0, _SLAB, order=1)
    return Anatomy(Path(labels).name, tissues, brain, values / np.median(values[tissues == STEM]))
