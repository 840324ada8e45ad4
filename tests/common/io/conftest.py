import nibabel as nib
import numpy as np
import pytest


@pytest.fixture
def volume():
    """Noise in an empty margin, with three different sides, so that no flip or swap of axes goes unseen."""
    return np.pad(np.random.default_rng(0).integers(1, 3000, (32, 34, 10)), 1)


@pytest.fixture
def oblique():
    rotation = nib.eulerangles.euler2mat(0.1, -0.2, 0.15)
    return nib.affines.from_matvec(rotation @ np.diag([-1.1, 0.9, 4.0]), [20.5, -31.0, 7.25])
