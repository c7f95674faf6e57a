"""Generators and DC lines as variables of a program."""

from dataclasses import dataclass

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.opf.costs import unit_costs
from tieline.models.opf.formulation import Flows
from tieline.models.opf.network import Network
from tieline.models.opf.program import Expression, Program, add_up, constant, take


@dataclass(frozen=True)
class Dispatch:
    pg: Expression
    qg: Expression
    links: Flows  # power that enters each modelled DC line, as for a branch
    controls: Expression  # the variables behind all these


def dispatch(program: Program, network: Network, reactive: bool) -> Dispatch:
    units, links, rows = network.grid.generators, network.grid.dclines, network.links.rows
    first = program.x.numel()

    def power(name: str, low: Floats, high: Floats) -> Expression:
        if name.startswith("q") and not reactive:
            return casadi.SX.zeros(len(low), 1)
        limited = np.isfinite(low) & np.isfinite(high)
        middle = (np.where(limited, low, 0) + np.where(limited, high, 0)) / 2
        return program.variables(name, len(low), low, high, start=middle)

    pg, qg = power("pg", units.pmin, units.pmax), power("qg", units.qmin, units.qmax)
    pf = power("pdc", links.pmin[rows], links.pmax[rows])
    qf = power("qdcf", links.qf_min[rows], links.qf_max[rows])
    qt = power("qdct", links.qt_min[rows], links.qt_max[rows])
    arriving = pf - constant(links.loss0[rows]) - constant(links.loss1[rows]) * pf
    if reactive:
        curves = units.curves
        p, q = take(pg, curves.generator), take(qg, curves.generator)
        program.constrain(
            curves.low, constant(curves.p_weight) * p + constant(curves.q_weight) * q, curves.high
        )
    controls = take(program.x, np.arange(first, program.x.numel()))
    return Dispatch(pg, qg, Flows(pf=pf, qf=-qf, pt=-arriving, qt=-qt), controls)


def total_cost(
    program: Program, network: Network, output: Dispatch, reactive: bool, scale: float
) -> tuple[Expression, Expression]:
    """The region's cost divided by `scale`: as the program minimises it, and exactly."""
    units, links = network.grid.generators, network.grid.dclines
    parts = [unit_costs(program, units.p_cost, output.pg, scale)]
    if reactive:
        parts.append(unit_costs(program, units.q_cost, output.qg, scale))
    # A DC line between regions costs its owner alone.
    owned = np.ones(len(links), dtype=np.bool_)
    owned[[tie.position for tie in network.ties if tie.is_dc and not tie.owned]] = False
    sent = add_up(output.links.pf, network.links.rows, len(links))
    parts.append(unit_costs(program, links.cost.borne_by(owned), sent, scale))
    minimised, exact = (casadi.sum1(casadi.vertcat(0, *columns)) for columns in zip(*parts, strict=True))
    return minimised, exact
