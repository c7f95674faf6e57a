"""A region's optimal power flow. The undivided problem is that of a region with no ties."""

from dataclasses import dataclass

import casadi
import numpy as np

from tieline.arrays import Ints
from tieline.models.grid.region import Region
from tieline.models.grid.tables import positions
from tieline.models.opf.coupling import Powers, share_overlap, share_ports
from tieline.models.opf.equipment import Dispatch, dispatch, total_cost
from tieline.models.opf.formulation import Flows, Formulation, Voltages
from tieline.models.opf.network import Ends, Network
from tieline.models.opf.program import Expression, Program, add_up, constant, take


@dataclass(frozen=True)
class Model:
    network: Network
    program: Program
    loads: Expression  # parameters: pd, then qd, of the region's buses
    objective: Expression  # the scaled cost, as the program minimises it
    cost: Expression  # the scaled cost, exactly
    names: tuple[str, ...]  # of the shared values
    copies: Ints  # where each of them stands in x
    unlimited: Ints  # where the generators' and DC lines' powers that lack a limit stand in x
    balance: Ints  # the rows of g that balance active power, whose multipliers are the bus prices
    solution: Expression  # as `Solution.unpack` reads it; zero for what the region does not model
    imbalance: Expression  # of an elastic model: active and reactive power lacking, summed over the buses


def build_opf(region: Region, form: Formulation, coupling: str, scale: float, elastic: bool = False) -> Model:
    """An elastic model lets every bus be out of balance, and minimises that in place of the cost."""
    network, program = Network.of(region, coupling), Program()
    loads = casadi.SX.sym("load", len(network.own), 2)

    voltage = form.voltages(program, network)
    output = dispatch(program, network, form.reactive)
    flow = form.flows(program, network, voltage)
    form.limit_flows(program, network, flow)
    surplus = _surplus(network, output, flow, form.reactive)
    if coupling == "ports":
        shared = share_ports(program, network, voltage, surplus)
    else:
        shared = share_overlap(program, network, voltage, flow, output.links, form.reactive)
    lacking = _lacking(network, voltage, loads, surplus, shared.imports)
    objective, cost = total_cost(program, network, output, form.reactive, scale)
    imbalance = casadi.SX.zeros(2, 1)
    if elastic:
        lacking, imbalance, objective = _stretch(program, lacking, objective)
    balance, *_ = [program.constrain(0.0, column, 0.0) for column in lacking]

    controls = program.positions(output.controls)
    return Model(
        network=network,
        program=program,
        loads=casadi.vec(loads),
        objective=objective,
        cost=cost,
        names=tuple(shared.copies),
        copies=program.positions(casadi.vertcat(*shared.copies.values())),
        unlimited=controls[np.isinf(program.x_high[controls] - program.x_low[controls])],
        balance=balance,
        solution=_solution(network, voltage, output, flow),
        imbalance=imbalance,
    )


def _surplus(network: Network, output: Dispatch, flow: Flows, reactive: bool) -> Powers:
    """Per node, what its generators make less what enters its branches and DC lines."""
    size, at = len(network.nodes), network.node_of(network.grid.generators.bus)

    def sent(ends: Ends, at_start: Expression, at_end: Expression) -> Expression:
        return add_up(at_start, ends.start, size) + add_up(at_end, ends.end, size)

    lines, links, dc = network.lines, network.links, output.links
    surplus = {"p": add_up(output.pg, at, size) - sent(lines, flow.pf, flow.pt) - sent(links, dc.pf, dc.pt)}
    if reactive:
        surplus["q"] = add_up(output.qg, at, size) - sent(lines, flow.qf, flow.qt) - sent(links, dc.qf, dc.qt)
    return surplus


def _lacking(
    network: Network, voltage: Voltages, loads: Expression, surplus: Powers, imports: Powers
) -> list[Expression]:
    """Per own bus, Sd + conj(Ys)·|V|² less all that arrives: active power, then reactive."""
    buses, squared = network.grid.buses, take(voltage.squared, network.own)
    demand = {
        "p": loads[:, 0] + constant(buses.gs) * squared,
        "q": loads[:, 1] - constant(buses.bs) * squared,
    }
    return [
        demand[kind] - take(column + imports.get(kind, 0), network.own) for kind, column in surplus.items()
    ]


def _stretch(
    program: Program, lacking: list[Expression], cost: Expression
) -> tuple[list[Expression], Expression, Expression]:
    """Add power from and to nowhere at every bus. Returns the balances, its net sums and its price."""
    balances, net = [], casadi.SX.zeros(2, 1)
    penalty = 1e-6 * cost  # only to keep the variables of piecewise-linear costs bounded
    for kind, column in enumerate(lacking):
        short, over = (program.variables(name, column.numel(), low=0.0) for name in ("short", "over"))
        balances.append(column - short + over)
        net[kind] = casadi.sum1(short - over)
        penalty += casadi.sum1(short + over)
    return balances, net, penalty


def _solution(network: Network, voltage: Voltages, output: Dispatch, flow: Flows) -> Expression:
    grid, dc = network.grid, output.links
    buses = np.concatenate([grid.buses.number, network.region.far.number])
    at = positions(buses, network.nodes)
    return casadi.vertcat(
        add_up(voltage.magnitude, at, len(buses)),
        add_up(voltage.angle, at, len(buses)),
        output.pg,
        output.qg,
        *(add_up(f, network.lines.rows, len(grid.branches)) for f in (flow.pf, flow.qf, flow.pt, flow.qt)),
        *(add_up(f, network.links.rows, len(grid.dclines)) for f in (dc.pf, -dc.qf, -dc.pt, -dc.qt)),
    )
