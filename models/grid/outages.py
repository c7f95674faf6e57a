"""A contingency is equipment that fails together. This module gives the grid that is left."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.columns import Branch
from tieline.models.grid.cases.findings import Findings
from tieline.models.grid.regions.region import Region
from tieline.models.grid.regions.ties import ties_of
from tieline.models.grid.remedies import Remedies
from tieline.models.grid.tables import Grid, positions

MOST_OUTAGES = 100_000  # times the steps of one problem

TABLES = ("branches", "generators", "dclines")
_DCLINE_POWERS = ("pmin", "pmax", "qf_min", "qf_max", "qt_min", "qt_max", "loss0")


@dataclass(frozen=True)
class Outage:
    """Equipment goes by its row in the undivided case."""

    name: str
    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    dclines: tuple[int, ...] = ()
    joint: int = 0  # the number that all regions give it, if it strikes several

    @classmethod
    def of_branch(cls, row: int, name: str = "") -> "Outage":
        return cls(name or f"branch {row}", branches=(row,))

    def strikes(self, grid: Grid) -> bool:
        """Tell whether any of it is in service."""
        lines, units = grid.branches, grid.generators
        return bool(
            self.dclines
            or np.isin(lines.row[lines.status], self.branches).any()
            or np.isin(units.row[units.status], self.generators).any()
        )

    def apply(self, grid: Grid) -> Grid:
        """Take the equipment out. The grid keeps all its rows."""
        lines, units, dclines = grid.branches, grid.generators, grid.dclines
        if self.branches:
            lines = replace(lines, status=lines.status & ~np.isin(lines.row, self.branches))
        if self.generators:
            units = replace(units, status=units.status & ~np.isin(units.row, self.generators))
        if self.dclines:
            out = np.isin(dclines.row, self.dclines)
            idle: dict[str, Any] = {
                name: np.where(out, 0.0, getattr(dclines, name)) for name in _DCLINE_POWERS
            }
            dclines = replace(dclines, **idle)
        return replace(grid, branches=lines, generators=units, dclines=dclines)


def emergency_ratings(case: Case, grid: Grid) -> Floats:
    """Return RATE_C for each branch of the case's `grid`, in p.u., or 0 where it has none."""
    rating, found = case.branch[:, Branch.RATE_C], Findings(case)
    used = np.isin(case.rows("branch"), grid.branches.row)
    found.fault("branch", used & ~(rating >= 0), lambda k: f"has RATE_C {rating[k]:g}; 0 stands for RATE_A")
    found.report()
    ratings: Floats = np.append(rating, 0.0)[positions(case.rows("branch"), grid.branches.row)]
    return ratings / case.base_mva


def in_emergency(grid: Grid, ratings: Floats) -> Grid:
    """Return the grid in which the emergency ratings hold, and no unit's output has a cost."""
    lines, units, dclines = grid.branches, grid.generators, grid.dclines
    free = np.zeros(len(units))
    return replace(
        grid,
        branches=replace(lines, rate=np.where(ratings > 0, ratings, lines.rate)),
        generators=replace(units, p_cost=units.p_cost.times(free), q_cost=units.q_cost.times(free)),
        dclines=replace(dclines, cost=dclines.cost.times(np.zeros(len(dclines)))),
    )


def by_region(outages: Sequence[Outage], regions: Sequence[Region]) -> list[list[Outage]]:
    """Return each region's parts of them.

    A tie is its owner's, and an outage that strikes several gets a number. So does one that a region's
    remedies name although it strikes only others, and that region's part of it is then empty.
    """
    held, parts = [held_rows(region) for region in regions], [list[Outage]() for _ in regions]
    named, stated = [named_outages(r.grid.remedies) for r in regions], {own.joint for own in outages}
    joints = (number for number in count(1) if number not in stated)
    for outage in outages:
        shares = [
            {table: tuple(r for r in getattr(outage, table) if r in own[table]) for table in own}
            for own in held
        ]
        struck = [k for k, share in enumerate(shares) if any(share.values())]
        told = [
            k for k, names in enumerate(named) if k not in struck and (outage.name in names or outage.joint)
        ]
        joint = outage.joint or (next(joints) if len(struck) > 1 or told else 0)
        for k in struck + told:
            parts[k].append(Outage(outage.name, **shares[k], joint=joint))
    return parts


def named_outages(remedies: Remedies) -> set[str]:
    usages = [
        action.usage for actions in (remedies.network_actions, remedies.range_actions) for action in actions
    ]
    watched = {flow.outage for flow in remedies.monitored or () if flow.outage}
    return watched.union(*(usage.after for usage in usages))


def held_rows(region: Region) -> dict[str, set[int]]:
    """Return the rows that are a region's own, by table. A tie is its owner's."""
    held = {table: set(getattr(region.grid, table).row.tolist()) for table in TABLES}
    for tie in (tie for tie in ties_of(region) if not tie.owned):
        table = "dclines" if tie.is_dc else "branches"
        held[table].discard(int(getattr(region.grid, table).row[tie.position]))
    return held


def own_outages(listed: Sequence[Outage], region: Region, every_branch: bool) -> list[Outage]:
    """Return a region's outages in the order in which it numbers them. A tie is its owner's."""
    rows = sorted(held_rows(region)["branches"]) if every_branch else []
    name_of = dict(zip(region.grid.branches.row.tolist(), region.grid.branches.name, strict=True))
    return [*listed, *(Outage.of_branch(row, name_of[row]) for row in rows)]


def told_apart(outages: Sequence[Outage]) -> list[Outage]:
    """Where the outages of single branches share a name, each gets its branch's row too."""
    uses = Counter(outage.name for outage in outages)
    return [
        replace(own, name=f"{own.name} (row {own.branches[0]})")
        if uses[own.name] > 1 and len(own.branches) == 1
        else own
        for own in outages
    ]
