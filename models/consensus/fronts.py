"""Cholesky factorisation of a sum of regional blocks, by merging neighbouring regions two at a time.

Every unknown belongs to exactly two regions. Once those two are merged, nothing else touches it, and it is
eliminated. The work follows the size of the borders between groups of regions, not the whole boundary's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg.blas import dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from tieline.arrays import Floats, Ints


@dataclass(frozen=True)
class _Merge:
    groups: tuple[int, int]
    orders: tuple[Ints, Ints]  # each group's unknowns, the common ones first
    eliminated: Ints
    remaining: Ints


class Fronts:
    """The order of the merges, which depends only on who shares what."""

    def __init__(self, unknowns: Sequence[Ints]) -> None:
        groups = dict(enumerate(unknowns))
        members = {group: set(listed.tolist()) for group, listed in groups.items()}
        common = {(a, b): len(members[a] & members[b]) for a, b in combinations(groups, 2)}
        common = {pair: count for pair, count in common.items() if count}
        self._merges: list[_Merge] = []
        while common:
            # The pair that leaves the smallest border goes first.
            a, b = min(
                common, key=lambda pair: len(groups[pair[0]]) + len(groups[pair[1]]) - 2 * common[pair]
            )
            first, second = groups.pop(a), groups.pop(b)
            shared, in_first, in_second = np.intersect1d(first, second, return_indices=True)
            orders = (_leading(in_first, len(first)), _leading(in_second, len(second)))
            remaining = np.concatenate([first[orders[0][len(shared) :]], second[orders[1][len(shared) :]]])
            merged = len(unknowns) + len(self._merges)
            self._merges.append(_Merge((a, b), orders, shared, remaining))
            groups[merged] = remaining
            del common[a, b]
            for pair in [pair for pair in common if a in pair or b in pair]:
                (other,) = set(pair) - {a, b}
                common[other, merged] = common.get((other, merged), 0) + common.pop(pair)

    def factorise(self, blocks: Sequence[Floats]) -> "Cholesky | None":
        """Of the sum of one symmetric block per region. None if that is not positive definite."""
        pending, factors = dict(enumerate(blocks)), []
        for index, merge in enumerate(self._merges, start=len(blocks)):
            size = len(merge.eliminated)
            first, second = (
                pending.pop(group).take(order, 0).take(order, 1)
                for group, order in zip(merge.groups, merge.orders, strict=True)
            )
            lower, failed = dpotrf(first[:size, :size] + second[:size, :size], lower=True)
            if failed:
                return None
            coupling = dtrsm(1.0, lower, np.hstack([first[:size, size:], second[:size, size:]]), lower=True)
            rest, split = -(coupling.T @ coupling), len(first) - size
            rest[:split, :split] += first[size:, size:]
            rest[split:, split:] += second[size:, size:]
            pending[index] = rest
            factors.append((merge, lower, coupling))
        return Cholesky(factors)


@dataclass(frozen=True)
class Cholesky:
    _factors: list[tuple[_Merge, Floats, Floats]]

    def solve(self, right: Floats) -> Floats:
        x = right.copy()
        for merge, lower, coupling in self._factors:
            x[merge.eliminated] = forward = dtrsv(lower, x[merge.eliminated], lower=True)
            x[merge.remaining] -= forward @ coupling
        for merge, lower, coupling in reversed(self._factors):
            known = x[merge.eliminated] - coupling @ x[merge.remaining]
            x[merge.eliminated] = dtrsv(lower, known, lower=True, trans=1)
        return x


def _leading(chosen: Ints, count: int) -> Ints:
    return np.concatenate([chosen, np.delete(np.arange(count), chosen)])
