"""Interfaces, reserves and the settlement. The known costs are MATPOWER's, or were worked by hand."""

import csv
import json
from dataclasses import astuple

import numpy as np
import pytest

import tieline
from tieline.errors import InputError
from tieline.local.runtime.fleet import warn_only
from tieline.local.runtime.solving import LocalSolver
from tieline.local.runtime.worker import Worker
from tieline.models.opf.components import reserves
from tieline.models.opf.components.totals import LimitedTotals

pytestmark = pytest.mark.filterwarnings("ignore")

EACH_WAY = pytest.mark.parametrize("method", ["newton", "admm", "central"])
BOTH_WAYS = pytest.mark.parametrize("method", ["newton", "central"])

# Power costs 10 in area 1, and 30 in area 2, which has the load. A line of 50 MW joins them, and so does a
# DC line that loses a tenth.
TWO_AREAS = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 2 100 0 0 0 2 1 0 220 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 90 0; 2 0 0 99 -99 1 100 1 120 0];
mpc.branch = [1 2 0 0.1 0 50 50 50 0 0 1 -60 60];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
mpc.dcline = [1 2 1 0 0 0 0 1 1 0 30 0 0 0 0 0 0.1];
"""
EXPORT = "interface,region,max_mw\nexport,1,60\n"
ZONE = "zone,required_mw,generator,price_per_mw,max_mw\nall,40,1,1,\nall,,2,5,15\n"


@pytest.fixture
def two_areas(file):
    return file(TWO_AREAS, "two.m")


@pytest.fixture
def solved(in_process):
    def solve(case, **keys):
        (result,) = in_process(case, **keys).solve()
        assert result.converged, result.message
        return result

    return solve


def column(rows, name):
    return [getattr(row, name) for row in rows]


def edited(run, *edits):
    """Solve with new agents, after replacing some text in the regions' files."""
    for region, name, old, new in edits:
        path = run.bundles[region] / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    again = Worker(run.bundles[edits[0][0]].parents[1], tuple(run.bundles), {}, warn_only)
    return LocalSolver(run.division, again.roster, again.bundles, again.outcome).results(run.job)[0]


@EACH_WAY
def test_an_interface_over_three_areas_has_the_known_cost(solved, file, method):
    rows = "".join(f"export of 2,{row},-1,-110\n" for row in (12, 24, 41, 119))
    listed = file("interface,branch,factor,max_mw\n" + rows)
    result = solved("case73_ieee_rts", regions="areas", interfaces=listed, method=method)
    assert result.objective == pytest.approx(190118.3, rel=2e-5)
    assert sum(result.branches[row - 1].pf_mw for row in (12, 24, 41, 119)) == pytest.approx(110, abs=0.02)
    assert astuple(result.interfaces[0])[:4] == ("export of 2", pytest.approx(-110, abs=0.02), None, -110)


@EACH_WAY
def test_matpowers_reserves(solved, shared, method):
    result = solved(shared("actions") / "grids" / "t_case30_userfcns.m", reserves="case", method=method)
    held = column(result.generators, "reserve_mw")
    assert held == pytest.approx([25, 15, 0, 0, 19.3906, 0.6094], abs=0.01)
    assert np.dot(held, [1.9, 2, 3, 4, 5, 5.5]) == pytest.approx(177.8047, abs=0.01)
    assert column(result.reserves, "shadow_price_per_mw") == pytest.approx([2, 3.5], abs=1e-3)
    assert [text.rpartition(": ")[2] for text in result.warnings] == ["if"]


@EACH_WAY
@pytest.mark.parametrize(("zones", "prices"), [(None, [4.8427, 13.2573]), ("case", [4.8427, 38.2573])])
def test_matpowers_interfaces(solved, shared, method, zones, prices):
    """MATPOWER's tests give the multipliers per 100 MW."""
    case = shared("actions") / "grids" / "t_case30_userfcns.m"
    result = solved(case, interfaces="case", reserves=zones, formulation="dc", method=method)
    assert column(result.interfaces, "flow_mw") == pytest.approx([-15, 20], abs=0.01)
    assert [100 * row.shadow_price_per_mwh for row in result.interfaces] == pytest.approx(prices, abs=0.03)


