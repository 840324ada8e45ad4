from pathlib import Path

import numpy as np
import pytest

from brainbundles.core.label_table import Label, LabelTable
from brainbundles.core.scan import Scan
from brainbundles.core.segmentation import Segmentation

TABLE = LabelTable(
    (
        Label(7, "Right Hemisphere", "#0000ff", "GM", "Cerebrum"),
        Label(300, "Left Hemisphere", "#ff0000", "GM", "Cerebrum"),
        Label(2, "Crown", "#00ff00", "WM", "Landmarks"),
        Label(9, "Brow", "#ffff00", "CSF", "Landmarks"),
    )
)


@pytest.fixture(scope="session")
def phantom():
    """Makes a result on any grid: a round brain of radius 60 mm in a head of 80 mm.

    Its left is red and bright, its right blue and dark, its top green and its front yellow.
    """

    def make(axes=None, shape=(45, 45, 45)):
        affine = np.eye(4)
        affine[:3, :3] = np.diag([4.0, 4.0, 4.0]) if axes is None else axes
        offsets = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
        affine[:3, 3] = [500, -300, 40] + affine[:3, :3] @ offsets[0, 0, 0]
        x, y, z = np.moveaxis(offsets @ affine[:3, :3].T, -1, 0)
        radius = np.sqrt(x**2 + y**2 + z**2)
        labels = np.select([radius > 60, z > 40, y > 40, x < 0], [0, 2, 9, 300], 7).astype(np.int16)
        data = np.select([radius > 80, radius > 60, x < 0], [0, 50, 100], 30).astype(np.float32)
        return Segmentation(Scan(Path("phantom.nii"), data, affine), labels, labels > 0, TABLE)

    return make


@pytest.fixture
def record():
    return {
        "format_version": 1,
        "bundle": {"name": "slant", "version": "1.2.3", "task": "Structures of the brain"},
        "versions": {"monai": "1.6.2"},
        "input": {"name": "sub-01_ses-baseline_acq-mprage_rec-normalised_run-1_T1w.nii.gz", "sha256": "a" * 64},
        "weights": {"name": "model.pt", "sha256": "b" * 64},
        "settings": {"tiles": [2, 2, 2]},
        "qc": {"status": "ok", "reasons": [], "notes": ["The sform was followed."], "measures": {"fit": 0.912345}},
    }
