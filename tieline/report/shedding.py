"""This module finds the load that is shed in each state, in whichever table a result has it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from tieline.result import ActionRow, Result

SMALLEST_IMBALANCE = 0.01  # MW or MVAr

Element = int | str


@dataclass(frozen=True)
class ShedLoad:
    """This is what one state sheds."""

    contingency: str | None
    mw: float
    # The MW at each bus. Where a result has only a state's total imbalance, this is empty, and `mw` is an
    # upper bound, since that total also counts power that is left over.
    buses: Mapping[Element, float]

    @property
    def amount(self) -> str:
        return f"{'' if self.buses else 'up to '}{megawatts(self.mw)}"


def megawatts(mw: float) -> str:
    return f"{mw:z,.{1 if abs(mw) >= 1 else 2}f} MW"


def shed_load(result: Result) -> list[ShedLoad]:
    """Return the states that shed load: the intact grid, and then the outages, the worst first."""
    totals: dict[str | None, float | None] = {r.contingency: r.imbalance_mw for r in result.contingencies}
    lacking: dict[Element, float] = {b.bus: b.imbalance_mw for b in result.buses if b.imbalance_mw}
    return shed_by_state(lacking, result.actions, totals | {None: result.imbalance_mw})


def shed_by_state(
    lacking: Mapping[Element, float], actions: Iterable[ActionRow], totals: Mapping[str | None, float | None]
) -> list[ShedLoad]:
    """Join the intact grid's imbalance by bus, the actions, and each state's total imbalance."""
    moves: dict[str | None, dict[Element, float]] = defaultdict(dict)
    for row in actions:
        if row.kind == "shedding":
            moves[row.contingency][row.element] = (row.before or 0.0) - (row.after or 0.0)
    # A curative row counts from the load that the preventive ones have left.
    preventive = moves.pop(None, {})
    by_bus: dict[str | None, Mapping[Element, float]] = {
        outage: {bus: preventive.get(bus, 0.0) + own.get(bus, 0.0) for bus in preventive | own}
        for outage, own in moves.items()
    }
    if lacking or preventive:
        by_bus[None] = lacking or preventive
    found = [ShedLoad(state, total or 0.0, {}) for state, total in totals.items() if state not in by_bus]
    for state, buses in by_bus.items():
        short = dict(sorted(((bus, mw) for bus, mw in buses.items() if mw > 0), key=lambda pair: -pair[1]))
        found.append(ShedLoad(state, sum(short.values()), short))
    shed = (state for state in found if state.mw >= SMALLEST_IMBALANCE)
    return sorted(shed, key=lambda state: (state.contingency is not None, -state.mw))
