"""The formulations are put together from these flows and limits of branches."""

from dataclasses import dataclass

import casadi
import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.controls import SHIFT, TAP
from tieline.models.opf.formulations.formulation import Flows, Voltages
from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Program, add_up, constant, take


@dataclass(frozen=True)
class Products:
    """These are each node's |V|², and each branch's Vf·conj(Vt) = real + j·imaginary."""

    squared: Expression
    real: Expression
    imaginary: Expression
    relaxed: bool = False  # a branch's product does not tell |Vt|


def angle_variables(program: Program, network: Network) -> Expression:
    return program.variables(
        "theta",
        len(network.nodes),
        lambda now: now.angle_bounds()[0],
        lambda now: now.angle_bounds()[1],
        start=network.flat_angles(),
    )


def limit_angles(program: Program, network: Network, difference: Expression) -> Expression:
    """Limit the angles across the branches that are on, and return the multipliers."""
    branches = network.branches
    rows = np.flatnonzero(np.isfinite(branches.angle_min) | np.isfinite(branches.angle_max))
    multipliers = program.constrain(
        lambda now: np.where(now.branches.status, now.branches.angle_min, -np.inf)[rows],
        take(difference, rows),
        lambda now: np.where(now.branches.status, now.branches.angle_max, np.inf)[rows],
    )
    return add_up(multipliers, rows, len(branches))


def branch_flows(program: Program, network: Network, products: Products, own: list[Expression]) -> Flows:
    flows = _pi_flows(program, network, products)
    if network.branches.is_breaker.any():
        through = _breaker_flows(program, network, products)
        flows = [shunted + passed for shunted, passed in zip(flows, through, strict=True)]
    pf, qf, pt, qt = map(program.define, ("pf", "qf", "pt", "qt"), flows)
    return Flows(pf, qf, pt, qt, own)


def _pi_flows(program: Program, network: Network, products: Products) -> list[Expression]:
    """Return the π model's pf, qf, pt and qt. Breakers have their shunts here, and nothing else."""
    lines = network.lines
    gff, gft, gtf, gtt, bff, bft, btf, btt = program.parameter_columns("y", len(lines), 8, _admittances)
    (wf, real, imaginary), wt = _as_controlled(program, network, products), take(products.squared, lines.end)
    # Sf = conj(Yff)·|Vf|² + conj(Yft)·Vf·conj(Vt), and the same from the other end.
    return [
        gff * wf + gft * real + bft * imaginary,
        gft * imaginary - bff * wf - bft * real,
        gtt * wt + gtf * real - btf * imaginary,
        -btt * wt - gtf * imaginary - btf * real,
    ]


def _as_controlled(program: Program, network: Network, products: Products) -> list[Expression]:
    """Return |Vf|² and the parts of Vf·conj(Vt) that give the controlled flows at the given taps
    and shifts.
    """
    wf, real, imaginary = take(products.squared, network.lines.start), products.real, products.imaginary
    if (moves := program.moves(TAP, network.lines.rows)) is not None:
        ratio = 1 / (1 + moves / constant(network.branches.tap))
        wf, real, imaginary = ratio**2 * wf, ratio * real, ratio * imaginary
    if (turns := program.moves(SHIFT, network.lines.rows)) is not None:
        cosine, sine = casadi.cos(turns), casadi.sin(turns)
        real, imaginary = cosine * real + sine * imaginary, cosine * imaginary - sine * real
    return [wf, real, imaginary]


def _admittances(network: Network) -> list[Floats]:
    matrix = network.branches.admittances
    return [*(y.real for y in matrix), *(y.imag for y in matrix)]


def holding_voltages(network: Network) -> Bools:
    """Return the breakers whose voltage drop is a constraint: the closed ones, less any that
    would repeat it.
    """
    branches = network.branches
    return branches.is_breaker & branches.status & ~network.closing_loops(branches.impedance == 0)


def _breaker_flows(program: Program, network: Network, products: Products) -> list[Expression]:
    """Return what passes through the series elements that have too little impedance to divide by.

    Each has its power S as a variable, and Vb·conj(Vt) = |Vb|² − conj(z)·S with Vb behind the transformer.
    """
    branches, rows = network.branches, np.flatnonzero(network.branches.is_breaker)
    p, q = (program.switched(name, len(rows), lambda now: now.branches.status[rows]) for name in "pq")
    program.damp(casadi.vertcat(p, q))
    r, x, tap, shift = (column[rows] for column in (branches.r, branches.x, branches.tap, branches.shift))
    cosine, sine, r, x = (constant(column) for column in (np.cos(shift) / tap, np.sin(shift) / tap, r, x))
    real, imaginary = take(products.real, rows), take(products.imaginary, rows)
    behind = take(products.squared, network.lines.start[rows]) / constant(tap**2)
    drops = [
        cosine * real + sine * imaginary - behind + r * p + x * q,
        cosine * imaginary - sine * real - x * p + r * q,
    ]
    if products.relaxed:
        drops.append(take(products.squared, network.lines.end[rows]) - behind + 2 * (r * p + x * q))
    for drop in drops:
        program.equate(drop, where=lambda now: holding_voltages(now)[rows])
    current_squared = (p**2 + q**2) / behind
    ends = (p, q, r * current_squared - p, x * current_squared - q)
    return [add_up(column, rows, len(branches)) for column in ends]


def limit_apparent_power(
    program: Program, network: Network, voltage: Voltages, flows: Flows
) -> tuple[Expression, Expression]:
    """Require (p² + q²) / rate² ≤ 1 at both ends, or ≤ |V|² where the limit is on the current."""
    branches, lines = network.branches, network.lines
    weight = program.parameters("rate", len(lines), lambda now: now.branches.rate**-2.0)

    def limit(p: Expression, q: Expression, nodes: Ints, current: Floats) -> Expression:
        share = weight * constant(np.where(current > 0, current, 1.0) ** -2.0)
        allowance = constant(np.where(current > 0, 1.0, 0.0)) * (take(voltage.squared, nodes) - 1)
        multipliers = program.constrain(
            -np.inf,
            share * (p**2 + q**2) - allowance,
            lambda now: np.where(now.branches.status & np.isfinite(now.branches.rate), 1.0, np.inf),
        )
        return 2 * multipliers * share * casadi.sqrt(p**2 + q**2)

    return (
        limit(flows.pf, flows.qf, lines.start, branches.current_from),
        limit(flows.pt, flows.qt, lines.end, branches.current_to),
    )
