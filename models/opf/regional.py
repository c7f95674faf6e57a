"""The methods see a region's optimal power flow as one subproblem, however many states it has."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tieline.arrays import Floats
from tieline.models.consensus.exchange import Report
from tieline.models.grid.regions.region import Region
from tieline.models.grid.states import StateTree
from tieline.models.interior import is_compiled
from tieline.models.opf.builder import ModelOptions
from tieline.models.opf.model import build_opf
from tieline.models.opf.solvers.ipopt import IpoptSolver
from tieline.models.opf.solvers.nlp import Nlp
from tieline.models.opf.solvers.pivoting import PivotingSolver
from tieline.models.opf.solvers.solver import NlpSolver, Position
from tieline.models.opf.solvers.state_program import StateProgram

if is_compiled() or TYPE_CHECKING:
    from tieline.models.opf.solvers.kernel import KernelSolver

# After an outage nothing has a cost, so few limits bind. The barrier still costs about itself for so many.
LIMITS_PER_BINDING = 10


class _Solvers:
    """These are the solvers of one tree's program. Each is made when it is first needed."""

    def __init__(self, nlp: Nlp, patient: bool = True) -> None:
        """Unless it is `patient`, nothing else is tried after the kernel has failed at a barrier."""
        self.nlp, self._patient = nlp, patient
        self.made: list[NlpSolver] = []

    def in_turn(self, barrier: float) -> Iterator[NlpSolver]:
        """Yield the kernel, and then what serves if it fails.

        An undivided grid with no barrier is `central`.
        """
        if (barrier or len(self.nlp.copies)) and self._kernel:
            yield self._kernel
            if barrier and not self._patient:
                return
        yield self._fallback

    @cached_property
    def _kernel(self) -> NlpSolver | None:
        if not self.nlp.program.new_tape:
            return None
        self.made.append(kernel := KernelSolver(self.nlp))
        return kernel

    @cached_property
    def _fallback(self) -> NlpSolver:
        if self.nlp.count == 1:
            self.made.append(PivotingSolver(self.nlp))
        else:  # the kernel, if it was tried, finishes what Ipopt finds
            self.made.append(IpoptSolver(self.nlp, next(iter(self.made), None)))
        return self.made[-1]


class RegionalOpf:
    """It minimises the states' costs per hour, each times its hours over those of a usual step.

    It is built once for a region. `begin` opens each solve, and the rest is a method's `Subproblem`.
    """

    def __init__(self, region: Region, options: ModelOptions) -> None:
        model = build_opf(region, options)
        self.options, self.names, self.layout = options, model.names, model.layout
        self.program = StateProgram(model)
        self._solvers = self._of_one_state = _Solvers(Nlp(self.program))
        self.begin(model.network.tree, 1.0)

    def prepare(self, barrier: float) -> None:
        """Build one state's solver, for a method whose first barrier is this."""
        next(self._of_one_state.in_turn(barrier)).prepare(barrier)

    def begin(
        self, tree: StateTree, cost_scale: float, inner: Floats | None = None, again: bool = False
    ) -> None:
        """Take the states of a solve, and set out from an earlier `inner` point or from a flat start.

        With `again` the last solve was of the same conditions, so that its solvers may serve this one.
        """
        if len(tree) == 1:
            self._solvers = self._of_one_state
        elif not (again and self._solvers.nlp.parents == tree.parents):
            # A search meets many trees that have no solution, and Ipopt is slow to give up on each.
            self._solvers = _Solvers(Nlp(self.program, tree.parents), patient=not self.options.mending)
        self._nlp, self._cost_scale, model = self._solvers.nlp, cost_scale, self.program.model
        usual = sum(state.hours for state in tree.states[: tree.steps]) / tree.steps
        self._nlp.take(
            *(model.instance(tree, state, cost_scale * (usual / state.hours)) for state in tree.states)
        )
        self._now = self._kept = Position(None if inner is None else self._nlp.unpack(inner, cost_scale))
        self._failed = False
        for solver in self._solvers.made:
            solver.begin()

    def solve(self, target: Floats, weight: Floats) -> Report:
        with np.errstate(all="ignore"):  # a step that overflows is noticed by its result
            attempts = (solver.solve(self._now, target, weight) for solver in self._solvers.in_turn(0.0))
            point = next(filter(None, attempts), None)
        if point:
            self._now = Position(point, weight)
        return Report(point is not None, self._copies)

    def solve_with_barrier(self, target: Floats, weight: Floats, barrier: float) -> Report:
        if self._nlp.count > 1 and not self.program.new_tape:  # only `newton` cannot do without a sensitivity
            return self.solve(target, weight)
        start, solvers = replace(self._now, failed=self._failed), self._solvers.in_turn(barrier)
        with np.errstate(all="ignore"):
            found = next(
                filter(None, (s.solve_with_barrier(start, target, weight, barrier) for s in solvers)), None
            )
        self._failed = found is None
        if found is None:
            return Report(False, self._copies)
        point = found.point
        self._now, binding = Position(point, weight), int(np.count_nonzero(point.dual > point.slack))
        if self._nlp.count > 1:
            binding = max(binding, len(point.dual) // LIMITS_PER_BINDING)
        value = found.lagrangian - float(weight @ (self._copies - target) ** 2) / 2
        return Report(True, self._copies, value, found.sensitivity, found.barrier_sensitivity, binding)

    def keep(self) -> None:
        self._kept = self._now

    def go_back(self) -> None:
        self._now = self._kept

    def outputs(self) -> tuple[Floats, Floats]:
        """Return each state's cost per hour, and for each state a row that `layout` can read."""
        return self._nlp.outputs(self._now.point)

    def inner(self) -> Floats | None:
        """Return the primal-dual point for a later `begin`, with a row for each state, if there is one."""
        return None if self._now.point is None else self._nlp.pack(self._now.point, self._cost_scale)

    @property
    def iterations(self) -> int:
        """Return the factorisations that the present solvers have made."""
        return sum(solver.iterations for solver in self._solvers.made)

    @property
    def ipopt_seconds(self) -> float:
        return sum(solver.seconds for solver in self._solvers.made if isinstance(solver, IpoptSolver))

    @property
    def _copies(self) -> Floats:
        return (self._nlp.instance.start if self._now.point is None else self._now.point.x)[self._nlp.copies]
