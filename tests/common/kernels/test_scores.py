import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

from brainbundles.kernels.scores import NEGLIGIBLE, add_scores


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
