import csv
import json
import signal
import subprocess
import sys
import time
from itertools import islice

import pytest

import tieline
from tieline import TielineError, TielineWarning
from tieline.coordinator.series.journal import JOURNAL_NAME
from tieline.formats.pglib import baseline

TABLES = {"steps.csv", "exports.csv", "buses.csv", "generators.csv", "branches.csv", "dclines.csv"}
TABLES |= {"settlement.csv"}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def day(folder, loads):
    """Loads at bus 3, which has 94.2 MW in the case."""
    lines = "".join(f"h{hour},3,{load},19\n" for hour, load in enumerate(loads))
    (folder / "day.csv").write_text(f"time,bus,pd_mw,qd_mvar\n{lines}")
    return folder / "day.csv"


def series(loads, most=None, **options):
    with tieline.launch("case14_ieee", regions=2, loads=loads, **options) as grid:
        return dict(islice(grid.solve_series(), most))


def test_a_stopped_series_solves_only_the_steps_that_are_missing_or_changed(tmp_path):
    run = tmp_path / "run"
    before = series(day(tmp_path, [90, 80, 70, 60]), 3, out=run)
    assert "stopped before h3" in json.loads((run / "result.json").read_text())["message"]
    with pytest.warns(TielineWarning, match="2 of 4 steps done, and solving again 1 whose"):
        after = series(day(tmp_path, [90, 94.2, 70, 60]), out=run, keep="tables")
    assert [after[time] == before[time] for time in before] == [True, False, True]
    assert after["h1"].objective == pytest.approx(baseline("case14_ieee").ac_cost, rel=2e-4)
    assert {path.name for path in run.iterdir()} == {*TABLES, "result.json", "tieline.json"}
    assert [(row["time"], float(row["pg_mw"])) for row in rows(run / "generators.csv")] == [
        (time, unit.pg_mw) for time, result in after.items() for unit in result.generators
    ]
    assert [float(row["objective"]) for row in rows(run / "steps.csv")] == [
        r.objective for r in after.values()
    ]


@pytest.mark.slow
def test_other_settings_begin_again_and_the_unfinished_series_can_still_be_finished(tmp_path):
    run, loads = tmp_path / "run", day(tmp_path, [90, 80])
    before = series(loads, 1, out=run)
    with pytest.warns(TielineWarning, match="unfinished series"):
        assert series(loads, out=run, scale=0.9)["h0"].objective < before["h0"].objective
    with pytest.warns(TielineWarning, match="1 of 2 steps done"):
        assert series(loads, out=run / "previous")["h0"] == before["h0"]


def test_solves_within_the_loop_ask_what_if_and_leave_the_series_as_it_is(tmp_path):
    loads = day(tmp_path, [90, 80])
    with tieline.launch("case14_ieee", regions=2, loads=loads, out=tmp_path / "run") as grid:
        undisturbed = [(result.objective, result.rounds) for _, result in grid.solve_series()]
        for (_, result), expected in zip(grid.solve_series(), undisturbed, strict=True):
            assert (result.objective, result.rounds) == expected
            assert grid.solve(start="last").objective == pytest.approx(result.objective, rel=1e-4)
            assert all(grid.solve({3: (load, 19)}, start="last").converged for load in (70, 60, 50))
        with pytest.raises(tieline.InputError, match="solve_series"):
            grid.solve(scale=0.9)
    assert [row["time"] for row in rows(tmp_path / "run/generators.csv")] == ["h0"] * 5 + ["h1"] * 5


def test_a_series_says_that_it_holds_no_ramps(tmp_path, triangle_text):
    (tmp_path / "grid.m").write_text(
        f"{triangle_text}mpc.gen = [mpc.gen, zeros(2, 11)]; mpc.gen(1, 19) = 5;\n"
    )
    (tmp_path / "day.csv").write_text("time,scale\n1,1\n2,0.9\n")
    with (
        pytest.warns(TielineWarning, match="RAMP_30"),
        tieline.launch(
            tmp_path / "grid.m", 1, loads=tmp_path / "day.csv", until=1, out=tmp_path / "run"
        ) as grid,
    ):
        ((_, result),) = grid.solve_series()
    assert "RAMP_30" in result.warnings[0]
    assert json.loads((tmp_path / "run/result.json").read_text())["warnings"] == result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_the_same_command_finishes_a_series_that_a_signal_stopped(tmp_path, stop):
    loads, run = day(tmp_path, range(94, 34, -1)), tmp_path / "run"
    command = [sys.executable, "-m", "tieline", "solve", "case14_ieee", "--regions=2", "--json"]
    command += [f"--loads={loads}", f"--out={run}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (run / "steps.csv").exists() or len(rows(run / "steps.csv")) < 3:
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
    first = rows(run / "steps.csv")[:2]
    assert (run / JOURNAL_NAME).exists()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    costs = [step["objective"] for step in json.loads(done.stdout)["steps"]]
    assert costs == sorted(set(costs), reverse=True)
    assert rows(run / "steps.csv")[:2] == first  # their seconds too
    assert [row["time"] for row in rows(run / "buses.csv")] == [f"h{n // 14}" for n in range(60 * 14)]
    assert not (run / JOURNAL_NAME).exists()


@pytest.mark.slow
def test_a_cluster_solves_a_series_and_one_without_workers_ends_it(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="the extra `dask` is not installed")
    monkeypatch.setattr("tieline.local.runtime.cluster.PATIENCE_S", 2)
    loads, run = day(tmp_path, range(94, 74, -1)), tmp_path / "run"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        spread = series(loads, scheduler=cluster.scheduler_address)
        with tieline.launch(
            "case14_ieee", 2, loads=loads, out=run, scheduler=cluster.scheduler_address
        ) as grid:
            steps = grid.solve_series()
            _, first = next(steps)
            cluster.scale(0)
            with (
                pytest.warns(TielineWarning, match="no worker"),
                pytest.raises(TielineError, match="for 2 s"),
            ):
                list(steps)
    with pytest.warns(TielineWarning, match="going on"):
        here = series(loads, out=run)
    assert here["h0"] == first
    assert list(spread) == list(here)
    assert [r.objective for r in spread.values()] == pytest.approx(
        [r.objective for r in here.values()], rel=1e-4
    )
    assert {region.pid for result in spread.values() for region in result.regions}.isdisjoint(
        region.pid for region in here["h19"].regions
    )
