"""The coordinator leads load flows by region, many states to a message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats
from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import BoundaryLayout
from tieline.models.consensus.load_flow import PortSystem
from tieline.models.grid.states import INTACT
from tieline.protocol.messages import Request
from tieline.protocol.operation import (
    EndFlows,
    Flowed,
    FlowsEnded,
    Judged,
    JudgeFlows,
    OpenFlows,
    Purpose,
    StepFlows,
)
from tieline.protocol.rounds import check_lengths
from tieline.protocol.switching import OutageState, Switching

BATCH = 32  # states that share their messages
MOST_STEPS = 50
MOST_STEPS_UNSETTLED = 15  # in a row. Newton's method has then lost its way
SETTLING = 5e-2  # p.u. of residual, below which units may meet their limits
SOLVED = 1e-4  # of the tolerance

States = Mapping[str, OutageState]  # one state, as each region is told of it


@dataclass(frozen=True)
class Judgement:
    """The pairs are for the temporary limits and for the permanent ones."""

    solved: bool = False
    violation: float = np.inf
    excess: tuple[float, float] = (np.inf, np.inf)
    margin: tuple[float, float] = (-np.inf, -np.inf)


@dataclass
class LoadFlows:
    layout: BoundaryLayout
    tol: float
    switchings: Mapping[str, tuple[Switching, ...]]  # of each step
    exchanges: int = 0

    def intact(self, step: int) -> States:
        return dict.fromkeys(self.switchings, OutageState(step, INTACT, None, None))

    def judge(
        self, purpose: Purpose, states: Sequence[States], second: bool
    ) -> Conversation[list[Judgement]]:
        """Solve some load flows, and have the regions check them against the equations and the limits."""
        solved, ended = yield from self._solve(purpose, states)
        count, layout = sum(solved), self.layout
        for (name, reply), offered in zip(ended.items(), layout.offered, strict=True):
            check_lengths(name, (reply.borders, count * offered))
        borders = np.hstack(
            [r.borders.reshape(count, n) for r, n in zip(ended.values(), layout.offered, strict=True)]
        )
        wanted = zip(ended, layout.wanted, strict=True)
        replies = yield from ask(
            {name: JudgeFlows(borders[:, at].ravel(), second) for name, at in wanted}, Judged
        )
        for name, one in replies.items():
            check_lengths(name, (one.violations, count), (one.excesses, 2 * count), (one.margins, 2 * count))
        violations = np.max([one.violations for one in replies.values()], axis=0).tolist()
        excesses = np.max([one.excesses for one in replies.values()], axis=0).reshape(count, 2).tolist()
        margins = np.min([one.margins for one in replies.values()], axis=0).reshape(count, 2).tolist()
        found = (
            Judgement(violation <= self.tol, violation, tuple(excess), tuple(margin))
            for violation, excess, margin in zip(violations, excesses, margins, strict=True)
        )
        return [next(found) if own else Judgement() for own in solved]

    def pose(self, states: Sequence[States]) -> Conversation[bool]:
        """Have the regions find which units are at their limits, and tell whether some load is cut off."""
        _, ended = yield from self._solve("posing", states)
        return any(reply.cut_off for reply in ended.values())

    def _solve(
        self, purpose: Purpose, states: Sequence[States]
    ) -> Conversation[tuple[list[bool], dict[str, FlowsEnded]]]:
        regions, solved = self.layout.boundary.regions, [False] * len(states)
        requests: dict[str, Request] = {
            name: OpenFlows(purpose, self.switchings[name], tuple(one[name] for one in states), self.tol)
            for name in regions
        }
        replies = yield from ask(requests, Flowed)
        systems = _systems(replies, len(states))
        trials, unsettled, settling = list(range(len(states))), [0] * len(states), [False] * len(states)
        for _ in range(MOST_STEPS):
            self.exchanges += 1
            inputs: dict[int, list[Floats]] = {}
            for k, (residual, models) in zip(
                trials, _by_trial(replies, [systems[k] for k in trials]), strict=True
            ):
                solved[k] = settling[k] and residual <= SOLVED * self.tol
                settling[k] = residual < SETTLING
                unsettled[k] = 0 if settling[k] else unsettled[k] + 1
                going = models and not solved[k] and unsettled[k] <= MOST_STEPS_UNSETTLED
                if going and (found := systems[k].solve(models)):
                    inputs[k] = found
            if not (trials := list(inputs)):
                break
            flags = tuple(settling[k] for k in trials)
            requests = {
                name: StepFlows(tuple(trials), np.concatenate([own[at] for own in inputs.values()]), flags)
                for at, name in enumerate(regions)
            }
            replies = yield from ask(requests, Flowed)
        ends = {
            name: EndFlows(tuple(solved), tuple(system.main[at] for system in systems))
            for at, name in enumerate(regions)
        }
        return solved, (yield from ask(ends, FlowsEnded))


def _systems(replies: Mapping[str, Flowed], count: int) -> list[PortSystem]:
    """Most outages leave the ties hanging together as they were, and so share one system."""
    for name, reply in replies.items():
        check_lengths(name, (reply.sections, count), (reply.anchors, count))
        check_lengths(
            name, *((flags, len(own)) for flags, own in zip(reply.anchors, reply.sections, strict=True))
        )
    ports = [reply.ports for reply in replies.values()]
    shapes = [tuple((r.sections[k], r.anchors[k]) for r in replies.values()) for k in range(count)]
    made = {shape: PortSystem(ports, *zip(*shape, strict=True)) for shape in set(shapes)}
    return [made[shape] for shape in shapes]


def _by_trial(
    replies: Mapping[str, Flowed], systems: Sequence[PortSystem]
) -> list[tuple[float, list[Floats]]]:
    """Return each trial's worst residual and the regions' models, of which it has none if one has failed."""
    models = []
    for at, (name, reply) in enumerate(replies.items()):
        check_lengths(name, (reply.solved, len(systems)), (reply.residuals, len(systems)))
        sizes = [system.sizes[at] * own for system, own in zip(systems, reply.solved, strict=True)]
        ends = np.cumsum([size * (size + 1) for size in sizes])
        check_lengths(name, (reply.models, ends[-1]))
        models.append(
            [own.reshape(n, n + 1) for own, n in zip(np.split(reply.models, ends[:-1]), sizes, strict=True)]
        )
    residuals = np.max([reply.residuals for reply in replies.values()], axis=0).tolist()
    sound = np.all([reply.solved for reply in replies.values()], axis=0)
    return [
        (residuals[k], [own[k] for own in models]) if sound[k] else (np.inf, []) for k in range(len(systems))
    ]
