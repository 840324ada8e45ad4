"""The expectation step of a Gaussian mixture under a Potts field."""

import math

import numpy as np

from .compiler import kernel


@kernel(fastmath={"contract"})
def sweep(
    brain: np.ndarray,
    classes: np.ndarray,
    coupling: np.ndarray,
    colour: int,
    planes: tuple[int, int],
    posterior: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Updates `posterior` (X, Y, Z, C) at the non-zero voxels of one `colour` of a checkerboard, in some planes of x.

    `classes` (C, 3) holds each Gaussian's mean, 1 / (2 variance) and log weight, and `coupling` the strength of the
    field along each axis. The faces of `brain` must be 0. A voxel's six neighbours have the other colour, so planes
    can be updated in any order. `moments[x]` (C, 3) gains the sums of p, p·value and p·value².
    """
    count = len(classes)
    scores = np.empty(count, np.float32)
    for x in range(planes[0], planes[1]):
        for y in range(1, brain.shape[1] - 1):
            for z in range(1 + (x + y + colour) % 2, brain.shape[2] - 1, 2):
                value = brain[x, y, z]
                if not value:
                    continue
                highest, total = np.float32(-np.inf), np.float32(0)
                for c in range(count):
                    scores[c] = (
                        classes[c, 2]
                        - classes[c, 1] * (value - classes[c, 0]) ** 2
                        + coupling[0] * (posterior[x - 1, y, z, c] + posterior[x + 1, y, z, c])
                        + coupling[1] * (posterior[x, y - 1, z, c] + posterior[x, y + 1, z, c])
                        + coupling[2] * (posterior[x, y, z - 1, c] + posterior[x, y, z + 1, c])
                    )
                    highest = max(highest, scores[c])
                for c in range(count):
                    scores[c] = math.exp(max(scores[c] - highest, np.float32(-30)))  # no slow denormal numbers
                    total += scores[c]
                for c in range(count):
                    posterior[x, y, z, c] = share = scores[c] / total
                    moments[x, c, 0] += share
                    moments[x, c, 1] += share * value
                    moments[x, c, 2] += share * value * value
