"""A switch that an action or a contingency names is kept as a branch, so it may part a bus in two."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tieline.formats.powsybl.library import Network, Row, rows
from tieline.models.grid.topology import components


@dataclass(frozen=True)
class KeptSwitches:
    switches: list[Row]
    refused: dict[str, str]  # the cause, by the name of each that cannot be kept
    # For each bus of the bus-breaker view, the first of those that the other closed switches join it to.
    leader: dict[str, str]


def kept_switches(network: Network, names: Collection[str]) -> KeptSwitches:
    """Those of a node-breaker model are marked as retained, so that each side is a bus of that view."""
    named = [own for own in rows(network, "switches") if own.Index.strip() in names] if names else []
    if not named:
        return KeptSwitches([], {}, {})
    if hidden := [own.Index for own in named if not own.retained]:
        network.update_switches(id=hidden, retained=[True] * len(hidden))
    parts = [part.Index for part in rows(network, "bus_breaker_view_buses") if part.bus_id]
    place = {part: at for at, part in enumerate(parts)}
    retained = [own for own in rows(network, "switches") if own.retained]
    ends = {
        own.Index: [place.get(getattr(own, f"bus_breaker_bus{k}_id"), -1) for k in "12"] for own in retained
    }
    joining = [ends[own.Index] for own in retained if not own.open and own.Index.strip() not in names]
    start, end = np.array([pair for pair in joining if min(pair) >= 0], dtype=np.int64).reshape(-1, 2).T
    group = components(len(parts), start, end)
    kept, refused = [], {}
    for own in (own for own in retained if own.Index.strip() in names):
        if min(pair := ends[own.Index]) < 0:
            refused[own.Index.strip()] = "has no bus in service on one side; name the branch behind it"
        elif group[pair[0]] == group[pair[1]]:
            refused[own.Index.strip()] = "changes nothing, since other closed switches join its two sides"
        else:
            kept.append(own)
    first = np.unique(group, return_index=True)[1]
    return KeptSwitches(kept, refused, {part: parts[first[group[at]]] for part, at in place.items()})
