"""What users stored with a release must open in every later one. These folders are never made anew."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tieline


@pytest.fixture(params=sorted(path.name for path in Path(__file__).parent.glob("format-*")))
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


def command(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "tieline", *map(str, arguments)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def with_the_keys_of(old, new):
    """A later release adds fields."""
    if isinstance(old, dict):
        return {key: with_the_keys_of(old[key], new[key]) for key in old}
    if isinstance(old, list):
        return [with_the_keys_of(*pair) for pair in zip(old, new, strict=True)]
    return new


def test_a_result_opens_whole(stored):
    path = stored / "run" / "result.json"
    old = json.loads(path.read_text())
    assert with_the_keys_of(old, tieline.Result.load(path).to_dict()) == old


def test_a_run_and_a_study_start_the_scenario_that_made_them(stored):
    before = tieline.Result.load(stored / "run")
    with tieline.launch(stored / "ring.yaml") as grid:
        for start in ("run", "study"):
            result = grid.solve(start=stored / start)
            assert result.objective == pytest.approx(before.objective, rel=1e-4)
            assert result.converged
            assert result.rounds <= before.rounds / 2


def test_the_logs_are_read(stored):
    assert "theta@" in command("replay", stored / "run", "--region", "1", "--round", "12")


def test_a_study_goes_on_without_solving_its_samples_again(stored):
    labels = {path: path.stat().st_ino for path in stored.glob("study/regions/*/samples/*")}
    command("dataset", stored / "ring.yaml", "--out", stored / "study", "--samples", "11")
    assert {path: path.stat().st_ino for path in labels} == labels
    assert len(list(stored.glob("study/regions/*/samples/*"))) == len(labels) + 2
    command("report", stored / "study")
    assert "learned start" in (stored / "study" / "report.html").read_text()