@EACH_WAY
@pytest.mark.parametrize(
    ("listed", "cost", "price"),
    [
        (EXPORT, 600 + 30 * 41, 27 - 10),
        ("interface,region,min_mw\nimport,2,-59\n", 600 + 30 * 41, 30 - 10 / 0.9),
        ("interface,region,min_mw,max_mw\nfixed,1,20,20\n", 200 + 30 * 80, 30 - 10),
        ("interface,region,max_mw\nloose,1,85\n", 800 + 30 * 23, 0),
    ],
    ids=["export", "import", "fixed", "loose"],
)
def test_a_net_position_counts_each_tie_at_the_regions_end(
    solved, two_areas, file, method, listed, cost, price
):
    result = solved(two_areas, interfaces=file(listed), formulation="dc", method=method)
    assert result.objective == pytest.approx(cost, rel=2e-4)
    assert result.interfaces[0].shadow_price_per_mwh == pytest.approx(price, abs=0.02)


@EACH_WAY
def test_reserve_that_keeps_cheap_power_back_costs_what_that_power_would_save(
    solved, two_areas, file, method
):
    result = solved(two_areas, reserves=file(ZONE), formulation="dc", method=method)
    assert column(result.generators, "reserve_mw") == pytest.approx([25, 15], abs=0.02)
    assert result.objective == pytest.approx(650 + 30 * 36.5 + 25 + 75, rel=2e-4)
    assert result.reserves[0].shadow_price_per_mw == pytest.approx(1 + 27 - 10, abs=0.02)


def test_the_settlement_is_in_the_result_in_its_table_and_in_each_regions_part(two_areas, file, tmp_path):
    out = tmp_path / "run"
    result = tieline.solve(two_areas, interfaces=file(EXPORT), formulation="dc", out=out)
    expected = [(600, -600, 585, -1185), (1230, 59 * 30, 585, 1185)]
    for row, numbers in zip(result.settlement, expected, strict=True):
        assert astuple(row)[1:] == pytest.approx(numbers, abs=0.5)
        part = json.loads((out / "regions" / row.region / "solution.json").read_text())
        assert part["settlement"]["payment"] == [row.payment]
        assert part["interfaces"]["flow_mw"] == pytest.approx([60], abs=0.02)
    with (out / "settlement.csv").open() as table:
        assert [float(row["payment"]) for row in csv.DictReader(table)] == column(
            result.settlement, "payment"
        )


@pytest.mark.parametrize("method", ["newton", {"name": "admm", "coupling": "overlap"}], ids=str)
def test_exchanges_are_the_flows_of_ties_at_their_buses_prices(solved, method):
    result = solved("case14_ieee", regions=3, method=method)
    buses, paid = {bus.bus: bus for bus in result.buses}, dict.fromkeys("123", 0.0)
    for line in result.branches:
        near, far = buses[line.from_bus], buses[line.to_bus]
        for bus, p, q in ((near, line.pf_mw, line.qf_mvar), (far, line.pt_mw, line.qt_mvar)):
            paid[bus.region] -= (near.region != far.region) * (
                bus.price_per_mwh * p + bus.price_per_mvarh * q
            )
    assert {row.region: row.exchanges for row in result.settlement} == pytest.approx(paid)
    assert sum(column(result.settlement, "payment")) == pytest.approx(0, abs=1e-8)
    assert sum(column(result.settlement, "cost")) == pytest.approx(result.objective)


@BOTH_WAYS
def test_limits_hold_in_every_step_but_not_after_an_outage(in_process, two_areas, file, hourly, method):
    """When the DC line fails, the units can move little, so the line takes more than its limit of 20."""
    keys = {"interfaces": file("interface,branch,max_mw\nline,1,20\n"), "reserves": file(ZONE)}
    keys |= {"contingencies": file("contingency,dcline\nlink,1\n"), "response": 0.05, "horizon": "all"}
    results = list(
        in_process(two_areas, loads=hourly(1, 0.8), formulation="dc", method=method, **keys).solve()
    )
    for result, load in zip(results, (100, 80), strict=True):
        assert result.converged, result.message
        assert result.branches[0].pf_mw == pytest.approx(20, abs=0.02)
        assert result.contingencies[0].loading_percent > 90
        assert result.objective == pytest.approx(500 + 30 * (load - 47) + 40, rel=1e-3)


def test_a_unit_that_is_off_holds_no_reserve(solved, two_areas, file):
    zone, off = file(ZONE.replace("40", "10")), file("generator,status\n1,0\n")
    result = solved(two_areas, reserves=zone, generators=off, formulation="dc")
    assert result.objective == pytest.approx(3000 + 50, rel=2e-4)


def test_a_feeder_is_solved_on_another_base_with_the_same_answer(solved, file):
    small = file(
        TWO_AREAS.replace("baseMVA = 100", "baseMVA = 1e4").replace("0 0.1 0 50", "0 10 0 50"), "f.m"
    )
    result = solved(small, reserves=file(ZONE), interfaces=file(EXPORT), formulation="dc", tol=1e-6)
    assert result.objective == pytest.approx(1830 + 30 + 50, rel=2e-4)
    assert astuple(result.reserves[0])[1:] == pytest.approx((40, 40, 5), abs=0.02)


