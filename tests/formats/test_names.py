"""Equipment is known by its row, its identifier and its title, in every table and in a region's bundle."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline.cli.summary import conclude
from tieline.errors import InputError
from tieline.formats.matpower.mfile import read_m
from tieline.formats.sheets.conditions import read_conditions
from tieline.formats.sheets.contingencies import read_outages
from tieline.formats.sheets.controls import read_controls
from tieline.formats.sheets.register import EquipmentRegister
from tieline.formats.slices import read_slice, write_slices
from tieline.formats.sources import load_case
from tieline.models.grid.cases.convert import to_grid
from tieline.models.grid.regions.partition import Partition
from tieline.report.solution import branch_names

pytestmark = pytest.mark.filterwarnings("ignore::tieline.errors.TielineWarning")
MODELS = Path(__file__).parents[1] / "faults" / "models"
NAMES = """
mpc.branch_name = {'a'; 'b'; 'c'}; mpc.branch_title = {'North'; 'a'; 'South'};
mpc.gen_name = {'_1'; '_2'}; mpc.gen_title = {'Hydro'; 'Coal'}; mpc.bus_title = {'Dam'; 'Town'; '40'};
"""


def outages_of(case, source):
    return read_outages(source, case, to_grid(case, "losses"))


@pytest.mark.parametrize(("cell", "row"), [("North", 1), ("south", 3), ("a", 1), ("B", 2), ("branch 3", 3)])
def test_every_table_finds_the_same_branch(triangle, file, cell, row):
    case = triangle(NAMES)
    grid = to_grid(case)
    changes = read_conditions(grid, branches=file(f"branch,status\n{cell},0\n"), case=case).branches
    assert changes.key.tolist() == [row]
    assert outages_of(case, file(f"contingency,branch\nx,{cell}\n"))[0].branches == (row,)
    assert read_controls(
        file(f"kind,element,min,max\ntap,{cell},1,2\n"), case, grid
    ).controls.element.tolist() == [row]


def test_a_title_of_two_branches_is_refused(triangle, file):
    case = triangle(NAMES + "mpc.branch_title = {'Twin'; 'Twin'; ''};")
    with pytest.raises(InputError, match="line 2: 'Twin' is the name of branch 1, 2"):
        outages_of(case, file("contingency,branch\nx,Twin\n"))
    with pytest.raises(InputError, match="line 2: 'Twin' is the name of branch 1, 2"):
        read_conditions(to_grid(case), branches=file("branch,status\nTwin,0\n"), case=case)


def test_a_mistaken_bus_number_is_not_taken_for_a_title(triangle, file):
    with pytest.raises(InputError, match="no bus 40"):
        read_conditions(to_grid(triangle(NAMES)), loads=file("bus,pd_mw\n40,1\n"))


@given(st.lists(st.text("abc -", min_size=1, max_size=3).map("x{}x".format), min_size=6, max_size=6))
def test_an_identifier_comes_before_a_title(texts):
    names, titles = dict(enumerate(texts[:3], 1)), dict(enumerate(texts[3:], 1))
    register = EquipmentRegister("branch", names, titles, set(names))
    for text in texts[:3]:
        assert register.find(text, None) == [row for row in names if names[row] == text]
    for text in (text for text in texts[3:] if not register.identified(text)):
        assert register.find(text, None) == [row for row in titles if titles[row] == text]


def test_a_region_knows_its_own_titles_and_dc_lines(triangle, file, tmp_path):
    link = "mpc.dcline = [10 30 1 0 0 0 0 1 1 0 9 0 0 0 0 0 0]; mpc.dcline_name = {'L'};"
    link += "mpc.dcline_title = {'Sea'};"
    case, folders = triangle(NAMES + link), [tmp_path / name for name in "ab"]
    for folder in folders:
        folder.mkdir()
    write_slices(folders, case, to_grid(case), Partition.from_labels(["a", "b", "b"]))
    grid, own = read_slice(folders[1], "b").grid, read_m(folders[1] / "grid.m")
    listed = read_outages(file("contingency,generator,dcline\nx,Coal,L\ny,,Sea\n"), own, grid, own=True)
    assert [(outage.generators, outage.dclines) for outage in listed] == [((2,), (1,)), ((), (1,))]
    found = read_conditions(
        grid, loads=file("bus,pd_mw\nTown,1\n"), generators=file("generator,status\nCoal,0\n"), own=True
    )
    assert (found.loads.key.tolist(), found.generators.key.tolist()) == ([20], [2])
    assert "Hydro" not in (folders[1] / "grid.m").read_text()


def test_results_have_titles_and_name_outages_after_their_branches(solve_here, triangle_text, file, capsys):
    case = file(triangle_text + NAMES + "mpc.branch_name = {'a'; 'a'; 'c'}; mpc.bus(3, 3) = 300;", "grid.m")
    result = solve_here(case, regions=2, contingencies="all", formulation="dc", imbalance_price=1000)
    assert sorted(row.contingency for row in result.contingencies) == ["a (row 1)", "a (row 2)", "c"]
    assert [(unit.name, unit.title) for unit in result.generators] == [("_1", "Hydro"), ("_2", "Coal")]
    assert [bus.title for bus in result.buses] == ["Dam", "Town", "40"]
    assert [branch.label for branch in branch_names(result)] == ["North", "a", "South"]
    conclude(result, as_json=False)
    shown = capsys.readouterr()
    assert "If South fails" in shown.out
    assert "bus 30 40 in region" in shown.err


@pytest.mark.parametrize("how", [{"regions": "areas"}, {"method": "central"}])
def test_a_dc_line_fails_by_its_name(solve_here, how):
    result = solve_here(MODELS / "n_hvdc.raw", contingencies=MODELS / "n_hvdc.csv", objective="losses", **how)
    assert (result.status, result.objective) == ("converged", pytest.approx(163.35, abs=0.01))


@pytest.mark.parametrize("how", [{"regions": 2}, {"method": "central"}])
def test_a_three_winding_transformer_fails_as_a_whole(solve_here, how):
    bids, outages = MODELS / "n_three_winding.csv", MODELS / "n_three_winding_outages.csv"
    result = solve_here(
        MODELS / "n_three_winding.raw", generators=bids, contingencies=outages, voltages="free", **how
    )
    assert (result.status, result.objective) == ("converged", pytest.approx(2920.30, rel=1e-5))


@pytest.mark.parametrize("cell", ["T", "Bank"])
def test_windings_go_by_their_transformers_identifier_or_title(triangle, file, cell):
    case = triangle(
        "mpc.branch_name = {'T winding 1'; 'T winding 2'; 'T winding 3'};"
        "mpc.branch_title = {'Bank'; 'Bank'; 'Bank'};"
    )
    assert outages_of(case, file(f"contingency,branch\nx,{cell}\n"))[0].branches == (1, 2, 3)
    with pytest.raises(InputError, match="give each of its windings, such as 'T winding 1'"):
        read_conditions(to_grid(case), branches=file("branch,status\nT,0\n"), case=case)


def test_a_region_with_a_part_of_a_transformer_cannot_name_the_whole(triangle, file):
    case = triangle("mpc.branch_name = {'T winding 1'; 'b'; 'c'};")
    with pytest.raises(InputError, match="this region has only a part of 'T'"):
        read_outages(file("contingency,branch\nx,T\n"), case, to_grid(case), own=True)


def test_a_row_with_a_thousands_mark_is_read_as_in_a_conditions_file(pglib_grid, file):
    case, grid = load_case("case1354_pegase"), pglib_grid("case1354_pegase")
    with pytest.raises(InputError, match=r"line 2: '1.000' could be branch 1 or 1000"):
        read_outages(MODELS.parent / "runs/thousand_dot.csv", case, grid)
    assert read_outages(file('contingency,branch\na,"1,000"\n'), case, grid)[0].branches == (1000,)
    controls = file("kind\telement\tmin\tmax\ntap\t1.000\t0,9\t1,1\n")
    assert read_controls(controls, case, grid).controls.element.tolist() == [1000]
