import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from sorilab.kernels.mixtures import expand, occupied_sums, rows_of, score
from sorilab.kernels.simd import padded


@pytest.mark.parametrize("size", [1, 4, 8, 13, 39])
def test_occupied_sums_equal_the_dense_product(size):
    random, sizes = np.random.default_rng(size), [1, 5, 2]
    frames = random.normal(size=(21, size)).astype(np.float32)
    shares = random.random((8, 24), np.float32)
    occupancy = np.maximum(random.normal(size=(3, 24)), 0).astype(np.float32)
    weights = (shares * np.repeat(occupancy, sizes, axis=0))[:, :21]
    expected = weights @ np.column_stack([frames, frames**2, np.ones(21)])
    sums = occupied_sums(shares, np.cumsum([0, *sizes]), occupancy, expand(frames))
    np.testing.assert_allclose(sums[:, : 2 * size + 1], expected, atol=1e-5)
    assert not sums[:, 2 * size + 1 :].any()


@pytest.mark.parametrize("size", [3, 8, 13])
def test_frames_of_any_layout_are_expanded(size):
    frames = np.random.default_rng(size).normal(size=(2 * size, 11)).T[:, ::2]
    expected = padded(padded(np.column_stack([frames, frames**2, np.ones(11)])).T).T
    np.testing.assert_allclose(expand(frames), expected, rtol=1e-6)


def test_the_rows_of_chosen_mixtures():
    rows, starts = rows_of(np.array([2, 0]), np.array([0, 2, 3, 6]))
    assert (rows.tolist(), starts.tolist()) == ([3, 4, 5, 0, 1], [0, 3, 5])


@pytest.mark.parametrize("count", [0, 1, 24, 53])
@pytest.mark.parametrize("sizes", [[1], [1, 5, 2], [3, 2, 4]])
def test_scores_and_shares_equal_those_of_the_whole_product(sizes, count):
    random, starts = np.random.default_rng(count), np.cumsum([0, *sizes])
    frames = random.normal(size=(count, 5)).astype(np.float32)
    projection = random.normal(size=(12, 16)).astype(np.float32)
    rows = random.permutation(12)[: starts[-1]]
    densities = projection[rows, :11] @ np.column_stack([frames, frames**2, np.ones(count)]).T
    parts = np.split(densities, starts[1:-1])
    mixed, shares = score(projection, rows, starts, frames, True)
    np.testing.assert_allclose(mixed[:, :count], [logsumexp(x, 0) for x in parts], atol=2e-5)
    np.testing.assert_allclose(
        shares[:, :count], np.vstack([softmax(x, 0) for x in parts]), atol=1e-5
    )
    np.testing.assert_array_equal(score(projection, rows, starts, frames, False)[0], mixed)
