import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from brainbundles.core.voxels import box_around, in_order

VOLUMES = arrays(np.int16, array_shapes(min_dims=2, max_dims=3, max_side=7), elements=st.integers(0, 200))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(VOLUMES, st.integers(0, 2))
def test_the_box_is_scipys(volume, spare):
    grown = ndimage.maximum_filter(volume > 150, 2 * spare + 1)
    assert [box_around(volume > 150, spare)] == (
        ndimage.find_objects(grown.view(np.uint8)) or [(slice(0, 1),) * volume.ndim]
    )


@settings(derandomize=True, max_examples=40, deadline=None)
@given(VOLUMES, st.booleans(), st.sampled_from("CF"))
def test_reordering_keeps_the_values(volume, turn, order):
    ordered = in_order(view := (volume.T if turn else volume)[::-1], order, np.uint8)
    assert np.array_equal(ordered, view) and ordered.dtype == np.uint8 and ordered.flags[f"{order}_CONTIGUOUS"]
