"""An operating point, per unit and in radians."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.tables import Grid


@dataclass(frozen=True)
class Solution:
    """Columns in the order of a grid's tables. For a region, its far buses follow its own."""

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    branches: Floats  # four rows: pf, qf, pt and qt, each entering the branch
    dclines: Floats  # the same four, but pt leaves the line, and qf and qt are injections, as in MATPOWER

    @staticmethod
    def packed_size(grid: Grid, far: int) -> int:
        return 2 * (len(grid.buses) + far + len(grid.generators)) + 4 * (
            len(grid.branches) + len(grid.dclines)
        )

    @classmethod
    def unpack(cls, values: Floats, grid: Grid, far: int) -> "Solution":
        """Views into one vector that holds the fields end to end."""
        buses, units = len(grid.buses) + far, len(grid.generators)
        vm, va, pg, qg, branches, dclines = np.split(
            values, np.cumsum([buses, buses, units, units, 4 * len(grid.branches)])
        )
        return cls(vm, va, pg, qg, branches.reshape(4, -1), dclines.reshape(4, -1))
