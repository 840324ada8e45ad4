import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from minisom import MiniSom

from brainbundles.self_organising.maps import SelfOrganisingMap, fit_sheet, nearest_nodes


def spiral(count, seed, radius=900):
    along = np.random.default_rng(seed).random(count)
    angle = 1.5 * np.pi * along
    return along, np.stack([radius * np.cos(angle), radius * np.sin(angle), 3000 * along, 0 * along], 1).astype("i2")


@pytest.fixture(scope="module")
def som():
    return SelfOrganisingMap(4).fit(spiral(30_000, 0)[1])


def test_the_chain_follows_a_curve_and_positions_lie_between_nodes(som):
    along, rows = spiral(500, 1)
    positions, chain = som.locator()(rows), som.nodes[-4096:].numpy()
    assert np.percentile(np.abs(np.diff(positions[np.argsort(along)])), 95) < 40
    assert np.mean(positions % 1 != 0) > 0.5
    distances = np.square(rows[:, None] - chain).sum(2)
    assert np.mean(distances[np.arange(500), positions.round().astype(int)] == distances.min(1)) > 0.98


def test_adapting_fits_a_copy_to_other_data(som):
    before, rows = som.nodes.clone(), spiral(20_000, 2, radius=700)[1]

    def error(fitted):
        return np.abs(fitted.nodes[-4096:].numpy()[fitted.locator()(rows).round().astype(int)] - rows).mean()

    assert error(som.adapt(rows)) < error(som) / 10
    assert som.nodes.equal(before)


def test_rows_of_another_width_are_refused(som):
    with pytest.raises(ValueError, match="int16 rows of width 4"):
        som.locator()(np.zeros((3, 2), np.int16))


@given(st.integers(1, 200), st.integers(1, 9), st.sampled_from([2, 6000]), st.integers(0, 999))
def test_the_nearest_node_is_the_first_of_a_plain_search(count, pairs, size, seed):
    rows, nodes = np.split(np.random.default_rng(seed).integers(-size, size, (40 + count, 2 * pairs)), [40])
    winners, distances = nearest_nodes(rows.astype(np.int16), nodes)
    plain = np.square(rows[:, None] - nodes).sum(2)
    assert np.array_equal(winners, plain.argmin(1)) and np.array_equal(distances, plain.min(1))


def test_the_sheet_unfolds_over_a_surface_and_fits_it_as_well_as_minisom():
    u, v = np.random.default_rng(0).uniform(-1, 1, (2, 6000))
    rows = (1000 * np.stack([1.2 * u, v, u * v / 2, 0 * u], 1)).astype(np.int16)
    sheet = fit_sheet(rows, 6)
    assert (np.diff(sheet[..., 0], axis=0) > 0).all() and (np.diff(sheet[..., 1], axis=1) > 0).all()
    peer = MiniSom(6, 6, 4, random_seed=0)
    peer.random_weights_init(rows / 1000)
    peer.train(rows / 1000, len(rows))
    error = np.sqrt(nearest_nodes(rows, sheet.reshape(36, 4))[1]).mean()
    assert error < 1000 * peer.quantization_error(rows / 1000)


def test_a_sheet_of_rows_that_are_all_alike_is_that_row():
    assert (fit_sheet(np.full((2, 4), 7, np.int16), 3).round() == 7).all()
