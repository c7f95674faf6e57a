"""The roster says who takes part, and whether they agree on the ties between them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tieline.arrays import Ints
from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.limits import differing_limits
from tieline.coordinator.pairing import pairings, unpaired
from tieline.coordinator.solve.cost_scale import agreed_level
from tieline.errors import InputError
from tieline.events import Warned
from tieline.models.consensus.boundary import Boundary
from tieline.models.grid.rebase import working_base
from tieline.models.grid.states import MENDING
from tieline.protocol.messages import Introduce, Introduction, Prepare, Prepared
from tieline.scenarios.schema import VoltagesName


@dataclass(frozen=True)
class BoundaryLayout:
    """It says how the regions' vectors fit together, for one way of building their programs."""

    request: Prepare
    boundary: Boundary
    offered: tuple[int, ...]  # per region, the length of its border
    wanted: tuple[Ints, ...]  # per region, positions in all the borders laid end to end

    def repeated(self, parents: tuple[int, ...]) -> "BoundaryLayout":
        """Return the layout of a tree, in which each region's vectors have one state's entries after
        another's.
        """
        count, sizes = len(parents), np.array(self.offered, dtype=np.int64)
        holder, first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
        places = (
            np.arange(len(holder)) + (count - 1) * first[holder] + np.arange(count)[:, None] * sizes[holder]
        )
        wanted = tuple(places[:, at].ravel() for at in self.wanted)
        return BoundaryLayout(
            self.request, self.boundary.repeated(parents), tuple((count * sizes).tolist()), wanted
        )


@dataclass
class Roster:
    members: dict[str, Introduction]
    layout: BoundaryLayout | None = None  # of the programs that the agents now hold

    @property
    def regions(self) -> tuple[str, ...]:
        return tuple(self.members)

    @property
    def base_mva(self) -> float:
        return next(iter(self.members.values())).base_mva

    @property
    def sizes(self) -> list[int]:
        return [member.buses for member in self.members.values()]

    @property
    def base_ratio(self) -> float:
        """Return the base that the regions work in, over the case's."""
        levels = [member.load_level for member in self.members.values()]
        load = float(np.average(levels, weights=np.maximum(self.sizes, 1)))
        return working_base(self.base_mva, load) / self.base_mva

    def spanning_tree(self) -> dict[str, str]:
        """Return each region's parent but the first region's. Where ties allow it, that is a neighbour."""
        root, *others = self.regions
        parents, reached = dict[str, str](), [root]
        for region in reached:
            for neighbour in (tie.neighbour for tie in self.members[region].ties):
                if neighbour not in reached:
                    parents[neighbour] = region
                    reached.append(neighbour)
        return dict.fromkeys(others, root) | parents

    def cost_scale(self, levels: Sequence[float]) -> float:
        """Return the cost scale that follows from the regions' marginal costs, or 0 if all is free."""
        return agreed_level(levels, self.sizes) * self.base_ratio


def join(regions: Sequence[str], run: str = "") -> Conversation[Roster]:
    members = yield from ask(dict.fromkeys(regions, Introduce(run)), Introduction)
    for warning in unpaired(members):
        yield Warned(warning)
    if requests := pairings(members, run):
        members |= yield from ask(requests, Introduction)
    if faults := list(_disagreements(members)):
        raise InputError(*faults)
    return Roster(members)


def prepare(
    roster: Roster,
    method: str,
    formulation: str,
    coupling: str,
    imbalance_price: float | None = None,
    linked: bool = False,
    storage: bool = False,
    voltages: VoltagesName = "free",
    assess: bool = False,
) -> Conversation[BoundaryLayout]:
    """Have the agents build their programs, unless they hold just these already."""
    scale = roster.cost_scale([member.cost_level for member in roster.members.values()]) or 1.0
    base = None if roster.base_ratio == 1 else roster.base_mva * roster.base_ratio
    request = Prepare(
        method, formulation, coupling, scale, imbalance_price, base, linked, storage, voltages, assess
    )
    if assess or any(member.limits or member.objective in MENDING for member in roster.members.values()):
        request = replace(request, tree=roster.spanning_tree())
    if roster.layout is None or roster.layout.request != request:
        if faults := list(_objections(roster.members, request)):
            raise InputError(*faults)
        roster.layout = None
        replies = yield from ask(dict.fromkeys(roster.regions, request), Prepared)
        roster.layout = _layout(request, replies)
    return roster.layout


def _objections(members: Mapping[str, Introduction], request: Prepare) -> Iterator[str]:
    for name, member in members.items():
        for key in ("formulation", "imbalance_price"):
            own, common = getattr(member, key), getattr(request, key)
            if own not in (None, common):
                yield f"region {name} insists on {key}: {own}, but the coordinator has {common or 'none'}"


def _disagreements(members: Mapping[str, Introduction]) -> Iterator[str]:
    first = next(iter(members.values()))
    ties = {(name, tie.neighbour, tie.name): tie for name, member in members.items() for tie in member.ties}
    for name, member in members.items():
        if member.region != name:
            yield f"the agent that joined as region {name} holds the bundle of region {member.region}"
        if member.objective != first.objective:
            yield f"region {name} minimises {member.objective}, but region {first.region} {first.objective}"
        if member.base_mva != first.base_mva:
            yield (
                f"region {name} has a base of {member.base_mva:g} MVA,"
                f" but region {first.region} has {first.base_mva:g} MVA"
            )
    for (name, neighbour, _), tie in ties.items():
        twin = ties.get((neighbour, name, tie.name))
        if neighbour not in members:
            yield f"region {name} lists the tie {tie.name} to region {neighbour}, which is not in this run"
        elif twin is None or neighbour == name:
            yield f"region {name} lists the tie {tie.name} to region {neighbour}, which does not list it"
        elif twin.digest != tie.digest and name < neighbour:
            yield f"regions {name} and {neighbour} give the tie {tie.name} different parameters or controls"
    yield from differing_limits(members)
    if not any(member.has_reference for member in members.values()):
        yield "no region has a reference bus: give one bus the type 3"


def _layout(request: Prepare, replies: Mapping[str, Prepared]) -> BoundaryLayout:
    offers = [name for reply in replies.values() for name in reply.offers]
    position = {name: index for index, name in enumerate(offers)}
    holders = Counter(name for reply in replies.values() for name in set(reply.copies))
    offerers = Counter(offers)
    for region, reply in replies.items():
        odd = [name for name in reply.copies if holders[name] != 2]
        odd += [name for name in reply.wants if offerers[name] != 1]
        odd += [name for name, count in Counter(reply.copies).items() if count > 1]
        if odd:
            raise InputError(
                f"region {region}: {odd[0]} has no one counterpart; do two regions use one bus number?"
            )
    return BoundaryLayout(
        request,
        Boundary.of({region: reply.copies for region, reply in replies.items()}),
        tuple(len(reply.offers) for reply in replies.values()),
        tuple(
            np.array([position[name] for name in reply.wants], dtype=np.int64) for reply in replies.values()
        ),
    )
