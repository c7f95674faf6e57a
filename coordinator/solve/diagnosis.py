"""This module says what is wrong when the regions cannot agree, or one of them cannot solve."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.limits import strained_limits
from tieline.coordinator.roster import Roster
from tieline.coordinator.solve.rounds import RoundKeeper
from tieline.models.consensus.boundary import place_of, quantity_of
from tieline.protocol.messages import Diagnose, Diagnosis

MOST_NAMED = 3
LIKELY_LOSSES = 0.05  # of the load. Up to this, losses may take up what must run, and the cause lie elsewhere
LOCAL = "This is a local finding: the problem is not convex, so it does not prove that no solution exists."


def diagnose_regions(roster: Roster, failed: list[str], tol: float) -> Conversation[str | None]:
    """Say why some regions could not solve, if the cause is that their own problems are infeasible."""
    replies = yield from ask(
        {region: Diagnose(elastic=region in failed) for region in roster.regions}, Diagnosis
    )
    findings = []
    for region, reply in replies.items():
        if lack := _amounts(
            reply.short_mw or 0.0,
            reply.short_mvar or 0.0,
            10 * tol * roster.base_mva * min(roster.base_ratio, 1),
        ):
            ties = [tie.name for tie in roster.members[region].ties]
            subject = f"region {region}" if len(replies) > 1 else "the grid"
            findings.append(
                f"{subject} {lack}" + (f", whatever its ties ({_few(ties)}) carry" if ties else "")
            )
    return _conclude(findings, replies) if findings else None


def diagnose_ties(roster: Roster, rounds: RoundKeeper, prices: Floats) -> Conversation[str]:
    """Say where the mismatch stays: between which regions, on which ties, and how much power it is."""
    replies = yield from ask(dict.fromkeys(roster.regions, Diagnose(elastic=False)), Diagnosis)
    boundary = rounds.boundary
    gap = np.abs(rounds.copies - rounds.copies[boundary.twin])
    holder = np.repeat(boundary.regions, [span.stop - span.start for span in boundary.spans])
    # The gaps that the prices have grown to close are those that hold the mismatch up.
    strain = gap * np.abs(prices)
    stuck = np.isin(boundary.place, boundary.place[strain >= strain.max(initial=0) / 20])
    limits = strained_limits(place_of(boundary.names[i]) for i in np.flatnonzero(stuck & boundary.spanning))
    stuck &= ~boundary.spanning
    power: dict[tuple[str, str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    places: dict[tuple[str, str], set[str]] = defaultdict(set)
    for i in np.flatnonzero(stuck & (np.arange(len(gap)) < boundary.twin)):
        pair = (str(holder[i]), str(holder[boundary.twin[i]]))
        power[pair][quantity_of(boundary.names[i])] += gap[i] * roster.base_mva * roster.base_ratio
        places[pair].add(place_of(boundary.names[i]))
    findings = [
        f"regions {pair[0]} and {pair[1]} stay {_sized(power[pair]['p'])} MW and {_sized(power[pair]['q'])}"
        f" MVAr short of agreeing on the ties {_few(_ties_at(roster, pair, places[pair]))}"
        for pair in sorted(power, key=lambda pair: -power[pair]["p"] - power[pair]["q"])
    ]
    short = [
        f"region {region} has {_sized(-reply.spare_mw)} MW more load than capacity"
        for region, reply in replies.items()
        if reply.spare_mw is not None and reply.spare_mw < 0 and any(region in pair for pair in power)
    ]
    return _conclude(limits[:MOST_NAMED] + findings[:MOST_NAMED] + short[:MOST_NAMED], replies)


def _ties_at(roster: Roster, pair: tuple[str, str], places: set[str]) -> list[str]:
    """Return the ties between two regions that end at some ports or, under overlap, that are those places."""
    names = [tie.name for tie in roster.members[pair[0]].ties if tie.neighbour == pair[1]]
    buses = {place.partition("<")[0] for place in places}
    return [
        name
        for name in names
        if places & {f"{name}:from", f"{name}:to"}
        or buses & set(name.removeprefix("dc:").partition("#")[0].split("-"))
    ]


def _amounts(mw: float, mvar: float, least: float) -> str:
    parts = []
    for verb, sign in (("lacks", 1), ("cannot take up", -1)):
        amounts = [
            f"{_sized(sign * x)} {unit}" for x, unit in ((mw, "MW"), (mvar, "MVAr")) if sign * x > least
        ]
        if amounts:
            parts.append(f"{verb} {' and '.join(amounts)}")
    return " and ".join(parts)


def _conclude(findings: list[str], replies: Mapping[str, Diagnosis]) -> str:
    spare = sum(np.inf if reply.spare_mw is None else reply.spare_mw for reply in replies.values())
    verdict = f"This is certain: the load is {_sized(-spare)} MW above the capacity." if spare < 0 else LOCAL
    must_run = sum(-np.inf if reply.must_run_mw is None else reply.must_run_mw for reply in replies.values())
    if must_run > (load := sum(reply.load_mw for reply in replies.values())):
        surplus = f"{_sized(must_run)} MW must run, for {_sized(load)} MW of load"
        findings = [surplus] if must_run > (1 + LIKELY_LOSSES) * load else [surplus, *findings]
    return f"No feasible point was found: {'; '.join(findings)}. {verdict}"


def _sized(power: float) -> str:
    return f"{power:,.1f}" if power >= 1 or power == 0 else f"{power:.2g}"


def _few(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
