"""The coordinator lists all regions' outages. It knows whose each is, and what it does to the islands."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from tieline.coordinator.roster import Roster
from tieline.coordinator.solve.islands import switchings
from tieline.errors import InputError, TielineError
from tieline.models.grid.outages import MOST_OUTAGES
from tieline.models.grid.states import SECOND_STATE
from tieline.models.grid.topology import components
from tieline.protocol.messages import Effect, Loaded, LoadedWindow, OutageState, Switching


def label(region: str, own: int, joint: int) -> str:
    """Return what the coordinator calls an outage. `own` counts a region's from 0."""
    return f"joint outage {joint}" if joint else f"outage {own + 1} of region {region}"


@dataclass(frozen=True)
class Contingency:
    """This is one outage in one step."""

    step: int
    number: int
    label: str
    splits: bool  # an island
    states: Mapping[str, OutageState]  # as each region is told of it

    @property
    def key(self) -> tuple[int, int]:
        return self.step, self.number


def contingencies(
    roster: Roster, loaded: Mapping[str, LoadedWindow], second: bool = False, required: Collection[int] = ()
) -> list[Contingency]:
    """Return the listed outages and, for `all`, the single branches whose loss splits no island.

    With `second`, each has two states. One that is `required` stays, even if some action makes it split one.
    """
    count = len(next(iter(loaded.values())).steps)
    check_outages(count * sum(len(r.joint) + r.branches for r in loaded.values()))
    owners: dict[str, dict[str, int]] = defaultdict(dict)
    optional = set()
    for region, reply in loaded.items():
        for at, joint in enumerate((*reply.joint, *[0] * reply.branches)):
            owners[name := label(region, at, joint)][region] = at
            optional |= {name} if at >= len(reply.joint) else set()
    effects = {(region, e.step, e.outage): e for region, reply in loaded.items() for e in reply.effects}
    acted = {(region, e.outage): e for region, reply in loaded.items() for e in reply.switched}
    found = []
    for step in range(count):
        intact = {region: reply.steps[step] for region, reply in loaded.items()}
        usual = switchings(roster, intact)
        for number, (name, own) in enumerate(owners.items()):
            changes = {r: effects[r, step, k] for r, k in own.items() if (r, step, k) in effects}
            after = intact | {
                r: replace(intact[r], sections=effect.sections) for r, effect in changes.items()
            }
            splits = bool(changes) and _islands(after) + sum(e.apart for e in changes.values()) > _islands(
                intact
            )
            if (
                name in optional
                and number not in required
                and (splits or not all(effect.strikes for effect in changes.values()))
            ):
                continue
            for state in (number, number + SECOND_STATE)[: 1 + second]:
                acting = {
                    r: replace(intact[r], sections=acted[r, state].sections)
                    for r in loaded
                    if (r, state) in acted
                }
                switched = switchings(roster, after | acting) if changes or acting else usual
                states = {
                    region: OutageState(
                        step,
                        state,
                        own.get(region),
                        _if_other(switched[region], usual[region]),
                        _links(roster, region, changes),
                    )
                    for region in loaded
                }
                found.append(Contingency(step, state, name, splits, states))
    return found


def check_outages(total: int) -> None:
    if total > MOST_OUTAGES:
        raise InputError(f"outages times steps are {total:,}, and one problem may have {MOST_OUTAGES:,}")


def check_steps(loaded: Mapping[str, LoadedWindow], count: int) -> None:
    if odd := [name for name, reply in loaded.items() if len(reply.steps) != count or reply.branches < 0]:
        raise TielineError(f"region {odd[0]} answered with the wrong number of steps or outages")


def _if_other(switching: Switching, usual: Switching) -> Switching | None:
    return None if switching == usual else switching


def _links(roster: Roster, region: str, changes: Mapping[str, Effect]) -> tuple[str, ...]:
    """A DC tie is out if either side says so."""
    out = {name for effect in changes.values() for name in effect.links_out}
    return tuple(tie.name for tie in roster.members[region].ties if tie.name in out) if out else ()


def _islands(loaded: Mapping[str, Loaded]) -> int:
    """Count the islands among the sections that touch a closed tie."""
    sections = [section for reply in loaded.values() for section in reply.sections]
    sides = Counter(tie for section in sections for tie in section.ties)
    ends = sorted((tie, at) for at, section in enumerate(sections) for tie in section.ties if sides[tie] == 2)
    start, end = np.array([at for _, at in ends], dtype=np.int64).reshape(-1, 2).T
    return len(np.unique(components(len(sections), start, end)))
