"""The check of interfaces adds up the flows that the voltages imply. It takes no total from the model."""

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.controls import as_set
from tieline.models.grid.interfaces import entering, term_positions, weighted_flows
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.states import StateValues
from tieline.models.grid.tables import Grid
from tieline.models.grid.topology import in_service
from tieline.models.opf.solution import Solution
from tieline.models.opf.verify.families import physics_of


def implied_flows(grid: Grid, own: StateValues, far: FarBuses, formulation: str) -> Floats:
    """Return each interface's flow or, for a region, its part of that."""
    grid = as_set(grid, own["moves"]) if len(grid.controls) else grid
    running = in_service(grid)
    physics = physics_of(formulation)(running, far, Solution.of(own).of_service(grid))
    flows = np.zeros((4, len(running.branches)))
    flows[0], flows[2] = physics.from_end.real, physics.to_end.real
    return weighted_flows(running, entering(flows, own["dclines"]))


def interface_tolls(grid: Grid, duals: Floats) -> tuple[Floats, Floats]:
    """Return the Lagrangian's slopes in the power that enters each end of a branch, and in each DC line's."""
    terms, at, count = grid.interfaces.terms, term_positions(grid), len(grid.branches)
    tolls = np.zeros((2, count + len(grid.dclines) + 1))  # what the grid lacks shares the last column
    np.add.at(tolls, (terms.end, at), duals[terms.interface] * terms.factor)
    on_sent, on_delivered = tolls[:, count:-1]
    return tolls[:, :count], on_sent - on_delivered * (1 - grid.dclines.loss1)
