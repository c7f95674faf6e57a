"""Where a schedule is mended, the limits on flows are monitored: a margin is kept to them, or is lacking."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.grid.remedies import Instant
from tieline.models.grid.tables import Grid, positions

VOLTAGE_WEIGHT = 10.0  # An excess of 1 p.u. of voltage is as bad as one of so much power


@dataclass(frozen=True)
class FlowLimits:
    """Each array has a row for the from ends and one for the to ends. Flows count from the from bus on."""

    low: Floats  # in p.u. of power, or of current
    high: Floats
    on_current: Bools
    amperes: Floats  # that 1 p.u. is at the base voltage

    @classmethod
    def of(cls, grid: Grid, instant: Instant, outage: str = "") -> "FlowLimits":
        """Return the limits of a CRAC in one state, or else the ratings that the grid has."""
        lines, monitored = grid.branches, grid.remedies.monitored
        kv = np.array([lines.kv_from, lines.kv_to])
        amperes = 1e3 * grid.base_mva / np.sqrt(3) / np.where(kv > 0, kv, np.nan)
        if monitored is None:
            high = np.where(lines.status, lines.limits(1.0, 1.0), np.inf)
            return cls(-high, high, np.array([lines.current_from, lines.current_to]) > 0, amperes)
        low, high = np.full(kv.shape, -np.inf), np.full(kv.shape, np.inf)
        flows = [flow for flow in monitored if (flow.instant, flow.outage) == (instant, outage)]
        rows = positions(lines.row, np.array([flow.branch for flow in flows], dtype=np.int64))
        for flow, at in zip(flows, rows, strict=True):
            if at >= 0:
                low[flow.end, at] = max(low[flow.end, at], flow.low / grid.base_mva)
                high[flow.end, at] = min(high[flow.end, at], flow.high / grid.base_mva)
        return cls(low, high, np.ones(kv.shape, dtype=np.bool_), amperes)

    def units(self, grid: Grid, reactive: bool) -> Floats:
        """Return the margin that 1 p.u. is at each end: in A or, with no reactive power, in MW."""
        return np.nan_to_num(self.amperes, nan=1.0) if reactive else np.full(self.low.shape, grid.base_mva)


def monitored_ends(grid: Grid) -> tuple[Bools, Bools]:
    """Tell which ends of branches may have a limit in some state, and at which its direction matters."""
    shape, monitored = (2, len(grid.branches)), grid.remedies.monitored
    limited, directed = np.full(shape, monitored is None), np.zeros(shape, dtype=np.bool_)
    rows = positions(grid.branches.row, np.array([flow.branch for flow in monitored or ()], dtype=np.int64))
    for flow, at in zip(monitored or (), rows, strict=True):
        if at >= 0:
            limited[flow.end, at] = True
            directed[flow.end, at] |= flow.low != -flow.high
    return limited, directed
