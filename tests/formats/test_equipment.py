import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline.formats.equipment import Node, Unit


@given(
    reach=st.lists(st.tuples(st.integers(1, 50), st.integers(1, 50)), min_size=1, max_size=6),
    at=st.integers(0, 60),
)
def test_a_capability_curve_is_never_exceeded_and_is_exact_at_the_set_point(reach, at):
    p, (below, above) = 10.0 * np.arange(len(reach)), np.array(reach, dtype=float).T
    unit = Unit("", Node("", 1), complex(at), (0, 60), (-np.inf, np.inf))
    exact = unit.follow_curve(zip(p, -below, above, strict=True))
    powers = np.arange(61.0)
    for side, extent in ((-1, below), (1, above)):
        lines = [side * (slope * powers + q) for own, slope, q in unit.capability if own == side]
        allowed, curve = np.min(lines, axis=0), np.interp(powers, p, extent)
        assert (allowed <= curve + 1e-9).all()
        assert allowed[at] == pytest.approx(curve[at])
        assert not exact or allowed == pytest.approx(curve)
