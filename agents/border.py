"""The values of a solution that neighbours need from each other to check their share of the whole."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats, Ints
from tieline.models.grid.region import Region
from tieline.models.grid.tables import positions
from tieline.models.grid.ties import ties_of
from tieline.models.opf.solution import Solution

FLOWS = ("pf", "qf", "pt", "qt")


@dataclass(frozen=True)
class Border:
    """A region offers its ties' near voltages and the flows on the ties it owns. It wants the rest."""

    offers: tuple[str, ...]
    wants: tuple[str, ...]
    _offered: Ints  # positions in a packed solution
    _wanted: Ints

    @classmethod
    def of(cls, region: Region) -> "Border":
        grid, ties = region.grid, ties_of(region)
        numbers = np.concatenate([grid.buses.number, region.far.number])
        size = Solution.packed_size(grid, len(region.far))
        at = Solution.unpack(np.arange(size, dtype=np.float64), grid, len(region.far))
        offered: dict[str, float] = {}
        wanted: dict[str, float] = {}
        for side, buses in ((offered, [t.near_bus for t in ties]), (wanted, [t.far_bus for t in ties])):
            for bus, i in zip(buses, positions(numbers, np.array(buses, dtype=np.int64)), strict=True):
                side |= {f"v@{bus}": at.vm[i], f"theta@{bus}": at.va[i]}
        for tie in ties:
            flows = (at.dclines if tie.is_dc else at.branches)[:, tie.position]
            side = offered if tie.owned else wanted
            side |= {f"{flow}@{tie.name}": i for flow, i in zip(FLOWS, flows, strict=True)}
        places = (np.array(list(side.values()), dtype=np.int64) for side in (offered, wanted))
        return cls(tuple(offered), tuple(wanted), *places)

    def offer(self, solution: Floats) -> Floats:
        return solution[self._offered]

    def complete(self, solution: Floats, wanted: Floats) -> Floats:
        completed = solution.copy()
        completed[self._wanted] = wanted
        return completed
