"""Both sides give a tie the same name, and agree on which of them models it."""

import hashlib
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.regions.region import Region
from tieline.models.grid.spanning import spelled_terms
from tieline.models.grid.tables import Branches, DcLines, Grid, columns_of, positions


@dataclass(frozen=True)
class TieLine:
    name: str  # "12-16", "12-16#2" for a parallel branch, "dc:12-16" for a DC line
    is_dc: bool
    position: int  # in the region's branches or DC lines
    near_bus: int
    far_bus: int
    neighbour: str
    owned: bool  # this region models it under ports, reports its flows and bears its cost
    digest: str


def ties_of(region: Region) -> tuple[TieLine, ...]:
    return (*_ties(region, region.grid.branches), *_ties(region, region.grid.dclines))


def _ties(region: Region, table: Branches | DcLines) -> list[TieLine]:
    is_dc = isinstance(table, DcLines)
    far_from = positions(region.far.number, table.from_bus)
    far_to = positions(region.far.number, table.to_bus)
    crossing = np.flatnonzero((far_from >= 0) | (far_to >= 0)).tolist()
    ends = {i: (int(table.from_bus[i]), int(table.to_bus[i])) for i in crossing}
    parameters = {i: _parameters(table, i) + _controls(region.grid, is_dc, i) for i in crossing}
    parameters = {i: text + spelled_terms(region.grid, is_dc, i) for i, text in parameters.items()}
    directions = set(ends.values())
    seen: Counter[tuple[int, int]] = Counter()
    ties = []
    # Parallel ties are numbered by their parameters, since two operators may list them in any order.
    for i in sorted(crossing, key=lambda i: (ends[i], parameters[i])):
        start, end = ends[i]
        near, far = (start, end) if far_to[i] >= 0 else (end, start)
        seen[start, end] += 1
        ordinal = f"#{seen[start, end]}" if seen[start, end] > 1 else ""
        # The from side owns a tie. Parallel branches share one voltage product, so when they point
        # opposite ways they all go to the side of the lower bus number.
        owner = min(start, end) if not is_dc and (end, start) in directions else start
        ties.append(
            TieLine(
                name=f"{'dc:' if is_dc else ''}{start}-{end}{ordinal}",
                is_dc=is_dc,
                position=i,
                near_bus=near,
                far_bus=far,
                neighbour=region.far.region[max(far_from[i], far_to[i])],
                owned=owner == near,
                digest=hashlib.sha256(parameters[i].encode()).hexdigest()[:16],
            )
        )
    return ties


def _parameters(table: Branches | DcLines, position: int) -> str:
    own = ("row", "cost", "name", "status")
    columns = [name for name, facts in columns_of(table).items() if facts.digested and name not in own]
    return " ".join(f"{getattr(table, column)[position] + 0.0:.9g}" for column in columns)


def controls_at(grid: Grid, is_dc: bool, position: int) -> list[int]:
    """Return the positions of the controls of one branch or DC line."""
    if not len(controls := grid.controls):
        return []
    table = "dclines" if is_dc else "branches"
    in_table = np.array([kind.table == table for kind in CONTROL_KINDS])[controls.kind]
    return np.flatnonzero(in_table & (controls.element == getattr(grid, table).row[position])).tolist()


def _controls(grid: Grid, is_dc: bool, position: int) -> str:
    """Spell out a tie's controls, on which both sides must agree as they do on its parameters."""
    spelled = ("kind", "given", "low", "high", "preventive", "curative", "cost")
    columns = [getattr(grid.controls, name) for name in spelled]
    return "".join(
        f" {column[k] + 0.0:.9g}" for k in controls_at(grid, is_dc, position) for column in columns
    )
