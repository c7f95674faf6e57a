"""A region keeps what its solves and load flows have shown, for as long as the same conditions are loaded."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tieline.agents.security.screening import SurvivedState
from tieline.agents.warm_start.start import WarmStart
from tieline.arrays import Floats, Ints
from tieline.models.grid.states import SECOND_STATE, Regulation, StateKey, StateValues
from tieline.models.opf.verify.monitoring import Monitored

MOST_CHANGES = 2  # of a unit between holding a voltage and not. After so many, it must hold it


@dataclass
class StateFindings:
    latest: dict[StateKey, StateValues] = field(default_factory=dict)  # the last solution of each state
    survived: dict[StateKey, SurvivedState] = field(default_factory=dict)  # at any dispatch so far
    ends: dict[StateKey, WarmStart] = field(default_factory=dict)  # where it was found, to resume from
    unsolved: set[StateKey] = field(default_factory=set)  # the states whose last load flow diverged
    schedule: StateValues | None = None  # the intact grid's load flow, before any action
    before: dict[StateKey, Floats] = field(default_factory=dict)  # the branches' loadings in the schedule

    def keep(self, found: SurvivedState) -> None:
        self.survived[found.state.key] = found
        self.unsolved.discard(found.state.key)

    def diverged(self, key: StateKey, before: bool) -> None:
        self.unsolved.add(key)
        for own in (key, (key[0], key[1] + SECOND_STATE)):
            self.survived.pop(own, None)
        if before:
            self.before.pop(key, None)

    def note_schedule(self, key: StateKey, watched: Sequence[Monitored]) -> None:
        """Keep the loadings of a state of the schedule, which is given with both its limits."""
        self.before[key] = watched[0].beside(watched[1])


@dataclass
class Posing:
    """It holds how each state is posed. A unit that keeps leaving and meeting a limit is kept within it."""

    regulations: dict[StateKey, Regulation] = field(default_factory=dict)
    _changes: dict[StateKey, Ints] = field(default_factory=dict)

    def take(self, key: StateKey, found: Regulation) -> None:
        holding = np.isnan(found.reactive)
        changes = self._changes.setdefault(key, np.zeros(len(holding), dtype=np.int64))
        if (last := self.regulations.get(key)) is not None:
            changes += holding != np.isnan(last.reactive)
        bounded = holding & (changes >= MOST_CHANGES)
        if last is not None and last.bounded.any():
            # At its limit, a load flow may find it on either side.
            found = replace(found, reactive=np.where(last.bounded, np.nan, found.reactive))
            bounded |= last.bounded
        self.regulations[key] = replace(found, bounded=bounded)
