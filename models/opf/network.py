"""A network is the part of a region's grid that its program models, with buses renumbered from 0."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import spsolve

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.rebase import rebased
from tieline.models.grid.regions.region import Region
from tieline.models.grid.regions.ties import TieLine, ties_of
from tieline.models.grid.states import LinkingRules, OperatingState, StateTree, StateValues
from tieline.models.grid.tables import Branches, DcLines, Grid, positions
from tieline.models.grid.topology import rows_of
from tieline.models.opf.posing import LEAST_VOLTAGE, MOST_VOLTAGE, posed

LEAST_IMPEDANCE = 1e-6  # p.u. With less, the flat start's equations could be singular to rounding


@dataclass(frozen=True)
class BranchEnds:
    """These are the modelled rows of a table of branches or DC lines, and the nodes at their ends."""

    rows: Ints
    start: Ints
    end: Ints

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True)
class Network:
    """Nodes are the region's own buses, followed by the far ends of the ties that it models."""

    region: Region
    ties: tuple[TieLine, ...]
    nodes: Ints  # bus numbers
    lines: BranchEnds
    dclines: BranchEnds
    grid: Grid  # that of `state`, on the base that the regions work in
    tree: StateTree  # on the case's own base, like the next two
    state: OperatingState
    parent_values: StateValues  # if they are given numbers, and not variables of the same problem
    cost_scale: float = 1.0  # what all costs are divided by

    @classmethod
    def of(
        cls, region: Region, coupling: str, base_mva: float | None = None, objective: str = "cost"
    ) -> "Network":
        grid, ties = region.grid, ties_of(region)
        modelled = [tie for tie in ties if tie.owned or coupling == "overlap"]
        far = np.unique(np.array([tie.far_bus for tie in modelled], dtype=np.int64))
        nodes = np.concatenate([grid.buses.number, far])
        left_out = set(ties) - set(modelled)
        lines = _ends(nodes, grid.branches, [tie.position for tie in left_out if not tie.is_dc])
        dclines = _ends(nodes, grid.dclines, [tie.position for tie in left_out if tie.is_dc])
        tree = replace(StateTree.snapshot(grid), rules=LinkingRules(objective=objective))
        working = rebased(posed(tree, tree.states[0]), base_mva or grid.base_mva)
        return cls(region, ties, nodes, lines, dclines, working, tree, tree.states[0], {})

    def in_state(
        self, tree: StateTree, state: OperatingState, parent_values: StateValues, cost_scale: float
    ) -> "Network":
        """Return the same network in one operating state, whose grid has the same rows as the region's."""
        grid = rebased(posed(tree, state), self.grid.base_mva)
        return replace(
            self, grid=grid, tree=tree, state=state, parent_values=parent_values, cost_scale=cost_scale
        )

    def once(self, work: "Callable[[Network], Floats]") -> Floats:
        """Return `work(self)`, which is worked out only once for this state."""
        known: dict[object, Floats] = vars(self).setdefault("_known", {})
        if work not in known:
            known[work] = work(self)
        return known[work]

    @property
    def links(self) -> BranchEnds:
        """Plug-ins know the DC lines by this name too."""
        return self.dclines

    @property
    def base_ratio(self) -> float:
        """This factor takes a power from the base that the regions work in to the case's."""
        return self.grid.base_mva / self.region.grid.base_mva

    @cached_property
    def branches(self) -> Branches:
        """Return the modelled branches, in the order of `lines`."""
        return rows_of(self.grid.branches, np.isin(np.arange(len(self.grid.branches)), self.lines.rows))

    @cached_property
    def ports(self) -> tuple[tuple[str, ...], Ints]:
        """Return each port's name and its bus. Those at the far ends of the region's own ties come first."""
        given = sorted({(tie.far_bus, self.region.name) for tie in self.ties if tie.owned})
        taken = sorted({(tie.near_bus, tie.neighbour) for tie in self.ties if not tie.owned})
        names = tuple(f"{bus}<{region}" for bus, region in given + taken)
        return names, np.array([bus for bus, _ in given + taken], dtype=np.int64)

    @property
    def own(self) -> Ints:
        """Return the nodes that are the region's own buses."""
        return np.arange(len(self.grid.buses))

    def flat_angles(self) -> Floats:
        """Return the reference bus's angle everywhere, but turned by the transformers' shifts."""
        buses, angles = self.grid.buses, self._stepped(self.branches.shift, pull=1e-6)
        held = np.flatnonzero(buses.reference)
        return angles + (buses.angle[held[0]] - angles[held[0]] if len(held) else 0.0)

    def flat_magnitudes(self) -> Floats:
        """Return 1 p.u. everywhere, but stepped by the transformers' taps."""
        return np.exp(self._stepped(np.log(self.branches.tap), pull=1.0))

    def _stepped(self, steps: Floats, pull: float) -> Floats:
        """Return values over the nodes that fall by about `steps` along the branches, most nearly along stiff
        ones.

        Equal voltages would drive hundreds of p.u. through a stiff transformer, and Ipopt would spend most
        of its iterations on that. Each value is also drawn to zero, as if by an admittance `pull`.
        """
        if not steps.any():
            return np.zeros(len(self.nodes))
        identity = sparse.eye_array(len(self.nodes), format="csr")
        impedance = np.maximum(np.hypot(self.branches.r, self.branches.x), LEAST_IMPEDANCE)
        across = identity[self.lines.start] - identity[self.lines.end]
        weighted = across.T @ sparse.diags_array(self.branches.status / impedance)
        values: Floats = spsolve((weighted @ across + pull * identity).tocsc(), weighted @ steps)
        return values

    def node_of(self, buses: Ints) -> Ints:
        return positions(self.nodes, buses)

    def padded(self, own: Floats | Bools, far: float) -> Floats:
        """Return a column over the nodes, from one over the region's own buses."""
        return np.concatenate([own, np.full(len(self.nodes) - len(own), far)])

    def magnitude_bounds(self) -> tuple[Floats, Floats]:
        """A bus that is not energised is held at 1 p.u., on which its twin can agree.

        A far bus's owner enforces its limits.
        """
        buses = self.grid.buses
        low, high = (np.where(buses.status, limit, 1.0) for limit in (buses.vmin, buses.vmax))
        return self.padded(low, LEAST_VOLTAGE), self.padded(high, MOST_VOLTAGE)

    def angle_bounds(self) -> tuple[Floats, Floats]:
        buses = self.grid.buses
        held = buses.reference | ~buses.status
        low, high = np.where(held, buses.angle, -np.inf), np.where(held, buses.angle, np.inf)
        return self.padded(low, -np.inf), self.padded(high, np.inf)

    def closing_loops(self, shorts: Bools) -> Bools:
        """Tell which of some branches with no impedance have ends that the others already hold at one
        voltage.
        """
        lines, branches = self.lines, self.branches
        plain: Bools = shorts & branches.status & (branches.tap == 1) & (branches.shift == 0)
        if not plain.any():
            return plain
        size, rows = len(self.nodes), np.flatnonzero(plain & (lines.start != lines.end))
        low, high = np.sort([lines.start[rows], lines.end[rows]], axis=0)
        single = np.unique(low * size + high, return_index=True)[1]
        graph = sparse.csr_matrix((rows[single] + 1.0, (low[single], high[single])), shape=(size, size))
        plain[minimum_spanning_tree(graph).data.astype(np.int64) - 1] = False
        return plain


def _ends(nodes: Ints, table: Branches | DcLines, left_out: list[int]) -> BranchEnds:
    rows = np.delete(np.arange(len(table)), left_out)
    return BranchEnds(rows, positions(nodes, table.from_bus[rows]), positions(nodes, table.to_bus[rows]))
