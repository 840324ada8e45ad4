import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import softmax

from brainbundles.kernels.scores import NEGLIGIBLE, add_scores, best_labels


def dense(sparse, classes):
    channels, scores = np.split(sparse, 2, 1)
    table = np.zeros((len(sparse), classes))
    np.add.at(table, (np.arange(len(sparse))[:, None], channels.astype(int)), scores)
    return table


@given(st.integers(0, 1000), st.integers(1, 40), st.sampled_from([0.3, 4, 300]))
def test_scores_are_the_softmax_and_add_up(seed, width, spread):
    rng = np.random.default_rng(seed)
    sparse, expected = np.zeros((9, 2 * 40), np.float32), np.zeros((9, 40))
    for _ in range(2):
        logits = rng.normal(0, spread, (6, width)).astype(np.float32)
        channels, cells = rng.permutation(40)[:width], rng.permutation(9)[:6].astype(np.int32)
        add_scores(logits, logits.max(1), channels, cells, sparse)
        expected[np.ix_(cells, channels)] += softmax(logits, 1)
    found = dense(sparse, 40)
    np.testing.assert_allclose(found, expected, atol=2 * NEGLIGIBLE + 1e-4)


def test_a_row_keeps_its_likeliest_channels():
    probabilities, sparse = np.float32([[0.1, 0.3, 0.05, 0.4, 0.15]]), np.zeros((1, 4), np.float32)
    add_scores(np.log(probabilities), np.log(probabilities.max(1)), np.arange(5), np.zeros(1, np.int32), sparse)
    np.testing.assert_allclose(dense(sparse, 5), [[0, 0.3, 0, 0.4, 0]], atol=3e-5)


@given(st.integers(0, 1000))
def test_the_label_is_the_best_of_the_interpolated_scores(seed):
    rng = np.random.default_rng(seed)
    channels, scores = rng.permuted(np.tile(np.arange(4), (125, 1)), axis=1)[:, :3], rng.dirichlet([0.4] * 3, 125)
    sparse, matrix = np.float32(np.hstack([channels, scores])), np.diag([*rng.uniform(0.3, 0.55, 3), 1])
    found, ids = np.zeros((8, 8, 8), np.int16), np.array([0, 7, 9, 30])
    best_labels(sparse.reshape(5, 5, 5, 6), matrix, np.ones(found.shape, bool), ids, found)
    maps = dense(sparse, 4).T.reshape(4, 5, 5, 5)
    expected = [ndimage.affine_transform(each, matrix, output_shape=found.shape, order=1) for each in maps]
    assert np.array_equal(found, ids[np.argmax(expected, 0)])
