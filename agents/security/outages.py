"""A region keeps its outages to itself. It tells only how its ties hang together after each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tieline.agents.solve.inputs import RegionInputs
from tieline.agents.solve.switching import Topology
from tieline.arrays import Floats
from tieline.errors import TielineError
from tieline.formats.sheets.contingencies import read_own_outages
from tieline.models.grid.outages import Outage, emergency_ratings, in_emergency, own_outages, told_apart
from tieline.models.grid.plans import ActionPlan
from tieline.models.grid.regions.ties import TieLine
from tieline.models.grid.states import INTACT, SECOND_STATE, OperatingState, StateTree
from tieline.models.grid.tables import Grid
from tieline.protocol.messages import Effect, OutageState, Switching


class Outages:
    """The region's own contingencies are those that it lists and then, for `all`, its single branches."""

    def __init__(
        self,
        listed: Sequence[Outage],
        own: Sequence[Outage],
        steps: Sequence[Topology],
        ties: tuple[TieLine, ...],
        ratings: Floats,
    ) -> None:
        """`ratings` are those that hold after an outage."""
        self.own, self._steps, self._ties, self._ratings = own, steps, ties, ratings
        self.joint = tuple(outage.joint for outage in listed)
        self._asked: dict[int, Outage] = {}  # the region's part of each so far, by the coordinator's numbers
        rows = steps[0].grid.dclines.row
        self._dc_ties = {tie.name: int(rows[tie.position]) for tie in ties if tie.is_dc}

    @classmethod
    def of(cls, inputs: RegionInputs, contingencies: str, steps: Sequence[Topology]) -> "Outages":
        """Read those that `LoadWindow.contingencies` asks for."""
        if contingencies == "none":
            return cls([], [], steps, inputs.ties, np.zeros(0))
        case, region = inputs.case, inputs.region
        listed = read_own_outages(inputs.folder.bundle, case, region.grid)
        own = told_apart(own_outages(listed, region, contingencies == "all"))
        return cls(listed, own, steps, inputs.ties, emergency_ratings(case, region.grid))

    def take(self, steps: Sequence[Topology]) -> None:
        """Go on from other preventive switching."""
        self._steps = steps

    def effects(self) -> tuple[Effect, ...]:
        found = []
        for step, intact in enumerate(self._steps):
            for number, outage in enumerate(self.own):
                after, strikes = self._topology(intact, outage), outage.strikes(intact.grid)
                dc_ties = tuple(name for name, row in self._dc_ties.items() if row in outage.dclines)
                apart = _inner_sections(after) - _inner_sections(intact)
                if after.told != intact.told or apart or dc_ties or not strikes:
                    found.append(Effect(step, number, after.told, apart, dc_ties, strikes))
        return tuple(found)

    def state(
        self, asked: OutageState, switchings: Sequence[Switching], tree: StateTree, plan: ActionPlan
    ) -> OperatingState:
        """Return the region's state after a contingency, which may be another region's."""
        known = 0 <= asked.step < len(self._steps) and set(asked.links_out) <= self._dc_ties.keys()
        if not (known and asked.number >= 0 and (asked.own is None or 0 <= asked.own < len(self.own))):
            raise TielineError("an outage must name this region's own steps, outages and ties")
        outage = Outage("") if asked.own is None else self.own[asked.own]
        self._asked[asked.number % SECOND_STATE] = outage
        links = (*outage.dclines, *(self._dc_ties[name] for name in asked.links_out))
        after = self._topology(self._switched(asked.step, asked.number, plan), replace(outage, dclines=links))
        grid = after.switched(asked.switching or switchings[asked.step])
        ratings = self._ratings * (asked.number < SECOND_STATE)
        return tree.after((asked.step, asked.number), in_emergency(grid, ratings), outage.name)

    def switched_effects(self, plan: ActionPlan) -> tuple[Effect, ...]:
        """Tell how the ties hang together in each state in which the region switches after an outage."""
        found = []
        for number in sorted({state for state, _ in plan.taken} - {INTACT}):
            after = self._topology(self._switched(0, number, plan), self._asked[number % SECOND_STATE])
            found.append(Effect(0, number, after.told, 0, (), True))
        return tuple(found)

    def before_actions(self, state: OperatingState) -> Grid:
        """Return the grid as an outage leaves it, before any curative switching."""
        return self._asked[state.contingency % SECOND_STATE].apply(self._steps[state.step].grid)

    def strikes_here(self, number: int) -> bool:
        outage = self._asked.get(number, Outage(""))
        return bool(outage.branches or outage.generators or outage.dclines)

    def name(self, number: int) -> str:
        """Return an outage's name, or the coordinator's number for it if it is another region's."""
        return self._asked.get(number, Outage("")).name or f"contingency {number}"

    def _switched(self, step: int, number: int, plan: ActionPlan) -> Topology:
        """The outage comes last, so that no action can close what it has taken out."""
        intact = self._steps[step]
        return (
            intact
            if (grid := plan.switched(intact.grid, number)) is intact.grid
            else Topology.of(grid, self._ties)
        )

    def _topology(self, intact: Topology, outage: Outage) -> Topology:
        if not (outage.branches or outage.generators or outage.dclines):
            return intact
        return Topology.of(outage.apply(intact.grid), self._ties)


def _inner_sections(topology: Topology) -> int:
    return len(topology.sections.reference) - len(topology.told)
