import numpy as np
import pytest

from tieline.errors import InputError, TielineWarning
from tieline.formats.sheets.controls import ranged_controls, read_controls, with_own_controls, write_controls
from tieline.models.grid.cases.convert import to_grid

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
        ("shift,1,-2,2,1", "leave step empty"),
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


def test_the_words_take_only_ranges_that_leave_a_choice(triangle):
    case = triangle("mpc.branch_oltc_pst = [1 1 0 0; 0.9 1.1 3 3; 1 1 -5 5];")
    assert ranged_controls(["taps"], case, to_grid(case)).element.tolist() == [2]
    assert ranged_controls(["taps", "shifters"], case, to_grid(case)).element.tolist() == [2, 3]
    with pytest.raises(InputError, match="branch 2 needs 0 < tm_min ≤ tm_max"):
        ranged_controls(
            ["taps"], triangle("mpc.branch_oltc_pst = [1 1 0 0; 2 1 0 0; 1 1 0 0];"), to_grid(case)
        )
