"""Constraints beyond one state's network add to the Lagrangian's slopes, which the check gathers here."""

from dataclasses import dataclass, field

import numpy as np

from tieline.arrays import Complexes, Floats
from tieline.models.grid.tables import Grid


@dataclass
class Slopes:
    """All are in cost per hour and p.u., and their columns follow a grid that has all its rows."""

    outputs: Complexes  # in each unit's active and reactive power
    voltages: Floats  # in each own bus's voltage
    tolls: Complexes  # in the power that enters each branch: a row for the from end, and one for the to end
    saving: float = 0.0  # what those constraints and their own variables leave to be saved
    priced_residual: float = 0.0  # their own part of that of `Gap`
    controls: Floats = field(default_factory=lambda: np.zeros(0))  # the whole slope in each control
    # The region's part of the slope in each value that all regions share, times how far that is trusted.
    common: dict[str, float] = field(default_factory=dict)

    @classmethod
    def none(cls, grid: Grid) -> "Slopes":
        tolls = np.zeros((2, len(grid.branches)), np.complex128)
        return cls(np.zeros(len(grid.generators), np.complex128), np.zeros(len(grid.buses)), tolls)
