import os
import runpy
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# These must be set before NumPy is imported, or the tests' many processes fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_cases():
    """Third-party case files with known answers. They cannot be distributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("the third-party case files are not in ../shared/cases")
    return folder


@pytest.fixture(scope="session")
def shared():
    """Gives a folder of `../shared`, whose files cannot be distributed with the project, or skips."""

    def folder(name):
        path = Path(__file__).resolve().parents[2] / "shared" / name
        if not path.is_dir():
            pytest.skip(f"the outside files are not in ../shared/{name}")
        return path

    return folder


@pytest.fixture(scope="session")
def referee():
    """Gives tests/referee.py, which judges results with pypowsybl alone, or skips."""
    pytest.importorskip("pypowsybl")
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("referee.py"))))


@pytest.fixture(scope="session")
def pglib_grid():
    from tieline.formats.sources import load_case
    from tieline.models.grid.cases.convert import to_grid

    return cache(lambda name: to_grid(load_case(name)))


@pytest.fixture
def converse():
    """Runs a conversation against real agents in this process, where it is quick and can be tampered with."""
    from tieline.coordinator.drive import drive

    def run(conversation, agents):
        return drive(conversation, lambda asked: {name: agents[name].handle(asked[name]) for name in asked})

    return run


@pytest.fixture
def agents_of(tmp_path):
    from tieline.agents.agent import Agent
    from tieline.agents.folder import RegionFolder

    return lambda regions: {
        r.name: Agent(r, RegionFolder(tmp_path / r.name, tmp_path / r.name)) for r in regions
    }


TRIANGLE = """\
function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
 10 3  0  0 0 0 1 1 5 230 1 1.1 0.9;
 20 2 40 10 0 0 1 1 0 230 1 1.1 0.9;
 30 1 60 20 1 5 2 1 0 230 1 1.05 0.95;
];
mpc.gen = [
 10 0 0 80 -80 1 100 1 200 0;
 20 0 0 50 -50 1 100 1 100 10;
];
mpc.branch = [
 10 20 0.01 0.1 0.02 100 0 0 0    0 1 -30 30;
 20 30 0.02 0.2 0    0   0 0 1.05 3 1   0  0;
 30 10 0.01 0.1 0    100 0 0 0    0 1 -360 0;
];
mpc.gencost = [
 2 0 0 3 0.1 20 7 0 0 0;
 1 0 0 3 0 0 50 1500 100 3500;
];
"""


@pytest.fixture(scope="session")
def triangle_text():
    return TRIANGLE


@pytest.fixture(scope="session")
def triangle():
    """A three-bus case, changed by some statements, which may use MATPOWER's column names."""

    from tieline.formats.matpower.mfile import case_from_bytes

    def read(statements=""):
        return case_from_bytes(f"{TRIANGLE}define_constants;\n{statements}".encode(), "grid.m")

    return read


@pytest.fixture(scope="session")
def assert_same():
    """Bit for bit, through nested dataclasses."""

    import numpy as np

    def compare(ours, theirs):
        if is_dataclass(ours):
            for field in fields(ours):
                compare(getattr(ours, field.name), getattr(theirs, field.name))
        else:
            np.testing.assert_array_equal(ours, theirs, strict=True)

    return compare


