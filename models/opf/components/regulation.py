"""Units act by themselves: they share the imbalance, and hold their voltages. See docs/actions.md."""

from dataclasses import replace

import casadi
import numpy as np

from tieline.arrays import Bools, Floats
from tieline.models.grid.schedule import (
    VoltageTargets,
    offer_costs,
    offered_moves,
    offered_outputs,
    shares,
)
from tieline.models.grid.states import stays_near_set_points
from tieline.models.grid.tables import Costs
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.components.buses import VM
from tieline.models.opf.components.component import Component
from tieline.models.opf.components.generators import PG, QG
from tieline.models.opf.network import Network
from tieline.models.opf.posing import at_power_factor, keeping_reactive, regulating, released
from tieline.models.opf.program import take
from tieline.models.opf.solution import Quantity

RATIO = Quantity("ratio", "system", power=0)  # of each unit's part of the imbalance to its share
CURATIVE = Quantity("curative", "generators")  # by which its set point leaves its output in the intact grid
SET_POINT_DUALS = Quantity("set_point_duals", "generators", dual=True)
BALANCE_DUALS = Quantity("balance_duals", "system", dual=True)
# These say how the state was posed, so that the check can take the same as given.
SHARES = Quantity("shares", "generators")
RELEASED = Quantity("released", "generators", power=0)  # 1 if its active power had no limits
REACTIVE = Quantity("reactive", "generators", power=0)  # 1 if that power was fixed, and 2 if it had no limits
HELD, DARK = Quantity("held", "buses", power=0), Quantity("dark", "buses", power=0)
# These are the slopes of what draws free set points to the given ones.
VOLTAGE_PULL = Quantity("voltage_pull", "buses", power=0, dual=True)
REACTIVE_PULL = Quantity("reactive_pull", "generators", dual=True)

# In cost scales per p.u.². They decide only where nothing else does, and count in no reported cost.
ON_VOLTAGES, ON_REACTIVE = 2e-3, 1e-5
WITHOUT_SCHEDULE = 0.05  # times those, where no set point is held, so that the least cost stays as it is
# Likewise on the sum of the curative moves. An equality would be singular wherever no unit can move.
ON_BALANCE = 1e7


def add_pull(opf: OpfBuilder) -> None:
    """Draw free set points gently to the given ones."""
    if not (opf.form.family == "ac" and stays_near_set_points(opf.options.objective, opf.options.voltages)):
        return
    for quantity, variables, targets in (
        (VOLTAGE_PULL, take(opf.voltage.magnitude, opf.network.own), _voltage_targets),
        (REACTIVE_PULL, opf.variables["qg"], _reactive_targets),
    ):
        weight, target = opf.program.parameter_columns("pull", variables.numel(), 2, targets)
        opf.costs.append((casadi.dot(weight, (variables - target) ** 2), casadi.SX(0)))
        opf.report(quantity, 2 * weight * (variables - target))


def _drawn(now: Network) -> float:
    """Return the share of the usual pull that a state's set points feel."""
    rules = now.tree.rules
    if now.state.holds_voltages or not (now.state.intact or rules.mending):
        return 0.0
    return 1.0 if rules.mending or rules.voltages != "free" else WITHOUT_SCHEDULE


def _voltage_targets(now: Network) -> list[Floats]:
    weight, target = np.zeros((2, len(now.grid.buses)))
    if share := _drawn(now):
        found = VoltageTargets.of(now.state.grid)
        weight[found.bus], target[found.bus] = share * ON_VOLTAGES, found.value
    return [weight, target]


def _reactive_targets(now: Network) -> list[Floats]:
    units = now.grid.generators
    return [np.where(units.v_set > 0, 0.0, ON_REACTIVE * _drawn(now)), np.nan_to_num(units.q_set)]


def add_links(opf: OpfBuilder) -> None:
    options, network, units = opf.options, opf.network, len(opf.network.grid.generators)
    if options.mending:
        _share_imbalance(opf)
    if not (options.mending or options.voltages != "free"):
        return
    if opf.form.reactive and options.voltages != "scheduled":
        own, at_buses = take(opf.voltage.magnitude, network.own), replace(VM, over="buses", border=())
        opf.link(at_buses, own, 0, where=_held, held=_held)
        opf.link(QG, opf.variables["qg"], 0, where=lambda now: keeping_reactive(now.tree, now.state))
    scheduled, parameters = options.voltages == "scheduled", opf.program.parameters
    opf.report(REACTIVE, parameters("reactive", units, _reactive_modes))
    opf.report(HELD, parameters("held", len(network.own), lambda now: _held(now) & scheduled))
    opf.report(DARK, parameters("dark", len(network.own), _dark))


