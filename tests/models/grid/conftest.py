from dataclasses import fields, is_dataclass

import numpy as np
import pytest

from tieline.models.grid.matpower.mfile import case_from_bytes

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

    def read(statements=""):
        return case_from_bytes(f"{TRIANGLE}define_constants;\n{statements}".encode(), "grid.m")

    return read


@pytest.fixture(scope="session")
def assert_same():
    """Bit for bit, through nested dataclasses."""

    def compare(ours, theirs):
        if is_dataclass(ours):
            for field in fields(ours):
                compare(getattr(ours, field.name), getattr(theirs, field.name))
        else:
            np.testing.assert_array_equal(ours, theirs, strict=True)

    return compare
