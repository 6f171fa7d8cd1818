import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view

from sorilab.sound.torch_frames import cut, torch_band_levels


@pytest.fixture(autouse=True)
def as_when_exported(monkeypatch):
    monkeypatch.setattr(torch.onnx, "is_in_onnx_export", lambda: True)


@pytest.mark.parametrize(("width", "hop"), [(400, 160), (551, 220), (256, 256), (100, 150)])
@pytest.mark.parametrize("spare", [0, 79, 160, 1001])
def test_frames_are_numpys(width, hop, spare):
    samples = np.random.default_rng(0).random((2, width + spare))
    expected = sliding_window_view(samples, width, axis=1)[:, ::hop]
    assert np.array_equal(cut(torch.from_numpy(samples), width, hop), expected)


@pytest.mark.parametrize(
    ("width", "size"), [(400, 512), (128, 128), (1103, 2048), (300, 384), (50, 64)]
)
@pytest.mark.parametrize("power", [True, False])
def test_every_bin_is_numpys(width, size, power):
    frames = np.random.default_rng(0).standard_normal((2, 3, width), np.float32)
    found = torch_band_levels(torch.from_numpy(frames), np.eye(size // 2 + 1), size, power)
    expected = np.abs(np.fft.rfft(frames, size)) ** (1 + power)
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())
