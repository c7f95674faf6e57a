"""The commands `assess` and `example`, on the grid that comes with Tieline."""

import subprocess
import sys

import pytest

import tieline
from tieline.scenarios.catalog import BUNDLED, load_scenario


def command(folder, *arguments):
    words = [sys.executable, "-m", "tieline", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=300, cwd=folder)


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
