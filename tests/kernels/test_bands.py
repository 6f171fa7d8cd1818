import numpy as np
import pytest

from sorilab.kernels.bands import band_sums
from sorilab.kernels.simd import padded


@pytest.mark.parametrize("power", [True, False])
@pytest.mark.parametrize("bins", [9, 64, 257])
def test_band_sums_equal_the_dense_product(bins, power):
    random = np.random.default_rng(bins)
    spectra = random.normal(size=(5, 2 * bins)).astype(np.float32).view(np.complex64)
    bank = random.random((30, bins)) * (random.random((30, bins)) < 3 / bins)
    bank[0], bank[1] = 0, 1
    expected = np.abs(spectra) ** (2 if power else 1) @ bank.T
    np.testing.assert_allclose(band_sums(spectra, padded(bank), power), expected, rtol=1e-5)


def test_a_bank_for_another_length_is_refused():
    with pytest.raises(ValueError, match="another length"):
        band_sums(np.zeros((1, 257), np.complex64), padded(np.ones((3, 129))), True)
