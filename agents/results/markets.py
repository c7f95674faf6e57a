"""Some of a region's tables hold only if the regions have agreed, and have passed their border values."""

from typing import Any

from tieline.models.opf.components.component import SolvedState
from tieline.models.opf.settlement import settlement
from tieline.protocol import messages as m


def with_settlement(part: dict[str, Any], solved: SolvedState, finish: m.Finish) -> dict[str, Any]:
    """Return a region's part of a solution with its row of the settlement, or else without such tables."""
    if finish.status != "converged" or finish.border is None:
        return {key: value for key, value in part.items() if key not in ("interfaces", "reserves")}
    priced = (
        any(price is not None for price in part["buses"]["price_per_mwh"])
        or not solved.grid.buses.status.any()
    )
    row = settlement(solved, part["region"], part["objective"]) if priced else {}
    return part | {"settlement": row} if row else part
