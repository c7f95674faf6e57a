"""A local run reads the network actions from the user's table, so that those are what is checked."""

from collections.abc import Sequence

from tieline.models.grid.plans import ActionPlan
from tieline.models.grid.remedies import SWITCH, Instant, NetworkAction
from tieline.models.grid.tables import Grid
from tieline.result import ActionRow


def taken_actions(
    grid: Grid, rows: Sequence[ActionRow], number: int, instant: Instant, outage: str
) -> ActionPlan:
    """Return the actions that some rows take in one state. A row that no action allows there is none."""
    actions = grid.remedies.network_actions
    if not actions:
        return ActionPlan()
    own = [row for row in rows if (row.contingency or "") == outage]
    taken = (
        k for k, one in enumerate(actions) if one.usage.allows(instant, outage) and _listed(grid, one, own)
    )
    return ActionPlan(taken=frozenset((number, k) for k in taken))


def _listed(grid: Grid, action: NetworkAction, rows: Sequence[ActionRow]) -> bool:
    lines = grid.branches
    names = dict(zip(lines.row.tolist(), lines.name, strict=True))
    return any(
        (row.action, row.kind, row.element) == (action.name, one.kind, names.get(one.element) or one.element)
        and (one.kind != SWITCH or row.after == one.value)
        for row in rows
        for one in action.settings
    )
