"""The files of interfaces and reserves, and MATPOWER's fields for them."""

import numpy as np
import pytest

from tieline.errors import InputError, TielineWarning
from tieline.formats.limits import with_own_limits, write_limits
from tieline.formats.sources import load_case
from tieline.local.inputs.division import divide
from tieline.models.grid.cases.convert import to_grid
from tieline.models.grid.interfaces import entering, weighted_flows
from tieline.scenarios.catalog import load_scenario

FLOWS = "interface,branch,region,factor,min_mw,max_mw\n"
ZONES = "zone,required_mw,generator,price_per_mw,max_mw\n"


def grid_of(case=None, **keys):
    return divide(load_scenario("case14_ieee", regions=2, **keys), case).grid


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("interfaces", FLOWS, "there are no rows below the header"),
        ("interfaces", "interface,branch\na,1\n", "no column min_mw or max_mw"),
        ("interfaces", FLOWS + "a,99,,,,5\n", "line 2: there is no branch 99"),
        ("interfaces", FLOWS + "a,,north,,,5\n", "no region 'north'; the regions are '1'"),
        ("interfaces", FLOWS + "a,1,1,,,5\n", "a branch or a region, each in a row"),
        ("interfaces", FLOWS + "a,1,,,,5\na,2,,,,6\n", "line 3: interface 'a' has the max_mw 6 here, but 5"),
        ("interfaces", FLOWS + "a,1,,,,5\na,1,,,,5\n", "line 3: branch 1 is listed again"),
        ("interfaces", FLOWS + "a,1,,,6,5\n", "no flow from min_mw 6 to max_mw 5"),
        ("interfaces", FLOWS + "a,,,,,5\n", "has no branch and no region"),
        ("interfaces", FLOWS + "a,1,,inf,,5\n", "factor"),
        ("interfaces", FLOWS + "a,1,,,,5\na,,,2,,\n", "line 3: this row has a factor, but no branch"),
        ("interfaces", FLOWS + "".join(f"{k},1,,,,5\n" for k in range(1001)), "1,001 interfaces"),
        ("reserves", ZONES + "z,5,99,,\n", "line 2: there is no generator 99"),
        ("reserves", ZONES + "z,,1,,\n", "zone 'z' needs a required_mw"),
        ("reserves", ZONES + "z,-1,1,,\n", "zone 'z' needs a required_mw"),
        ("reserves", ZONES + "z,5,,,\n", "has no generator"),
        ("reserves", ZONES + "z,5,1,,-1\n", "max_mw must be 0 or more"),
        ("reserves", ZONES + "z,5,1,,\nz,5,1,,\n", "line 3: generator 1 is listed again"),
        ("reserves", ZONES + "z,5,1,2,\ny,5,1,3,\n", "generator 1 has the price_per_mw 3 here, but 2"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_faulty_file_is_refused_at_its_line(file, key, text, cause):
    with pytest.raises(InputError, match=cause):
        grid_of(**{key: file(text)})


@pytest.mark.parametrize(
    ("key", "statements", "cause"),
    [
        ("interfaces", "", "has no mpc.if.map, so give a file"),
        ("interfaces", "mpc.if.map = [1 9]; mpc.if.lims = [1 0 5];", "no such branch as 9"),
        ("interfaces", "mpc.if.map = [1 1]; mpc.if.lims = [2 0 5];", "interface 2 has no branch"),
        ("interfaces", "mpc.if.map = [1 1]; mpc.if.lims = [1 6 5];", "leave it no flow"),
        ("interfaces", "mpc.if.map = [1 1]; mpc.if.lims = [1 5];", "three columns"),
        ("reserves", "mpc.reserves.zones = [1 1 1 1 1]; mpc.reserves.req = 5;", "needs a 0 or a 1"),
        ("reserves", "mpc.reserves.zones = 'all'; mpc.reserves.req = 5;", "a table of numbers"),
    ],
)
def test_a_faulty_field_is_refused(triangle, key, statements, cause):
    with pytest.raises(InputError, match=cause):
        grid_of(triangle(statements), **{key: "case"})


def test_a_case_may_price_only_the_units_in_a_zone_and_ramps_limit_them(triangle):
    fields = "mpc.reserves.zones = [0 1]; mpc.reserves.req = 5; mpc.reserves.cost = 7; "
    fields += "mpc.gen = [mpc.gen zeros(2, 11)]; mpc.gen(2, RAMP_10) = 8;"
    offers = grid_of(triangle(fields), reserves="case").reserves.offers
    assert [offers.generator.tolist(), offers.price.tolist(), offers.most.tolist()] == [
        [2],
        [7 * 50],
        [8 / 50],
    ]


def test_input_that_cannot_have_its_effect_is_warned_of(file):
    with pytest.warns(TielineWarning, match="do not count in the objective losses"):
        assert not grid_of(
            reserves=file(ZONES + "z,5,1,2,\n"), objective="losses"
        ).reserves.offers.price.any()
    with pytest.warns(TielineWarning, match="only shown: interface 'a'"):
        grid_of(interfaces=file(FLOWS + "a,1,,,,\n"))
    with pytest.warns(TielineWarning, match="line 3: the last row is read as one more zone"):
        grid_of(reserves=file(ZONES + "z,5,1,,\nTotal,5,1,,\n"))
    with pytest.warns(TielineWarning, match="requires 5 MW, but its units offer only 4 MW"):
        grid_of(reserves=file(ZONES + "z,5,1,2,4\n"))


def test_names_that_look_alike_are_one_interface(file):
    listed = grid_of(interfaces=file(FLOWS + "To Süd,1,,,,5\nto\xa0Su\u0308d,2,,,,\n")).interfaces
    assert (listed.name.tolist(), listed.terms.row.tolist()) == (["To Süd"], [1, 2])


def test_a_data_frame_is_read_as_its_file_is(file, assert_same):
    path = file(FLOWS + "a,1,,-2,,5\na,,2,,,\n")
    frame = pytest.importorskip("pandas").read_csv(path)
    assert_same(grid_of(interfaces=frame).interfaces, grid_of(interfaces=path).interfaces)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(5))
def test_the_regions_files_keep_their_shares_which_add_up_to_the_whole(file, tmp_path, assert_same, seed):
    random, names = np.random.default_rng(seed), ["=1+1", "a, b", "Süd"]
    factors = np.round(random.normal(size=(3, 20)), 3) * (random.random((3, 20)) < 0.5)
    flows = "".join(f'"{names[k]}",{row + 1},,{factors[k, row]},-{k}.7,\n' for k, row in np.argwhere(factors))
    zones = "".join(f'"{names[k % 3]}",{k % 3}.3,{k + 1},{random.integers(99) / 10},{k}7\n' for k in range(5))
    keys = {"interfaces": file(FLOWS + flows + "watched,,1,,,\n"), "reserves": file(ZONES + zones)}
    division = divide(load_scenario("case14_ieee", regions=3, **keys))
    case, power, total = load_case("case14_ieee"), random.normal(size=(4, 20)), np.zeros(4)
    for region in division.regions:
        write_limits(folder := tmp_path / region.name, region.grid)
        read = with_own_limits(folder, case, to_grid(case))
        assert_same(read.interfaces, region.grid.interfaces)
        assert_same(read.reserves, region.grid.reserves)
        own = {"branches": power[:, region.grid.branches.row - 1], "dclines": np.zeros((4, 0))}
        total += weighted_flows(region.grid, entering(own["branches"], own["dclines"]))
    assert total[:3] == pytest.approx(factors @ power[0])
