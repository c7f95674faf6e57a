"""Values and first and second derivatives of a straight-line program, from its instructions alone.

Most instructions add, or multiply by what does not depend on x. Each tree of those is folded into one linear
form, whose coefficients change only with the parameters. That leaves a short list of nodes: variables, linear
forms and nonlinear operations. Sparse gradients are carried forward through it, and the Hessian is

    Σ over nonlinear nodes φ(a, b) of  adjoint · [∇a ∇b] ∇²φ [∇a ∇b]ᵀ.
"""

import numpy as np

from libc.math cimport cos, exp, log, sin, sqrt

cdef enum:
    CONSTANT, PARAMETER, VARIABLE, OUTPUT, ADD, SUB, MUL, DIV, NEG, TWICE, SQ, SQRT, INV, SIN, COS, EXP, LOG

OPERATIONS = "CONSTANT PARAMETER VARIABLE OUTPUT ADD SUB MUL DIV NEG TWICE SQ SQRT INV SIN COS EXP LOG".split()

cdef struct Jet:  # φ(a, b) and its derivatives
    double value, a, b, aa, ab, bb


cdef inline Jet _apply(int operation, double a, double b) noexcept:
    cdef double v
    if operation == MUL:
        return Jet(a * b, b, a, 0, 1, 0)
    elif operation == ADD:
        return Jet(a + b, 1, 1, 0, 0, 0)
    elif operation == SUB:
        return Jet(a - b, 1, -1, 0, 0, 0)
    elif operation == SQ:
        return Jet(a * a, 2 * a, 0, 2, 0, 0)
    elif operation == SIN:
        v = sin(a)
        return Jet(v, cos(a), 0, -v, 0, 0)
    elif operation == COS:
        v = cos(a)
        return Jet(v, -sin(a), 0, -v, 0, 0)
    elif operation == DIV:
        return Jet(a / b, 1 / b, -a / (b * b), 0, -1 / (b * b), 2 * a / (b * b * b))
    elif operation == NEG:
        return Jet(-a, -1, 0, 0, 0, 0)
    elif operation == TWICE:
        return Jet(2 * a, 2, 0, 0, 0, 0)
    elif operation == SQRT:
        v = sqrt(a)
        return Jet(v, 0.5 / v, 0, -0.25 / (a * v), 0, 0)
    elif operation == INV:
        return Jet(1 / a, -1 / (a * a), 0, 2 / (a * a * a), 0, 0)
    elif operation == EXP:
        v = exp(a)
        return Jet(v, v, 0, v, 0, 0)
    elif operation == LOG:
        return Jet(log(a), 1 / a, 0, -1 / (a * a), 0, 0)
    return Jet(a, 1, 0, 0, 0, 0)


