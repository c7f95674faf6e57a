"""Outages decide which islands stay energised, and where each has its reference angle."""

from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Bools, Floats, Ints, sums_by
from tieline.models.grid.cases.findings import listing
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.controls import with_controls
from tieline.models.grid.regions.partition import Partition
from tieline.models.grid.remedies import SWITCH, Remedies
from tieline.models.grid.tables import Grid, positions
from tieline.models.grid.topology import islands, rows_of


@dataclass(frozen=True)
class Sections:
    """Sections are what a grid's own closed branches hold together. In a whole grid they are its islands."""

    of_bus: Ints
    reference: Bools  # per section, whether it has a reference bus, and so on
    demand: Bools  # a load, a DC line, or a unit that may draw power and is no boundary line's exchange
    source: Bools  # a running unit. If one cannot rest at zero, it needs a conductance or an export to feed
    shunt: Bools  # or a branch's charging, or an export

    @classmethod
    def of(cls, grid: Grid) -> "Sections":
        buses, units, lines, dclines = grid.buses, grid.generators, grid.branches, grid.dclines
        section = islands(grid)

        def having(own: Bools | bool, *numbers: Ints) -> Bools:
            marked = own | np.isin(buses.number, np.concatenate([np.zeros(0, np.int64), *numbers]))
            return sums_by(section, marked.astype(np.float64)) > 0

        running, draws = units.status & ~units.exchange, units.status & (units.pmin < 0)
        sink = having(buses.gs > 0, units.bus[draws & units.exchange])
        must_run = having(False, units.bus[units.status & units.restless])
        charged = lines.status & ((lines.b != 0) | (lines.shunt_from != 0) | (lines.shunt_to != 0))
        loaded = (buses.pd != 0) | (buses.qd != 0)
        return cls(
            of_bus=section,
            reference=having(buses.reference),
            demand=having(loaded, dclines.from_bus, dclines.to_bus, units.bus[running & draws]),
            source=having(False, units.bus[running]) & (sink | ~must_run),
            shunt=sink
            | having((buses.gs != 0) | (buses.bs != 0), lines.from_bus[charged], lines.to_bus[charged]),
        )

    @property
    def live(self) -> Bools:
        """Tell which sections have something to do, even if no tie brings them any."""
        return self.demand | (self.source & self.shunt)


def energised(grid: Grid, section: Ints, live: Bools, anchored: Bools) -> Grid:
    """All in the sections that are not `live` is at rest, and a unit that cannot rest trips.

    Each `anchored` section is given a reference bus.
    """
    if live.all() and not anchored.any():
        return grid
    buses, units, lines = grid.buses, grid.generators, grid.branches
    dead = buses.number[~live[section]]

    def resting(limit: Floats) -> Floats:
        return np.where(np.isin(units.bus, dead), 0.0, limit)

    tripped = np.isin(units.bus, dead) & units.restless
    reference = buses.reference | (strongest_buses(grid, section) & anchored[section])
    return replace(
        grid,
        buses=replace(buses, status=live[section], reference=reference & live[section]),
        generators=replace(
            units,
            status=units.status & ~tripped,
            pmin=resting(units.pmin),
            pmax=resting(units.pmax),
            qmin=resting(units.qmin),
            qmax=resting(units.qmax),
        ),
        branches=replace(
            lines, status=lines.status & ~np.isin(lines.from_bus, dead) & ~np.isin(lines.to_bus, dead)
        ),
    )


def operated(grid: Grid, anchor: bool = False) -> Grid:
    """Return a whole grid with its idle islands at rest and, with `anchor`, a reference bus in each other
    one.
    """
    found = Sections.of(grid)
    return energised(grid, found.of_bus, found.live, ~found.reference & anchor)


def trips(given: Grid, left: Grid) -> list[str]:
    """Say which units trip and what else stops as a grid is energised, which gives the grid `left`."""
    units = given.generators
    lost = units.status & ~left.generators.status

    def labels(marked: Bools) -> str:
        named = zip(units.row[marked], units.title[marked], units.name[marked], strict=True)
        return listing(f"{row} ({title or name})" if title or name else row for row, title, name in named)

    found = []
    if count := int((tripped := lost & ~units.exchange).sum()):
        words = "generator {} is cut off from every load, and trips"
        words = words if count == 1 else "generators {} are cut off from every load, and trip"
        found.append(words.format(labels(tripped)))
    if (stopped := lost & units.exchange).any():
        found.append(f"the exchange on a boundary line is cut off, and stops: generator {labels(stopped)}")
    if (dark := given.buses.status & ~left.buses.status & (given.buses.gs > 0)).any():
        found.append(
            f"the shunt conductance at bus {listing(given.buses.number[dark])} is cut off, and not fed"
        )
    return found


def strongest_buses(grid: Grid, group: Ints) -> Bools:
    """Mark, in each group of buses, the one with the largest running unit."""
    units, capacity = grid.generators, np.full(len(grid.buses), -np.inf)
    np.maximum.at(capacity, positions(grid.buses.number, units.bus[units.status]), units.pmax[units.status])
    order = np.argsort(-capacity, kind="stable")
    return np.isin(np.arange(len(group)), order[np.unique(group[order], return_index=True)[1]])


def without_idle_ties(grid: Grid, partition: Partition, conditions: Conditions | None) -> Grid:
    """A tie that is off, and that no step closes and no remedy names, would only add shared values."""
    lines, changes = grid.branches, (conditions or Conditions()).branches
    start, end = (
        partition.of_bus[positions(grid.buses.number, bus)] for bus in (lines.from_bus, lines.to_bus)
    )
    closed = changes.key[changes.values["status"] > 0] if "status" in changes.values else changes.key[:0]
    remedies = grid.remedies
    named = [own.element for action in remedies.network_actions for own in action.settings]
    named += [own.element for own in remedies.range_actions] + [
        own.branch for own in remedies.monitored or ()
    ]
    kept = rows_of(lines, lines.status | (start == end) | np.isin(lines.row, [*closed, *named]))
    return with_controls(replace(grid, branches=kept), grid.controls)


def closing_rows(remedies: Remedies) -> set[int]:
    """Return the rows of the branches that some action closes."""
    settings = (own for action in remedies.network_actions for own in action.settings)
    return {own.element for own in settings if own.kind == SWITCH and own.value}
