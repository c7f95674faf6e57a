import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tieline.protocol import triangle


@given(st.integers(0, 30))
def test_a_symmetric_matrix_survives_as_half_of_itself(size):
    half = np.random.default_rng(size).normal(size=(size, size))
    packed = triangle.pack(half + half.T)
    assert len(packed) == size * (size + 1) // 2
    assert np.array_equal(triangle.unpack(packed, size), half + half.T)
