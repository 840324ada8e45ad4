import nibabel as nib
import numpy as np
import pytest

from brainbundles.errors import InputError
from brainbundles.io.read import read_scan


@pytest.fixture
def volume():
    """Noise in an empty margin, with three different sides, so that no flip or swap of axes goes unseen."""
    return np.pad(np.random.default_rng(0).integers(1, 3000, (32, 34, 10)), 1)


@pytest.fixture
def oblique():
    rotation = nib.eulerangles.euler2mat(0.1, -0.2, 0.15)
    return nib.affines.from_matvec(rotation @ np.diag([-1.1, 0.9, 4.0]), [20.5, -31.0, 7.25])


@pytest.fixture
def refusal(capfd, recwarn):
    """The cause for which `read` refuses a path, checked to be one line with advice, and all that is said."""

    def refuse(path, read=read_scan):
        recwarn.clear()
        with pytest.raises(InputError) as caught:
            read(path)
        assert caught.value.path == str(path)
        assert "\n" not in caught.value.cause
        assert "; " in caught.value.cause
        assert capfd.readouterr() == ("", "")
        assert not recwarn.list
        return caught.value.cause

    return refuse
