"""Each region is given its own remedies and no other's. Those of a tie are its owner's."""

from dataclasses import replace

from tieline.errors import InputError
from tieline.models.grid.controls import CONTROL_KINDS
from tieline.models.grid.outages import held_rows
from tieline.models.grid.regions.region import Region
from tieline.models.grid.remedies import SWITCH, Remedies
from tieline.models.grid.switching import closing_rows

_TABLE_OF = {SWITCH: "branches"} | {kind.name: kind.table for kind in CONTROL_KINDS}


def with_own_remedies(region: Region, remedies: Remedies) -> Region:
    """Give a region its share of a whole grid's remedies. Raise if it would have a part of an action."""
    if not remedies:
        return region
    grid = region.grid
    held = held_rows(region) | {"buses": set(grid.buses.number.tolist())}
    actions = []
    for action in remedies.network_actions:
        mine = [own.element in held[_TABLE_OF[own.kind]] for own in action.settings]
        if any(mine) != all(mine):
            raise InputError(
                f"the action {action.name!r} has elements in region {region.name} and in another, which is "
                "not modelled; a tie belongs to the region of its from bus"
            )
        actions += [action] * all(mine)
    others = set(grid.branches.row[~grid.branches.status].tolist()) - held["branches"]
    flows = remedies.monitored
    own = Remedies(
        tuple(actions),
        tuple(own for own in remedies.range_actions if own.element in held[_TABLE_OF[own.kind]]),
        None if flows is None else tuple(flow for flow in flows if flow.branch in held["branches"]),
        tuple(sorted(others & closing_rows(remedies))),
    )
    return replace(region, grid=replace(grid, remedies=own))
