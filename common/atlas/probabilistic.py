"""A probabilistic atlas in memory and in files: the shipped one, or a user's own."""

import hashlib
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import nibabel as nib
import numpy as np
import torch

from ..assets import ASSETS, find_label_table
from ..core.grid import MNI_BOX, resample
from ..core.label_table import Label, LabelTable
from ..errors import UsageError
from ..networks.weights import read_weights

FORMAT_VERSION = 1
WHITE = 200  # white matter in a stored template
_COLUMNS = ("index", "name", "color", "tissue", "group", "parcel")


@dataclass(frozen=True, eq=False)
class Atlas:
    """Volumes on `MNI_BOX`, all of small integers. A frequency of 1 is 255.

    `intensities` is the mean T1 brain, and `brain` how often a voxel lay in the brain mask. In `priors` (X, Y, Z, 2K)
    each voxel keeps its K most frequent channels of `table`, likeliest first, and then their frequencies. Channel 0 is
    all that has no label, in the mask or outside it.
    """

    table: LabelTable
    intensities: np.ndarray
    brain: np.ndarray
    priors: np.ndarray
    _packed: bytearray = field(default_factory=bytearray, init=False, repr=False)  # compressing takes seconds

    @classmethod
    def from_stored(cls, table: LabelTable, intensities: np.ndarray, brain: np.ndarray, priors: np.ndarray) -> "Atlas":
        """Each volume is whole, or the left half of one that is symmetric."""
        if len(priors) < MNI_BOX.shape[0]:
            priors = np.concatenate([priors, _mirrored(priors, table)])
        halves = (intensities, brain)
        intensities, brain = (np.concatenate([v, v[::-1]]) if len(v) < MNI_BOX.shape[0] else v for v in halves)
        return cls(table, intensities, brain, np.ascontiguousarray(priors))

    @property
    def template(self) -> np.ndarray:
        """The mean brain (X, Y, Z), with white matter near 1."""
        return self.intensities / np.float32(WHITE)

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.priors.tobytes() + str(self.table.channel_ids).encode()).hexdigest()

    def label_prior(self, ids: Sequence[int]) -> np.ndarray:
        """The probability (X, Y, Z) that a voxel has one of the label `ids`."""
        channels, frequencies = np.split(self.priors, 2, -1)
        wanted = np.isin(self.table.channel_ids, ids)[channels]
        return np.einsum("xyzk,xyzk->xyz", frequencies, wanted) / np.float32(255)

    def tissue_priors(self) -> np.ndarray:
        """The probabilities (3, X, Y, Z) of CSF, grey and white matter. CSF is all else in the brain mask."""
        if not {"GM", "WM"} <= {label.tissue for label in self.table}:
            raise UsageError("the atlas does not name its tissues; build it with a column 'tissue' in its label table")
        grey, white = (self.label_prior([each.index for each in self.table if each.tissue == t]) for t in ("GM", "WM"))
        return np.stack([np.maximum(self.brain / np.float32(255) - grey - white, 0), grey, white])

    def packed(self) -> torch.Tensor:
        """The bytes of a compressed `.npz`. A module that keeps them as its buffer `atlas` suits `read_atlas`."""
        if not self._packed:
            file, rows = BytesIO(), [{key: getattr(label, key) for key in _COLUMNS} for label in self.table]
            np.savez_compressed(file, table=json.dumps(rows), **self._stored())
            self._packed.extend(file.getvalue())
        return torch.frombuffer(self._packed.copy(), dtype=torch.uint8)

    def _stored(self) -> dict[str, Any]:
        half = MNI_BOX.shape[0] // 2
        stored = {"intensities": self.intensities, "brain": self.brain}
        stored = {name: v[:half] if np.array_equal(v, v[::-1]) else v for name, v in stored.items()}
        left, right = np.split(self.priors, 2)
        priors = left if np.array_equal(_mirrored(left, self.table), right) else self.priors
        return {"format_version": FORMAT_VERSION, "priors": np.moveaxis(priors, -1, 0).copy(), **stored}


def _mirrored(priors: np.ndarray, table: LabelTable) -> np.ndarray:
    channels, frequencies = np.split(priors[::-1], 2, -1)
    return np.concatenate([np.array(table.mirror_channels, priors.dtype)[channels], frequencies], -1)


def read_atlas(source: str | Path | None = None) -> Atlas:
    """The shipped atlas, or that of `source`: the folder of a trained `atlas` bundle, or its `model.pt`."""
    if not source:
        return _shipped()
    path = atlas_weights(source)
    try:
        packed = read_weights(path)["atlas"].numpy().tobytes()
        with np.load(BytesIO(packed)) as stored:
            if stored["format_version"] > FORMAT_VERSION:
                raise UsageError(f"{path}: this atlas needs a newer brainbundles")
            table = LabelTable(tuple(Label(**row) for row in json.loads(str(stored["table"]))))
            priors = np.moveaxis(stored["priors"], 0, -1)
            atlas = Atlas.from_stored(table, stored["intensities"], stored["brain"], priors)
    except UsageError:
        raise
    except (KeyError, TypeError, IndexError, ValueError, AttributeError, EOFError, BadZipFile, zlib.error) as error:
        raise UsageError(f"{path}: holds no atlas; name the folder that `brainbundles train atlas` wrote") from error
    atlas._packed.extend(packed)
    return atlas


def atlas_weights(source: str | Path) -> Path:
    """The file that `read_atlas` reads for `source`, such as for its checksum."""
    path = Path(source).expanduser()
    path = path / "models" / "model.pt" if path.is_dir() else path
    if not path.is_file():
        raise UsageError(f"{path}: no such atlas; name the folder that `brainbundles train atlas` wrote")
    return path


@cache
def _shipped() -> Atlas:
    from scipy import ndimage

    intensities = np.ascontiguousarray(nib.load(ASSETS / "template.nii.gz").dataobj)  # type: ignore[attr-defined]
    dense = np.load(ASSETS / "priors.npz")["priors"]
    channels, frequencies = np.zeros((80, 96, 80, 4), np.uint8), np.zeros((80, 96, 80, 4), np.uint8)
    frequencies[..., 0], mixed = 255, dense[0] < 255
    top = torch.from_numpy(dense[:, mixed].T.copy()).topk(4)
    channels[mixed], frequencies[mixed] = top.indices.numpy(), top.values.numpy()
    channels, frequencies = (each.repeat(2, 0).repeat(2, 1).repeat(2, 2) for each in (channels, frequencies))
    closed = ndimage.binary_fill_holes(intensities[::2, ::2, ::2] > 45).astype(np.float32)
    brain = (255 * resample(closed, MNI_BOX.coarser(2).affine, MNI_BOX)).astype(np.uint8)
    return Atlas(
        find_label_table(".", "structures.tsv"), intensities, brain, np.concatenate([channels, frequencies], -1)
    )
