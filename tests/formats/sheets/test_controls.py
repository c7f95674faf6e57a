from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.controls import ranged_controls, read_controls, with_own_controls, write_controls
from tieline.models.grid.cases.case import Device
from tieline.models.grid.cases.convert import to_grid
from tieline.models.grid.remedies import NetworkAction, Setting, Usage
from tieline.models.grid.tables import Control, Controls

HEADER = "kind,element,min,max,step,when,cost\n"


@pytest.fixture
def read(triangle, file):
    def controls(text, statements=""):
        case = triangle(statements)
        return read_controls(file(text, "controls.csv"), case, to_grid(case)).controls

    return controls


def test_a_file_as_a_european_spreadsheet_saves_it(read):
    text = "Kind;Element;Min;Max;When;Cost\nSHUNT;30;-2,5;10;Both;0,5\ntap;Second;0,9;1,1;;\n"
    found = read(text, "mpc.branch_name = {'first'; 'second'; 'third'};")
    assert (found.element.tolist(), found.name.tolist()) == ([2, 30], ["second", ""])
    assert np.array([found.given, found.low, found.cost]).tolist() == [[1.05, 5], [0.9, -2.5], [0, 0.5]]
    assert (found.preventive.tolist(), found.curative.tolist()) == ([True, True], [False, True])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("tapp,1,0.9,1.1", "kind is one of tap, shift"),
        ("tap,4,0.9,1.1", "there is no branch 4"),
        ("shunt,31,0,1", "there is no bus 31"),
        ("tap,,0.9,1.1", "element is empty"),
        ("tap,1,1.1,0.9", "min 1.1 is above max 0.9"),
        ("tap,1,0,1", "min must be above 0"),
        ("shift,1,,1", "both be finite"),
        ("shift,1,x,1", "min 'x'"),
        ("shift,1,-2,2,-1", "step must be a finite number above 0"),
        ("shift,1,-2,2,0.004", "more than the limit of 1,000 positions"),
        ("shift,1,-2,2,,by action", "not 'by action'"),
        ("switch,4", "there is no branch 4"),
        ("switch,1,1,1", "a switch is open or closed"),
        ("shift,1,-2,2,,later", "not 'later'"),
        ("shift,1,-2,2,,,-1", "cost must be 0 or more"),
        ("shift,2,-2,2,,curative", "stands at 3 until an outage"),
        ("shift,3,-9,9", "shift of branch 3 is listed again"),
    ],
)
def test_a_fault_names_the_file_the_line_and_the_cause(read, row, cause):
    with pytest.raises(InputError, match=f"controls.csv, line 3: .*{cause}"):
        read(f"{HEADER}shift,3,-1,1\n{row}\n")


@pytest.mark.filterwarnings("ignore:.*isolated")
def test_a_breaker_has_nothing_to_control_and_what_is_out_of_the_grid_is_named(read):
    with pytest.raises(InputError, match="no impedance"):
        read(f"{HEADER}shift,1,-1,1\n", "mpc.branch(1, [BR_R BR_X]) = 0;")
    with pytest.warns(TielineWarning, match="not in service, and so are not used: the shift of branch 1"):
        isolated = "mpc.bus(2, BUS_TYPE) = 4;"
        assert not len(read(f"{HEADER}shift,1,-1,1\n", isolated))


def test_a_region_reads_back_what_was_written_for_it(read, triangle, tmp_path, assert_same):
    found, case = read(f"{HEADER}shunt,30,0,9,,curative,2\ntap,2,0.9,1.1\nshift,2,-7,7,,both\n"), triangle()
    write_controls(tmp_path / "own", found)
    assert_same(with_own_controls(tmp_path / "own", case, to_grid(case)).controls, found)


def test_steps_run_from_min_and_are_the_source_s_only_where_they_coincide(triangle, file):
    source = Device.with_steps("shift", 1, [4.0, 2.0, 0.0, -2.0, -4.0], -2, "")
    case = replace(triangle(), devices=(source, replace(source, element=3)))
    rows = "tap,2,0.9,1.12,0.05\nshift,1,-2,4,2\nshift,3,-4,4,4\n"
    found = read_controls(file(HEADER + rows), case, to_grid(case)).controls
    assert found.steps.tolist() == [(0.9, 0.95, 1.0, 1.05, 1.1), source.steps, (-4, 0, 4)]
    np.testing.assert_equal(found.first_position, [np.nan, -2, np.nan])
    assert (found.low[1], found.high[1]) == (-2, 4)
    assert ranged_controls(["shifters"], case, to_grid(case)).steps.tolist() == [source.steps] * 2


def test_a_switch_leaves_its_state_and_a_curative_one_may_also_return(triangle, file):
    case = triangle("mpc.switch = [10 20 0 0 0 0 1];")
    found = read_controls(file(f"{HEADER}switch,switch 1,0,1,,,9\nswitch,2,,,,both\n"), case, to_grid(case))
    assert not len(found.controls)
    assert found.switches == (
        NetworkAction("switch 1", (Setting("switch", 4, 1),), Usage(), 9),
        *(NetworkAction("branch 2", (Setting("switch", 2, state),), Usage(True, True)) for state in (0, 1)),
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    steps=st.lists(st.floats(-90, 90), min_size=1, max_size=40),
    first=st.just(np.nan) | st.integers(-99, 99),
    preventive=st.booleans(),
)
def test_steps_and_positions_survive_a_region_s_file(tmp_path_factory, triangle, steps, first, preventive):
    control = Control(1, 1, "", 0.0, min(steps), max(steps), preventive, False, 0.0, tuple(steps), first)
    write_controls(folder := tmp_path_factory.mktemp("own"), written := Controls.of([control]))
    np.testing.assert_equal(
        vars(with_own_controls(folder, case := triangle(), to_grid(case)).controls), vars(written)
    )


def test_the_words_take_only_ranges_that_leave_a_choice(triangle):
    case = triangle("mpc.branch_oltc_pst = [1 1 0 0; 0.9 1.1 3 3; 1 1 -5 5];")
    assert ranged_controls(["taps"], case, to_grid(case)).element.tolist() == [2]
    assert ranged_controls(["taps", "shifters"], case, to_grid(case)).element.tolist() == [2, 3]
    with pytest.raises(InputError, match="branch 2 needs 0 < tm_min ≤ tm_max"):
        ranged_controls(
            ["taps"], triangle("mpc.branch_oltc_pst = [1 1 0 0; 2 1 0 0; 1 1 0 0];"), to_grid(case)
        )
