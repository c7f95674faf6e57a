"""What a formulation of the power flow must provide."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Program, constant, take


@dataclass(frozen=True)
class Voltages:
    """Columns over a network's nodes."""

    shared: dict[str, Expression]  # the variables that twins must agree on, by quantity
    magnitude: Expression
    squared: Expression  # what a shunt's admittance is multiplied by
    angle: Expression


@dataclass(frozen=True)
class Flows:
    """Power that enters each branch at its from end and at its to end."""

    pf: Expression
    qf: Expression
    pt: Expression
    qt: Expression


@dataclass(frozen=True)
class Formulation:
    reactive: bool  # if not, all reactive power is zero and has no balance
    voltages: Callable[[Program, Network], Voltages]
    flows: Callable[[Program, Network, Voltages], Flows]
    limit_flows: Callable[[Program, Network, Flows], None]


def pi_flows(network: Network, squared: Expression, real: Expression, imaginary: Expression) -> Flows:
    """The π model's flows, from each node's |V|² and each branch's Vf·conj(Vt) = real + j·imaginary."""
    branches = network.branches
    series = 1 / (branches.r + 1j * branches.x)
    ratio = branches.tap * np.exp(1j * branches.shift)
    ytt = series + 0.5j * branches.b
    yff, yft, ytf = ytt / branches.tap**2, -series / ratio.conj(), -series / ratio
    gff, gft, gtf, gtt = (constant(y.real) for y in (yff, yft, ytf, ytt))
    bff, bft, btf, btt = (constant(y.imag) for y in (yff, yft, ytf, ytt))
    wf, wt = take(squared, network.lines.start), take(squared, network.lines.end)
    # Sf = conj(Yff)·|Vf|² + conj(Yft)·Vf·conj(Vt), and the same from the other end.
    return Flows(
        pf=gff * wf + gft * real + bft * imaginary,
        qf=gft * imaginary - bff * wf - bft * real,
        pt=gtt * wt + gtf * real - btf * imaginary,
        qt=-btt * wt - gtf * imaginary - btf * real,
    )


def limit_apparent_power(program: Program, network: Network, flows: Flows) -> None:
    """(p² + q²) / rate² ≤ 1 at both ends."""
    rated = np.flatnonzero(np.isfinite(network.branches.rate))
    weight = constant(network.branches.rate[rated] ** -2.0)
    for p, q in ((flows.pf, flows.qf), (flows.pt, flows.qt)):
        program.constrain(-np.inf, weight * (take(p, rated) ** 2 + take(q, rated) ** 2), 1.0)