@pytest.fixture
def solver_of(tmp_path_factory, converse):
    """Real agents in this process for a case in some regions. Call it to solve."""
    import json

    from tieline.agents.agent import Agent
    from tieline.agents.folder import RegionFolder
    from tieline.coordinator.roster import join
    from tieline.coordinator.solve.conversation import solve
    from tieline.coordinator.solve.job import SolveJob
    from tieline.formats.sheets.conditions import read_conditions
    from tieline.formats.sheets.writing import write_conditions
    from tieline.models.grid.cases.convert import to_grid
    from tieline.models.grid.regions.partition import Partition, partition
    from tieline.models.grid.regions.slices import slice_grid
    from tieline.scenarios.schema import Settings

    class Solver:
        def __init__(self, case, regions, seed=1):
            self.grid, self.root, self.solves = to_grid(case), tmp_path_factory.mktemp("agents"), 0
            listed = isinstance(regions, list)
            parts = Partition.from_labels(regions) if listed else partition(self.grid, regions, seed)
            self.regions = slice_grid(self.grid, parts)
            self.agents = {r.name: Agent(r, RegionFolder(*[self.root / r.name] * 2)) for r in self.regions}
            self.roster = converse(join(parts.names), self.agents)

        def __call__(self, conditions=None, only=None, job=None, **settings):
            """`only` names the one region that is told of the conditions."""
            self.solves += 1
            for region in self.regions:
                if conditions and only in (None, region.name):
                    own = read_conditions(self.grid, **conditions).of_region(region.grid)
                    write_conditions(self.root / region.name / "inputs" / str(self.solves), own)
            asked = SolveJob(settings=Settings(**settings), number=self.solves, **job or {})
            return converse(solve(self.roster, asked), self.agents)

        def part(self, region):
            return json.loads((self.root / region / "solution.json").read_text())

        def table(self, name):
            """Of all regions, by row or bus."""
            tables = [self.part(region)[name] for region in self.agents]
            rows = [
                dict(zip(table, row, strict=True))
                for table in tables
                for row in zip(*table.values(), strict=True)
            ]
            return {row.get("row", row.get("bus")): row for row in rows}

    return Solver


@pytest.fixture
def file(tmp_path):
    def write(text, name=None):
        path = tmp_path / (name or f"{len(list(tmp_path.iterdir()))}.csv")
        path.write_text(text)
        return path

    return write


@pytest.fixture
def hourly(file):
    def write(*factors):
        return file("time,scale\n" + "".join(f"2026-01-05 {k:02}:00,{x}\n" for k, x in enumerate(factors)))

    return write


@pytest.fixture
def with_store(tmp_path):
    """case14 with a store of 60 MWh at bus 9, which holds 20 at first, and with rising marginal costs."""
    import numpy as np

    from tieline.formats.matpower.mfile import write_m
    from tieline.formats.sources import load_case

    case = load_case("case14_ieee")
    fields = {"baseMVA": case.base_mva} | {
        n: getattr(case, n).copy() for n in ("bus", "gen", "branch", "gencost")
    }
    fields["gencost"][:2, 4] = 0.05
    fields["storage"] = np.array(
        [[9, 0, 0, 20, 60, 25, 25, 0.95, 0.9, 40, -10, 10, 0.01, 0, 0, 0, 1]], dtype=float
    )
    write_m(path := tmp_path / "store.m", "A store", fields)
    return path


@pytest.fixture
def in_process(tmp_path_factory):
    """Real agents on real bundles, in this process."""
    from tieline.local.runtime.in_process import InProcess
    from tieline.scenarios.catalog import load_scenario

    return lambda case, **keys: InProcess(load_scenario(case, **keys), tmp_path_factory.mktemp("run"))


@pytest.fixture
def deployed():
    """Splits a scenario into a folder, runs each bundle as its own command, and gives the coordinator's.

    `first` is the environment of the first agent, and `edit` may change the bundles before they run.
    """
    import socket
    import subprocess
    import sys
    from contextlib import ExitStack

    import tieline

    def run(folder, scenario, first=None, edit=lambda: None, **keys):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        bundles = tieline.split(scenario, out=folder, endpoint=endpoint, **keys)
        edit()
        command = [sys.executable, "-P", "-m", "tieline"]
        with ExitStack() as stack:
            for k, bundle in enumerate(bundles.values()):
                agent = subprocess.Popen([*command, "agent", bundle], env=None if k else first)
                stack.callback(stack.enter_context(agent).kill)
            command += ["coordinator", folder / "coordinator", "--json"]
            return subprocess.run(command, capture_output=True, text=True, timeout=900)

    return run
