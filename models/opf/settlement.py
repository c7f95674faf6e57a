"""Regions pay for their exchanges at the prices of their own border buses, and share each tie's rent."""

import numpy as np

from tieline.models.grid.tables import positions
from tieline.models.opf.components.component import ResultTable, SolvedState

# These turn the rows of a table's flows into the power that enters the element.
_ENTERING = {"branches": (1, 1, 1, 1), "dclines": (1, -1, -1, -1)}


def settlement(solved: SolvedState, region: str, cost: float) -> ResultTable:
    """Return a region's row, in money per hour, or no table if the solution has no prices.

    Both sides of a tie work from its owner's flows and from the same two prices, so payments cancel exactly.
    """
    grid, nodes, exchanges, rent = solved.grid, solved.elements["nodes"].keys, 0.0, 0.0
    for name, signs in _ENTERING.items():
        table, ties = getattr(grid, name), list(solved.elements[name].at_border.values())
        ends = positions(nodes, np.concatenate([table.from_bus[ties], table.to_bus[ties]])).reshape(2, -1)
        entering = (solved.values[name][:, ties].T * signs).T.reshape(2, 2, -1)  # by end, and then p or q
        paid = -np.einsum("ekt,ket->et", entering, solved.values["prices"][:, ends])
        exchanges += float(paid[ends < len(grid.buses)].sum())
        rent += float(paid.sum()) / 2
    row = {"cost": cost, "exchanges": exchanges, "rent": rent, "payment": exchanges - rent}
    if not np.isfinite(list(row.values())).all():
        return {}
    return {"region": [region]} | {name: [value] for name, value in row.items()}
