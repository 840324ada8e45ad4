"""Global approximate block matching as a module."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from brainbundles.atlas.points import sample_at, transform_points, voxel_positions
from brainbundles.core.grid import MNI_BOX
from brainbundles.core.label_table import LabelTable
from brainbundles.errors import UsageError
from brainbundles.kernels.threads import pieces
from brainbundles.matching.block_matching import Patches, Search
from brainbundles.training.frequencies import label_frequencies
from brainbundles.training.subjects import Subject
from brainbundles.training.tissue_reference import tissue_of_channels

from .fusion import fuse_labels
from .singular_values import SINGULAR_VALUES

KEPT_LABELS = 8
PRIOR_GRID = MNI_BOX.coarser(2)


class BlockMatcher(nn.Module):
    """From the integer stack of `StackInputsd` (B, 4 or 10, X, Y, Z) to sparse scores (B, 2K, X, Y, Z).

    Each target voxel gets its K ≤ 8 likeliest channels, then their probabilities. The buffer `priors`, how often each
    tissue lies at each place of MNI space, serves only to seed a scan that comes with no labels.
    """

    priors: Tensor

    def __init__(
        self,
        patch_size: int = 5,
        shortlist: int = 512,
        matches: int = 16,
        sigma: float = 1.1,
        singular_value: str = "som",
        augment: bool = False,
        sparsity: int = 4,
    ) -> None:
        super().__init__()
        if singular_value not in SINGULAR_VALUES:
            raise UsageError(f"singular_value {singular_value!r} is not one of {', '.join(SINGULAR_VALUES)}")
        self.patch_size, self.search, self.sigma = patch_size, Search(shortlist, matches), sigma
        self.singular_value, self.augment, self.sparsity = singular_value, augment, sparsity
        self.register_buffer("priors", torch.zeros(3, *PRIOR_GRID.shape))

    def fit(self, subjects: Sequence[Subject], table: LabelTable) -> None:
        """Counts the tissues of labelled scans, and of their mirror images, after affine alignment."""
        lookup = torch.from_numpy(tissue_of_channels(table))

        def aligned(subject: Subject) -> np.ndarray:
            tissues = lookup[subject.channels.long()] * (subject.outside < 0)
            points = transform_points(subject.from_box.numpy(), voxel_positions(MNI_BOX.shape))
            return sample_at(tissues[None].float(), points, "nearest")[0].short().numpy()

        frequencies = label_frequencies(map(aligned, subjects), range(4), 2)[1:]
        self.priors.copy_(torch.from_numpy(ndimage.gaussian_filter(frequencies, (0, 0.5, 0.5, 0.5))))

    def forward(self, inputs: Tensor) -> Tensor:
        scores = [torch.from_numpy(self._segment(stack)) for stack in inputs.as_subclass(Tensor).cpu().numpy()]
        return (scores[0][None] if len(scores) == 1 else torch.stack(scores)).movedim(-1, 1)

    def _segment(self, stack: np.ndarray) -> np.ndarray:
        target, inside, atlas, channels = stack[0].astype(np.uint8), stack[1] > 0, stack[2].astype(np.uint8), stack[3]
        places = (stack[4:7, inside].T, stack[7:, channels > 0].T) if len(stack) > 4 else (None, None)
        ours = Patches(target, inside, self.patch_size, places=places[0])
        theirs = Patches(atlas, channels > 0, self.patch_size, self.augment, places[1])
        singular_value = SINGULAR_VALUES[self.singular_value](theirs)
        probabilities = fuse_labels(
            ours, theirs, channels.astype(np.int16), singular_value, self.search, self.sigma, self.sparsity
        )

        keep = min(KEPT_LABELS, probabilities.shape[1])
        scores, voxels = np.zeros((inside.size, 2 * keep), np.float32), np.flatnonzero(inside)
        for part in pieces(len(voxels), 2**16):
            values, columns = torch.from_numpy(probabilities[part]).topk(keep)
            scores[voxels[part]] = np.hstack([columns.numpy() + 1, values.numpy()])
        return scores.reshape(*inside.shape, -1)
