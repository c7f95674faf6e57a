"""The part of a region's grid that its program models, with buses renumbered from 0."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tieline.arrays import Floats, Ints
from tieline.models.grid.region import Region
from tieline.models.grid.tables import Branches, DcLines, Grid, positions
from tieline.models.grid.ties import Tie, ties_of

LEAST_IMPEDANCE = 1e-6  # p.u. With less, the flat start's equations could be singular to rounding


@dataclass(frozen=True)
class Ends:
    """The modelled rows of a table of branches or DC lines, and the nodes at their ends."""

    rows: Ints
    start: Ints
    end: Ints

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Network:
    """Nodes are the region's own buses, followed by the far ends of the ties that it models."""

    region: Region
    ties: tuple[Tie, ...]
    nodes: Ints  # bus numbers
    lines: Ends
    branches: Branches  # the modelled ones, in the order of `lines`
    links: Ends  # of the DC lines

    @classmethod
    def of(cls, region: Region, coupling: str) -> "Network":
        grid, ties = region.grid, ties_of(region)
        modelled = [tie for tie in ties if tie.owned or coupling == "overlap"]
        far = np.unique(np.array([tie.far_bus for tie in modelled], dtype=np.int64))
        nodes = np.concatenate([grid.buses.number, far])
        left_out = set(ties) - set(modelled)
        lines = _ends(nodes, grid.branches, [tie.position for tie in left_out if not tie.is_dc])
        links = _ends(nodes, grid.dclines, [tie.position for tie in left_out if tie.is_dc])
        branches = Branches(**{f.name: getattr(grid.branches, f.name)[lines.rows] for f in fields(Branches)})
        return cls(region, ties, nodes, lines, branches, links)

    @property
    def grid(self) -> Grid:
        return self.region.grid

    @property
    def own(self) -> Ints:
        """The nodes that are the region's own buses."""
        return np.arange(len(self.grid.buses))

    def flat_angles(self) -> Floats:
        """The reference bus's angle everywhere, but turned by the transformers' shifts."""
        buses, angles = self.grid.buses, self._stepped(self.branches.shift, pull=1e-6)
        held = np.flatnonzero(buses.reference)
        return angles + (buses.angle[held[0]] - angles[held[0]] if len(held) else 0.0)

    def flat_magnitudes(self) -> Floats:
        """1 p.u. everywhere, but stepped by the transformers' taps."""
        return np.exp(self._stepped(np.log(self.branches.tap), pull=1.0))

    def _stepped(self, steps: Floats, pull: float) -> Floats:
        """Values over the nodes that fall by about `steps` along the branches, most nearly along stiff ones.

        Equal voltages would drive hundreds of p.u. through a stiff transformer, and Ipopt would spend most
        of its iterations on that. Each value is also drawn to zero, as if by an admittance `pull`.
        """
        if not steps.any():
            return np.zeros(len(self.nodes))
        identity = sparse.eye_array(len(self.nodes), format="csr")
        impedance = np.maximum(np.hypot(self.branches.r, self.branches.x), LEAST_IMPEDANCE)
        across = identity[self.lines.start] - identity[self.lines.end]
        weighted = across.T @ sparse.diags_array(1 / impedance)
        values: Floats = spsolve((weighted @ across + pull * identity).tocsc(), weighted @ steps)
        return values

    def node_of(self, buses: Ints) -> Ints:
        return positions(self.nodes, buses)

    def padded(self, own: Floats, far: float) -> Floats:
        """A column over the nodes, from one over the region's own buses."""
        return np.concatenate([own, np.full(len(self.nodes) - len(own), far)])

    def angle_bounds(self) -> tuple[Floats, Floats]:
        buses = self.grid.buses
        low = np.where(buses.reference, buses.angle, -np.inf)
        high = np.where(buses.reference, buses.angle, np.inf)
        return self.padded(low, -np.inf), self.padded(high, np.inf)


def _ends(nodes: Ints, table: Branches | DcLines, left_out: list[int]) -> Ends:
    rows = np.delete(np.arange(len(table)), left_out)
    return Ends(rows, positions(nodes, table.from_bus[rows]), positions(nodes, table.to_bus[rows]))
