"""In screening, a region looks for a state that survives each contingency, and keeps those that it finds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tieline.agents.results.totals import StateTotals, totals_of
from tieline.agents.solve.program import RegionProgram
from tieline.arrays import Floats
from tieline.errors import TielineError
from tieline.models.grid.states import OperatingState, StateKey, StateValues
from tieline.models.opf.program import Instance
from tieline.models.opf.verify.states import Verifier, link_violation
from tieline.protocol import triangle
from tieline.protocol.messages import OpenScreen, OutageState
from tieline.protocol.security import Confirm, Confirmed, Recall, Screen, Screened

if TYPE_CHECKING:
    from tieline.models.opf.post_contingency import PostContingencySolution


@dataclass(frozen=True)
class SurvivedState:
    """It shows that a contingency is survived, for as long as the intact grid's solution stays
    near enough.
    """

    state: OperatingState
    values: StateValues  # without the multipliers
    allowed_changes: Mapping[str, Floats]  # from the intact grid's values
    violation: float  # apart from those changes
    totals: StateTotals
    by_itself: bool = False  # whether it is a load flow, which holds only at the dispatch that it was run for


@dataclass
class _OpenContingency:
    state: OperatingState
    instance: Instance
    solution: "PostContingencySolution | None"


class Screening:
    """It screens at one dispatch. The states in `survived` outlive it."""

    def __init__(
        self,
        program: RegionProgram,
        verifier: Verifier,
        survived: dict[StateKey, SurvivedState],
        state_of: Callable[[OutageState], OperatingState],
        intact: Sequence[StateValues],
        copies: Floats,
    ) -> None:
        """`intact` and `copies` begin with the solution of each step."""
        self._program, self._solver, self._verifier = program, program.post_contingency, verifier
        self._survived, self._state_of, self._intact, self._copies = survived, state_of, intact, copies
        self._untouched: dict[int, _OpenContingency] = {}  # by step, for those that change nothing here
        self._open: list[_OpenContingency] = []

    def handle(self, request: OpenScreen | Screen | Confirm | Recall) -> Screened | Confirmed:
        match request:
            case OpenScreen():
                self._open = [self._first_solve(outage) for outage in request.outages]
                return self._reply(self._open)
            case Screen():
                return self._screen(request)
            case Confirm():
                return self._confirm(request)
            case Recall():
                return self._recall(request.outages)

    def _screen(self, request: Screen) -> Screened:
        chosen = self._chosen(request.trials)
        for one, prices in zip(
            chosen, _rows(request.prices, len(chosen), self._copies.shape[1]), strict=True
        ):
            one.solution = self._solver.solve(
                one.instance, self._copies[one.state.step], prices, one.solution
            )
        return self._reply(chosen)

    def _confirm(self, request: Confirm) -> Confirmed:
        chosen, border, layout = self._chosen(request.trials), self._program.border, self._program.opf.layout
        for one, wanted in zip(chosen, _rows(request.borders, len(chosen), len(border.wants)), strict=True):
            if one.solution is None:
                raise TielineError("only a trial that was solved can be confirmed")
            values = layout.named(border.complete(one.solution.outputs, wanted))
            self._survived[one.state.key] = SurvivedState(
                one.state,
                {
                    quantity.name: values[quantity.name].copy()
                    for quantity in layout.quantities
                    if not quantity.dual
                },
                self._verifier.allowed_changes(one.state),
                self._verifier.own_violation(one.state, values, self._intact[one.state.step]),
                totals_of(self._program.solved(one.state, values)),
            )
        return self._recall([one.state.key for one in chosen])

    def _recall(self, keys: Sequence[StateKey]) -> Confirmed:
        violations = []
        for key in keys:
            if (kept := self._survived.get(key)) is None:
                raise TielineError("only an outage that was confirmed can be recalled")
            apart = link_violation(kept.allowed_changes, kept.values, self._intact[key[0]])
            violations.append(np.maximum(apart, kept.violation))
        return Confirmed(np.nan_to_num(violations, nan=1.0, posinf=1.0))

    def _first_solve(self, outage: OutageState) -> _OpenContingency:
        step = outage.step
        if step not in self._untouched:
            self._untouched[step] = self._solved(OutageState(step, 0, None, None), None)
        untouched = self._untouched[step]
        if outage.own is None and outage.switching is None and not outage.links_out:
            return replace(untouched, state=replace(untouched.state, contingency=outage.number))
        return self._solved(outage, untouched.solution)

    def _solved(self, outage: OutageState, near: "PostContingencySolution | None") -> _OpenContingency:
        state, usual = self._state_of(outage).without_actions(), self._copies[outage.step]
        instance = self._solver.instance(self._verifier.tree, state, self._intact[outage.step])
        return _OpenContingency(state, instance, self._solver.solve(instance, usual, 0 * usual, near))

    def _chosen(self, positions: Sequence[int]) -> list[_OpenContingency]:
        if not all(0 <= k < len(self._open) for k in positions):
            raise TielineError("a trial must be one of those that were opened")
        return [self._open[k] for k in positions]

    def _reply(self, chosen: Sequence[_OpenContingency]) -> Screened:
        count, border = self._copies.shape[1], self._program.border
        widths = (1, count, count * (count + 1) // 2, len(border.offers))
        values, copies, triangles, borders = (np.zeros((len(chosen), width)) for width in widths)
        for k, found in enumerate(one.solution for one in chosen):
            if found:
                values[k], copies[k] = found.value, found.copies
                triangles[k], borders[k] = triangle.pack(found.sensitivity), border.offer(found.outputs)
        solved = tuple(one.solution is not None for one in chosen)
        return Screened(solved, values.ravel(), copies.ravel(), triangles.ravel(), borders.ravel())


def _rows(values: Floats, count: int, width: int) -> Floats:
    if len(values) != count * width:
        raise TielineError(f"each trial must have {width} values")
    return values.reshape(count, width)
