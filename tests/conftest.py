import os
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
