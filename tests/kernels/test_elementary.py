import numba
import numpy as np

from sorilab.kernels.simd import WIDTH, exp, load, log, store, tanh


@numba.njit
def apply_each(values):
    for column in range(0, values.shape[1], WIDTH):
        store(values, 0, column, exp(load(values, 0, column)))
        store(values, 1, column, log(load(values, 1, column)))
        store(values, 2, column, tanh(load(values, 2, column)))


def test_they_match_numpy():
    grids = (
        np.linspace(-39, 39, 4000),
        np.geomspace(1e-20, 1e20, 4000),
        np.linspace(-99, 99, 4000) ** 3 / 900,
    )
    given = np.array(grids, np.float32)
    apply_each(results := given.copy())
    np.testing.assert_allclose(results[0], np.exp(given[0].astype(float)), rtol=4e-6)
    np.testing.assert_allclose(results[1], np.log(given[1].astype(float)), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(results[2], np.tanh(given[2]), atol=1e-6)
