"""One brain gives one result, however it was saved or acquired."""

import hashlib

import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage
from scipy.spatial.transform import Rotation

from brainbundles.core.grid import Grid, resample_mean
from brainbundles.io.read import read_scan

from ...phantom import HEAD_GRID, agreement, brain_on, head, head_on, labels_on
from ...variants import VARIANTS, on_grid_of


def key_of(data, affine):
    """Most forms are read as the very same voxels and affine. Those need segmenting only once."""
    voxels = np.ascontiguousarray(data, np.float32)
    return hashlib.sha256(voxels).digest(), voxels.shape, tuple(affine.round(3).flat)


@pytest.fixture(scope="module")
def known(clean):
    return {key_of(head(), HEAD_GRID.affine): clean.labels}


def test_the_phantom_gets_the_labels_of_the_atlas(clean):
    assert clean.doubts == ()
    assert agreement(clean.labels, labels_on(HEAD_GRID)) > 0.7


@pytest.mark.parametrize("form", VARIANTS)
def test_every_form_of_file_gives_the_same_labels(form, slant, clean, known, tmp_path):
    scan = read_scan(VARIANTS[form](head(), HEAD_GRID.affine, tmp_path))
    key = key_of(scan.data, scan.affine)
    if key not in known:
        known[key] = slant(scan.data, scan.affine).labels
    assert agreement(on_grid_of(known[key], scan.affine, HEAD_GRID.affine)[0], clean.labels) > 0.999


def turned(grid, *angles):
    return grid.moved(from_matvec(Rotation.from_euler("xyz", angles, degrees=True).as_matrix()))


def assert_like(result, expected, least):
    assert result.doubts == ()
    assert agreement(result.labels, expected) > least


def carried(labels, grid):
    matrix = np.linalg.inv(HEAD_GRID.affine) @ grid.affine
    return ndimage.affine_transform(labels, matrix, output_shape=grid.shape, order=0)


CUBE = Grid.centred((170, 170, 170), 1.5, (0, -10, 0))
GRIDS = {
    "oblique and sheared": turned(CUBE, 20, 10, -15).moved(from_matvec(np.eye(3) + 0.15 * np.eye(3, k=1))),
    "0.5 mm": Grid.centred((380, 450, 390), 0.5, (0, -17, 2)),
    "3 mm": HEAD_GRID.coarser(2),
    "4.5 mm slices": Grid((126, 150, 43), HEAD_GRID.affine @ from_matvec(np.diag([1, 1, 3]), (0, 0, 1))),
}


@pytest.mark.parametrize("name", GRIDS)
def test_other_voxels_give_like_labels(name, slant, clean):
    grid = GRIDS[name]
    assert_like(slant(resample_mean(head(), HEAD_GRID.affine, grid), grid.affine), carried(clean.labels, grid), 0.78)


def test_a_tilted_head(slant, clean):
    grid = turned(CUBE, -35, 8, 12)
    assert_like(slant(head_on(grid), CUBE.affine), carried(clean.labels, grid), 0.82)


def test_a_long_neck_and_a_defaced_head(slant, clean):
    data = np.pad(head(), ((0, 0), (0, 0), (120, 0)), "edge")
    data[:, 110:, :150] = 0
    result = slant(data, HEAD_GRID.affine @ from_matvec(np.eye(3), (0, 0, -120)))
    assert_like(result, np.pad(clean.labels, ((0, 0), (0, 0), (120, 0))), 0.95)


def test_a_stripped_scan_is_as_good_as_the_head(slant, clean):
    assert_like(slant(brain_on(HEAD_GRID), HEAD_GRID.affine), clean.labels, 0.85)


def test_a_wrong_header_is_flagged_and_the_brain_still_labelled(slant, clean):
    result = slant(head(), turned(HEAD_GRID, 90, 0, 0).affine)
    assert len(result.doubts) == 1 and "orientation does not fit the anatomy" in result.doubts[0]
    assert agreement(result.labels, clean.labels) > 0.9
