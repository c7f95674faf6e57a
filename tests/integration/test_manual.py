"""The tutorial as it is written, and the examples."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tieline
from tieline import plugins
from tieline.formats.pglib import baseline

ROOT = Path(__file__).parents[2]


def output_of(folder, *command, path=()):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(filter(None, [*map(str, path), os.environ.get("PYTHONPATH")])),
    }
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)


def example(folder, name):
    return output_of(folder, sys.executable, ROOT / "examples" / f"{name}.py")


@pytest.mark.slow
def test_the_tutorial_works_as_written(tmp_path):
    interpreters = {"sh": ("bash", "-ec"), "python": (sys.executable, "-c")}
    printed = [output_of(tmp_path, *interpreters[kind], code) for kind, code in blocks("tutorial.md")]
    cold = tieline.Result.load(tmp_path / "first")
    assert cold.objective == pytest.approx(baseline("case118_ieee").ac_cost, rel=2e-4)
    steps = [line.split() for line in printed[-2].splitlines()]
    assert [step[1] for step in steps] == ["converged"] * 3
    assert all(int(step[2]) < cold.rounds for step in steps)
    assert tieline.Result.load(tmp_path / "deployment" / "coordinator").converged


@pytest.mark.slow
def test_the_operators_tutorial_works_as_written(tmp_path):
    printed = "".join(
        output_of(tmp_path, "bash", "-ec", code) for kind, code in blocks("secure.md") if kind == "sh"
    )
    assert "Not secure: limits are broken after 3 of 27 outages" in printed
    assert "Secure against 27 outages" in printed


def test_the_first_solve_prints_the_published_cost(tmp_path):
    assert example(tmp_path, "first_solve").startswith(f"{baseline('case118_ieee').ac_cost:,.0f} per hour")


@pytest.mark.slow
def test_two_operators_reach_the_published_cost(tmp_path):
    assert f"knows the cost: {baseline('case14_ieee').ac_cost:,.1f}\n" in example(tmp_path, "two_operators")


@pytest.mark.slow
def test_the_year_s_learned_start_beats_the_cold_one(tmp_path):
    assert re.search(r"December: (\d\d) of \1 steps converged", example(tmp_path, "year_with_learning"))
    starts = tieline.Study.load(tmp_path / "year-study").frame("starts").set_index("start")
    assert starts.median_rounds["learned"] < starts.median_rounds["cold"]


def test_a_method_can_be_stepped_as_the_page_on_plug_ins_shows(tmp_path):
    (code,) = (code for _, code in blocks("plugins.md") if "tieline.step" in code)
    printed = output_of(tmp_path, sys.executable, "-c", code, path=[ROOT / "examples" / "own-method"])
    assert printed.startswith("1 ") and printed.endswith("converged\n")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    assert {*tieline.__all__, plugins.__name__.rpartition(".")[2]} <= set(listed)


@pytest.mark.slow
def test_the_manual_shows_the_examples_and_its_build_fails_on_a_broken_marker(tmp_path):
    pytest.importorskip("mkdocs")
    for name in ("docs", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    settings = (ROOT / "mkdocs.yml").read_text().replace("paths: [.]", f"paths: ['{ROOT}']")
    (tmp_path / "mkdocs.yml").write_text(settings)
    output_of(tmp_path, *(build := [sys.executable, "-m", "mkdocs", "build", "--strict"]))
    assert "respond_exactly" in (tmp_path / "site" / "examples.html").read_text()
    page = tmp_path / "docs" / "examples.md"
    page.write_text(page.read_text().replace('--8<-- "examples/first', '--8 < --"examples/first'))
    broken = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert broken.returncode
    assert "examples.md: an include marker is broken" in broken.stderr
