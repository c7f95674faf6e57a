"""Cost curves as part of a program, and the figure by which they are scaled."""

import casadi
import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.tables import Costs, Generators
from tieline.models.opf.program import Expression, Program, add_up, constant, take


def unit_costs(
    program: Program, costs: Costs, output: Expression, scale: float
) -> tuple[Expression, Expression]:
    """Each unit's cost divided by `scale`: as the program minimises it, and exactly.

    The two differ for a piecewise-linear curve, which the program sees as a variable above all its lines.
    """
    count = output.numel()
    polynomial = casadi.SX.zeros(count, 1)
    for coefficient in costs.polynomial.T[::-1]:
        polynomial = polynomial * output + constant(coefficient / scale)
    if len(costs.unit) == 0:
        return polynomial, polynomial
    units, owner = np.unique(costs.unit, return_inverse=True)
    lines = constant(costs.slope / scale) * take(output, costs.unit) + constant(costs.intercept / scale)
    ceiling = program.variables("cost", len(units))
    program.constrain(0.0, take(ceiling, owner) - lines, np.inf)
    highest = casadi.vertcat(
        *(casadi.mmax(take(lines, np.flatnonzero(costs.unit == unit))) for unit in units)
    )
    return polynomial + add_up(ceiling, units, count), polynomial + add_up(highest, units, count)


def cost_level(generators: Generators) -> float:
    """A typical marginal cost of 1 p.u., or 0 if there is none.

    It is the mean over the capacity, rounded to a power of two so that it gives no cost curve away.
    """
    high = np.where(np.isfinite(generators.pmax), generators.pmax, np.maximum(generators.pmin, 0) + 1)
    low = np.where(np.isfinite(generators.pmin), generators.pmin, np.minimum(high, 0) - 1)
    rise = np.abs(_evaluate(generators.p_cost, high) - _evaluate(generators.p_cost, low)).sum()
    return float(2 ** np.round(np.log2(rise / (high - low).sum()))) if rise > 0 else 0.0


def _evaluate(costs: Costs, output: Floats) -> Floats:
    highest = np.full(len(output), -np.inf)
    np.maximum.at(highest, costs.unit, costs.slope * output[costs.unit] + costs.intercept)
    powers = output[:, None] ** np.arange(costs.polynomial.shape[1])
    total: Floats = (costs.polynomial * powers).sum(axis=1) + np.where(np.isfinite(highest), highest, 0)
    return total
