import numpy as np
import pytest

from sorilab.kernels.bands import band_levels
from sorilab.kernels.simd import padded


@pytest.mark.parametrize("power", [True, False])
@pytest.mark.parametrize("size", [4, 8, 16, 32, 256, 400, 512, 2048])
def test_band_levels_equal_numpys_spectra_through_the_dense_product(size, power):
    random, bins = np.random.default_rng(size), size // 2 + 1
    frames = random.normal(size=(11, size)).astype(np.float32)
    sparse = random.random((30, bins)) * (random.random((30, bins)) < 3 / bins)
    bank = np.vstack([np.zeros(bins), np.ones(bins), sparse, np.eye(bins)])
    expected = np.abs(np.fft.rfft(frames.astype(float))) ** (2 if power else 1) @ bank.T
    found = band_levels(frames, padded(bank), power)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6 * np.median(expected))


def test_a_frames_levels_do_not_depend_on_the_frames_beside_it():
    random = np.random.default_rng(0)
    frames, bank = random.normal(size=(19, 512)), padded(random.random((26, 257)))
    alone = [band_levels(each[None], bank, True)[0] for each in frames]
    np.testing.assert_array_equal(band_levels(frames, bank, True), alone)


def test_a_bank_for_another_length_is_refused():
    with pytest.raises(ValueError, match="another length"):
        band_levels(np.zeros((1, 512), np.float32), padded(np.ones((3, 129))), True)
