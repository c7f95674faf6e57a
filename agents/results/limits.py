"""A region lists the limits that are broken, and the branches that are heavily loaded."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.opf.verify.monitoring import Monitored

VIOLATIONS = ("element", "kind", "value", "limit", "loading_percent", "temporary", "unit")
LOADINGS = ("element", "before_percent", "at_once_percent", "after_percent")
HEAVY = 0.9  # of the permanent limit
NOTICEABLE = 0.01  # An outage that changes a loading by less does not have it listed again

Row = tuple[Any, ...]
DIVERGED: Row = (None, "diverged", None, None, None, None, None)


def violations(
    at_once: Monitored, later: Monitored, owned: Bools, permanent: bool, tol: float
) -> Iterator[Row]:
    """Yield the broken limits of a state. The limits of `later` hold only if they are `permanent`."""
    lines, buses = later.state.grid.branches, later.state.grid.buses
    early, late = at_once.excess.max(axis=0) > tol, (later.excess.max(axis=0) > tol) & permanent
    # A flow is shown against its permanent limit, unless an action has changed it since.
    shown = later if np.array_equal(later.power, at_once.power) else at_once
    for k in np.flatnonzero((early | late) & owned).tolist():
        own = later if late[k] else shown if np.isfinite(shown.excess[:, k]).any() else at_once
        end, limits = int(own.excess[:, k].argmax()), own.state.limits
        flow = own.flows[end, k]
        limit = (
            limits.high[end, k]
            if flow - limits.high[end, k] >= limits.low[end, k] - flow
            else limits.low[end, k]
        )
        amperes = limits.amperes[end, k] if limits.on_current[end, k] and own.reactive else np.nan
        size, unit = (
            (amperes, "A") if amperes > 0 else (own.state.grid.base_mva, "MVA" if own.reactive else "MW")
        )
        percent = float(100 * flow / limit) if flow * limit > 0 else None
        size *= np.sign(flow) or 1.0
        element = lines.name[k] or int(lines.row[k])
        yield element, "loading", float(flow * size), float(limit * size), percent, bool(early[k]), unit
    first, second = at_once.voltage_excess, later.voltage_excess
    for k in np.flatnonzero(np.maximum(first, second).max(axis=0) > tol).tolist():
        own = later if second[:, k].max() > tol else at_once
        limit = buses.vmax[k] if own.vm[k] > buses.vmax[k] else buses.vmin[k]
        element, soon = buses.name[k] or int(buses.number[k]), bool(first[:, k].max() > tol)
        yield element, "voltage", float(own.vm[k]), float(limit), None, soon, "p.u."


def loadings(later: Monitored, columns: Floats, usual: Floats | None, owned: Bools) -> Iterator[Row]:
    """Yield the heavily loaded branches of a state.

    `columns` has a row of loadings before the actions, at once and after them. `usual` is the intact grid's.
    """
    lines, known = later.state.grid.branches, np.nan_to_num(columns)
    listed = owned & (known.max(axis=0) >= HEAVY)
    if usual is not None:
        listed &= (np.abs(known - np.nan_to_num(usual)).max(axis=0) >= NOTICEABLE) | (
            known.max(axis=0) > 1.001
        )
    for k in np.flatnonzero(listed).tolist():
        shares = columns[:, k].tolist()
        yield lines.name[k] or int(lines.row[k]), *(None if np.isnan(own) else 100 * own for own in shares)
