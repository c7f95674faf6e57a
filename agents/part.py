"""A region's own part of the solution, in the units that users see."""

from typing import Any

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.region import Region
from tieline.models.grid.tables import Branches, DcLines
from tieline.models.grid.ties import ties_of
from tieline.models.opf.solution import Solution

FORMAT = 1


def describe(region: Region, solution: Solution, prices: Floats) -> dict[str, Any]:
    """Tables as columns. A tie is listed by the region that owns it."""
    grid, base, own = region.grid, region.grid.base_mva, len(region.grid.buses)
    foreign = [tie for tie in ties_of(region) if not tie.owned]

    def flows(table: Branches | DcLines, values: Floats, left_out: list[int]) -> dict[str, Any]:
        columns = np.delete(values, left_out, axis=1) * base
        named = zip(("pf_mw", "qf_mvar", "pt_mw", "qt_mvar"), columns.tolist(), strict=True)
        return {"row": np.delete(table.row, left_out).tolist(), **dict(named)}

    return {
        "buses": {
            "bus": grid.buses.number.tolist(),
            "vm_pu": solution.vm[:own].tolist(),
            "va_deg": np.degrees(solution.va[:own]).tolist(),
            "price_per_mwh": (prices / base).tolist(),
        },
        "generators": {
            "row": grid.generators.row.tolist(),
            "bus": grid.generators.bus.tolist(),
            "pg_mw": (solution.pg * base).tolist(),
            "qg_mvar": (solution.qg * base).tolist(),
        },
        "branches": flows(grid.branches, solution.branches, [t.position for t in foreign if not t.is_dc]),
        "dclines": flows(grid.dclines, solution.dclines, [t.position for t in foreign if t.is_dc]),
    }
