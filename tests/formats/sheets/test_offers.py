"""A generators file gives the schedule and the offers. The grid is on 50 MVA."""

import numpy as np
import pytest

from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.conditions import read_conditions, read_own_conditions, write_conditions
from tieline.models.grid.cases.convert import to_grid

SERIES = """\
time,generator,Pg (MW),v_pu,up_per_mwh,down_per_mwh,when
,Coal,50,1.02,30,-10,Both
noon,Coal,,,,,curative
night,Gas 1,25,,€ 40,,
"""


def test_the_schedule_and_the_offers_reach_each_step_and_survive_a_bundle(read, grid, tmp_path):
    given = read(None, SERIES, objective="actions")
    write_conditions(tmp_path / "own", given)
    assert "curative" in (tmp_path / "own" / "generators.csv").read_text()
    for conditions in (given, read_own_conditions(tmp_path / "own", grid, "actions")):
        noon, night = (conditions.apply(grid, step).generators for step in (0, 1))
        assert (noon.timing.tolist(), night.timing.tolist()) == ([2, 1, 1], [3, 1, 1])
        assert (night.p_set.tolist(), night.v_set[0]) == ([1, 0.5, 0], 1.02)
        np.testing.assert_allclose(night.up_price, [1500, 2000, np.nan])
        np.testing.assert_allclose(night.down_price, [-500, np.nan, np.nan])


def test_a_data_frame_gives_the_same(grid):
    frame = pytest.importorskip("pandas").DataFrame({"generator": [1, 2], "when": ["both", None]})
    units = read_conditions(grid, generators=frame, objective="margin").apply(grid).generators
    assert units.timing.tolist() == [3, 1, 1]


def test_p_mw_is_the_centre_of_redispatch(read, named_case):
    grid = to_grid(named_case("mpc.gen(:, PG) = 20;"), "redispatch")
    units = read(None, "generator,p_mw\nCoal,70\n", on=grid, objective="redispatch").apply(grid).generators
    assert units.p_cost.of(np.array([60, 23, 20]) / 50) == pytest.approx([100, 9, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (["generator,v_pu\n1,0\n"], "units1.csv, line 2: v_pu '0' must be above 0"),
        (["generator,v_pu\n1,400\n"], "at most 2 p.u."),
        (["generator,when\n1,later\n"], "when 'later' is not preventive, curative or both"),
        (
            ["generator,up_per_mwh\n1,10\n", "time,generator,down_per_mwh\na,2,-20\nb,1,-20\n"],
            "units2.csv, line 3: generator 'Coal' at 'b' pays back 20 per MWh and asks only 10",
        ),
    ],
)
def test_a_fault_names_its_place(read, tables, cause):
    with pytest.raises(InputError, match=cause):
        read(None, *tables, objective="actions")


@pytest.mark.parametrize(
    ("table", "objective", "remark"),
    [
        ("generator,p_mw,when\n1,50,both\n", "cost", "p_mw and when cannot be used"),
        ("generator,cost_per_mwh\n1,5\n", "margin", "cost_per_mwh cannot be used"),
        ("generator,p_mw\n1,101\n2,60\n3,99\n", "actions", "outside the limits of generator 'Coal'$"),
        (
            "generator,up_per_mwh,down_per_mwh\n1,10,-5\n2,30,-20\n",
            "actions",
            "cross.*'Gas 1' goes down.*'Coal'",
        ),
    ],
)
def test_what_looks_mistaken_is_warned_of(read, table, objective, remark):
    with pytest.warns(TielineWarning, match=remark):
        read(None, table, objective=objective)


def test_the_offer_of_a_unit_that_is_off_crosses_none(read, recwarn):
    read(None, "generator,up_per_mwh,down_per_mwh\nCoal,30,-20\nWind,1,\n", objective="actions")
    assert not recwarn.list
