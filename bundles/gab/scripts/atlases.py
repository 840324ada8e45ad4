"""Where the atlas comes from: another scan, the scan's own painted voxels, or seeds."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from brainbundles.atlas.registration import Alignment
from brainbundles.core.findings import Finding
from brainbundles.core.grid import Grid, resample
from brainbundles.errors import InputError, UsageError
from brainbundles.io.checksums import file_checksum, scan_checksum
from brainbundles.training.tissue_reference import TISSUES
from brainbundles.transforms.doubts import with_findings
from brainbundles.transforms.keyed import KeyedTransform
from brainbundles.transforms.volume import Data, grid_of, source_of, volume_of

from .network import PRIOR_GRID, BlockMatcher
from .painted import table_beside
from .seeds import find_seeds


@dataclass(frozen=True)
class Atlas:
    """A prepared `brain` and its label `channels` (0 is unlabelled) on `grid`."""

    brain: np.ndarray
    channels: np.ndarray
    grid: Grid
    alignment: Alignment


def _nearest(volume: np.ndarray, affine: np.ndarray, onto: Grid) -> np.ndarray:
    matrix = np.linalg.solve(affine, onto.affine)
    return ndimage.affine_transform(volume, matrix, output_shape=onto.shape, order=0, mode="grid-constant")


def _atlas_of(data: Data, spacing: np.ndarray) -> Atlas:
    """The prepared scan with its painted voxels, resampled if its voxels are not of about `spacing` mm."""
    brain, grid = volume_of(data["image"]), grid_of(data["image"])
    zoom = spacing / grid.spacing
    if np.abs(np.log(zoom)).max() > 0.15:
        shape = tuple(np.ceil(grid.shape / zoom).astype(int).tolist())
        old, grid = grid.affine, Grid(shape, grid.affine @ from_matvec(np.diag(zoom)))
        brain = resample(brain, old, grid) * _nearest(brain > 0, old, grid)
    return Atlas(brain, _nearest(data["painted"], data["scan"].affine, grid), grid, data["alignment"])


class AddAtlasd(KeyedTransform):
    """Adds "atlas" and its "table". `prepare` makes the file `image` ready, once, as the target was made ready.

    With no `image` the scan is its own atlas. If nothing is painted either, the priors of `network` seed it.
    """

    def __init__(
        self,
        image: str | None,
        labels: str | None,
        mask: str | None,
        prepare: Callable[[Data], Data],
        network: BlockMatcher,
        seed_certainty: float,
    ) -> None:
        super().__init__()
        if image and not labels:
            raise UsageError("atlas_image needs atlas_labels: the labels painted on it")
        if mask and not image:
            raise UsageError("atlas_mask needs atlas_image; the scan's own mask is target_mask")
        if not 0.5 <= seed_certainty < 1:
            raise UsageError(f"seed_certainty must be from 0.5 to below 1, not {seed_certainty}")
        self.image, self.labels, self.prepare = image, labels, prepare
        self.network, self.seed_certainty = network, seed_certainty

    @cached_property
    def prepared(self) -> Data:
        return self.prepare({"image": str(self.image)})

    def apply(self, data: Data) -> dict[Hashable, Any]:
        if not self.labels:
            return self._seeded(data)
        source = self.prepared if self.image else data
        atlas = _atlas_of(source, grid_of(data["image"]).spacing)
        if not atlas.channels.any():
            raise InputError(self.labels, "nothing painted is left at the scan's voxel size; paint larger patches")
        # Painted labels serve any contrast and anatomy, so a poor fit to the adult T1 template is no fault.
        ratios = [each["measures"]["white_to_grey_ratio"] for each in (data, source)]
        doubts = []
        if min(ratios) > 0 and max(ratios) > 1.25 * min(ratios):
            doubt = "The scan's contrast is not the atlas's: white is {:.2f} times grey, against {:.2f}."
            doubts.append(Finding("atlas_contrast", doubt.format(*ratios)))
        if len(source["table"]) == 1:
            doubt = "Only one label is painted, so the whole brain got it; paint what surrounds it too."
            doubts.append(Finding("one_label", doubt))
        return with_findings({**data, "doubts": (), "atlas": atlas, "table": source["table"]}, doubts)

    def _seeded(self, data: Data) -> dict[Hashable, Any]:
        brain, grid, alignment = volume_of(data["image"]), grid_of(data["image"]), data["alignment"]
        affine = PRIOR_GRID.moved(alignment.to_world).affine
        priors = np.stack([resample(prior, affine, grid)[brain > 0] for prior in self.network.priors.cpu().numpy()])
        channels = np.zeros(grid.shape, np.int16)
        channels[brain > 0] = find_seeds(brain[brain > 0], priors, self.seed_certainty)
        if not channels.any():
            raise InputError(source_of(data), "does not fit the tissue atlas; paint some labels, and set atlas_labels")
        return {**data, "atlas": Atlas(brain, channels, grid, alignment), "table": TISSUES}


def checksums(**files: str | None) -> dict[str, str]:
    """Of the files that are set, and of the table beside the labels: a rerun must notice any stroke of the brush."""
    given = {name: Path(str(path)) for name, path in files.items() if path}
    if "atlas_labels" in given and "atlas_table" not in given and (beside := table_beside(given["atlas_labels"])):
        given["atlas_table"] = beside
    for name, path in given.items():
        if not path.exists():
            raise UsageError(f"{path}: no such file; check the setting {name}")
    table = {"atlas_table": file_checksum(given.pop("atlas_table"))} if "atlas_table" in given else {}
    return {name: scan_checksum(path) for name, path in given.items()} | table
