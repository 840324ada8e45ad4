"""A probabilistic atlas in memory and in files: the shipped one, or a user's own."""

import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cache
from io import BytesIO
from pathlib import Path
from zipfile import BadZipFile

import nibabel as nib
import numpy as np
import torch

from .assets import ASSETS, find_label_table
from .engine.weights import read_weights
from .errors import UsageError
from .grid import MNI_BOX, resample
from .labels import Label, LabelTable

FORMAT_VERSION = 1
WHITE = 200  # white matter in a stored template


@dataclass(frozen=True, eq=False)
class Atlas:
    """Volumes on `MNI_BOX`, all of small integers. A frequency of 1 is 255.

    `intensities` is the mean T1 brain, and `brain` how often a voxel lay in the brain mask. Each voxel keeps its K most
    frequent `channels` (X, Y, Z, K) of `table`, likeliest first, with their `frequencies`. Channel 0 is all that has no
    label, in the mask or outside it.
    """

    table: LabelTable
    intensities: np.ndarray
    brain: np.ndarray
    channels: np.ndarray
    frequencies: np.ndarray

    @property
    def template(self) -> np.ndarray:
        """The mean brain (X, Y, Z), with white matter near 1."""
        return self.intensities / np.float32(WHITE)

    def label_prior(self, ids: Sequence[int]) -> np.ndarray:
        """The probability (X, Y, Z) that a voxel has one of the label `ids`."""
        chosen = np.isin(self.table.channel_ids, ids)[self.channels]
        return np.einsum("xyzk,xyzk->xyz", self.frequencies, chosen) / np.float32(255)

    def tissue_priors(self) -> np.ndarray:
        """The probabilities (3, X, Y, Z) of CSF, grey and white matter. CSF is all else in the brain mask."""
        if not {"GM", "WM"} <= {label.tissue for label in self.table}:
            raise UsageError("the atlas does not name its tissues; build it with a column 'tissue' in its label table")
        grey, white = (self.label_prior([each.index for each in self.table if each.tissue == t]) for t in ("GM", "WM"))
        return np.stack([np.maximum(self.brain / np.float32(255) - grey - white, 0), grey, white])

    def packed(self) -> torch.Tensor:
        """The bytes of a compressed `.npz`. A module that keeps them as its buffer `atlas` suits `read_atlas`."""
        file, table = BytesIO(), json.dumps([astuple(label) for label in self.table])
        np.savez_compressed(file, table=table, intensities=self.intensities, **self._priors())
        return torch.frombuffer(bytearray(file.getvalue()), dtype=torch.uint8)

    def _priors(self) -> dict:
        volumes = {"brain": self.brain, "channels": self.channels, "frequencies": self.frequencies}
        return {"format_version": FORMAT_VERSION, **volumes}


def read_atlas(source: str | Path | None = None) -> Atlas:
    """The shipped atlas, or that of `source`: the folder of a trained `atlas` bundle, or its `model.pt`."""
    if not source:
        return _shipped()
    path = atlas_weights(source)
    try:
        with np.load(BytesIO(read_weights(path)["atlas"].numpy().tobytes())) as stored:
            if stored["format_version"] > FORMAT_VERSION:
                raise UsageError(f"{path}: this atlas needs a newer brainbundles")
            table = LabelTable(tuple(Label(*row) for row in json.loads(str(stored["table"]))))
            return Atlas(table, *(stored[name] for name in ("intensities", "brain", "channels", "frequencies")))
    except (KeyError, TypeError, IndexError, BadZipFile) as error:
        raise UsageError(f"{path}: holds no atlas; name the folder that `brainbundles train atlas` wrote") from error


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
    return Atlas(find_label_table(".", "structures.tsv"), intensities, brain, channels, frequencies)
