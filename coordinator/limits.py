"""The coordinator knows no interface and no zone, but sees that the regions agree on them and keep them."""

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tieline.errors import TielineError
from tieline.protocol.messages import Checked, Introduction

_LISTED = {
    "interfaces": "the same interfaces in one order, with the same limits and the same rows of regions",
    "reserves": "the same zones in one order, with the same required_mw",
}


def differing_limits(members: Mapping[str, Introduction]) -> Iterator[str]:
    (first, usual), *others = ((name, member.limits) for name, member in members.items())
    for name, own in others:
        for key, listed in _LISTED.items():
            if own.get(key) != usual.get(key):
                yield f"regions {first} and {name} differ in their {key}: every {key}.csv must list {listed}"


def strained_limits(places: Iterable[str]) -> list[str]:
    """Name the interfaces and zones among the places of some shared values, by their numbers in the lists."""
    found = (re.match(r"(interface|zone)(\d+)\^", place) for place in places)
    totals = sorted({(match[1], int(match[2])) for match in found if match})
    return [f"the regions cannot keep the limit of {noun} number {number}" for noun, number in totals]


def worst_excess(replies: Iterable[Checked]) -> float:
    """Add up the regions' shares, and return how far the worst total is beyond a limit."""
    shares = [np.zeros(0) if reply.excesses is None else reply.excesses for reply in replies]
    if len({len(share) for share in shares}) > 1:
        raise TielineError("the regions have checked different numbers of interfaces and zones")
    return float(np.sum(shares, axis=0).max(initial=0))
