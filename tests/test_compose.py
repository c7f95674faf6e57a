"""The compose files, read by Compose itself, and their services run without a Docker engine.

Each service's exact command runs as its user, in a network namespace of its own, and sees only its
mounts, the system's programs and the installed package.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
import yaml

from tieline.formats.pglib import baseline
from tieline.local.division import divide
from tieline.local.split import write_split
from tieline.scenarios.catalog import load_scenario

ROOT = Path(__file__).parents[1]
PACKAGE = ["tieline", "agents", "coordinator", "models", "protocol", "scenarios"]
IMAGE = [
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib64",
    sys.base_prefix,
    sys.prefix,
    *(ROOT / name for name in PACKAGE),
]
ENVIRONMENT = {"HOME": "/tmp", "USER": "tieline", "PATH": f"{sys.prefix}/bin:/usr/bin:/bin:/usr/sbin:/sbin"}

pytestmark = pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")


def read_services(folder):
    config = subprocess.run(
        ["docker-compose", "config"], cwd=folder, capture_output=True, text=True, check=True
    )
    return yaml.safe_load(config.stdout)["services"]


def mounts(service):
    """Versions 1 and 2 of Compose print them differently."""
    volumes = service.get("volumes", [])
    return [tuple(v.split(":")[:2]) if isinstance(v, str) else (v["source"], v["target"]) for v in volumes]


def ip(arguments):
    subprocess.run(["ip", *arguments.split()], check=True)


def add_namespace(stack):
    name = f"tieline-{secrets.token_hex(4)}"
    ip(f"netns add {name}")
    stack.callback(ip, f"netns delete {name}")
    return name


def contained(service, hosts):
    command = ["bwrap", "--die-with-parent", "--unshare-pid", "--proc", "/proc", "--dev", "/dev"]
    command += ["--perms", "1777", "--tmpfs", "/tmp", "--chdir", "/tmp"]
    seen = [("--ro-bind-try", path, path) for path in IMAGE] + [("--ro-bind", hosts, "/etc/hosts")]
    for source, target in mounts(service):
        Path(source).mkdir(parents=True, exist_ok=True)
        seen.append(("--bind", source, target))
    for kind, source, target in seen:
        command += ["--perms", "0755", "--dir", Path(target).parent, kind, source, target]
    user, group = service["user"].split(":") if "user" in service else ("1000", "1000")
    command += ["--remount-ro", "/", "setpriv", "--reuid", user, "--regid", group, "--clear-groups"]
    return [*command, *service.get("entrypoint", ["tieline"]), *(service.get("command") or [])]


def up(folder, timeout):
    """Each service's exit status; None for one that did not start, since one that it waits for failed."""
    can_isolate = all(map(shutil.which, ["ip", "bwrap", "unshare"]))
    if not can_isolate or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode:
        pytest.skip("needs root, iproute2 and bubblewrap")
    services = read_services(folder)
    addresses = {name: f"10.77.0.{number}" for number, name in enumerate(services, 1)}
    hosts = folder / "hosts"
    hosts.write_text("".join(f"{address} {name}\n" for name, address in addresses.items()))
    order = TopologicalSorter(
        {name: list(service.get("depends_on", [])) for name, service in services.items()}
    )
    started = {}
    with ExitStack() as stack:
        switch = add_namespace(stack)
        ip(f"-n {switch} link add bridge0 up type bridge")
        for number, name in enumerate(order.static_order()):
            service, namespace = services[name], add_namespace(stack)
            if any(
                need not in started or started[need].wait(timeout) for need in service.get("depends_on", [])
            ):
                continue
            if service.get("network_mode") != "none":
                ip(f"-n {switch} link add p{number} up master bridge0 type veth peer eth0 netns {namespace}")
                ip(f"-n {namespace} address add {addresses[name]}/24 dev eth0")
                ip(f"-n {namespace} link set eth0 up")
            command = ["ip", "netns", "exec", namespace, *map(str, contained(service, hosts))]
            started[name] = stack.enter_context(subprocess.Popen(command, env=ENVIRONMENT))
            stack.callback(started[name].kill)
        return {name: started[name].wait(timeout) if name in started else None for name in services}


def split(folder, **keys):
    names = ["../${HOME}: 'no'", "Süd West"]
    lines = [f"{bus},{names[bus > 5]}" for bus in range(1, 15)]
    (folder / "r.csv").write_text("\n".join(["bus,region", *lines]))
    division = divide(load_scenario("case14_ieee", regions=folder / "r.csv", **keys))
    write_split(folder, division, "solve", "tcp://127.0.0.1:5570")


def test_a_split_runs_with_one_container_per_bundle(tmp_path):
    split(tmp_path)
    assert up(tmp_path, 120) == {"coordinator": 0, "region-home-no": 0, "region-s-d-west": 0, "finished": 0}
    result = json.loads((tmp_path / "coordinator/result.json").read_text())
    assert result["objective"] == pytest.approx(baseline("case14_ieee").ac_cost, rel=2e-4)
    assert len(list(tmp_path.glob("regions/*/solution.json"))) == 2


def test_a_run_with_no_solution_keeps_the_last_service_from_starting(tmp_path):
    split(tmp_path, max_rounds=2)
    statuses = up(tmp_path, 120)
    assert (statuses["coordinator"], statuses["finished"]) == (1, None)


def test_the_demo_has_a_service_for_each_region_which_mounts_only_its_bundle():
    services, out = read_services(ROOT), ROOT.resolve() / "runs/compose"
    bundles = {
        f"region-{name}": out / "regions" / name for name in divide(load_scenario("demo")).partition.names
    }
    bundles["coordinator"] = out / "coordinator"
    assert set(services) == {"folder", "prepare", "finished", *bundles}
    assert set(services["finished"]["depends_on"]) == set(bundles)
    for name, bundle in bundles.items():
        assert mounts(services[name]) == [(str(bundle), "/bundle")]


@pytest.mark.skipif(not os.environ.get("TIELINE_SLOW"), reason="takes minutes; set TIELINE_SLOW=1")
def test_the_demo_runs_as_composed(tmp_path):
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    assert set(up(tmp_path, 3600).values()) == {0}
    assert json.loads((tmp_path / "runs/compose/coordinator/evaluation.json").read_text())["finding"]
    assert len(list(tmp_path.glob("runs/compose/regions/*/model"))) == 4
