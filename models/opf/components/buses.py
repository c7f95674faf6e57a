"""A bus has a voltage, and its power must balance. The multipliers of that are the locational prices."""

from functools import partial

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.controls import SHUNT
from tieline.models.grid.states import StateValues
from tieline.models.grid.tables import positions
from tieline.models.opf.builder import OpfBuilder, Powers
from tieline.models.opf.components.component import Component, ResultTable, SolvedState, result_table
from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, constant, take
from tieline.models.opf.solution import Quantity

VM = Quantity("vm", "nodes", power=0, border=("v",))
VA = Quantity("va", "nodes", power=0, border=("theta",))
IMBALANCE = Quantity("imbalance", "buses", rows=2)
PRICES = Quantity("prices", "nodes", rows=2, dual=True, border=("price_p", "price_q"))

# A barrier leaves less imbalance at every bus than this share of the power in the busiest branch.
NEGLIGIBLE = 1e-7


def add_voltages(opf: OpfBuilder) -> None:
    opf.voltage = opf.form.voltages(opf.program, opf.network)
    at = positions(opf.elements["nodes"].keys, opf.network.nodes)
    opf.report(VM, opf.voltage.magnitude, at=at)
    opf.report(VA, opf.voltage.angle, at=at)


def balance_power(opf: OpfBuilder, imports: Powers) -> None:
    """Require that Sd + conj(Ys)·|V|² is all that arrives at each energised bus."""
    program, network, lacking = opf.program, opf.network, _priced_imbalance(opf)
    buses, squared = network.grid.buses, take(opf.voltage.squared, network.own)
    pd, qd = program.parameter_columns(
        "load", len(buses), 2, lambda now: [now.grid.buses.pd, now.grid.buses.qd]
    )
    demand = {"p": pd + constant(buses.gs) * squared, "q": qd - constant(buses.bs) * squared}
    if (added := program.moves(SHUNT, network.own)) is not None:
        demand["q"] -= added * squared
    prices = [
        program.equate(
            demand[kind] - take(surplus + imports.get(kind, 0), network.own) - short,
            where=lambda now: now.grid.buses.status,
        )
        for (kind, surplus), short in zip(opf.surplus.items(), lacking, strict=True)
    ]
    opf.report(IMBALANCE, *lacking)
    opf.report(PRICES, *prices, at=network.own)


def _priced_imbalance(opf: OpfBuilder) -> list[Expression]:
    """Return the active and the reactive power that each own bus lacks. It is zero unless it has a price."""
    count, price = len(opf.network.own), opf.options.imbalance_price
    if price is None:
        return [casadi.SX.zeros(count, 1)] * len(opf.surplus)
    parts = [
        opf.program.variables("imbalance", count, 0.0, _most_imbalance) for _ in range(2 * len(opf.surplus))
    ]
    opf.variables["imbalance"], pairs = (
        casadi.vertcat(*parts),
        list(zip(parts[::2], parts[1::2], strict=True)),
    )
    lacking, scaled = (
        [short - over for short, over in pairs],
        price * opf.network.grid.base_mva / opf.cost_scale,
    )
    size = sum(casadi.sum1(short + over) for short, over in pairs)
    opf.costs.append((scaled * size, scaled * casadi.norm_1(casadi.vertcat(*lacking))))
    return list(map(partial(_lasting, opf), "pq", lacking)) if opf.options.mending else lacking


def _most_imbalance(now: Network) -> Floats:
    """No one can shed load at once after an outage. But an island that cannot be balanced loses it."""
    dark = now.state.regulation.dark if now.state.regulation else False
    return np.where(now.grid.buses.status & ((now.state.instant != "outage") | dark), np.inf, 0.0)


def _lasting(opf: OpfBuilder, kind: str, new: Expression) -> Expression:
    """Where a schedule is mended, load that is shed in the intact grid stays off after an outage."""
    lacking = opf.program.switched("lacking", new.numel(), lambda now: now.grid.buses.status)
    quantity = Quantity(f"shed_{kind}", "buses")
    opf.link(quantity, lacking, new, where=lambda now: now.grid.buses.status)
    opf.report(quantity, lacking)
    return lacking


def real_imbalance(values: StateValues) -> Floats:
    """Return the buses' imbalance without the traces that a barrier leaves."""
    busiest = max(np.abs(values["branches"]).max(initial=0), np.abs(values["pg"]).max(initial=0))
    return np.where(np.abs(values["imbalance"]) > NEGLIGIBLE * busiest, values["imbalance"], 0.0)


def tables(solved: SolvedState) -> dict[str, ResultTable]:
    buses, base, values = solved.grid.buses, solved.grid.base_mva, solved.values
    own, lacking = len(buses), real_imbalance(values) * base
    prices = np.where(buses.status, values["prices"][:, :own] / base, np.nan)
    table = result_table(
        bus=buses.number,
        vm_pu=values["vm"][:own] * buses.status,
        va_deg=np.degrees(values["va"][:own]) * buses.status,
        price_per_mwh=prices[0],
        name=buses.name,
        price_per_mvarh=prices[1],
        imbalance_mw=lacking[0],
        imbalance_mvar=lacking[1],
        pd_mw=buses.pd * base,
        qd_mvar=buses.qd * base,
        title=buses.title,
    )
    return {"buses": table}


BUSES = Component(add_voltages, tables=tables)
