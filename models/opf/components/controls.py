"""A control moves within its range, at a cost. What it changes is written where its device is modelled."""

import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.grid.controls import CONTROL_KINDS, acting, move_costs, of_kind, refuse_unmodelled, scales
from tieline.models.grid.states import StateValues
from tieline.models.grid.tables import Costs
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.components.component import Component, SolvedState
from tieline.models.opf.network import Network
from tieline.models.opf.program import add_up, take
from tieline.models.opf.solution import Quantity

MOVES = Quantity("moves", "controls", power=0, border=("move",))  # from the given settings

# A move that changes no flow by this much, in p.u., is within the usual tolerance, and is no action.
LEAST_EFFECT = 1e-4


def add_moves(opf: OpfBuilder) -> None:
    grid, family = opf.network.grid, opf.form.family
    if not len(grid.controls):
        return
    refuse_unmodelled(grid.controls, opf.options.formulation, family)
    moves = opf.variables["moves"] = opf.program.variables(
        "move", len(grid.controls), lambda now: _range(opf, now)[0], lambda now: _range(opf, now)[1]
    )
    opf.report(MOVES, moves)
    for kind in CONTROL_KINDS:
        rows, at = of_kind(grid, kind)
        if len(rows) and family in kind.families:
            own = take(moves, rows) / opf.network.base_ratio**kind.power
            opf.program.unused_moves[kind.name] = add_up(own, at, len(kind.keys(grid)))


def _modelled(opf: OpfBuilder, now: Network) -> Bools:
    """Tell which controls have an effect on this region's program."""
    own = opf.elements["controls"].owned | (opf.options.coupling == "overlap")
    return own & acting(now.state.grid, opf.form.family)


def _range(opf: OpfBuilder, now: Network) -> tuple[Floats, Floats]:
    """Return the limits on each move. After an outage, a link may hold a control more tightly."""
    controls, scale = now.state.grid.controls, scales(now.state.grid)
    free = _modelled(opf, now) & (controls.preventive | (not now.state.intact))
    low, high = (np.where(free, (end - controls.given) / scale, 0.0) for end in (controls.low, controls.high))
    return low, high


def _costs(opf: OpfBuilder, now: Network, paid: Bools | bool) -> Costs:
    paid = paid & opf.elements["controls"].owned & (opf.options.objective != "margin")
    return move_costs(now.state.grid).times(paid / now.cost_scale)


def add_costs(opf: OpfBuilder) -> None:
    """In the intact grid, pay for each move from the given setting. That of a tie falls on its owner."""
    if opf.network.grid.controls.cost.any():
        opf.pay(lambda now: _costs(opf, now, now.state.intact), opf.variables["moves"])


def add_links(opf: OpfBuilder) -> None:
    """After an outage, hold each control where it was, or pay for its move from there if it is curative."""
    if not len(controls := opf.network.grid.controls):
        return
    change = opf.limit_change(MOVES, opf.variables["moves"], lambda now: max_change(opf, now))
    if (controls.cost * controls.curative).any():
        opf.pay(
            lambda now: _costs(opf, now, now.state.grid.controls.curative & (not now.state.intact)), change
        )


def max_change(opf: OpfBuilder, now: Network) -> Floats:
    """Return how far each control may be from the parent state's.

    A curative one has only its range and its reach to keep.
    """
    grid, whole = now.state.grid, now.region.grid.controls
    span = 2 * (np.maximum(whole.high, whole.given) - np.minimum(whole.low, whole.given))
    span = np.minimum(span, grid.controls.reach) / scales(grid)
    linked = opf.elements["controls"].owned & (not now.state.intact)
    return np.where(linked, span * (grid.controls.curative & _modelled(opf, now)), np.inf)


def moved(solved: SolvedState, intact: StateValues | None = None) -> Bools:
    """Tell which of a region's own controls leave their given settings, or those of the `intact` grid."""
    grid, moves = solved.grid, solved.values.get("moves", np.zeros(0))
    earlier, stiffness = (intact or {}).get("moves", 0 * moves), np.ones(len(moves))
    for kind in (kind for kind in CONTROL_KINDS if kind.table == "branches"):
        rows, at = of_kind(grid, kind)
        stiffness[rows] = np.abs(grid.branches.series_admittance[at])
    return solved.elements["controls"].owned & (np.abs(moves - earlier) * stiffness > LEAST_EFFECT)


CONTROLS = Component(add_moves, add_costs, add_links)
