"""A limit on a total is checked in shares, one for each region, which add up to the undivided check.

Every region counts its own part. The root of the regions' tree, or the undivided grid, counts the limit too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.states import OperatingState, StateValues
from tieline.models.opf.verify.interfaces import implied_flows, interface_tolls
from tieline.models.opf.verify.reserves import held_in_zones, reserve_saving
from tieline.models.opf.verify.slopes import Slopes


class _LimitedParts(NamedTuple):
    part: Floats
    low: Floats
    high: Floats
    duals: Floats  # positive at an upper limit


@dataclass(frozen=True)
class TotalsCheck:
    """It checks the interfaces and the zones of one state."""

    state: OperatingState
    own: StateValues
    far: FarBuses
    formulation: str
    is_root: bool

    def excesses(self) -> Floats:
        """Return this share of how far each total is beyond each of its limits."""
        shares = [np.zeros(0)]
        for part, low, high, _ in self._totals():
            shares += [-self._share(part, low)[np.isfinite(low)], self._share(part, high)[np.isfinite(high)]]
        return np.concatenate(shares)

    def add_slopes(self, added: Slopes) -> OperatingState:
        """Add the limits' part of the Lagrangian. Return the state with any tolls in its DC lines' costs."""
        state, grid = self.state, self.state.grid
        for part, low, high, duals in self._totals():
            limit = np.where(duals > 0, high, low)
            bound = np.isfinite(limit)
            added.priced_residual += float(duals[bound] @ self._share(part[bound], limit[bound]))
            added.saving += float(np.abs(duals * part)[~bound].sum())
        if state.intact and len(grid.reserves):
            added.outputs += self.own["headroom_duals"]
            added.saving += reserve_saving(grid, self.own)
        if not (state.intact and len(grid.interfaces)):
            return state
        on_branches, on_dclines = interface_tolls(grid, self.own["interface_duals"])
        added.tolls += on_branches
        dclines = replace(grid.dclines, cost=grid.dclines.cost.tilted(on_dclines))
        return replace(state, grid=replace(grid, dclines=dclines))

    def _share(self, part: Floats, limit: Floats) -> Floats:
        return part - limit if self.is_root else part

    def _totals(self) -> Iterator[_LimitedParts]:
        grid, own = self.state.grid, self.own
        if self.state.intact and len(interfaces := grid.interfaces):
            flows = implied_flows(grid, own, self.far, self.formulation)
            yield _LimitedParts(flows, interfaces.low, interfaces.high, own["interface_duals"])
        if self.state.intact and len(zones := grid.reserves):
            unlimited = np.full(len(zones), np.inf)
            yield _LimitedParts(held_in_zones(grid, own), zones.required, unlimited, own["zone_duals"])
