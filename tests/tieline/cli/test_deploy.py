"""The commands of a deployment, as separate processes over encrypted TCP."""

import json
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tieline.cli.deploy import keys
from tieline.cli.replay import replay
from tieline.coordinator.series.journal import JOURNAL_NAME
from tieline.deploy.split import write_split
from tieline.errors import InputError
from tieline.local.inputs.division import divide
from tieline.protocol.keys import read_agent_keys, read_coordinator_keys
from tieline.scenarios.catalog import load_scenario

BUNDLES = ("coordinator", "regions/1", "regions/2")
# The command, with logs that are full after a solve or two. It is killed once a given file has appeared.
TIELINE = """
import glob, os, signal, sys
from tieline import cli
from tieline.protocol import log

def write(*record, write=log.LogWriter.write, fatal=sys.argv.pop()):
    if glob.glob(fatal):
        os.kill(os.getpid(), signal.SIGKILL)
    write(*record)

log.FULL_BYTES, log.LogWriter.write = 10_000, write
cli.main()
"""


class Deployment:
    def __init__(self, root, stack):
        self.root, self.stack, self.processes = root, stack, {}

    def split(self, task="solve", **settings):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        write_split(self.root, divide(load_scenario("case14_ieee", regions=2, **settings)), task, endpoint)

    def start(self, *bundles, killed_by="nothing"):
        for bundle in bundles:
            role = ["coordinator", "--json"] if bundle == "coordinator" else ["agent"]
            command = [sys.executable, "-c", TIELINE, *role, self.root / bundle, self.root / killed_by]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
            self.processes[bundle] = self.stack.enter_context(process)
            self.stack.callback(process.kill)

    def await_death(self, bundle):
        _, complaints = self.processes[bundle].communicate(timeout=600)
        assert self.processes[bundle].returncode == -signal.SIGKILL, complaints

    def wait(self):
        """The exit statuses, and what the coordinator printed on its two streams."""
        printed = {bundle: process.communicate(timeout=600) for bundle, process in self.processes.items()}
        return [self.processes[bundle].returncode for bundle in BUNDLES], *printed["coordinator"]

    def written(self, pattern):
        return {path: path.stat().st_mtime_ns for path in self.root.glob(pattern)}


@pytest.fixture
def deployment(tmp_path):
    with ExitStack() as stack:
        yield Deployment(tmp_path / "split", stack)


def test_with_keys_of_their_own_all_exit_with_the_runs_status_and_keep_their_own_part(deployment):
    deployment.split(max_rounds=2)
    hub, *regions = (deployment.root / bundle for bundle in BUNDLES)
    for bundle in (hub, *regions):
        keys(bundle, replace=True)
    for region in regions:
        (hub / f"keys/regions/{region.name}.public").write_bytes((region / "keys/own.public").read_bytes())
        (region / "keys/coordinator.public").write_bytes((hub / "keys/own.public").read_bytes())
    (hub / "result.json").write_text("earlier")
    deployment.start(*reversed(BUNDLES))
    statuses, printed, _ = deployment.wait()
    result = json.loads(printed)
    assert (statuses, result["status"], len(result["history"])) == ([1, 1, 1], "round_limit", 2)
    assert (hub / "result.json.1").read_text() == "earlier"
    assert not any(result.get(table) for table in ("buses", "generators", "branches"))
    parts = [json.loads((region / "solution.json").read_text())["buses"]["bus"] for region in regions]
    assert sorted(parts[0] + parts[1]) == list(range(1, 15))
    logs = b"".join(path.read_bytes() for path in deployment.root.rglob("messages.log"))
    for bundle in (hub, *regions):
        secret = (bundle / "keys/own.secret").read_text().split()[1]
        as_zeromq_has_it = (
            read_coordinator_keys(hub, {}) if bundle is hub else read_agent_keys(bundle)
        ).secret
        assert not any(form in logs for form in (secret.encode(), bytes.fromhex(secret), as_zeromq_has_it))


@pytest.mark.slow
def test_a_series_goes_on_from_the_step_at_which_its_coordinator_was_killed(deployment, tmp_path):
    loads = tmp_path / "loads.csv"
    loads.write_text("time,bus,pd_mw,qd_mvar\n" + "".join(f"h{n},3,{94 - n},19\n" for n in range(5)))
    deployment.split(loads=loads)
    deployment.start("regions/1", "regions/2")
    deployment.start("coordinator", killed_by="regions/1/solutions/1.json")
    deployment.await_death("coordinator")
    first = deployment.written("regions/*/solutions/0.json")
    with (deployment.root / "coordinator" / JOURNAL_NAME).open("a") as journal:
        journal.write('{"time": "cut sh')
    deployment.start("coordinator")
    statuses, printed, complaints = deployment.wait()
    assert statuses == [0, 0, 0], complaints
    costs = [step["objective"] for step in json.loads(printed)["steps"]]
    assert costs == sorted(set(costs), reverse=True)
    assert len(costs) == 5
    assert "going on with 1 of 5 steps done;" in complaints
    assert deployment.written("regions/*/solutions/0.json") == first
    assert not (deployment.root / "coordinator" / JOURNAL_NAME).exists()
    replay(deployment.root, verify=True)


