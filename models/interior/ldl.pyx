"""LDLᵀ of a sparse symmetric matrix whose 2×2 pivots and their order are fixed in advance.

The factor is kept unscaled, as U = LD beside D⁻¹. Scaling it and back would lose the small entries of a
pivot such as [[1e12, 1], [1, 0]].
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite

cdef struct Block:  # [[a, b], [c, d]]
    double a, b, c, d

BLOCK = np.dtype([(name, np.float64) for name in "abcd"])


cdef class Ldl:
    cdef readonly Py_ssize_t count  # of pivots
    cdef int[::1] place  # of each unknown: twice its pivot's number, plus its side
    cdef int[::1] padding  # the places that no unknown has
    cdef int[::1] rows, columns, slot  # per given entry
    cdef int[::1] starts, below  # U by columns, each with its diagonal block first
    cdef int[::1] row_starts, row_column, row_entry  # U by rows, without the diagonal
    cdef int[::1] first  # the subtree of pivot j is first[j]..j
    cdef int[::1] where
    cdef Block[::1] factor, inverse
    cdef double[::1] numbers  # `factor`, as plain numbers
    cdef double[::1] work, residual, magnitude
    cdef const double[::1] values

    def __init__(self, unordered, rows, columns):
        count = int(unordered.max(initial=-1)) // 2 + 1
        self.count = count
        # A postorder of the elimination tree gives the same factor, and makes each subtree a range.
        starts, listed = _by_row(unordered[rows] // 2, unordered[columns] // 2, count)
        parent = _elimination_tree(starts, listed)
        number, self.first = _postorder(parent)
        place = 2 * number[unordered // 2] + unordered % 2
        renumbered = np.full(count, -1, np.intc)
        renumbered[number[parent >= 0]] = number[parent[parent >= 0]]
        starts, listed = _by_row(place[rows] // 2, place[columns] // 2, count)
        self._find_structure(starts, listed, renumbered)

        self.place, self.rows, self.columns = _ints(place), _ints(rows), _ints(columns)
        self.padding = _ints(np.flatnonzero(np.bincount(place, minlength=2 * count) == 0))
        self._find_slots()
        factor = np.zeros(len(self.below), BLOCK)
        self.factor, self.numbers, self.inverse = factor, factor.view(np.float64), np.zeros(count, BLOCK)
        self.where, self.work = np.zeros(count, np.intc), np.zeros(2 * count)
        self.residual, self.magnitude = np.zeros(len(place)), np.zeros(len(place))
        self.values = np.zeros(len(rows))

    @property
    def blocks(self):
        return len(self.below)

    cdef _find_structure(self, int[::1] given_starts, int[::1] given, int[::1] parent):
        """Row i of U has a block in each column on the tree's paths from the row's given entries up to i."""
        cdef Py_ssize_t count = self.count, i, j, p
        cdef int[::1] seen = np.full(count, -1, np.intc), ends = np.ones(count, np.intc)
        for i in range(count):
            seen[i] = i
            for p in range(given_starts[i], given_starts[i + 1]):
                j = given[p]
                while seen[j] != i:
                    seen[j] = i
                    ends[j] += 1
                    j = parent[j]
        self.starts = _ints(np.concatenate([[0], np.cumsum(ends)]))
        cdef Py_ssize_t total = self.starts[count], filled = 0
        self.below, self.row_starts = np.zeros(total, np.intc), np.zeros(count + 1, np.intc)
        self.row_column, self.row_entry = np.zeros(total - count, np.intc), np.zeros(total - count, np.intc)
        for i in range(count):
            seen[i] = i
            self.below[self.starts[i]] = i
            ends[i] = self.starts[i] + 1
            for p in range(given_starts[i], given_starts[i + 1]):
                j = given[p]
                while seen[j] != i:
                    seen[j] = i
                    self.below[ends[j]] = i
                    self.row_column[filled], self.row_entry[filled] = j, ends[j]
                    filled += 1
                    ends[j] += 1
                    j = parent[j]
            self.row_starts[i + 1] = filled

    cdef _find_slots(self):
        cdef Py_ssize_t e, i, j, low, high, middle
        self.slot = np.zeros(len(self.rows), np.intc)
        for e in range(self.rows.shape[0]):
            i, j = self.place[self.rows[e]], self.place[self.columns[e]]
            i, j = max(i, j), min(i, j)
            low, high = self.starts[j // 2], self.starts[j // 2 + 1] - 1
            while low < high:
                middle = (low + high) // 2
                if self.below[middle] < i // 2:
                    low = middle + 1
                else:
                    high = middle
            self.slot[e] = 4 * low + 2 * (i % 2) + j % 2

    def factorise(self, const double[::1] values):
        if values.shape[0] != self.slot.shape[0]:
            raise ValueError("there must be one value for each entry")
        cdef int[::1] starts = self.starts, below = self.below, where = self.where, slot = self.slot
        cdef int[::1] row_starts = self.row_starts, row_column = self.row_column, row_entry = self.row_entry
        cdef Block[::1] factor = self.factor, inverse = self.inverse
        cdef double[::1] numbers = self.numbers
        cdef Py_ssize_t e, j, k, p, q, negative = 0
        cdef Block u, v, t
        cdef Block* target
        cdef double determinant
        self.values = values
        for e in range(numbers.shape[0]):
            numbers[e] = 0
        for e in range(slot.shape[0]):
            numbers[slot[e]] += values[e]
        for e in range(self.padding.shape[0]):
            numbers[4 * starts[self.padding[e] // 2] + 3 * (self.padding[e] % 2)] = 1

        for j in range(self.count):
            for p in range(starts[j], starts[j + 1]):
                where[below[p]] = p
            # U[:, j] −= U[:, k]·D[k]⁻¹·U[j, k]ᵀ for each earlier column k that reaches row j.
            for q in range(row_starts[j], row_starts[j + 1]):
                k = row_column[q]
                u, v = factor[row_entry[q]], inverse[k]
                t.a, t.b = v.a * u.a + v.b * u.b, v.a * u.c + v.b * u.d
                t.c, t.d = v.c * u.a + v.d * u.b, v.c * u.c + v.d * u.d
                for p in range(row_entry[q], starts[k + 1]):
                    u, target = factor[p], &factor[where[below[p]]]
                    target.a -= u.a * t.a + u.b * t.c
                    target.b -= u.a * t.b + u.b * t.d
                    target.c -= u.c * t.a + u.d * t.c
                    target.d -= u.c * t.b + u.d * t.d
            u = factor[starts[j]]
            determinant = u.a * u.d - u.c * u.c
            if determinant == 0 or not isfinite(determinant):
                return None
            negative += 1 if determinant < 0 else 2 if u.a < 0 else 0
            determinant = 1 / determinant
            inverse[j] = Block(u.d * determinant, -u.c * determinant, -u.c * determinant, u.a * determinant)
        return negative

    def solve(self, const double[::1] right, double[::1] solution):
        self._check_lengths(right, solution)
        cdef Py_ssize_t i
        for i in range(solution.shape[0]):
            solution[i] = 0
        self._add_solution(right, solution)

    def refine(self, const double[::1] right, double[::1] solution, double tolerance, int most_steps):
        self._check_lengths(right, solution)
        cdef int steps = 0
        cdef double previous = INFINITY, error = self._error(right, solution)
        while steps < most_steps and tolerance < error < previous / 2:
            self._add_solution(self.residual, solution)
            steps, previous, error = steps + 1, error, self._error(right, solution)
        return error, steps

    cdef _check_lengths(self, const double[::1] right, double[::1] solution):
        if not right.shape[0] == solution.shape[0] == self.place.shape[0]:
            raise ValueError("there must be one value for each unknown")

    cdef void _add_solution(self, const double[::1] right, double[::1] solution):
        cdef int[::1] starts = self.starts, below = self.below, place = self.place
        cdef Block[::1] factor = self.factor, inverse = self.inverse
        cdef double[::1] y = self.work
        cdef Py_ssize_t i, j, p
        cdef Block u
        cdef double s, t, a, b
        for i in range(self.padding.shape[0]):
            y[self.padding[i]] = 0
        for i in range(place.shape[0]):
            y[place[i]] = right[i]
        for j in range(self.count):
            u = inverse[j]
            s, t = u.a * y[2 * j] + u.b * y[2 * j + 1], u.c * y[2 * j] + u.d * y[2 * j + 1]
            for p in range(starts[j] + 1, starts[j + 1]):
                u, i = factor[p], 2 * below[p]
                a, b = y[i] - (u.a * s + u.b * t), y[i + 1] - (u.c * s + u.d * t)
                y[i], y[i + 1] = a, b
        for j in range(self.count - 1, -1, -1):
            s, t = y[2 * j], y[2 * j + 1]
            for p in range(starts[j] + 1, starts[j + 1]):
                u, i = factor[p], 2 * below[p]
                s -= u.a * y[i] + u.c * y[i + 1]
                t -= u.b * y[i] + u.d * y[i + 1]
            u = inverse[j]
            y[2 * j], y[2 * j + 1] = u.a * s + u.b * t, u.c * s + u.d * t
        for i in range(place.shape[0]):
            solution[i] += y[place[i]]

    cdef double _error(self, const double[::1] right, const double[::1] solution):
        """The largest residual over the largest right-hand side, forgiving what rounding a row's terms gives."""
        cdef int[::1] rows = self.rows, columns = self.columns
        cdef const double[::1] values = self.values
        cdef double[::1] residual = self.residual, magnitude = self.magnitude
        cdef Py_ssize_t e, i, j
        cdef double term, scale = 1e-300, error = 0, total = 0
        for i in range(right.shape[0]):
            residual[i], magnitude[i] = right[i], 0
            scale = max(scale, fabs(right[i]))
        for e in range(rows.shape[0]):
            i, j = rows[e], columns[e]
            term = values[e] * solution[j]
            residual[i] -= term
            magnitude[i] += fabs(term)
            if i != j:
                term = values[e] * solution[i]
                residual[j] -= term
                magnitude[j] += fabs(term)
        for i in range(right.shape[0]):
            total += residual[i]
            term = scale + 1e-6 * magnitude[i]
            if fabs(residual[i]) > error * term:
                error = fabs(residual[i]) / term
        return error if isfinite(total) else INFINITY

    def inverse_block(self, unknowns):
        """Wᵀ·D⁻¹·W, where W = L⁻¹·(the unknowns' columns of the identity).

        Row j of W is zero outside the unknowns in j's subtree. Once they are sorted, those are a range.
        """
        places = np.asarray(self.place)[unknowns]
        order = np.argsort(places, kind="stable")
        cdef int[::1] place = places[order], starts = self.starts, below = self.below
        cdef Py_ssize_t size = len(order), i, j, k, p, width, here, there, span
        before = np.concatenate([[0], np.cumsum(np.bincount(places // 2, minlength=self.count))])
        lows = before[np.asarray(self.first)]
        widths = before[1:] - lows
        cdef int[::1] low = _ints(lows), wide = _ints(widths), at = _ints(2 * (np.cumsum(widths) - widths))
        cdef double[::1] w = np.zeros(2 * widths.sum()), s = np.zeros(size), t = np.zeros(size)
        block = np.zeros((size, size))
        cdef double[:, ::1] result = block
        cdef Block u
        cdef double a, b
        for k in range(size):
            j = place[k] // 2
            w[at[j] + wide[j] * (place[k] % 2) + k - low[j]] = 1
        for j in range(self.count):
            width, here, u = wide[j], at[j], self.inverse[j]
            if width == 0:
                continue
            for k in range(width):
                s[k] = u.a * w[here + k] + u.b * w[here + width + k]
                t[k] = u.c * w[here + k] + u.d * w[here + width + k]
            for p in range(starts[j] + 1, starts[j + 1]):
                u, i = self.factor[p], below[p]
                there, span = at[i] + low[j] - low[i], wide[i]
                for k in range(width):
                    w[there + k] -= u.a * s[k] + u.b * t[k]
                for k in range(width):
                    w[there + span + k] -= u.c * s[k] + u.d * t[k]
            there = low[j]
            for i in range(width):
                a, b = w[here + i], w[here + width + i]
                for k in range(i + 1):
                    result[there + i, there + k] += a * s[k] + b * t[k]
        unsorted = np.empty((size, size))
        cdef double[:, ::1] out = unsorted
        cdef int[::1] original = _ints(order)
        for i in range(size):
            for k in range(i + 1):
                out[original[i], original[k]] = out[original[k], original[i]] = result[i, k]
        return unsorted


cdef _ints(array):
    return np.ascontiguousarray(array, dtype=np.intc)


cdef _by_row(rows, columns, Py_ssize_t count):
    """The columns of the lower triangle's entries, row by row, and where each row starts."""
    cdef int[::1] row = _ints(np.maximum(rows, columns)), column = _ints(np.minimum(rows, columns))
    starts = _ints(np.concatenate([[0], np.cumsum(np.bincount(row, minlength=count))]))
    cdef int[::1] ends = starts.copy(), listed = np.zeros(len(row), np.intc)
    cdef Py_ssize_t e
    for e in range(row.shape[0]):
        listed[ends[row[e]]] = column[e]
        ends[row[e]] += 1
    return starts, listed


cdef _elimination_tree(int[::1] starts, int[::1] columns):
    cdef Py_ssize_t count = starts.shape[0] - 1, i, j, p, above
    parents = np.full(count, -1, np.intc)
    cdef int[::1] parent = parents, ancestor = parents.copy()
    for i in range(count):
        for p in range(starts[i], starts[i + 1]):
            j = columns[p]
            while 0 <= j < i:
                above = ancestor[j]
                ancestor[j] = i
                if above < 0:
                    parent[j] = i
                j = above
    return parents


cdef _postorder(int[::1] parent):
    """Each node's new number, and by new number, the first node of its subtree."""
    cdef Py_ssize_t count = parent.shape[0], j, unused = count
    numbers = np.zeros(count, np.intc)
    cdef int[::1] number = numbers, first = numbers.copy(), free = numbers.copy(), size = numbers + 1
    for j in range(count):
        if parent[j] >= 0:
            size[parent[j]] += size[j]
    for j in range(count - 1, -1, -1):
        if parent[j] < 0:
            number[j] = unused - 1
            unused -= size[j]
        else:
            number[j] = free[parent[j]] - 1
            free[parent[j]] -= size[j]
        free[j] = number[j]
        first[number[j]] = number[j] - size[j] + 1
    return numbers, first