def test_a_limit_that_cannot_be_kept_is_named(in_process, two_areas, file):
    (result,) = in_process(two_areas, interfaces=file("interface,region,min_mw\nwish,1,500\n")).solve()
    assert result.status == "infeasible"
    assert "cannot keep the limit of interface 'wish'" in result.message
    assert result.interfaces == result.settlement == []


@BOTH_WAYS
@pytest.mark.parametrize("key", ["interfaces", "reserves"])
@pytest.mark.parametrize("shift", [0.03, -0.03], ids=["up", "down"])
def test_a_model_with_other_limits_is_not_believed(
    in_process, two_areas, file, monkeypatch, method, key, shift
):
    true = LimitedTotals.add
    monkeypatch.setattr(
        LimitedTotals,
        "add",
        lambda own, opf, parts, low, high: true(own, opf, parts, low + shift, high + shift),
    )
    keys = {key: file(EXPORT if key == "interfaces" else ZONE), "max_rounds": 15}
    (result,) = in_process(two_areas, formulation="dc", method=method, **keys).solve()
    assert result.status == "round_limit"
    if method == "central":  # `newton` begins again with another cost scale, and may end anywhere
        too_loose = (shift > 0) == (key == "interfaces")
        assert result.violation == pytest.approx(0.03 * too_loose, abs=1e-3)
        assert result.optimality > 1e-2


@BOTH_WAYS
@pytest.mark.parametrize("fault", ["ceiling", "most", "price"])
def test_a_model_with_other_offers_is_not_believed(in_process, two_areas, file, monkeypatch, method, fault):
    true, ceiling = reserves.unit_offers, reserves._ceiling

    def wrong(grid):
        return true(grid)._replace(**{fault: 1.2 * getattr(true(grid), fault)})

    if fault == "ceiling":
        monkeypatch.setattr(reserves, "_ceiling", lambda now: 1.05 * ceiling(now))
    else:
        monkeypatch.setattr(reserves, "unit_offers", wrong)
    keys = {"reserves": file(ZONE), "formulation": "dc", "max_rounds": 15}
    (result,) = in_process(two_areas, method=method, **keys).solve()
    assert result.status == "round_limit"


def test_the_undivided_check_has_the_users_limits_and_not_the_bundles(in_process, two_areas, file):
    run = in_process(two_areas, interfaces=file(EXPORT), formulation="dc")
    result = edited(run, *((region, "interfaces.csv", "60.0", "65.0") for region in "12"))
    assert result.status == "failed"
    assert result.violation == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("interfaces.csv", "60.0", "65.0", "regions 1 and 2 differ in their interfaces"),
        ("reserves.csv", "40.0", "45.0", "regions 1 and 2 differ in their reserves"),
        ("interfaces.csv", ",1.0\n", ",2.0\n", "give the tie 1-2 different parameters"),
    ],
)
def test_bundles_that_differ_are_refused(in_process, two_areas, file, name, old, new, cause):
    run = in_process(two_areas, interfaces=file(EXPORT), reserves=file(ZONE))
    with pytest.raises(InputError, match=cause):
        edited(run, ("2", name, old, new))


@pytest.mark.parametrize("region", ["1", "9"])
def test_bundles_may_name_a_region_of_the_run(in_process, two_areas, file, region):
    run = in_process(two_areas, interfaces=file(EXPORT), formulation="dc")
    written = (run.bundles["1"] / "interfaces.csv").read_text()
    edits = [(own, "interfaces.csv", written, EXPORT.replace(",1,", f",{region},")) for own in "12"]
    if region == "1":
        result = edited(run, *edits)
        assert (result.status, result.objective) == ("converged", pytest.approx(1830, rel=2e-4))
    else:
        with pytest.raises(InputError, match="names the region '9', which is not in this run"):
            edited(run, *edits)


def test_a_bundle_has_every_limit_but_no_other_regions_equipment(in_process, file):
    listed = file("interface,branch,max_mw\ninner,1,500\n")
    run = in_process(
        "case73_ieee_rts", interfaces=listed, reserves=file("zone,required_mw,generator\nz,5,1\n")
    )
    assert [
        len((folder / name).read_text().splitlines())
        for folder in run.bundles.values()
        for name in ("interfaces.csv", "reserves.csv")
    ] == [3, 3, 2, 2, 2, 2]
