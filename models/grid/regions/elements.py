"""A solution has values for some sets of elements, and one region answers for each element."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Ints
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.regions.region import Region
from tieline.models.grid.regions.ties import TieLine, controls_at
from tieline.models.grid.tables import Grid, positions

CURVES_PER_UNIT = 2**20  # more than any unit has, so that a unit's row and a count make one key
CONTROLS_PER_ELEMENT = 2**10  # likewise, for the controls of all kinds together


@dataclass(frozen=True)
class Elements:
    """These are a region's elements of one kind, in the order of its tables."""

    keys: Ints  # each element has the same key in the undivided grid
    owned: Bools  # false for far buses, and for the ties that the neighbour owns
    at_border: Mapping[str, int]  # the positions of those that a neighbour has too, by their common name


def elements_of(region: Region, ties: Sequence[TieLine]) -> dict[str, Elements]:
    """Return each set by its name. The `nodes` are the region's own buses and then the far ones."""
    grid, nodes = region.grid, np.concatenate([region.grid.buses.number, region.far.number])
    ends = np.array([bus for tie in ties for bus in (tie.near_bus, tie.far_bus)], dtype=np.int64)
    at_ends = dict(zip(map(str, ends.tolist()), positions(nodes, ends).tolist(), strict=True))
    unit = grid.generators.curves.generator
    return {
        "nodes": Elements(nodes, np.arange(len(nodes)) < len(grid.buses), at_ends),
        "buses": _inner(grid.buses.number),
        "generators": _inner(grid.generators.row),
        "curves": _inner(
            CURVES_PER_UNIT * grid.generators.row[unit] + np.arange(len(unit)) - unit.searchsorted(unit)
        ),
        "branches": _with_ties(grid.branches.row, [tie for tie in ties if not tie.is_dc]),
        "dclines": _with_ties(grid.dclines.row, [tie for tie in ties if tie.is_dc]),
        "system": _inner(np.zeros(1, dtype=np.int64)),  # of which every region has the same values
        "stores": _inner(grid.stores.row),
        "controls": _controls(grid, ties),
        "interfaces": _inner(np.arange(len(grid.interfaces))),
        "zones": _inner(np.arange(len(grid.reserves))),
    }


def _inner(keys: Ints) -> Elements:
    return Elements(keys, np.ones(len(keys), dtype=np.bool_), {})


def _with_ties(keys: Ints, ties: Sequence[TieLine]) -> Elements:
    owned = np.ones(len(keys), dtype=np.bool_)
    owned[[tie.position for tie in ties if not tie.owned]] = False
    return Elements(keys, owned, {tie.name: tie.position for tie in ties})


def _controls(grid: Grid, ties: Sequence[TieLine]) -> Elements:
    """A tie's controls belong to the region that owns the tie."""
    controls, at_border = grid.controls, {}
    owned, keys = (
        np.ones(len(controls), dtype=np.bool_),
        CONTROLS_PER_ELEMENT * controls.element + controls.kind,
    )
    for k in range(1, len(keys)):
        if (controls.kind[k], controls.element[k]) == (controls.kind[k - 1], controls.element[k - 1]):
            keys[k] = keys[k - 1] + len(CONTROL_KINDS)
    for tie in ties:
        for k in controls_at(grid, tie.is_dc, tie.position):
            at_border[f"{tie.name}:{CONTROL_KINDS[controls.kind[k]].name}"], owned[k] = k, tie.owned
    return Elements(keys, owned, at_border)
