"""A nonlinear program under construction, and the few ways to index CasADi vectors by NumPy arrays."""

from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from tieline.arrays import Floats, Ints

Expression = Any  # a column of casadi.SX, which has no type information


class Program:
    """Variables and constraints with their bounds, in the order in which they were added."""

    def __init__(self) -> None:
        self.x: Expression = casadi.SX(0, 1)
        self.g: Expression = casadi.SX(0, 1)
        self.start: Floats = np.zeros(0)
        self.x_low: Floats = np.zeros(0)
        self.x_high: Floats = np.zeros(0)
        self.g_low: Floats = np.zeros(0)
        self.g_high: Floats = np.zeros(0)
        # The variables made by `define`, and the row of g that defines each.
        self.defined: Ints = np.zeros(0, dtype=np.int64)
        self.definitions: Ints = np.zeros(0, dtype=np.int64)

    def variables(
        self,
        name: str,
        count: int,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        start: ArrayLike = 0.0,
    ) -> Expression:
        symbols = casadi.SX.sym(name, count)
        self.x = casadi.vertcat(self.x, symbols)
        self.x_low = _extend(self.x_low, low, count)
        self.x_high = _extend(self.x_high, high, count)
        self.start = _extend(self.start, np.clip(start, low, high), count)
        return symbols

    def constrain(self, low: ArrayLike, expression: Expression, high: ArrayLike) -> Ints:
        """Require low ≤ expression ≤ high. Returns the rows added, which are those with a bound."""
        count = expression.numel()
        lows, highs = _extend(np.zeros(0), low, count), _extend(np.zeros(0), high, count)
        bounded = np.flatnonzero(np.isfinite(lows) | np.isfinite(highs))
        rows: Ints = self.g.numel() + np.arange(len(bounded))
        self.g = casadi.vertcat(self.g, casadi.densify(take(expression, bounded)))
        self.g_low = np.concatenate([self.g_low, lows[bounded]])
        self.g_high = np.concatenate([self.g_high, highs[bounded]])
        return rows

    def define(self, name: str, expression: Expression) -> Expression:
        """New variables that must equal `expression`."""
        self.defined = np.concatenate([self.defined, self.x.numel() + np.arange(expression.numel())])
        symbols = self.variables(name, expression.numel())
        self.definitions = np.concatenate([self.definitions, self.constrain(0.0, symbols - expression, 0.0)])
        return symbols

    def positions(self, variables: Expression) -> Ints:
        """Where each of some variables stands in x."""
        if variables.numel() == 0:
            return np.zeros(0, dtype=np.int64)
        return np.array(casadi.jacobian_sparsity(variables, self.x).T.row(), dtype=np.int64)


def take(column: Expression, positions: Ints) -> Expression:
    """column[positions], as a column even when there is one entry or none."""
    return casadi.vec(column[positions.tolist()]) if len(positions) else casadi.SX(0, 1)


def add_up(column: Expression, positions: Ints, size: int) -> Expression:
    """A column of `size` sums: entry i of `column` goes to `positions[i]`."""
    count = len(positions)
    if count == 0:
        return casadi.SX.zeros(size, 1)
    incidence = sparse.csc_matrix((np.ones(count), (positions, np.arange(count))), shape=(size, count))
    return casadi.densify(casadi.mtimes(casadi.DM(incidence), column))


def constant(values: Floats) -> Expression:
    """Numbers as a column. Multiplying by it is much faster than by the array itself."""
    return casadi.SX(casadi.DM(values)) if len(values) else casadi.SX(0, 1)


def _extend(array: Floats, values: ArrayLike, count: int) -> Floats:
    return np.concatenate([array, np.broadcast_to(np.asarray(values, dtype=np.float64), count)])
