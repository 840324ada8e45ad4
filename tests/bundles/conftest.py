from pathlib import Path

import numpy as np
import pytest

from brainbundles.bundle import open_bundle
from brainbundles.core.scan import Scan
from brainbundles.engine.pipeline import Pipeline

from ..phantom import HEAD_GRID, head


def load_pipeline(bundle, *overlays, **settings):
    with open_bundle(bundle, ["inference", *overlays], settings) as parser:
        pipeline = Pipeline.of(parser)

    return lambda data, affine: pipeline(Scan(Path("phantom.nii"), np.asarray(data, np.float32), affine))


@pytest.fixture(scope="session")
def slant():
    """The fast preset, from voxels and their affine to a Segmentation."""
    return load_pipeline("slant", "fast", precision="float32")


@pytest.fixture(scope="session")
def brain_mask():
    return load_pipeline("brain_mask")


@pytest.fixture(scope="session")
def clean(slant):
    """The result for the phantom head."""
    return slant(head(), HEAD_GRID.affine)
