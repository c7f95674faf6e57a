"""The commands `assess` and `example`, on the grid that comes with Tieline."""

import json
import subprocess
import sys

import pytest

import tieline
from tieline.scenarios.catalog import BUNDLED, load_scenario


def command(folder, *arguments):
    words = [sys.executable, "-m", "tieline", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, cwd=folder)


def test_assess_exits_1_and_names_the_overloads_that_pypower_finds(tmp_path):
    done = command(tmp_path, "assess", "three-areas", "--out", "run")
    assert done.returncode == 1
    assert "Not secure: limits are broken after 3 of 27 outages." in done.stdout
    found = {
        (row.contingency, row.element, row.temporary): row.loading_percent
        for row in tieline.Result.load(tmp_path / "run").violations
    }
    expected = {  # as in tests/scenarios/test_three_areas.py
        ("Birkdale-Coldwater", "Birkdale-Dunmore", False): 107,
        ("Dunmore-Fairhaven", "Elmstead-Glenrock", True): 120,
        ("Newhaven-Pinewood 1", "Newhaven-Pinewood 2", False): 112,
    }
    assert found == pytest.approx(expected, abs=0.6)


@pytest.mark.slow
def test_the_intact_grid_is_secure_and_a_series_only_if_every_step_is(tmp_path):
    assert tieline.assess(BUNDLED / "three-areas.m").secure is True
    for last, status in ((600, 0), (300, 1)):  # The line carries about 320 MVA.
        (tmp_path / "day.csv").write_text(f"time,branch,rate_mva\na,4,600\nb,4,{last}\n")
        done = command(tmp_path, "assess", BUNDLED / "three-areas.m", "--branches", "day.csv", "--json")
        assert done.returncode == status
        assert [step["secure"] for step in json.loads(done.stdout)["steps"]] == [True, not status]


@pytest.mark.slow
def test_the_example_is_mended_by_a_tap_a_switch_and_a_little_redispatch(tmp_path):
    done = command(tmp_path, "solve", "three-areas", "--out", "run")
    assert done.returncode == 0
    for order in (
        "Secure against 27 outages",
        "Move phase shifter Coldwater PST from 0° to −6°",
        "Close Oakridge-Pinewood",
        "Lower Birkdale wind by ",
        "Raise Highmoor gas by ",
    ):
        assert order in done.stdout
    # By PYPOWER, a redispatch of 41 MW is enough and one of 38 MW is not. It costs 15 + 70 per MWh.
    # The shifter adds less than 1 MW to the losses, which is bought at 70.
    assert 38 * 85 < tieline.Result.load(tmp_path / "run").objective - 6 * 10 - 50 < 41 * 85 + 70


def test_one_scenario_serves_to_assess_and_to_mend():
    assert load_scenario("three-areas").controls
    with pytest.warns(tieline.TielineWarning, match="controls are not used"):
        assert load_scenario("three-areas", assess=True).controls is None


def test_bad_input_exits_2(tmp_path):
    done = command(tmp_path, "assess", "missing.m", "--out", "run")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: missing.m: no such file")
    with pytest.raises(tieline.InputError, match="cannot be turned off"):
        tieline.assess("case14_ieee", assess=False)


def test_an_example_is_copied_whole_and_never_over_a_changed_file(tmp_path):
    assert command(tmp_path, "example", "three-areas").returncode == 0
    copy = load_scenario(tmp_path / "three-areas/three-areas.yaml")
    for path in (tmp_path / copy.case, copy.regions, copy.controls, *copy.generators):
        assert path.parent == tmp_path / "three-areas"
        assert path.read_bytes() == (BUNDLED / path.name).read_bytes()
    copy.controls.write_text("mine")
    again, unknown = (command(tmp_path, "example", name) for name in ("three-areas", "../*"))
    assert (again.returncode, copy.controls.read_text()) == (2, "mine")
    assert "three-areas.controls.csv: it is there already, and differs" in again.stderr
    assert (unknown.returncode, "there are demo, " in unknown.stderr) == (2, True)
