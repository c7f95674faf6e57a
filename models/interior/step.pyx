"""The arithmetic of one primal-dual step: residuals, the KKT matrix, the direction and its lengths.

With E the Jacobian of the stack [x; g], A that of the equalities, and D = dual / slack,

    [ H + EᵀDE   Aᵀ ] [ dx ]
    [ A          0  ] [ dλ ]  =  right-hand side.

A fixed variable and a released equality keep their rows, with ±1 on the diagonal and zero elsewhere.
"""

import numpy as np

from libc.math cimport fabs, isfinite, log

cdef double DUAL_KEPT = 0.03  # the share of a dual that any step leaves
cdef double DUAL_SPREAD = 1e10  # how far slack·dual may stray from the barrier


cdef class Stepper:
    cdef Py_ssize_t n, m
    # The program's functions read the first two arrays and write the others.
    cdef double[::1] x, multipliers, gradient, g, jacobian, hessian
    cdef int[::1] starts, column, entry  # the Jacobian by rows
    cdef int[::1] hessian_row, hessian_column
    cdef int[::1] equalities, inequalities  # rows of g
    # The bounds of the present solve.
    cdef double[::1] live, level, sign, bound
    cdef int[::1] bounded
    # The point, its residuals, where the step sets out, and the step.
    cdef double[::1] equality, slack, dual
    cdef double[::1] stationarity, equality_residual, slack_residual
    cdef double[::1] x_from, equality_from, slack_from, dual_from
    cdef double[::1] step, slack_step, dual_step
    # What the matrix was formed from.
    cdef double[::1] base_jacobian, base_slack, base_dual, diagonal
    cdef double[::1] values, right, stack
    cdef readonly double infeasibility, violation, dual_error, complementarity, mean_multiplier
    cdef readonly double primal_length, dual_length, slope

    def __init__(self, functions, equalities, values, right, step):
        self.x, self.multipliers, self.gradient = functions.x, functions.multipliers, functions.gradient
        self.g, self.jacobian, self.hessian = functions.g, functions.jacobian, functions.hessian
        self.n, self.m = len(self.x), len(self.g)
        rows, columns = functions.jacobian_entries
        order = np.lexsort((columns, rows))
        self.starts = _ints(np.searchsorted(rows[order], np.arange(self.m + 1)))
        self.column, self.entry = _ints(columns[order]), _ints(order)
        self.hessian_row, self.hessian_column = map(_ints, functions.hessian_entries)
        self.equalities = _ints(equalities)
        self.inequalities = _ints(np.flatnonzero(np.bincount(equalities, minlength=self.m) == 0))
        self.values, self.right, self.step = values, right, step
        self.base_jacobian, self.stack = np.zeros(len(order)), np.zeros(self.n + self.m)
        self.stationarity, self.x_from, self.diagonal = np.zeros((3, self.n))
        self.equality, self.equality_residual, self.equality_from = np.zeros((3, len(equalities)))

    def set_bounds(self, live, level, bounded, sign, bound):
        self.live, self.level, self.bounded, self.sign, self.bound = live, level, _ints(bounded), sign, bound
        self.slack, self.dual, self.slack_residual, self.slack_from, self.dual_from = np.ones((5, len(sign)))
        self.slack_step, self.dual_step, self.base_slack, self.base_dual = np.ones((4, len(sign)))

    def arrays(self):
        return (
            np.asarray(self.x),
            np.asarray(self.equality),
            np.asarray(self.slack),
            np.asarray(self.dual),
            np.asarray(self.equality_residual),
            np.asarray(self.slack_residual),
        )

    def measure(self, double barrier):
        cdef double[::1] stack = self.stack, stationarity = self.stationarity, jacobian = self.jacobian
        cdef int[::1] starts = self.starts, column = self.column, entry = self.entry
        cdef Py_ssize_t n = self.n, i, k, p
        cdef double r, largest = 0, total = 0, gap = 0, error = 0, size = 0, check = 0
        for i in range(stack.shape[0]):
            stack[i] = 0
        for k in range(self.bounded.shape[0]):
            i = self.bounded[k]
            stack[i] -= self.sign[k] * self.dual[k]
            r = self.sign[k] * ((self.x[i] if i < n else self.g[i - n]) - self.bound[k]) - self.slack[k]
            self.slack_residual[k] = r
            largest, total, size = max(largest, fabs(r)), total + fabs(r), size + self.dual[k]
            gap = max(gap, fabs(self.slack[k] * self.dual[k] - barrier))
        for k in range(self.equalities.shape[0]):
            i = self.equalities[k]
            stack[n + i] = self.equality[k]
            r = self.live[n + k] * (self.g[i] - self.level[k])
            self.equality_residual[k] = r
            largest, total, size = max(largest, fabs(r)), total + fabs(r), size + fabs(self.equality[k])
        for i in range(n):
            stationarity[i] = self.gradient[i] + stack[i]
        for i in range(self.m):
            r = self.multipliers[i] = stack[n + i]
            for p in range(starts[i], starts[i + 1]):
                stationarity[column[p]] += jacobian[entry[p]] * r
        for i in range(n):
            r = stationarity[i] = stationarity[i] if self.live[i] else 0
            error, check = max(error, fabs(r)), check + r
        self.infeasibility, self.violation, self.complementarity, self.dual_error = largest, total, gap, error
        self.mean_multiplier = size / max(self.bounded.shape[0] + self.equalities.shape[0], 1)
        return isfinite(total + check)

    def log_slacks(self):
        cdef Py_ssize_t k
        cdef double total = 0, product = 1
        for k in range(self.slack.shape[0]):
            product *= self.slack[k]
            if not 1e-100 < product < 1e100:
                total, product = total + log(product), 1
        return total + log(product)

    def assemble(self):
        """In the order of `kkt_entries`, and but for the diagonal, which `shift` completes."""
        cdef double[::1] values = self.values, curvature = self.stack, base = self.base_jacobian
        cdef double[::1] live = self.live
        cdef int[::1] starts = self.starts, column = self.column
        cdef Py_ssize_t n = self.n, e = self.right.shape[0], i, k, p, q
        cdef double scaled
        for i in range(curvature.shape[0]):
            curvature[i] = 0
        for k in range(self.bounded.shape[0]):
            self.base_slack[k], self.base_dual[k] = self.slack[k], self.dual[k]
            curvature[self.bounded[k]] += self.dual[k] / self.slack[k]
        for i in range(n):
            self.diagonal[i] = curvature[i]
        for p in range(base.shape[0]):
            base[p] = self.jacobian[self.entry[p]] if live[column[p]] else 0
        for p in range(self.hessian.shape[0]):
            values[e] = self.hessian[p] if live[self.hessian_row[p]] * live[self.hessian_column[p]] else 0
            e += 1
        for k in range(self.equalities.shape[0]):
            i = self.equalities[k]
            for p in range(starts[i], starts[i + 1]):
                values[e] = base[p] * live[n + k]
                e += 1
        for k in range(self.inequalities.shape[0]):
            i = self.inequalities[k]
            for p in range(starts[i], starts[i + 1]):
                scaled = curvature[n + i] * base[p]
                for q in range(starts[i], p + 1):
                    values[e] = scaled * base[q]
                    e += 1

    def shift(self, double primal, double dual):
        cdef Py_ssize_t i
        for i in range(self.n):
            self.values[i] = self.diagonal[i] + primal if self.live[i] else 1
        for i in range(self.n, self.right.shape[0]):
            self.values[i] = -dual if self.live[i] else -1

    def fill_right(self, double barrier):
        cdef Py_ssize_t k
        for k in range(self.bounded.shape[0]):
            self.dual_step[k] = (
                barrier - self.slack[k] * self.dual[k] - self.base_dual[k] * self.slack_residual[k]
            ) / self.base_slack[k]
        self._through_limits(self.dual_step)
        for k in range(self.n):
            self.right[k] -= self.stationarity[k]
        for k in range(self.equalities.shape[0]):
            self.right[self.n + k] = -self.equality_residual[k]

    def fill_right_of_drift(self):
        cdef Py_ssize_t k
        for k in range(self.bounded.shape[0]):
            self.dual_step[k] = 1 / self.base_slack[k]
        self._through_limits(self.dual_step)
        for k in range(self.n, self.right.shape[0]):
            self.right[k] = 0

    cdef void _through_limits(self, double[::1] per_limit):
        """Sets the variables' part of the right-hand side to (∂h/∂x)ᵀ times a vector."""
        cdef double[::1] right = self.right, base = self.base_jacobian
        cdef Py_ssize_t n = self.n, i, k, p
        cdef double push
        for i in range(n):
            right[i] = 0
        for k in range(self.bounded.shape[0]):
            i, push = self.bounded[k], self.sign[k] * per_limit[k]
            if i < n:
                right[i] += push
            else:
                for p in range(self.starts[i - n], self.starts[i - n + 1]):
                    right[self.column[p]] += base[p] * push

    def complete(self, double barrier, double to_boundary):
        cdef double[::1] step = self.step, base = self.base_jacobian
        cdef Py_ssize_t n = self.n, i, k, p
        cdef double ds, dz, primal = to_boundary, dual = to_boundary, slope = 0
        for i in range(n):
            self.x_from[i] = self.x[i]
            slope += self.gradient[i] * step[i]
        for k in range(self.equalities.shape[0]):
            self.equality_from[k] = self.equality[k]
        for k in range(self.bounded.shape[0]):
            i = self.bounded[k]
            if i < n:
                ds = step[i]
            else:
                ds = 0
                for p in range(self.starts[i - n], self.starts[i - n + 1]):
                    ds += base[p] * step[self.column[p]]
            ds = self.sign[k] * ds + self.slack_residual[k]
            dz = (barrier - self.slack[k] * self.dual[k] - self.base_dual[k] * ds) / self.base_slack[k]
            self.slack_step[k], self.dual_step[k] = ds, dz
            self.slack_from[k], self.dual_from[k] = self.slack[k], self.dual[k]
            primal, dual = max(primal, -ds / self.slack[k]), max(dual, -dz / self.dual[k])
            slope -= barrier * ds / self.slack[k]
        self.primal_length, self.dual_length, self.slope = to_boundary / primal, to_boundary / dual, slope

    def move(self, double primal, double dual, double barrier):
        cdef Py_ssize_t n = self.n, k
        cdef double central
        for k in range(n):
            self.x[k] = self.x_from[k] + primal * self.step[k]
        for k in range(self.equalities.shape[0]):
            self.equality[k] = self.equality_from[k] + primal * self.step[n + k]
        for k in range(self.bounded.shape[0]):
            self.slack[k] = self.slack_from[k] + primal * self.slack_step[k]
            central = barrier / self.slack[k]
            self.dual[k] = max(self.dual_from[k] + dual * self.dual_step[k], DUAL_KEPT * self.dual_from[k])
            self.dual[k] = min(max(self.dual[k], central / DUAL_SPREAD), central * DUAL_SPREAD)

    def change(self):
        cdef Py_ssize_t k
        cdef double most = 0
        for k in range(self.bounded.shape[0]):
            most = max(most, fabs(self.slack[k] / self.base_slack[k] - 1))
            most = max(most, fabs(self.dual[k] / self.base_dual[k] - 1))
        return most

    def decrement(self):
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += self.stationarity[i] * self.step[i]
        return fabs(total)


cdef _ints(array):
    return np.ascontiguousarray(array, dtype=np.intc)