def _held(now: Network) -> Bools:
    if now.state.holds_voltages and now.state.regulation:
        return ~np.isnan(now.state.regulation.voltages)
    return np.zeros(len(now.grid.buses), dtype=np.bool_)


def _dark(now: Network) -> Bools | bool:
    return now.state.regulation.dark if now.state.regulation else False


def _reactive_modes(now: Network) -> Floats | float:
    if not (now.state.holds_voltages and (regulation := now.state.regulation)):
        return 0.0
    free = np.isnan(regulation.reactive) | keeping_reactive(now.tree, now.state)
    modes: Floats = (1.0 + free) * regulating(now.state) * ~regulation.bounded * ~at_power_factor(now.grid)
    return modes


def _share_imbalance(opf: OpfBuilder) -> None:
    """Require p = its set point + share·ratio + offset, with one ratio in all regions.

    After an outage the set point is the unit's output in the intact grid, plus its curative move.
    """
    program, pg, count = opf.program, opf.variables["pg"], len(opf.network.grid.generators)
    # The regions agree on about the whole imbalance, which the methods can treat like any other power.
    imbalance = program.switched("imbalance", 1, lambda now: now.tree.rules.shares_imbalance(now.state))
    opf.spanning.common("imbalance", imbalance)
    ratio = imbalance * program.parameters("size", 1, lambda now: now.base_ratio / now.tree.rules.system_size)
    share, offset = program.parameter_columns("share", count, 2, _shares_and_offsets)
    move = program.variables(
        "curative", count, lambda now: now.once(_moves)[0], lambda now: now.once(_moves)[1]
    )
    opf.link(PG, pg, share * ratio + offset + move, where=_follows)
    within = program.constrain(
        lambda now: _set_point_limits(now)[0],
        pg - share * ratio - offset,
        lambda now: _set_point_limits(now)[1],
    )
    opf.pay(_move_costs, move)
    # The curative moves sum to zero, or the sharing would do one half of a redispatch for nothing.
    total, worth = opf.spanning.total("redispatch", casadi.sum1(casadi.vertcat(0, move)))
    if opf.spanning.is_root:
        weight = program.parameters("balance", 1, lambda now: ON_BALANCE * (now.state.instant == "curative"))
        opf.costs.append(
            (weight * (total * opf.network.base_ratio) ** 2 / opf.network.base_ratio, casadi.SX(0))
        )
    for quantity, column in ((RATIO, ratio), (CURATIVE, move), (SET_POINT_DUALS, within)):
        opf.report(quantity, column)
    opf.report(BALANCE_DUALS, worth)
    opf.report(SHARES, share)
    opf.report(RELEASED, program.parameters("released", count, lambda now: released(now.tree, now.state)))


def _follows(now: Network) -> Bools:
    balancing = np.isnan(now.state.regulation.offsets) if now.state.regulation else False
    follows: Bools = (
        regulating(now.state) & ~np.asarray(balancing) & now.tree.rules.shares_imbalance(now.state)
    )
    return follows


def _shares_and_offsets(now: Network) -> list[Floats]:
    units, regulation = now.state.grid.generators, now.state.regulation
    share, offset = (
        (regulation.shares, np.nan_to_num(regulation.offsets)) if regulation else (shares(units), 0)
    )
    factor = _follows(now) / now.base_ratio
    return [share * factor, (offset + np.nan_to_num(units.p_set) * now.state.intact) * factor]


def _moves(now: Network) -> Floats:
    """Return the least and the greatest curative move of each unit."""
    limits = offered_moves(now.tree.states[now.state.step].grid.generators, now.state.grid.generators)
    return np.where(_follows(now) & (now.state.instant == "curative"), limits, 0.0) / now.base_ratio


def _set_point_limits(now: Network) -> tuple[Floats, Floats]:
    """The limits on the move say the same of a unit that has no choice in the intact grid."""
    units, (down, up) = now.state.grid.generators, now.once(_moves)
    low, high = offered_outputs(now.tree.states[now.state.step].grid.generators)
    varies = (low < high) | (not now.tree.rules.offered)
    least, most = (
        np.where(varies & (down < 0), units.pmin, -np.inf),
        np.where(varies & (up > 0), units.pmax, np.inf),
    )
    return least / now.base_ratio, most / now.base_ratio


def _move_costs(now: Network) -> Costs:
    units, paid = now.grid.generators, now.tree.rules.objective == "actions"
    costs = offer_costs(units, np.zeros(len(units)), *now.once(_moves))
    return costs.times(np.full(len(units), paid / now.cost_scale))


REGULATION = Component(add_costs=add_pull, add_links=add_links)
