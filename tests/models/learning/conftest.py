import numpy as np
import pytest

from tieline.models.consensus.problem import Problem
from tieline.models.learning.features import Observation
from tieline.models.learning.labels import Label


@pytest.fixture
def make_label():
    def make(consensus, price=None, *, loads=(1.0, 1.0), residuals=(0.0, 0.0), copies=None, **more):
        consensus, own = np.array(consensus, float), np.array(loads, float)
        names = copies or tuple(f"p@{bus}<north" for bus in range(len(consensus)))
        state = {"consensus": consensus, "price": consensus if price is None else price, **more}
        return Label(
            index=0,
            test=False,
            problem=Problem("grid", "newton", "ac", "ports", names),
            observation=Observation(np.array([own.sum(), 0.3 * own.sum()]), own, own),
            state={entry: np.array(values, float) for entry, values in state.items()},
            primal_residual=residuals[0],
            dual_residual=residuals[1],
            inner=own,
        )

    return make
