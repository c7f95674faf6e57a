"""Screening finds, for each contingency alone, a state that survives it at the present dispatch.

This module carries the searches of `DualAscent` to the regions, many to a message. A contingency for which
the search fails may still be survived: it then only has to be solved together with the dispatch.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import BoundaryLayout
from tieline.coordinator.security.contingencies import Contingency
from tieline.models.consensus.exchange import Report
from tieline.models.consensus.newton.dual import DualAscent
from tieline.models.consensus.newton.quadratic import factoriser_for
from tieline.models.grid.states import StateKey
from tieline.protocol import triangle
from tieline.protocol.messages import OpenScreen, Request
from tieline.protocol.rounds import check_lengths
from tieline.protocol.security import Confirm, Confirmed, Recall, Screen, Screened

AGREED = 0.02  # of the tolerance. A tie's admittance makes a violation of a much smaller mismatch


@dataclass(frozen=True)
class Finding:
    survived: bool
    violation: float  # of the state that shows it, or else about how far the regions are from one
    by_itself: bool = False  # whether a load flow has shown it, which holds only at that dispatch


def recall(
    layout: BoundaryLayout, batch: Sequence[Contingency], tol: float
) -> Conversation[dict[StateKey, Finding]]:
    """Ask whether the states that were found at an earlier dispatch are still within reach."""
    keys = tuple(one.key for one in batch)
    replies = yield from ask(dict.fromkeys(layout.boundary.regions, Recall(keys)), Confirmed)
    return {
        key: Finding(size <= tol, size) for key, size in zip(keys, _worst(replies, len(keys)), strict=True)
    }


def screen(
    layout: BoundaryLayout, batch: Sequence[Contingency], tol: float
) -> Conversation[dict[StateKey, Finding]]:
    boundary, fronts = layout.boundary, factoriser_for(layout.boundary)
    searches, findings = {k: DualAscent(boundary, fronts) for k in range(len(batch))}, dict[int, Finding]()
    requests: dict[str, Request] = {
        name: OpenScreen(tuple(one.states[name] for one in batch)) for name in boundary.regions
    }
    while searches:
        reports, borders = _by_search(layout, (yield from ask(requests, Screened)), len(searches))
        agreed = {}
        for (k, search), own, border in zip(searches.items(), reports, borders, strict=True):
            if not search.advance(own):
                findings[k] = Finding(False, min(search.mismatches, default=np.inf))
            elif search.mismatches[-1] <= AGREED * tol:
                agreed[k] = border
        if agreed:
            offered, regions = (
                np.array(list(agreed.values())),
                zip(boundary.regions, layout.wanted, strict=True),
            )
            replies = yield from ask(
                {name: Confirm(tuple(agreed), offered[:, at].ravel()) for name, at in regions}, Confirmed
            )
            violations = zip(agreed, _worst(replies, len(agreed)), strict=True)
            findings |= {k: Finding(True, size) for k, size in violations if size <= tol}
        searches = {k: search for k, search in searches.items() if k not in findings}
        prices = np.array([search.prices for search in searches.values()]).reshape(
            len(searches), len(boundary)
        )
        spans = zip(boundary.regions, boundary.spans, strict=True)
        requests = {name: Screen(tuple(searches), prices[:, span].ravel()) for name, span in spans}
    return {one.key: findings[k] for k, one in enumerate(batch)}


def _by_search(
    layout: BoundaryLayout, replies: Mapping[str, Screened], count: int
) -> tuple[list[tuple[Report, ...]], Floats]:
    """Return, for each search, the regions' reports and all their border values end to end."""
    reports, borders = [], []
    for (name, reply), span, offered in zip(
        replies.items(), layout.boundary.spans, layout.offered, strict=True
    ):
        size = span.stop - span.start
        widths = (
            (reply.values, 1),
            (reply.copies, size),
            (reply.sensitivities, size * (size + 1) // 2),
            (reply.borders, offered),
        )
        check_lengths(name, (reply.solved, count), *((vector, count * width) for vector, width in widths))
        values, copies, triangles, border = (vector.reshape(count, width) for vector, width in widths)
        reports.append(
            [
                Report(reply.solved[k], copies[k], values[k, 0], triangle.unpack(triangles[k], size))
                for k in range(count)
            ]
        )
        borders.append(border)
    return list(zip(*reports, strict=True)), np.hstack(borders)


def _worst(replies: Mapping[str, Confirmed], count: int) -> list[float]:
    for name, reply in replies.items():
        check_lengths(name, (reply.violations, count))
    return list(np.max([reply.violations for reply in replies.values()], axis=0).tolist())
