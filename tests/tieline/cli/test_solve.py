import csv
import json
import subprocess
import sys

import pytest

from tieline.formats.pglib import baseline

NAMES = ["../up", '=SUM(1,2) "$HOME" [b]', "007"]


def tieline(*arguments, cwd=None):
    command = [sys.executable, "-m", "tieline", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=cwd)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "tieline", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "casadi", "torch", "zmq", "pydantic"}


def test_json_stands_alone_on_standard_output():
    done = tieline("solve", "case14_ieee", "--regions", 2, "--method", "admm", "--json")
    assert done.returncode == 0
    assert json.loads(done.stdout)["objective"] == pytest.approx(baseline("case14_ieee").ac_cost, rel=2e-4)


def test_regions_names_stay_text_in_folders_tables_and_the_summary(tmp_path):
    with (tmp_path / "r.csv").open("w") as file:
        csv.writer(file).writerows([("bus", "region"), *((bus, NAMES[bus // 5]) for bus in range(1, 15))])
    done = tieline("solve", "case14_ieee", "--regions", "r.csv", "--out", "run", cwd=tmp_path)
    assert done.returncode == 0
    assert "2,178.0" in done.stdout
    assert all(name in done.stdout for name in NAMES)
    assert len(list(tmp_path.glob("run/regions/*/solution.json"))) == 3
    assert {row["region"] for row in rows(tmp_path / "run/buses.csv")} == {NAMES[0], "'" + NAMES[1], NAMES[2]}
    assert {bus["region"] for bus in json.loads((tmp_path / "run/result.json").read_text())["buses"]} == {
        *NAMES
    }


def test_a_round_limit_exits_1_and_leaves_no_table(tmp_path):
    done = tieline("solve", "case14_ieee", "--regions", 2, "--max-rounds", 2, "--out", tmp_path)
    assert done.returncode == 1
    assert "not a solution" in done.stdout
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "round_limit"
    assert not [*tmp_path.glob("*.csv"), *tmp_path.glob("*.m")]


def test_a_series_goes_on_past_a_failed_step_from_the_last_good_one(tmp_path):
    loads = "time,bus,pd_mw,qd_mvar\n06:00,3,94.2,19\n07:00,3,900,19\n08:00,3,94.2,900\n09:00,3,94.2,19\n"
    (tmp_path / "day.csv").write_text(loads)
    flags = ["--regions", 2, "--loads", "day.csv", "--max-rounds", 60, "--out", "run", "--json"]
    done = tieline("solve", "case14_ieee", *flags, cwd=tmp_path)
    steps = rows(tmp_path / "run/steps.csv")
    assert done.returncode == 1
    assert [step["time"] for step in steps] == ["06:00", "07:00", "08:00", "09:00"]
    assert [step["status"] == "converged" for step in steps] == [True, False, False, True]
    assert float(steps[0]["objective"]) == pytest.approx(baseline("case14_ieee").ac_cost, rel=2e-4)
    assert int(steps[3]["rounds"]) < int(steps[0]["rounds"]) / 2
    assert [row["time"] for row in rows(tmp_path / "run/generators.csv")] == ["06:00"] * 5 + ["09:00"] * 5
    assert json.loads(done.stdout) == json.loads((tmp_path / "run/result.json").read_text())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.m", "missing.m: no such file"),
        ("case118_iee", "did you mean case118_ieee?"),
        ("typo.yaml", "line 2: unknown key 'regoins'; did you mean regions?"),
        ("case14_ieee --regions 15", "15 regions out of 14 buses"),
        ("case14_ieee --regions area", "not a count, areas, zones, countries or a file"),
        ("case14_ieee --tol small", "--tol"),
    ],
)
def test_bad_input_gets_one_line_and_exit_status_2(tmp_path, arguments, cause):
    (tmp_path / "typo.yaml").write_text("case: case14_ieee\nregoins: 2\n")
    done = tieline("solve", *arguments.split(), "--out", "run", cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert line.startswith("error: ")
    assert cause in line
    assert not (tmp_path / "run").exists()
