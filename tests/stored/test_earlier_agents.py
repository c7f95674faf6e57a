"""The agents and the example plug-in of the last release work with this one. They come from git's history."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

RELEASE = "8d0c58f"
ROOT = Path(__file__).parents[2]
STORED = Path(__file__).parent / "format-2"
TIELINE = [sys.executable, "-P", "-m", "tieline"]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """Gives the environment in which Python imports that release."""
    packed = shutil.which("git") and subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True
    )
    if not packed or packed.returncode:
        pytest.skip(f"this copy has no git history that reaches {RELEASE}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(folder, filter="data")
    theirs, ours = (root / "models" / "interior" for root in (folder, ROOT))
    if all(path.read_bytes() == (ours / path.name).read_bytes() for path in theirs.glob("*.p[yx][xd]")):
        for compiled in ours.glob("*.so"):
            shutil.copy(compiled, theirs)
    else:
        subprocess.run([sys.executable, "setup.py", "build_ext", "--inplace"], cwd=folder, check=True)
    environment = os.environ | {"PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-P", "-c", "import tieline.agents.window"], env=environment, check=True)
    return environment


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "folder", "method"),
    [
        ("ring", "run", "newton"),
        ("ring", "run", "admm"),
        ("horizon", "horizon", "newton"),
        ("secure", "secure", "newton"),
    ],
)
def test_an_earlier_agent_joins_this_coordinator_beside_a_new_one(
    release, deployed, tmp_path, scenario, folder, method
):
    done = deployed(tmp_path, STORED / f"{scenario}.yaml", first=release, method=method)
    result, stored = json.loads(done.stdout), json.loads((STORED / folder / "result.json").read_text())
    assert (result["status"], result["objective"]) == (
        "converged",
        pytest.approx(stored["objective"], rel=2e-4),
    )


@pytest.mark.slow
def test_an_earlier_agent_is_named_if_it_cannot_do_what_is_asked(release, deployed, tmp_path):
    def hold_voltages():
        settings = tmp_path / "coordinator" / "coordinator.yaml"
        settings.write_text(settings.read_text() + "voltages: held\n")

    done = deployed(tmp_path, STORED / "secure.yaml", first=release, edit=hold_voltages)
    assert done.returncode == 2
    assert "runs an earlier Tieline, which knows nothing of held voltages" in done.stderr


def test_the_example_plug_in_runs_unchanged(release, tmp_path):
    (about := tmp_path / "relaxed-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: relaxed\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[tieline.methods]\nrelaxed = tieline_relaxed:relaxed\n")
    shutil.copy(Path(release["PYTHONPATH"], "examples", "own-method", "tieline_relaxed.py"), tmp_path)
    command = [*TIELINE, "solve", "case14_ieee", "--regions", "2", "--method", "relaxed", "--json"]
    result = json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}))
    assert (result["status"], result["objective"]) == ("converged", pytest.approx(2178.1, rel=2e-4))