cdef class Tape:
    cdef readonly object x, parameters, multipliers, objective, gradient, g, jacobian, hessian
    cdef readonly object jacobian_entries, hessian_entries
    cdef double[::1] _x, _parameters, _multipliers, _objective, _gradient, _g, _jacobian, _hessian
    # Per instruction.
    cdef int[::1] operation, index
    cdef int[:, ::1] operand, edge  # an edge joins a node to a node that it reads
    cdef unsigned char[::1] varies, is_node, is_nonlinear
    cdef double[::1] value, offset, scale, adjoint
    # Lists of instructions.
    cdef int[::1] variables, nodes, outputs, nonlinear, folding, refolding
    cdef double[::1] settled  # the parameters that seldom change, as they were last folded in
    cdef int[::1] edge_starts, edge_node, edge_source
    cdef double[::1] weight, curvature
    # slope[to] += weight[edge]·slope[from], where `slope` has the nonzeros of all nodes' gradients.
    cdef double[::1] slope
    cdef int[::1] chain_to, chain_edge, chain_from, gradient_from, gradient_column, jacobian_from
    # hessian[to] += (adjoint·curvature)[which]·slope[first]·slope[second]
    cdef int[::1] term_to, term_which, term_first, term_second
    cdef double[::1] strength

    def __init__(self, operation, operand, index, constant, size, parameter_count, frequent):
        self.operation, self.operand, self.index = _ints(operation), _ints(operand), _ints(index)
        self.value, self.offset = np.array(constant), np.array(constant)
        self.scale, self.adjoint = np.ones(len(operation)), np.zeros(len(operation))
        outputs = np.flatnonzero(operation == OUTPUT)
        self.outputs = _ints(outputs[np.argsort(index[outputs])])
        self.variables = _ints(np.flatnonzero(operation == VARIABLE))
        owner = self._find_nodes(operation, operand)
        folded = ~np.asarray(self.is_nonlinear).view(bool) & (operation != CONSTANT) & (operation != VARIABLE)
        moved = self._depending_on((operation == PARAMETER) & (index < frequent))
        self.folding = _ints(np.flatnonzero(folded))
        self.refolding = _ints(np.flatnonzero(folded & (moved | moved[owner])))
        self.settled = np.full(parameter_count - frequent, np.nan)
        self._plan_derivatives(size)

        rows = len(outputs) - 1
        self.x, self.parameters, self.multipliers = np.zeros(size), np.zeros(parameter_count), np.zeros(rows)
        self.objective, self.gradient, self.g = np.zeros(1), np.zeros(size), np.zeros(rows)
        self.jacobian, self.hessian = np.zeros(len(self.jacobian_from)), np.zeros(len(self.hessian_entries[0]))
        self._x, self._parameters, self._multipliers = self.x, self.parameters, self.multipliers
        self._objective, self._gradient, self._g = self.objective, self.gradient, self.g
        self._jacobian, self._hessian = self.jacobian, self.hessian
        self.set_parameters(self.parameters)

    cdef _depending_on(self, seeds):
        cdef unsigned char[::1] marked = seeds.view(np.uint8)
        cdef Py_ssize_t i, side
        for i in range(marked.shape[0]):
            for side in range(2):
                if self.operand[i, side] >= 0 and marked[self.operand[i, side]]:
                    marked[i] = 1
        return seeds

    cdef _find_nodes(self, operation, operand):
        """Returns for each instruction the node into whose linear form it is folded, or else itself."""
        count = len(operation)
        varies = self._depending_on(operation == VARIABLE)
        reads = (operand >= 0) & varies[operand]
        nonlinear = varies & (operation >= SQ)
        nonlinear |= (operation == MUL) & reads.all(axis=1) | (operation == DIV) & reads[:, 1]
        is_node = nonlinear | (operation == VARIABLE) | (operation == OUTPUT)
        is_node |= np.bincount(operand[reads], minlength=count) > 1
        is_node[operand[reads & nonlinear[:, None]]] = True
        self.varies, self.is_node = varies.view(np.uint8), is_node.view(np.uint8)
        self.is_nonlinear, self.nonlinear = nonlinear.view(np.uint8), _ints(np.flatnonzero(nonlinear))
        self.curvature, self.strength = np.zeros((2, 3 * len(self.nonlinear)))
        nodes = np.flatnonzero(is_node & (operation != VARIABLE))
        self.nodes = _ints(nodes)

        owners = np.arange(count, dtype=np.intc)
        cdef int[::1] owner = owners
        cdef Py_ssize_t i, j, side
        for i in range(owner.shape[0] - 1, -1, -1):
            for side in range(2):
                j = self.operand[i, side]
                if j >= 0 and self.varies[j] and not self.is_node[j]:
                    owner[j] = owner[i]

        ends = np.flatnonzero(reads & is_node[operand])
        ends = ends[np.argsort(owners[ends // 2], kind="stable")]
        edge = np.full(2 * count, -1, np.intc)
        edge[ends] = np.arange(len(ends))
        self.edge, self.weight = edge.reshape(count, 2), np.zeros(len(ends))
        self.edge_node, self.edge_source = owners[ends // 2], _ints(operand.ravel()[ends])
        self.edge_starts = _ints(np.searchsorted(self.edge_node, np.append(nodes, count)))
        return owners

    cdef _plan_derivatives(self, Py_ssize_t size):
        # The gradient of instruction i has its nonzeros at slope[begin[i]:end[i]], in these `columns`.
        cdef int[::1] begin = np.zeros(len(self.value), np.intc), end = np.zeros(len(self.value), np.intc)
        cdef int[::1] latest = np.zeros(size, np.intc)
        cdef list columns = list(range(size)), chain = [], terms = []
        cdef Py_ssize_t i, j, k, e, p, q, column, which
        for i in self.variables:
            begin[i], end[i] = self.index[i], self.index[i] + 1
        for k in range(self.nodes.shape[0]):
            i = self.nodes[k]
            begin[i] = len(columns)
            for e in range(self.edge_starts[k], self.edge_starts[k + 1]):
                for p in range(begin[self.edge_source[e]], end[self.edge_source[e]]):
                    column = columns[p]
                    if latest[column] < begin[i]:
                        latest[column] = len(columns)
                        columns.append(column)
                    chain += latest[column], e, p
            end[i] = len(columns)
        self.chain_to, self.chain_edge, self.chain_from = _ints(np.array(chain, np.intc).reshape(-1, 3).T)
        self.slope = np.ones(len(columns))

        for k in range(self.nonlinear.shape[0]):
            for which in range(3):  # aa, ab, bb
                i, j = self.operand[self.nonlinear[k], which // 2], self.operand[self.nonlinear[k], which > 0]
                if i < 0 or j < 0 or which != 1 and self.operation[self.nonlinear[k]] == MUL:
                    continue
                for p in range(begin[i], end[i]):
                    for q in range(begin[j], end[j] if which == 1 else p + 1):
                        terms += 3 * k + which, p, q
                        if which == 1 and columns[p] == columns[q]:  # ∇a∇bᵀ + ∇b∇aᵀ has it twice
                            terms += 3 * k + which, p, q
        self.term_which, self.term_first, self.term_second = _ints(np.array(terms, np.intc).reshape(-1, 3).T)
        of_slope = np.array(columns, np.int64)
        pairs = np.sort([of_slope[self.term_first], of_slope[self.term_second]], axis=0)
        entries, to = np.unique(pairs[0] * size + pairs[1], return_inverse=True)
        self.term_to, self.hessian_entries = _ints(to), np.divmod(entries, max(size, 1))

        firsts = np.asarray(begin)[self.outputs]
        counts = np.asarray(end)[self.outputs] - firsts
        row = np.repeat(np.arange(len(counts)), counts) - 1
        source = np.arange(len(row)) + np.repeat(firsts + counts - np.cumsum(counts), counts)
        self.gradient_from, self.jacobian_from = _ints(source[row < 0]), _ints(source[row >= 0])
        self.gradient_column = _ints(of_slope[self.gradient_from])
        self.jacobian_entries = row[row >= 0], of_slope[self.jacobian_from]

    def set_parameters(self, parameters):
        self.parameters[:] = parameters
        cdef Py_ssize_t k, frequent = self._parameters.shape[0] - self.settled.shape[0]
        cdef bint same = self.settled.shape[0] > 0
        for k in range(self.settled.shape[0]):
            same = same and self.settled[k] == self._parameters[frequent + k]
            self.settled[k] = self._parameters[frequent + k]
        if same:
            self._fold(self.refolding)
        else:
            self._fold(self.folding)

    cdef void _fold(self, int[::1] instructions):
        """A form's offset is its value with every node at 0. Its coefficients follow by the chain rule."""
        cdef Py_ssize_t k, i, j, side
        cdef Jet jet
        cdef double weight
        for k in range(instructions.shape[0]):
            i = instructions[k]
            if self.operation[i] == PARAMETER:
                self.offset[i] = self._parameters[self.index[i]]
            else:
                self.offset[i] = self._at_zero(i).value
            self.value[i] = self.offset[i]
        for k in range(instructions.shape[0] - 1, -1, -1):
            i = instructions[k]
            if self.varies[i]:
                jet = self._at_zero(i)
                for side in range(2):
                    j, weight = self.operand[i, side], self.scale[i] * (jet.b if side else jet.a)
                    if self.edge[i, side] >= 0:
                        self.weight[self.edge[i, side]] = weight
                    elif j >= 0:
                        self.scale[j] = weight

    cdef inline Jet _at_zero(self, Py_ssize_t i):
        cdef Py_ssize_t a = self.operand[i, 0], b = self.operand[i, 1]
        return _apply(
            self.operation[i],
            0 if self.is_node[a] else self.offset[a],
            0 if b < 0 or self.is_node[b] else self.offset[b],
        )

    def first_order(self):
        cdef double[::1] value = self.value, weight = self.weight, slope = self.slope
        cdef int[::1] starts = self.edge_starts, source = self.edge_source
        cdef int[::1] to = self.chain_to, edge = self.chain_edge, origin = self.chain_from
        cdef Py_ssize_t i, k, e, b, curved = 0
        cdef double total
        cdef Jet jet
        for k in range(self.variables.shape[0]):
            value[self.variables[k]] = self._x[self.index[self.variables[k]]]
        for k in range(self.nodes.shape[0]):
            i = self.nodes[k]
            if self.is_nonlinear[i]:
                b = self.operand[i, 1]
                jet = _apply(self.operation[i], value[self.operand[i, 0]], value[b] if b >= 0 else 0)
                value[i] = jet.value
                if self.edge[i, 0] >= 0:
                    weight[self.edge[i, 0]] = jet.a
                if self.edge[i, 1] >= 0:
                    weight[self.edge[i, 1]] = jet.b
                self.curvature[curved], self.curvature[curved + 1] = jet.aa, jet.ab
                self.curvature[curved + 2] = jet.bb
                curved += 3
            else:
                total = self.offset[i]
                for e in range(starts[k], starts[k + 1]):
                    total += weight[e] * value[source[e]]
                value[i] = total
        for k in range(self._x.shape[0], slope.shape[0]):
            slope[k] = 0
        for k in range(to.shape[0]):
            slope[to[k]] += weight[edge[k]] * slope[origin[k]]
        self._objective[0] = value[self.outputs[0]]
        for k in range(self._g.shape[0]):
            self._g[k] = value[self.outputs[k + 1]]
        for k in range(self.gradient_from.shape[0]):
            self._gradient[self.gradient_column[k]] = slope[self.gradient_from[k]]
        for k in range(self.jacobian_from.shape[0]):
            self._jacobian[k] = slope[self.jacobian_from[k]]

    def second_order(self):
        cdef double[::1] adjoint = self.adjoint, slope = self.slope, strength = self.strength
        cdef double[::1] hessian = self._hessian
        cdef Py_ssize_t k, which
        for k in range(adjoint.shape[0]):
            adjoint[k] = 0
        adjoint[self.outputs[0]] = 1
        for k in range(self._multipliers.shape[0]):
            adjoint[self.outputs[k + 1]] = self._multipliers[k]
        for k in range(self.weight.shape[0] - 1, -1, -1):
            adjoint[self.edge_source[k]] += self.weight[k] * adjoint[self.edge_node[k]]
        for k in range(self.nonlinear.shape[0]):
            for which in range(3 * k, 3 * k + 3):
                strength[which] = adjoint[self.nonlinear[k]] * self.curvature[which]
        for k in range(hessian.shape[0]):
            hessian[k] = 0
        for k in range(self.term_to.shape[0]):
            hessian[self.term_to[k]] += (
                strength[self.term_which[k]] * slope[self.term_first[k]] * slope[self.term_second[k]]
            )


cdef _ints(array):
    return np.ascontiguousarray(array, dtype=np.intc)
