"""A model with its proximal term, compiled: the one program that serves every method, round and load.

    minimise  cost + ½ Σ weight·(copy − target)²

Its inequalities, on variables and on constraints alike, are written as slack = h(x) ≥ 0.
"""

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from tieline.arrays import Floats, Ints, sums_by
from tieline.models.opf.model import Model
from tieline.models.opf.program import take

# A barrier would push a power with one limit to infinity, and two with none have no unique split.
# Such powers are drawn to zero with this weight, times the barrier.
DAMPING = 1e-2


@dataclass(frozen=True)
class Point:
    """A primal-dual point, or a step between two."""

    x: Floats
    equality: Floats  # multipliers
    slack: Floats
    dual: Floats  # the slacks' multipliers

    def pack(self) -> Floats:
        return np.concatenate([self.x, self.equality, self.slack, self.dual])


class Compiled:
    """A CasADi function called on NumPy arrays, without CasADi's slow conversions. Gives the nonzeros."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Floats | float) -> list[Floats]:
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]

    def stats(self) -> dict[str, Any]:
        return dict(self._buffer.stats())


class Nlp:
    def __init__(self, model: Model) -> None:
        program = self.program = model.program
        self.copies, self.unlimited = model.copies, model.unlimited
        drawn = take(program.x, np.concatenate([model.copies, model.unlimited]))
        target, weight = (casadi.SX.sym(name, drawn.numel()) for name in ("target", "weight"))
        x, p, g = program.x, casadi.vertcat(target, weight, model.loads), program.g
        f = casadi.densify(model.objective + casadi.dot(weight, (drawn - target) ** 2) / 2)
        sigma, lam = casadi.SX.sym("sigma"), casadi.SX.sym("lam", g.numel())
        hessian = casadi.hessian(sigma * f + casadi.dot(lam, g), x)[0]
        jacobian = casadi.jacobian(g, x)

        def compiled(name: str, inputs: list[Any], outputs: list[Any]) -> Compiled:
            return Compiled(casadi.Function(name, inputs, outputs))

        self.values = casadi.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"])
        self.gradient = compiled("nlp_grad_f", [x, p], [f, casadi.densify(casadi.gradient(f, x))])
        self.jacobian = compiled("nlp_jac_g", [x, p], [g, jacobian])
        self.hessian = compiled("nlp_hess_l", [x, p, sigma, lam], [casadi.triu(hessian)])
        self.jacobian_pattern = _pattern(jacobian.sparsity())
        self.transposed_pattern = self.jacobian_pattern.T
        self.hessian_pattern = _pattern(self.hessian.function.sparsity_out(0))

        # Bounds on x and on g are treated alike, as bounds on the stack [x; g].
        self.size = len(program.start)
        low = np.concatenate([program.x_low, program.g_low])
        high = np.concatenate([program.x_high, program.g_high])
        lower, upper = (np.flatnonzero(np.isfinite(bound) & (low < high)) for bound in (low, high))
        self.stack_size = len(low)
        self.free: Ints = np.flatnonzero(program.x_low < program.x_high)
        self.equalities: Ints = np.flatnonzero(program.g_low == program.g_high)
        self.bounded: Ints = np.concatenate([lower, upper])
        self.sign = np.concatenate([np.ones(len(lower)), -np.ones(len(upper))])
        self.bound = np.concatenate([low[lower], high[upper]])

    def parameters(self, target: Floats, weight: Floats, loads: Floats, barrier: float) -> Floats:
        damped = np.zeros(len(self.unlimited))
        return np.concatenate([target, damped, weight, damped + DAMPING * barrier, loads])

    def slacks(self, x: Floats, g: Floats) -> Floats:
        slacks: Floats = self.sign * (np.concatenate([x, g])[self.bounded] - self.bound)
        return slacks

    def on_stack(self, per_inequality: Floats) -> Floats:
        return sums_by(self.bounded, per_inequality, self.stack_size)

    def multipliers(self, point: Point) -> Floats:
        """Those of [x; g] in CasADi's convention: positive at an upper bound, negative at a lower."""
        multipliers = self.on_stack(-self.sign * point.dual)
        multipliers[self.size + self.equalities] = point.equality
        return multipliers

    def unpack(self, values: Floats) -> Point | None:
        """The inverse of `Point.pack`, or None if the values cannot be a point of this program."""
        ends = np.cumsum([self.size, len(self.equalities), len(self.bounded), len(self.bounded)])
        if len(values) != ends[-1] or not np.isfinite(values).all() or (values[ends[1] :] <= 0).any():
            return None
        x, equality, slack, dual = np.split(np.array(values, dtype=np.float64), ends[:-1])
        return Point(np.clip(x, self.program.x_low, self.program.x_high), equality, slack, dual)


def _pattern(sparsity: Any) -> sparse.csc_array:
    rows, starts = np.array(sparsity.row(), dtype=np.int32), np.array(sparsity.colind(), dtype=np.int32)
    return sparse.csc_array((np.ones(len(rows)), rows, starts), shape=sparsity.shape)
