"""Two operators, each with its own model alone."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import tieline
from tieline.coordinator.pairing import pairings, unpaired
from tieline.protocol.messages import Introduction

pytestmark = pytest.mark.filterwarnings("ignore")

COMMAND = [sys.executable, "-m", "tieline"]


def member(name, *islands):
    ends = tuple(dict.fromkeys(keys, 380.0) for keys in islands)
    return Introduction(name, 0, 100.0, 1, True, (), 1.0, "", open_ends=ends)


def test_islands_that_keys_join_keep_one_reference_between_them():
    members = {
        "A": member("A", "x", "y", "w"),
        "B": member("B", "zq"),
        "C": member("C", "xyz"),
        "D": member("D"),
    }
    requests = pairings(members, "")
    assert {name: request.following for name, request in requests.items()} == {
        "A": (1,),
        "B": (0,),
        "C": (0,),
    }
    assert requests["B"].meetings == {"z": {"B": 380.0, "C": 380.0}}
    assert [warning[7] + warning[-1] for warning in unpaired(members)] == ["Aw", "Bq"]


@pytest.fixture(scope="module")
def models(shared):
    pytest.importorskip("pypowsybl")
    return {name: shared("formats") / f"microgrid-{name.lower()}" for name in ("BE", "NL", "assembled")}


@pytest.fixture(scope="module")
def assembled(models):
    result = tieline.solve(models["assembled"], method="central", objective="losses")
    assert result.converged
    return result


def load_flow(path):
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "operators_models.py"))["load_flow"](
        path
    )


def solved_as_bundles(models, folder):
    """Return the coordinator's result, where each operator has made its own bundle."""
    endpoint = f"ipc://{folder}/link"
    for name, model in models.items():
        arguments = ["bundle", model, "--name", name, "--out", folder / name, "--endpoint", endpoint]
        subprocess.run([*COMMAND, *arguments], check=True, timeout=120)
    (folder / "control").mkdir()
    (folder / "control" / "coordinator.yaml").write_text(
        f"regions: [{', '.join(models)}]\nbind: {endpoint}\n"
    )
    roles = [*(("agent", name) for name in models), ("coordinator", "control")]
    processes = [subprocess.Popen([*COMMAND, role, folder / name]) for role, name in roles]
    try:
        assert [process.wait(120) for process in processes] == [0] * len(roles)
    finally:
        for process in processes:
            process.kill()
    return json.loads((folder / "control" / "result.json").read_text())


@pytest.mark.slow
def test_bundles_from_own_models_reach_the_assembled_cost(models, assembled, tmp_path):
    result = solved_as_bundles({name: models[name] for name in ("BE", "NL")}, tmp_path)
    assert result["objective"] == pytest.approx(assembled.objective, rel=1e-5)

    def identifiers(name):
        text = "".join(path.read_text() for path in models[name].glob("*_EQ_V2.xml"))
        return set(re.findall(r'rdf:ID="_([^"]+)', text))

    for own, other in (("BE", "NL"), ("NL", "BE")):
        held = b"".join(path.read_bytes() for path in (tmp_path / own).rglob("*") if path.is_file())
        foreign = identifiers(other) - identifiers(own)
        assert foreign
        assert not [name for name in foreign if name.encode() in held]
        assert load_flow(tmp_path / own / "solved.xiidm")[0] < 1e-4


@pytest.mark.slow
def test_a_scenario_joins_a_model_per_region(models, assembled, tmp_path):
    (tmp_path / "both.yaml").write_text(
        f"case: {{BE: {models['BE']}, NL: {models['NL']}}}\nobjective: losses\n"
    )
    result = tieline.solve(tmp_path / "both.yaml", out=tmp_path / "out")
    assert [region.name for region in result.regions] == ["BE", "NL"]
    assert result.objective == pytest.approx(assembled.objective, rel=1e-5)
    assert load_flow(tmp_path / "out" / "solved.xiidm")[0] < 1e-4


@pytest.mark.slow
def test_a_half_that_is_open_ends_its_partner_s_half(models, shared, tmp_path):
    """The reference is the assembled model, with the same line opened."""
    halves = {"BE": shared("formats") / "microgrid-be-tie-open", "NL": models["NL"]}
    (whole := tmp_path / "whole").mkdir()
    for path in (*models["assembled"].glob("*.xml"), *halves["BE"].glob("*_SSH_*")):
        (whole / path.name).write_bytes(path.read_bytes())
    options = {"method": "central", "objective": "losses"}
    reference, joined = tieline.solve(whole, **options), tieline.solve(halves, **options)
    assert joined.objective == pytest.approx(reference.objective, rel=1e-5)
    (line,) = (own for own in joined.branches if own.name.startswith("e8acf6b6"))
    kv = 400 * next(bus.vm_pu for bus in joined.buses if bus.bus == line.from_bus)
    assert line.pf_mw == pytest.approx((35e-6 + 42e-6) * kv**2, rel=0.01)  # the conductance of both halves
    assert solved_as_bundles(halves, tmp_path)["objective"] == pytest.approx(reference.objective, rel=1e-5)
    for name in halves:
        assert load_flow(tmp_path / name / "solved.xiidm")[0] < 1e-4
