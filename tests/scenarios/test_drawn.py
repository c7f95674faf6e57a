import numpy as np
import pytest

from tieline.errors import InputError
from tieline.models.grid.topology import in_service, islands
from tieline.scenarios.drawn import DrawnSeries, draw_series


@pytest.fixture
def grid(pglib_grid):
    return pglib_grid("case118_ieee")


def test_more_steps_change_none(grid):
    few, many = (draw_series(grid, DrawnSeries(steps=steps, outages=0.05)) for steps in (5, 30))
    assert many.times[:5] == few.times
    assert [many.digest(step) for step in range(5)] == [few.digest(step) for step in range(5)]
    assert len({many.digest(step) for step in range(30)}) == 30


def test_a_year_spans_its_loads_and_has_free_units_that_follow_the_weather(grid):
    series = draw_series(grid, DrawnSeries(steps=350, step_hours=25, scale=(0.5, 0.9), outages=0.05))
    steps = [series.apply(grid, step) for step in range(350)]
    load = np.array([step.buses.pd.sum() for step in steps]) / grid.buses.pd.sum()
    assert (load.min(), load.max()) == pytest.approx((0.5, 0.9), abs=0.02)
    free = (steps[0].generators.p_cost.polynomial[:, 1] == 0) & (grid.generators.pmax > 0)
    assert grid.generators.pmax[free].sum() / grid.generators.pmax.sum() == pytest.approx(0.3, abs=0.02)
    available = np.array([step.generators.pmax[free] for step in steps]) / grid.generators.pmax[free]
    assert 0 <= available.min() < 0.05 < 0.95 < available.max() <= 1
    assert not any(step.branches.status.all() or islands(in_service(step)).any() for step in steps[:20])


def test_a_series_too_large_to_hold_is_refused(pglib_grid):
    with pytest.raises(InputError, match=r"series\.steps"):
        draw_series(pglib_grid("case300_ieee"), DrawnSeries(steps=100_000))
