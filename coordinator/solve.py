"""One solve, from the conditions to the verdict."""

import time
from dataclasses import replace
from typing import Literal

import numpy as np

from tieline.coordinator.conversation import Conversation, Progress, ask
from tieline.coordinator.cost_scale import ScaleWatch, least_cost
from tieline.coordinator.islands import switchings
from tieline.coordinator.outcome import Outcome, RegionOutcome, Seconds, Usage
from tieline.coordinator.roster import Roster, prepare
from tieline.coordinator.rounds import Exchange
from tieline.coordinator.verdict import Rules, Verdict, play
from tieline.errors import InputError
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import State
from tieline.models.consensus.methods import METHODS
from tieline.protocol.messages import Begin, Begun, Finish, Finished, Keep, Load, Loaded
from tieline.protocol.study import Sample
from tieline.scenarios.schema import Settings
from tieline.scenarios.section import Section


class SolveJob(Section):
    kind: Literal["solve"] = "solve"
    settings: Settings
    number: int = 1
    step: int | None = None  # of a series
    time: str | None = None  # of that step
    start: Literal["cold", "given", "solve", "study"] = "cold"  # with the next two, as in `Begin`
    start_number: int = 0
    start_name: str = ""
    keep: Keep = "solution"
    exhaust: bool = False  # play all `max_rounds`, as the paper's experiments do
    reveal: bool = False  # relay every load, for `features: system`
    hold: tuple[int, ...] = ()  # as in `Finish`
    absent: tuple[str, ...] = ()  # regions that a stand-in answers for, which leaves nothing to check

    @property
    def origin(self) -> str:
        """What it sets out from, as a result says it."""
        if self.start == "solve":
            return "previous"
        return self.start_name or self.start


def solve(roster: Roster, job: SolveJob, sample: Sample | None = None) -> Conversation[Outcome]:
    yield Progress("job", job.model_dump_json())
    settings, began = job.settings, time.perf_counter()
    name, method = settings.method.name, METHODS[settings.method.name]
    if name == "central" and len(roster.regions) > 1:
        raise InputError(f"the method central needs the whole grid as one region, not {len(roster.regions)}")
    layout = yield from prepare(
        roster, name, settings.formulation, settings.method.coupling, settings.imbalance_price
    )
    prepared, boundary = time.perf_counter(), layout.boundary
    learning = sample is not None or job.start in ("given", "study")
    load = Load(job.number, settings.scale, job.step, sample, job.reveal, job.time, learning)
    loaded = yield from ask(dict.fromkeys(roster.regions, load), Loaded)
    begins = _begins(roster, job, loaded, learning)

    levels, demand = (
        [reply.cost_level for reply in loaded.values()],
        sum(r.pd_mw for r in loaded.values()) / roster.base_mva,
    )
    watch = ScaleWatch(
        roster.cost_scale(levels) or layout.request.cost_scale, max(levels) * roster.base_ratio
    )
    exchange = Exchange(layout, least_cost(levels, demand), checked=not job.absent)
    options, verdict = settings.method.options(settings.tol, job.exhaust), None
    while verdict is None:
        start = yield from _begin(boundary, begins, watch.scale)
        exchange.begin(method.coordinate(boundary, _priced(start, 1 / watch.scale), options))
        limit = settings.max_rounds or len(exchange.history) + method.max_rounds
        rules = Rules(
            settings.tol, limit, job.exhaust, demand / roster.base_ratio, settings.max_rounds is not None
        )
        verdict = yield from play(roster, exchange, rules, watch)
        begins = {region: replace(begin, start="cold") for region, begin in begins.items()}

    found = yield from exchange.check()
    state = _priced(verdict.end.state, watch.scale)
    finished = yield from _finish(exchange, job, verdict, state)
    return Outcome(
        status=verdict.status,
        message=verdict.message,
        start=job.origin,
        objective=exchange.history[-1].objective,
        rounds=len(exchange.history),
        violation=found.violation,
        optimality=found.optimality,
        mismatch=exchange.history[-1].mismatch,
        imbalance_mw=sum(reply.imbalance_mw for reply in finished.values()),
        imbalance_mvar=sum(reply.imbalance_mvar for reply in finished.values()),
        seconds=Seconds(prepared - began, time.perf_counter() - prepared, exchange.waited + exchange.thought),
        regions=tuple(
            RegionOutcome(
                region, one.pid, one.buses, exchange.answers[region].objective, finished[region].export_mw
            )
            for region, one in roster.members.items()
        ),
        history=tuple(exchange.history),
        usage=Usage(
            exchange.region_seconds,
            exchange.ipopt_seconds,
            exchange.thought,
            exchange.iterations,
            tuple(reply.peak_bytes for reply in finished.values()),
        ),
        names=boundary.names,
        state=state,
    )


def _begins(roster: Roster, job: SolveJob, loaded: dict[str, Loaded], learning: bool) -> dict[str, Begin]:
    begin, replies = Begin(job.start, job.start_number, job.start_name), loaded.values()
    if learning:
        totals = np.array([(reply.pd_mw, reply.qd_mvar) for reply in replies]).ravel()
        begin = replace(begin, totals=totals, summaries=tuple(reply.summary for reply in replies))
    if job.reveal:
        loads = [np.zeros(0) if reply.loads is None else reply.loads for reply in replies]
        begin = replace(begin, system=np.concatenate(loads))
    return {region: replace(begin, switching=own) for region, own in switchings(roster, loaded).items()}


def _begin(boundary: Boundary, begins: dict[str, Begin], cost_scale: float) -> Conversation[State]:
    begun = yield from ask({name: replace(one, cost_scale=cost_scale) for name, one in begins.items()}, Begun)
    for warning in dict.fromkeys(reply.warning for reply in begun.values() if reply.warning):
        yield Progress("warning", warning)
    states = [reply.state for reply in begun.values()]
    common = sorted(set.intersection(*map(set, states)))
    start = {entry: np.concatenate([state[entry] for state in states]) for entry in common}
    if any(len(values) != len(boundary) for values in start.values()):
        raise InputError("the regions' starts do not fit their shared values")
    return start


def _finish(
    exchange: Exchange, job: SolveJob, verdict: Verdict, state: State
) -> Conversation[dict[str, Finished]]:
    boundary, borders = exchange.boundary, {} if job.absent else exchange.borders()
    primal, dual = np.abs(exchange.copies - exchange.copies[boundary.twin]), np.abs(verdict.end.dual_residual)
    requests = {
        region: Finish(
            status=verdict.status,
            state={entry: values[span] for entry, values in state.items()},
            rounds=len(exchange.history),
            primal_residual=float(primal[span].max(initial=0)),
            dual_residual=float(dual[span].max(initial=0)),
            keep=job.keep,
            border=borders.get(region),
            hold=job.hold,
        )
        for region, span in zip(boundary.regions, boundary.spans, strict=True)
    }
    return (yield from ask(requests, Finished))


def _priced(state: State, factor: float) -> State:
    """Methods work in scaled prices, while regions store theirs per hour and p.u."""
    return {entry: values * factor if entry.endswith("price") else values for entry, values in state.items()}
