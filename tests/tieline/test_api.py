import csv
import json
import os
import signal

import psutil
import pytest
from pypower.api import case9, ppoption, runopf

import tieline
from tieline.formats.pglib import baseline

FIELDS = """format status message objective rounds violation mismatch optimality imbalance_mw imbalance_mvar
cost_of_security relaxed_objective secure goal voltages start seconds time missing warnings regions history
buses generators branches dclines storage contingencies actions violations loadings interfaces reserves
settlement"""


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, tieline.solve("case14_ieee", regions=2, out=folder)


@pytest.fixture(scope="module")
def grid():
    with tieline.launch("case14_ieee", regions=2) as running:
        yield running


def test_split_grid_costs_what_pglib_publishes(run):
    _, result = run
    assert result.converged
    assert result.violation <= 1e-4
    assert result.objective == pytest.approx(baseline("case14_ieee").ac_cost, rel=2e-4)
    assert sum(region.objective for region in result.regions) == pytest.approx(result.objective)


def test_each_region_had_a_process_of_its_own_which_is_gone(run):
    pids = {region.pid for region in run[1].regions}
    assert len(pids - {os.getpid()}) == 2
    assert not any(map(psutil.pid_exists, pids))


def test_tables_follow_the_case_files_order(run):
    _, result = run
    assert [row.bus for row in result.buses] == list(range(1, 15))
    assert [(row.row, row.bus) for row in result.generators] == [(1, 1), (2, 2), (3, 3), (4, 6), (5, 8)]
    assert [row.row for row in result.branches] == list(range(1, 21))
    losses = sum(row.pf_mw + row.pt_mw for row in result.branches)
    assert sum(row.pg_mw for row in result.generators) - losses == pytest.approx(259.0, abs=0.05)


def test_the_folder_keeps_the_result_and_its_tables(run):
    folder, result = run
    assert list(json.loads((folder / "result.json").read_text())) == FIELDS.split()
    assert tieline.Result.load(folder) == result
    assert [float(row["vm_pu"]) for row in rows(folder / "buses.csv")] == [bus.vm_pu for bus in result.buses]
    assert len(rows(folder / "branches.csv")) == 20
    assert "mpc.gencost" in (folder / "solved.m").read_text()


def test_the_same_input_gives_the_same_numbers_on_the_same_agents(run, grid):
    first = grid.solve()
    grid.solve(scale=0.8)
    again = grid.solve()
    assert first.regions == again.regions
    assert run[1].buses == first.buses == again.buses


def test_new_loads_last_for_one_solve(grid, tmp_path):
    (tmp_path / "loads.csv").write_text("bus,pd_mw,qd_mvar\n3,44.2,19\n")
    results = [grid.solve({3: (44.2, 19)}), grid.solve(tmp_path / "loads.csv"), grid.solve()]
    assert results[0].objective == results[1].objective
    generation = [sum(unit.pg_mw for unit in result.generators) for result in results]
    assert 50 < generation[2] - generation[0] < 60  # the case has 94.2 MW there; losses fall too


def test_a_start_saves_rounds(run, grid):
    cold = grid.solve()
    for start in ("last", run[0]):
        warm = grid.solve(start=start)
        assert warm.rounds < cold.rounds / 2
        assert warm.objective == pytest.approx(cold.objective, rel=1e-4)


def test_a_start_with_other_shared_values_is_refused_and_stays_whole(run):
    folder, result = run
    with pytest.raises(tieline.InputError, match=f"{folder}/regions/1/state.safetensors: .*formulation ac"):
        tieline.solve("case14_ieee", formulation="dc", start=folder, out=folder)
    assert tieline.Result.load(folder) == result


def test_load_above_capacity_is_infeasible_without_a_round(grid):
    result = grid.solve(scale=3)
    assert (result.status, result.rounds, result.objective) == ("infeasible", 0, None)
    assert "378.0 MW short" in result.message  # 3 × 259 MW of load, and 399 MW of capacity
    assert "region 1 lacks" in result.message
    assert "(ties " in result.message


@pytest.mark.parametrize(
    "arguments", [{"loads": {99: (1, 1)}}, {"loads": [1]}, {"scale": -1}, {"start": "nowhere"}, {"start": 3}]
)
def test_bad_input_leaves_the_agents_running(grid, arguments):
    with pytest.raises(tieline.InputError):
        grid.solve(**arguments)
    assert grid.solve(start="last").converged


def test_a_killed_agent_fails_the_solve_by_name():
    with tieline.launch("case14_ieee", regions=2) as grid:
        one, other = grid.solve(scale=3).regions
        os.kill(other.pid, signal.SIGKILL)
        result = grid.solve()
        assert result.status == "failed"
        assert f"region 2 (process {other.pid}) was killed by SIGKILL" in result.message
        assert not psutil.pid_exists(one.pid)
        with pytest.raises(tieline.TielineError, match="stopped"):
            grid.solve()


def test_a_pypower_dictionary_costs_what_pypower_finds():
    expected = runopf(case9(), ppoption(VERBOSE=0, OUT_ALL=0))
    result = tieline.solve(case9(), method="central")
    assert len(result.regions) == 1
    assert result.objective == pytest.approx(expected["f"], rel=1e-5)
    assert [bus.price_per_mwh for bus in result.buses] == pytest.approx(expected["bus"][:, 13], rel=1e-3)


@pytest.mark.parametrize("case", [None, 14, {}, "case14", "missing.m", "missing.yaml"])
def test_a_bad_case_raises_and_leaves_no_process(case):
    before = psutil.Process().children(recursive=True)
    with pytest.raises(tieline.InputError):
        tieline.solve(case)
    assert psutil.Process().children(recursive=True) == before