@pytest.mark.slow
def test_a_study_survives_restarts_does_nothing_twice_and_verifies(deployment):
    evaluation = {"samples": 1, "starts": ["cold", "learned"], "central": False}
    dataset = {"samples": 12, "scale": [0.9, 1.0]}
    deployment.split("study", dataset=dataset, training={"epochs": 5}, evaluation=evaluation)
    deployment.start("coordinator", killed_by="coordinator/records/training-*")
    deployment.start("regions/1", killed_by="regions/1/samples/000002.*")
    deployment.start("regions/2")
    deployment.await_death("regions/1")
    labels = deployment.written("regions/*/samples/00000[01].*")
    deployment.start("regions/1")
    deployment.await_death("coordinator")
    models = deployment.written("regions/*/model/*")
    deployment.start("coordinator")
    statuses, printed, complaints = deployment.wait()
    assert statuses == [0, 0, 0], complaints
    assert json.loads(printed)["samples"]["drawn"] == 12
    assert (len(labels), len(models)) == (4, 2)
    assert labels | models == deployment.written("regions/*/samples/00000[01].*") | deployment.written(
        "regions/*/model/*"
    )
    files = deployment.written("**/*")
    for logs in (".", "coordinator/messages.log.3", "regions/1/messages.log.3"):
        replay(deployment.root / logs, verify=True)
    assert deployment.written("**/*") == files


def test_a_disagreement_is_named_and_ends_every_process(deployment):
    deployment.split()
    grid = deployment.root / "regions/2/grid.m"
    grid.write_text(grid.read_text().replace("baseMVA = 100", "baseMVA = 50"))
    deployment.start(*BUNDLES)
    statuses, _, complaints = deployment.wait()
    assert statuses == [2, 2, 2]
    assert "error: region 2 has a base of 50 MVA, but region 1 has 100 MVA" in complaints


@pytest.mark.parametrize(
    ("mount", "cause"), [("ro", "Read-only file system"), ("size=4k", "No space left on device")]
)
def test_an_agent_that_cannot_write_says_so_at_once_and_the_coordinator_repeats_it(
    deployment, tmp_path, mount, cause
):
    if not shutil.which("unshare") or subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("needs root, to mount a file system of its own")
    deployment.split()
    (out := tmp_path / "out").mkdir()
    script = 'mount -t tmpfs -o "$0" none "$1"; { echo >"$1/filler"; } 2>&-; shift; exec "$@"'
    command = [sys.executable, "-m", "tieline", "agent", deployment.root / "regions/1", "--out", out]
    agent = subprocess.Popen(
        ["unshare", "--mount", "bash", "-c", script, mount, out, *command], stderr=subprocess.PIPE, text=True
    )
    deployment.processes["regions/1"] = deployment.stack.enter_context(agent)
    deployment.stack.callback(agent.kill)
    deployment.start("coordinator", "regions/2")
    assert agent.stderr.readline() == f"error: {out}: cannot write there: {cause}\n"
    statuses, _, complaints = deployment.wait()
    assert statuses == [2, 2, 2]
    assert f"error: region 1: {out}: cannot write there: {cause}" in complaints


@pytest.mark.parametrize("command", ["agent regions/1", "coordinator coordinator", "replay regions/1"])
def test_without_the_modules_of_unix_a_command_refuses_in_a_sentence(deployment, command):
    deployment.split()
    script = "import sys; sys.modules.update(fcntl=None, resource=None); from tieline import cli; cli.main()"
    ran = subprocess.run(
        [sys.executable, "-P", "-c", script, *command.split()], cwd=deployment.root, capture_output=True
    )
    assert ran.stderr == b"error: this command needs Linux or macOS; on Windows, use WSL or Docker\n"


def test_keys_are_not_replaced_unasked(deployment):
    deployment.split()
    before = read_agent_keys(deployment.root / "regions/1")
    with pytest.raises(InputError, match="--replace"):
        keys(deployment.root / "regions/1")
    assert read_agent_keys(deployment.root / "regions/1") == before
