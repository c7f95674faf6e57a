"""An operating point and its multipliers, per unit and in radians."""

from dataclasses import dataclass, replace

from tieline.arrays import Floats
from tieline.models.grid.tables import Grid

OWN_MULTIPLIERS = 5


@dataclass(frozen=True)
class Solution:
    """Columns in the order of a grid's tables. For a region, its far buses' voltages follow its own."""

    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    branches: Floats  # four rows: pf, qf, pt and qt, each entering the branch
    dclines: Floats  # the same four, but pt leaves the line, and qf and qt are injections, as in MATPOWER
    imbalance: Floats  # two rows: the active and the reactive power that each own bus lacks

    def of_service(self, grid: Grid) -> "Solution":
        """For `in_service(grid)`."""
        units, branches = grid.generators.status, grid.branches.status
        return replace(self, pg=self.pg[units], qg=self.qg[units], branches=self.branches[:, branches])


@dataclass(frozen=True)
class Multipliers:
    """In cost per hour, for one more unit of what each belongs to."""

    prices: Floats  # two rows: of active and of reactive load at each bus, the far ones included
    curves: Floats  # of the generators' curves; positive at an upper bound
    flows: Floats  # two rows: of the limit on each branch's apparent power, at its from end and its to end
    # Per branch, those of the formulation's own constraints. With angles, the first row is of the limits on
    # their difference. The relaxation gives its constraints' pull on |Vf|², |Vt|², and the real and the
    # imaginary part of Vf·conj(Vt), and last their slacks times their multipliers.
    own: Floats

    def of_service(self, grid: Grid) -> "Multipliers":
        units, branches = grid.generators, grid.branches.status
        curves = self.curves[units.status[units.curves.generator]]
        return Multipliers(self.prices, curves, self.flows[:, branches], self.own[:, branches])


def packed_size(grid: Grid, far: int) -> int:
    return sum(rows * columns for rows, columns in _shapes(grid, far))


def unpack(values: Floats, grid: Grid, far: int) -> tuple[Solution, Multipliers]:
    """Views into one vector that holds all the fields end to end."""
    parts, at = [], 0
    for rows, columns in _shapes(grid, far):
        part = values[at : at + rows * columns]
        parts.append(part if rows == 1 else part.reshape(rows, columns))
        at += rows * columns
    return Solution(*parts[:7]), Multipliers(*parts[7:])


def _shapes(grid: Grid, far: int) -> list[tuple[int, int]]:
    own, units, branches = len(grid.buses), len(grid.generators), len(grid.branches)
    return [
        *[(1, own + far)] * 2,
        *[(1, units)] * 2,
        (4, branches),
        (4, len(grid.dclines)),
        (2, own),
        (2, own + far),
        (1, len(grid.generators.curves.generator)),
        (2, branches),
        (OWN_MULTIPLIERS, branches),
    ]
