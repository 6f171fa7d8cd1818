import numpy as np
import pytest

from sorilab.kernels.mixtures import expand, occupied_sums, rows_of


@pytest.mark.parametrize("size", [1, 4, 39])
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


def test_the_rows_of_chosen_mixtures():
    rows, starts = rows_of(np.array([2, 0]), np.array([0, 2, 3, 6]))
    assert (rows.tolist(), starts.tolist()) == ([3, 4, 5, 0, 1], [0, 3, 5])
