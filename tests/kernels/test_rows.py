import numpy as np
import pytest

from sorilab.kernels.simd import add_to_rows


def test_sums_are_added_to_their_rows():
    totals = np.ones((3, 2))
    add_to_rows(totals, np.array([2, 0]), np.array([[1, 2], [3, 4]], np.float32))
    assert totals.tolist() == [[4, 5], [1, 1], [2, 3]]


@pytest.mark.parametrize("shape", [(1, 2), (2, 3)])
def test_sums_of_another_shape_are_refused(shape):
    with pytest.raises(ValueError, match="one for each row"):
        add_to_rows(np.ones((3, 2)), np.array([2, 0]), np.ones(shape, np.float32))
