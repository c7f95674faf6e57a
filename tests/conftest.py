import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

# These must be set before NumPy is imported, or the tests' many processes fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared_cases():
    """Third-party case files with known answers. They cannot be distributed with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("the third-party case files are not in ../shared/cases")
    return folder


@pytest.fixture(scope="session")
def pglib_grid():
    from tieline.models.grid.convert import to_grid
    from tieline.models.grid.sources import load_case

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
