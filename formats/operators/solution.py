"""The writers of operators' models find a solution's values by the names of the equipment."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tieline.models.grid.cases.case import Case
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.remedies import SWITCH
from tieline.models.grid.tables import Grid

Columns = Mapping[str, Sequence[Any]]  # one of a result's tables
AT_LIMIT_MW = 1e-3


class VoltageSetPoint(NamedTuple):
    v_pu: float  # NaN if the unit holds no voltage
    far_bus: str  # the name of the bus that it regulates, or empty if that is its own


class NamedSolution:
    """It holds a solution by name, in kV, degrees, MW and MVAr. What is off has no power and no flows."""

    def __init__(self, case: Case, grid: Grid, tables: Mapping[str, Columns], scheduled: bool) -> None:
        """With `scheduled`, the units keep the voltage set points of `grid`."""

        def named(table: str, keys: Sequence[int], names: Sequence[str]) -> dict[str, dict[str, Any]]:
            name, columns = dict(zip(keys, names, strict=True)), tables[table]
            found = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
            return {name[row["bus" if table == "buses" else "row"]]: row for row in found}

        self.base_mva = grid.base_mva
        buses, units, branches = grid.buses, grid.generators, grid.branches
        self.buses = named("buses", buses.number.tolist(), buses.name.tolist())
        self.units = named("generators", units.row.tolist(), units.name.tolist())
        self.branches = named("branches", branches.row.tolist(), branches.name.tolist())
        self.dclines = named("dclines", grid.dclines.row.tolist(), case.names("dcline").tolist())
        listed = tables.get("actions", {})
        actions = [dict(zip(listed, row, strict=True)) for row in zip(*listed.values(), strict=True)]
        of_row = dict(zip(branches.row.tolist(), branches.name.tolist(), strict=True))
        for row in (row for row in actions if row["kind"] in (SWITCH, "tap", "shift")):
            row["element"] = of_row.get(row["element"], row["element"])
        preventive = [row for row in actions if row["contingency"] is None]
        kinds = {kind.name for kind in CONTROL_KINDS}
        self.actions = {(row["kind"], row["element"]): row for row in preventive if row["kind"] in kinds}
        self.moved = {(row["kind"], row["element"]) for row in actions}  # before an outage or after one
        self.switched = {row["element"]: bool(row["after"]) for row in preventive if row["kind"] == SWITCH}
        self.bus_names = dict(zip(buses.number.tolist(), buses.name.tolist(), strict=True))
        self.loads = dict(zip(buses.name, (buses.pd + 1j * buses.qd) * grid.base_mva, strict=True))
        self.unit_on = dict(zip(units.name, units.status.tolist(), strict=True))
        self.branch_on = dict(zip(branches.name, branches.status.tolist(), strict=True)) | self.switched
        self._p_limits = dict(zip(units.name, np.c_[units.pmin, units.pmax] * grid.base_mva, strict=True))
        v_set = np.where(units.qmin < units.qmax, units.v_set, np.nan).tolist()
        self.schedule = {
            name: VoltageSetPoint(v, "" if far == bus else self.bus_names[far])
            for name, v, bus, far in zip(units.name, v_set, units.bus, units.regulated, strict=True)
            if scheduled
        }

    def power(self, unit: str, *limits: float) -> complex:
        """Return what a unit gives. Near 0 MW or a limit it is exactly there, and `limits` are the model's.

        pypowsybl leaves a unit that is at 0 MW or outside its limits out of the sharing of an imbalance.
        """
        if not (solved := self.units.get(unit)):
            return 0j
        marks, p = (0.0, *limits, *self._p_limits[unit]), solved["pg_mw"]
        return complex(next((mark for mark in marks if abs(p - mark) <= AT_LIMIT_MW), p), solved["qg_mvar"])

    def served(self, bus: str) -> complex:
        """Return a bus's load less its imbalance, or 0 if the solution has no such bus."""
        if not (solved := self.buses.get(bus)):
            return 0j
        return complex(self.loads[bus]) - complex(
            solved.get("imbalance_mw") or 0, solved.get("imbalance_mvar") or 0
        )


def shared_out(total: float, parts: Sequence[float]) -> list[float]:
    """Return the parts, each changed in proportion to its size so that they add up to the total."""
    gap, size = total - sum(parts), sum(map(abs, parts))
    if abs(gap) <= 1e-12 * size:
        return list(parts)
    return [part + gap * (abs(part) / size if size else 1 / len(parts)) for part in parts]


class NoDeviceError(Exception):
    """A control has moved a setting for which the model has no device."""
