import numpy as np
import pytest

from tieline.report.placement import place


def test_a_ring_is_drawn_as_a_circle():
    ends = np.column_stack([np.arange(40), np.roll(np.arange(40), 1)])
    radii = np.abs(place(40, ends, np.ones(40)))
    assert radii.max() < 1.05 * radii.min()


def test_a_long_chain_lies_along_the_page_in_order():
    points = place(400, np.column_stack([np.arange(399), np.arange(1, 400)]), np.ones(399))
    assert np.ptp(points.real) == pytest.approx(399, rel=0.05)
    assert abs(np.corrcoef(points.real, np.arange(400))[0, 1]) > 0.999


@pytest.mark.parametrize(("buses", "ends"), [(2, []), (3, []), (5, [(0, 1), (0, 2), (3, 4)])])
def test_islands_and_lone_buses_get_places_of_their_own(buses, ends):
    points = place(buses, np.array(ends, dtype=np.int64).reshape(-1, 2), np.ones(len(ends)))
    assert np.abs(points[:, None] - points)[np.triu_indices(buses, 1)].min() > 0.5
