"""The coordinator's part of a load flow joins the regions' linear models at their ports.

A region's inputs are the waves at its ports, active and then reactive, and the ratio of each of its sections
that has a closed tie. Its outputs are the angles and the voltages less 1 there, and each section's angle at
its reference bus. Twins must have the same voltage, the power that one delivers must reach the other, and
each island has one ratio and holds one angle.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dgesv

from tieline.arrays import Floats, Ints
from tieline.errors import TielineError
from tieline.models.grid.topology import components

PORT = 10.0  # p.u. of admittance, behind which each port's source stands

Sections = Sequence[Sequence[str]]  # the closed ties of each


class PortSystem:
    """This is the linear system of one topology. Its unknowns are all regions' inputs, end to end."""

    def __init__(
        self, ports: Sequence[Sequence[str]], sections: Sequence[Sections], anchors: Sequence[Sequence[bool]]
    ) -> None:
        """Each sequence has an item for each region. Every port and every tie must stand in two."""
        self.sizes = [2 * len(own) + len(parts) for own, parts in zip(ports, sections, strict=True)]
        self._first = first = np.cumsum([0, *self.sizes])
        waves = [
            (f"{kind}{name}", at + kind * len(own) + k)
            for at, own in zip(first, ports, strict=False)
            for kind in (0, 1)
            for k, name in enumerate(own)
        ]
        self._one, self._other = _pairs(waves)
        holders = [(region, k) for region, parts in enumerate(sections) for k in range(len(parts))]
        self._ratios = np.array([first[r] + 2 * len(ports[r]) + k for r, k in holders], dtype=np.int64)
        ties = [(tie, at) for at, (region, k) in enumerate(holders) for tie in sections[region][k]]
        island = components(len(holders), *_pairs(ties))
        # Each island's first section with a reference bus leads it.
        order = np.argsort([not anchors[region][k] for region, k in holders], kind="stable")
        self._leaders = self._ratios[order[np.unique(island[order], return_index=True)[1]]][island]
        # The main island has the most ties. With none, it is the first region's largest.
        self.main: list[tuple[int, ...]] = [(-1,) * (not ties and not r) for r in range(len(ports))]
        for largest, _ in Counter(island[at] for _, at in ties).most_common(1):
            for region, k in (holders[at] for at in np.flatnonzero(island == largest)):
                self.main[region] += (k,)

    def solve(self, models: Sequence[Floats]) -> list[Floats] | None:
        """Return each region's inputs from its affine model, or None if the system is singular."""
        size, one, other = self._first[-1], self._one, self._other
        if not size:
            return [np.zeros(0)] * len(models)
        rows = np.zeros((size, size + 1))  # the slopes, and the constant last
        for model, start, stop in zip(models, self._first, self._first[1:], strict=False):
            rows[start:stop, start:stop], rows[start:stop, -1] = model[:, 1:], model[:, 0]
        rows[one], rows[other] = rows[one] - rows[other], -PORT * (rows[one] + rows[other])
        rows[other, one] += 1.0
        rows[other, other] += 1.0
        led = self._leaders != self._ratios
        rows[self._ratios[led]] = 0.0
        rows[self._ratios[led], self._ratios[led]], rows[self._ratios[led], self._leaders[led]] = 1.0, -1.0
        *_, inputs, singular = dgesv(rows[:, :-1], -rows[:, -1])
        return None if singular or not np.isfinite(inputs).all() else np.split(inputs, self._first[1:-1])


def _pairs(named: Sequence[tuple[str, int]]) -> tuple[Ints, Ints]:
    """Return the two numbers that stand with each name."""
    if any(count != 2 for count in Counter(name for name, _ in named).values()):
        raise TielineError("in a load flow, a port or a tie has no one counterpart")
    one, other = np.array([number for _, number in sorted(named)], dtype=np.int64).reshape(-1, 2).T
    return one, other
