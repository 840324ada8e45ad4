import numpy as np
import pytest

from brainbundles.som import SelfOrganisingMap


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
