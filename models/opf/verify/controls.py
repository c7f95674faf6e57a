"""The check of controls works from the user's ranges and the grid as it is set, and not from the model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.controls import CONTROL_KINDS, acting, as_set, move_costs, of_kind, scales
from tieline.models.grid.regions.region import FarBuses
from tieline.models.grid.states import OperatingState, StateValues
from tieline.models.grid.tables import Costs, Grid, positions
from tieline.models.grid.topology import in_service
from tieline.models.opf.solution import Multipliers, Solution, link_duals
from tieline.models.opf.verify.families import family_of, physics_of, pulls_of
from tieline.models.opf.verify.optimality import WIDEST_ANGLE, lost_profit
from tieline.models.opf.verify.physics import branch_ends
from tieline.models.opf.verify.slopes import Slopes
from tieline.models.opf.verify.stationarity import Pulls


def allowed_moves(state: OperatingState, family: str) -> Floats:
    """Return how far each control may be from where it is in the parent state."""
    free = state.grid.controls.curative & acting(state.grid, family)
    return np.where(state.intact, np.inf, np.where(free, state.grid.controls.reach / scales(state.grid), 0.0))


def move_limits(state: OperatingState, family: str) -> tuple[Floats, Floats]:
    """Return the limits on each move. One that is held after an outage has only those of its parent."""
    controls, scale, acts = state.grid.controls, scales(state.grid), acting(state.grid, family)
    free = acts & (controls.preventive if state.intact else controls.curative)
    rest = 0.0 if state.intact else np.inf
    return (
        np.where(free, (controls.low - controls.given) / scale, -rest),
        np.where(free, (controls.high - controls.given) / scale, rest),
    )


@dataclass(frozen=True)
class _Operation:
    """This is a solution on the grid in service, whose devices stand as it has set them."""

    grid: Grid
    far: FarBuses
    solution: Solution
    multipliers: Multipliers
    pulls: Pulls

    @property
    def usual_power(self) -> float:
        return float(np.abs(self.grid.buses.pd).mean())

    def doubling(self, at: Ints) -> Floats:
        """Return the change of voltage across some branches that would about double their flows."""
        flow = np.hypot(*self.solution.branches[:2, at]) + self.usual_power
        move: Floats = np.minimum(flow * np.abs(self.grid.branches.impedance[at]), WIDEST_ANGLE)
        return move


def _of_taps(now: _Operation, at: Ints) -> tuple[Floats, Floats]:
    """The flows depend on Vf/tap. A limit on the current depends on Vf alone, so its pull is taken out."""
    lines, vm = now.grid.branches, now.solution.vm[branch_ends(now.grid, now.far)[0]]
    on_current = (
        np.where(np.isfinite(lines.rate), lines.rate, 0) * lines.current_from * now.multipliers.flows[0]
    )
    return (-vm / lines.tap * (now.pulls.magnitude[: len(lines)] + on_current))[at], now.doubling(at)


def _of_shifts(now: _Operation, at: Ints) -> tuple[Floats, Floats]:
    """The flows depend on θf − θt − shift. The limits on the angle do not, so their pull is taken out."""
    return now.multipliers.own[0, at] - now.pulls.angle[at], now.doubling(at)


def _of_shunts(now: _Operation, at: Ints) -> tuple[Floats, Floats]:
    """A shunt gives its susceptance times |V|², for which it is paid the price of reactive power."""
    slope = -now.multipliers.prices[1, at] * now.solution.vm[at] ** 2
    return slope, np.abs(now.grid.buses.bs[at]) + now.usual_power


def _of_hvdc(now: _Operation, at: Ints) -> tuple[Floats, Floats]:
    """A line buys its power at one end and sells what arrives at the other, and may have a cost
    of its own.
    """
    lines, pf, step = now.grid.dclines, now.solution.dclines[0], 1e-6
    numbers = np.concatenate([now.grid.buses.number, now.far.number])
    bought, sold = (
        now.multipliers.prices[0, positions(numbers, bus)] for bus in (lines.from_bus, lines.to_bus)
    )
    paid = sold * (1 - lines.loss1) - bought
    below, above = (side * (lines.cost.of(pf + side * step) - lines.cost.of(pf)) / step for side in (-1, 1))
    return (np.clip(paid, below, above) - paid)[at], np.abs(pf[at]) + now.usual_power


# For some elements, each gives the Lagrangian's slope in their setting, and how far that slope is trusted.
_SLOPES: dict[str, Callable[[_Operation, Ints], tuple[Floats, Floats]]] = {
    "tap": _of_taps,
    "shift": _of_shifts,
    "shunt": _of_shunts,
    "hvdc": _of_hvdc,
}


def control_saving(
    state: OperatingState,
    own: StateValues,
    parent: StateValues,
    of_links: Floats,
    added: Slopes,
    own_controls: Bools | bool,
    far: FarBuses,
    formulation: str,
) -> float:
    """Return what moving each control alone could still save per hour. `of_links` are the links' slopes."""
    moves, family = own["moves"], family_of(formulation)
    grid = in_service(as_set(state.grid, moves))
    solution, multipliers = (
        Solution.of(own).of_service(state.grid),
        Multipliers.of(own, added.tolls).of_service(state.grid),
    )
    pulls = pulls_of(formulation)(
        grid, far, solution, multipliers, physics_of(formulation)(grid, far, solution)
    )
    slope, trusted = np.zeros((2, len(moves)))
    for kind in (kind for kind in CONTROL_KINDS if family in kind.families):
        rows, at = of_kind(grid, kind)
        slope[rows], trusted[rows] = _SLOPES[kind.name](
            _Operation(grid, far, solution, multipliers, pulls), at
        )
    slope *= acting(state.grid, family)
    added.controls, trusted = slope + of_links, trusted * own_controls

    def saving(costs: Costs, paid: Floats, value: Floats, low: Floats, high: Floats) -> float:
        inside = np.clip(value, low, high)
        near = np.maximum(low, inside - trusted), np.minimum(high, inside + trusted)
        return lost_profit(costs, paid, np.where(own_controls, value, inside), *near, trusted)

    costs = move_costs(state.grid)
    found = saving(
        costs.times(np.full(len(moves), state.intact)), -slope - of_links, moves, *move_limits(state, family)
    )
    if not state.intact:
        most = allowed_moves(state, family)
        found += saving(
            costs.times(np.sign(most)), own[link_duals("moves")], moves - parent["moves"], -most, most
        )
    return found
