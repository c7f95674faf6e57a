"""The search for discrete actions is led here, by gains alone. docs/actions.md has its steps.

Each trial is a whole solve under some choices, in which the stepped controls that are not yet fixed are
continuous. A choice is a region and the number that it gave to a proposal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Protocol

from tieline.coordinator.conversation import Conversation
from tieline.protocol.operation import Reviewed

Choice = tuple[str, int]
Choices = tuple[Choice, ...]
Rank = tuple[bool, float]  # whether some limit is broken, and the cost with the price of that

WORST: Rank = (True, inf)
MOST_NEIGHBOURS = 12  # of one topology, that are tried
MOST_FINALISTS = 4  # that are solved once more at the end
GAP = 4.0  # in tolerances. A branch that cannot gain more is not searched


@dataclass(frozen=True)
class Candidate:
    choices: Choices
    rank: Rank = WORST
    reviews: Mapping[str, Reviewed] = field(default_factory=dict)
    screened: bool = False  # whether every outage was taken into account

    @property
    def loose(self) -> bool:
        """Tell whether some stepped control is not yet on a step."""
        return any(review.rounded is not None for review in self.reviews.values())


class Attempt(Protocol):
    def __call__(self, choices: Choices, bar: Rank, screening: bool = True) -> Conversation[Candidate]:
        """Solve under some choices, as long as the rank may end below `bar`."""


class Search:
    def __init__(self, attempt: Attempt, patience: int, tol: float, least_cost: float) -> None:
        """Each stage ends once so many trials in a row have brought nothing."""
        self._solve, self._patience, self._tol, self._least_cost = attempt, patience, tol, least_cost
        self._finished: list[Candidate] = []  # the trials that could be the answer
        self.relaxed: float | None = None  # the cost of the chosen topology, with every control continuous

    def run(self, root: Candidate) -> Conversation[Candidate]:
        topologies = yield from self._switch(root)
        best, origin = yield from self._step(topologies)
        if origin.loose and not origin.rank[0]:
            self.relaxed = origin.rank[1]
        return (yield from self._undo(best, origin.choices)) if best.rank < WORST else best

    def again(self, best: Candidate) -> Conversation[Candidate]:
        """Solve under a trial's choices once more, since the regions hold only their last solution.

        More outages may be active by now. If that makes the solve fail, the next best trials take its place.
        """
        others = sorted((one for one in self._finished if one is not best), key=lambda one: one.rank)
        for trial in [best, *others][:MOST_FINALISTS]:
            found = yield from self._dive((yield from self._attempt(trial.choices, WORST)), WORST)
            if found.rank < WORST and found.rank[0] <= trial.rank[0]:
                break
        return found

    def _attempt(self, choices: Choices, bar: Rank, screening: bool = True) -> Conversation[Candidate]:
        trial = yield from self._solve(choices, bar, screening)
        if trial.rank < bar and trial.screened and not trial.loose:
            self._finished.append(trial)
        return trial

    def _below(self, rank: Rank, tolerances: float = 1.0) -> Rank:
        """Return what a trial must be under, to be clearly better than one of this rank."""
        if rank == WORST:
            return rank
        return rank[0], rank[1] - tolerances * self._tol * max(abs(rank[1]), self._least_cost)

    def _switch(self, root: Candidate) -> Conversation[list[Candidate]]:
        """Take or drop one network action at a time, always from the best topology not yet gone on from."""
        seen, waiting, best, idle = {frozenset(root.choices): root}, [root], root, 0
        while waiting and idle < self._patience and best.rank != (False, 0.0):
            waiting.remove(
                here := min(waiting, key=lambda trial: self._below(trial.rank, -len(trial.choices)))
            )
            offers = [
                (-gain, name, number)
                for name, review in here.reviews.items()
                for number, gain in zip(review.switches, review.gains, strict=False)
            ]
            changed = [frozenset(here.choices) ^ {(name, number)} for _, name, number in sorted(offers)]
            for choices in [own for own in changed if own not in seen][:MOST_NEIGHBOURS]:
                trial = seen[choices] = yield from self._attempt(
                    tuple(sorted(choices)), self._below(best.rank)
                )
                best, idle = (trial, 0) if trial.rank < self._below(best.rank) else (best, idle + 1)
                waiting += [trial] * (trial.rank < WORST)
        return list(seen.values())

    def _step(self, topologies: list[Candidate]) -> Conversation[tuple[Candidate, Candidate]]:
        """Branch and bound over the steps. Return the best trial, and the topology that it came from."""
        order, idle, best = count(), 0, Candidate(topologies[0].choices)
        origin, waiting = topologies[0], list[tuple[Rank, int, Candidate, Candidate]]()
        for one in topologies:  # Of two equal ones, that with fewer actions comes first.
            heappush(waiting, (self._below(one.rank, -len(one.choices)), next(order), one, one))
        while waiting and idle < self._patience:
            *_, here, topology = heappop(waiting)
            if not here.rank < self._below(best.rank, GAP):
                continue
            stake, name = max((review.stake, name) for name, review in here.reviews.items())
            if here is topology or not stake or not idle % 4:
                leaf, idle = (yield from self._dive(here, self._below(best.rank))), idle + 1
                if leaf.rank < self._below(best.rank):
                    best, origin, idle = leaf, topology, 0
            for half in here.reviews[name].halves if here.rank < self._below(best.rank, GAP) else ():
                narrowed = (*here.choices, (name, half))
                trial = yield from self._attempt(narrowed, self._below(best.rank, GAP), screening=False)
                idle += 1
                heappush(waiting, (trial.rank, next(order), trial, topology))
        return best, origin

    def _dive(self, here: Candidate, bar: Rank) -> Conversation[Candidate]:
        """Fix the controls that are nearly on a step and solve again, until all are on one."""
        while here.rank < bar and (here.loose or not here.screened):
            early = any(review.preventive for review in here.reviews.values())
            rounded = [
                (name, review.rounded)
                for name, review in here.reviews.items()
                if review.rounded is not None and review.preventive == early
            ]
            here = yield from self._attempt((*here.choices, *rounded), bar)
        return here

    def _undo(self, best: Candidate, switches: Choices) -> Conversation[Candidate]:
        """Take back the actions that bring nothing: all at once, then by halves, and at last one by one."""
        bar = self._below(best.rank, -1.0)
        moves = [(name, number) for name, own in best.reviews.items() for number in own.undone]
        groups, idle = [group for group in (list(switches), moves) if group], 0
        while groups and idle < self._patience:
            group = groups.pop(0)
            kept = [choice for choice in best.choices if choice not in group]
            trial = yield from self._attempt((*kept, *(one for one in group if one not in switches)), bar)
            if trial.rank < bar and not trial.loose:
                best, idle = trial, 0
            else:
                groups += [group[: len(group) // 2], group[len(group) // 2 :]] * (len(group) > 1)
                idle += 1
        return best
