"""Of each state, a region tells the coordinator only a few totals."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.states import StateValues
from tieline.models.opf.components.branches import loadings
from tieline.models.opf.components.buses import real_imbalance
from tieline.models.opf.components.component import SolvedState
from tieline.models.opf.solution import link_duals

# A barrier leaves a linking constraint that does not bind with less of a multiplier, over the cost scale.
LEAST_MULTIPLIER = 1e-3
_HOLDING = ("monitored", "voltage_duals", link_duals("vm"))  # multipliers whose limits have no room to use up


class StateTotals(NamedTuple):
    """These are one state's totals, in the order of `Tallied`."""

    export_mw: float  # what enters the ties at the region's own ends
    imbalance_mw: float  # the sum of its sizes at all buses, like the next
    imbalance_mvar: float
    loading: float  # of the most loaded branch


def totals_of(solved: SolvedState) -> StateTotals:
    grid, export = solved.grid, 0.0
    for name, sign in (("branches", 1), ("dclines", -1)):  # a DC line's pt leaves it
        ties, flows = list(solved.elements[name].at_border.values()), solved.values[name]
        starts_here = np.isin(getattr(grid, name).from_bus[ties], grid.buses.number)
        export += float(np.where(starts_here, flows[0, ties], sign * flows[2, ties]).sum())
    mw, mvar = (np.abs(real_imbalance(solved.values)).sum(axis=1) * grid.base_mva).tolist()
    with np.errstate(all="ignore"):  # a solve that failed may have left anything
        worst = np.nan_to_num(loadings(solved)[0])[grid.branches.status].max(initial=0)
    return StateTotals(export * grid.base_mva, mw, mvar, float(worst))


def binds(allowed: Mapping[str, Floats], own: StateValues, intact: StateValues, cost_scale: float) -> bool:
    """Tell whether something changes as far as it may after a contingency, and more would lower the cost."""
    if any(
        np.abs(own[name]).max(initial=0) > LEAST_MULTIPLIER * cost_scale for name in _HOLDING if name in own
    ):
        return True
    for name, most in allowed.items():
        at_limit = np.isfinite(most) & (np.abs(own[name] - intact[name]) >= 0.99 * most - 1e-6)
        if (at_limit & (np.abs(own[link_duals(name)]) > LEAST_MULTIPLIER * cost_scale)).any():
            return True
    return False
