"""What researchers call: studies, splits and logs from Python, stepping, data frames, and `compare`."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pypower.case9 import case9

import tieline
from tieline import plugins, registry
from tieline.formats.pglib import baseline

COST = pytest.approx(baseline("case14_ieee").ac_cost, rel=2e-4)


def test_stepping_plays_the_rounds_of_the_real_processes_whose_log_shows_them(tmp_path):
    real = tieline.solve("case14_ieee", 2, out=tmp_path)
    stepped = tieline.step("case14_ieee", 2)
    first = next(stepped)
    assert (first.number, stepped.result) == (1, None)
    rounds = [first, *stepped]
    assert (stepped.result.objective, stepped.result.rounds) == (real.objective, real.rounds)
    assert [one.mismatch for one in rounds] == [real.history[one.number - 1].mismatch for one in rounds]
    logged = [message for message in tieline.read_log(tmp_path, "1") if message.kind == "Step"]
    span = first.boundary.spans[0]
    assert logged[-1].names == first.boundary.names[span]
    np.testing.assert_array_equal(logged[-1].reply["copies"], rounds[-1].copies[span])


def test_a_method_that_is_not_installed_can_be_stepped_and_watched():
    seen = []

    def coordinate(boundary, start, options):
        while True:
            copies = (yield from plugins.consult(plugins.Query(boundary.cold, boundary.penalties()))).copies
            seen.append(copies)
            yield plugins.Iterate({"consensus": copies, "price": 0 * copies}, 0 * copies, settled=True)

    plugins.register_method("idle", plugins.Method(plugins.respond_exactly, coordinate, max_rounds=3))
    try:
        stepped = tieline.step("case14_ieee", 2, method="idle")
        assert [one.number for one in stepped] == [1, 2, 3]
    finally:
        del registry.METHODS["idle"]
    assert (len(seen), stepped.result.status) == (3, "round_limit")


def test_a_result_gives_data_frames_and_shows_names_as_text(tmp_path):
    pytest.importorskip("pandas")
    regions = tmp_path / "regions.csv"
    regions.write_text(
        "bus,region\n" + "".join(f"{b},{'<i>w</i>' if b < 6 else 'e'}\n" for b in range(1, 15))
    )
    list(stepped := tieline.step("case14_ieee", regions))
    result = stepped.result
    assert result.frame("buses").loc[3, "pd_mw"] == pytest.approx(94.2)
    assert result.frame("regions")["objective"].sum() == COST
    assert list(result.frame("storage").columns)[:2] == ["bus", "p_mw"]
    assert ("&lt;i&gt;w" in result._repr_html_(), "<i>" in result._repr_html_()) == (True, False)
    with pytest.raises(tieline.InputError, match="there is no table 'lines'"):
        result.frame("lines")


@pytest.mark.slow
def test_a_study_of_a_grid_in_memory_returns_its_tables_and_starts_a_solve(tmp_path):
    keys = {"dataset": {"samples": 15}, "training": {"network": "ridge"}, "evaluation": {"samples": 2}}
    study = tieline.run(case9(), 2, out=tmp_path, **keys)
    rounds = {row["start"]: row["median_rounds"] for row in study.tables["starts"]}
    assert rounds["learned"] < rounds["cold"]
    assert (study == tieline.Study.load(tmp_path), (tmp_path / "report.html").exists()) == (True, True)
    assert "median_rounds" in study._repr_html_()
    assert tieline.solve(case9(), start=study.folder).start == "learned"


def test_a_split_from_python_is_the_command_s(tmp_path):
    bundles = tieline.split("case14_ieee", 2, out=tmp_path, method="admm")
    assert bundles == {name: tmp_path / "regions" / name for name in "12"}
    command = ["split", "case14_ieee", "--regions=2", "--method=admm", f"--out={tmp_path}"]
    again = subprocess.run(
        [sys.executable, "-m", "tieline", *command], capture_output=True, text=True, check=True
    )
    assert "already holds these bundles" in again.stdout


@pytest.mark.slow
def test_compare_gives_a_row_for_each_method_and_a_plot(tmp_path):
    command = [sys.executable, "-m", "tieline", "compare", "case14_ieee", "--regions=2", "--json"]
    done = subprocess.run(
        [*command, "--methods=newton,atc:growth=3"], cwd=tmp_path, capture_output=True, check=True
    )
    central, newton, atc = json.loads(done.stdout)["methods"]
    assert [row["objective"] for row in (central, newton, atc)] == [COST] * 3
    assert (atc["method"], atc["rounds"] > newton["rounds"], atc["bytes"] > newton["bytes"]) == (
        "atc:growth=3",
        True,
        True,
    )
    assert "Size of the cost gap" in (tmp_path / "compare.html").read_text()
    refused = subprocess.run(
        [*command, "--methods=newton,nope"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (refused.returncode, "nope" in refused.stderr, "Traceback" in refused.stderr) == (2, True, False)
