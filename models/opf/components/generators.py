"""A generator has a dispatch within its limits and its curves, a cost, and a limit on its redispatch."""

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.states import running_ranges
from tieline.models.grid.tables import Costs
from tieline.models.opf.builder import OpfBuilder
from tieline.models.opf.components.component import Component, ResultTable, SolvedState, result_table
from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Program, add_up, constant, take
from tieline.models.opf.solution import Quantity

PG, QG = Quantity("pg", "generators"), Quantity("qg", "generators")
CURVE_DUALS = Quantity("curves", "curves", dual=True)


def add_dispatch(opf: OpfBuilder) -> None:
    pg = opf.variables["pg"] = opf.power("pg", lambda now: now.grid.generators.p_limits)
    qg = opf.variables["qg"] = opf.reactive_power("qg", lambda now: now.grid.generators.q_limits)
    opf.inject(opf.network.node_of(opf.network.grid.generators.bus), pg, qg)
    opf.report(PG, pg)
    opf.report(QG, qg)
    opf.report(CURVE_DUALS, *[_follow_curves(opf.program, opf.network, pg, qg)] if opf.form.reactive else [])


def _follow_curves(program: Program, network: Network, pg: Expression, qg: Expression) -> Expression:
    """Return the curves' multipliers. A fixed power factor is an equality.

    A curve counts only in the states where it cuts its unit's limits.
    """
    curves = network.grid.generators.curves
    height = constant(curves.p_weight) * take(pg, curves.generator)
    height += constant(curves.q_weight) * take(qg, curves.generator)
    fixed, free = np.flatnonzero(curves.low == curves.high), np.flatnonzero(curves.low != curves.high)
    on_fixed = program.equate(
        take(height, fixed) - constant(curves.low[fixed]),
        where=lambda now: now.grid.generators.cut_by_curves()[fixed],
    )
    on_free = program.constrain(
        lambda now: np.where(now.grid.generators.cut_by_curves(), curves.low, -np.inf)[free],
        take(height, free),
        lambda now: np.where(now.grid.generators.cut_by_curves(), curves.high, np.inf)[free],
    )
    return add_up(casadi.vertcat(on_fixed, on_free), np.concatenate([fixed, free]), len(curves.low))


def add_costs(opf: OpfBuilder) -> None:
    def of_running(costs: Costs, now: Network) -> Costs:
        return costs.times(now.grid.generators.status / now.cost_scale)

    opf.pay(lambda now: of_running(now.grid.generators.p_cost, now), opf.variables["pg"])
    reactive = opf.network.grid.generators.q_cost
    if opf.form.reactive and (reactive.polynomial.any() or len(reactive.unit)):
        opf.pay(lambda now: of_running(now.grid.generators.q_cost, now), opf.variables["qg"])


def add_links(opf: OpfBuilder) -> None:
    if not opf.options.mending:  # Then units share the imbalance, which is a component of its own.
        opf.limit_change(PG, opf.variables["pg"], lambda now: now.once(max_redispatch))


def max_redispatch(now: Network) -> Floats:
    """Return how far each unit may be from its output in the parent state. It is infinite for a free unit."""
    state, rules, grid = now.state, now.tree.rules, now.state.grid
    span, is_store = running_ranges(grid), np.isin(grid.generators.row, grid.stores.unit)
    if not state.intact:
        # A store keeps its power, since no energy is set aside for this. A unit that is cut off is free.
        capacity = np.maximum(now.tree.states[state.step].grid.generators.pmax, 0)
        response = np.where(is_store, 0.0, share_of(rules.response, capacity))
        return np.where(response < span, response, np.inf)
    if state.step:
        span = np.maximum(running_ranges(now.tree.states[state.parent].grid), span)
    else:
        span = np.maximum(rules.carry.span if rules.carry else np.nan, span)
    # A derating, or a sunset, makes a unit no slower.
    rated = np.nan_to_num(rules.rated.pmax - rules.rated.pmin, posinf=0.0) if rules.rated else 0.0
    ramp = np.where(
        is_store, np.inf, np.inf if rules.ramp is None else share_of(rules.ramp, np.maximum(span, rated))
    )
    if state.ramps is not None:
        ramp = np.where(np.isnan(state.ramps), ramp, state.ramps)
    # A unit is free to start and to stop. One that has no choice in either step keeps its schedule.
    return np.where(span > 0, ramp, np.inf)


def share_of(share: float, whole: Floats) -> Floats:
    """Return share × whole, where a share of 0 is 0 even of an infinite whole."""
    return share * whole if share else np.zeros(len(whole))


def tables(solved: SolvedState) -> dict[str, ResultTable]:
    units, base = solved.grid.generators, solved.grid.base_mva
    table = result_table(
        units.status & (units.row > 0),  # the others only stand for stores
        row=units.row,
        bus=units.bus,
        pg_mw=solved.values["pg"] * base,
        qg_mvar=solved.values["qg"] * base,
        name=units.name,
        pmax_mw=units.pmax * base,
        title=units.title,
        reserve_mw=solved.values.get("reserve", np.full(len(units), np.nan)) * base,
    )
    return {"generators": table}


GENERATORS = Component(add_dispatch, add_costs, add_links, tables)
