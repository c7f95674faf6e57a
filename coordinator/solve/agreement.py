"""This module leads from the regions' conditions to their agreement, however many states there are."""

import time
from dataclasses import dataclass, replace

import numpy as np

from tieline.coordinator.conversation import Conversation, ask
from tieline.coordinator.roster import Roster
from tieline.coordinator.solve.cost_scale import ScaleWatch
from tieline.coordinator.solve.islands import switchings
from tieline.coordinator.solve.job import SolveJob
from tieline.coordinator.solve.outcome import Effort, Outcome, RegionOutcome, SolveSeconds
from tieline.coordinator.solve.rounds import RoundKeeper
from tieline.coordinator.solve.verdict import Interlude, Rules, Verdict, play
from tieline.errors import InputError
from tieline.events import Warned
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import State
from tieline.models.consensus.iterate import ConsensusIterate
from tieline.models.consensus.methods import METHODS
from tieline.protocol.messages import Begin, Begun, Finish, Finished, Loaded


@dataclass(frozen=True)
class Demands:
    """These are what one pass asks of its rounds, beyond the settings."""

    interlude: Interlude | None
    last_barrier: float  # as in `Options`
    patience: float  # the share of the method's usual rounds that may be played
    ceiling: float  # as in `Rules`


def agree(
    roster: Roster,
    job: SolveJob,
    rounds: RoundKeeper,
    watch: ScaleWatch,
    begins: dict[str, Begin],
    demand: float,
    demands: Demands,
) -> Conversation[Verdict]:
    """Play rounds from the regions' start, and again from cold if the cost scale proves wrong."""
    settings, boundary = job.settings, rounds.boundary
    method, options = METHODS[settings.method.name], settings.method.options(settings.tol, job.exhaust)
    options = replace(options, last_barrier=demands.last_barrier)
    while True:
        start = yield from _begin(boundary, begins, watch.scale)
        rounds.begin(method.coordinate(boundary, start.with_prices_times(1 / watch.scale).state, options))
        limit = settings.max_rounds or len(rounds.history) + int(demands.patience * method.max_rounds)
        rules = Rules(
            settings.tol,
            limit,
            job.exhaust,
            demand / roster.base_ratio,
            settings.max_rounds is not None,
            demands.ceiling,
        )
        if verdict := (yield from play(roster, rounds, rules, watch, demands.interlude)):
            return verdict
        begins = {region: replace(begin, start="cold") for region, begin in begins.items()}


def conclude(
    roster: Roster,
    job: SolveJob,
    rounds: RoundKeeper,
    verdict: Verdict,
    cost_scale: float,
    began: float,
    prepared: float,
) -> Conversation[Outcome]:
    """Have the regions keep their parts. The times are those of `time.perf_counter`."""
    found = yield from rounds.check()
    state = ConsensusIterate.of(verdict.end.state).with_prices_times(cost_scale).state
    finished = yield from _finish(rounds, job, verdict, state)
    return Outcome(
        status=verdict.status,
        message=verdict.message,
        start=job.origin,
        objective=rounds.history[-1].objective,
        rounds=len(rounds.history),
        violation=found.violation,
        optimality=found.optimality,
        mismatch=rounds.history[-1].mismatch,
        imbalance_mw=sum(reply.imbalance_mw for reply in finished.values()),
        imbalance_mvar=sum(reply.imbalance_mvar for reply in finished.values()),
        seconds=SolveSeconds(
            prepared - began,
            time.perf_counter() - prepared,
            rounds.slowest_region_seconds + rounds.coordinator_cpu_seconds,
        ),
        regions=tuple(
            RegionOutcome(
                region, one.pid, one.buses, rounds.answers[region].objective, finished[region].export_mw
            )
            for region, one in roster.members.items()
        ),
        history=tuple(rounds.history),
        usage=Effort(
            rounds.region_seconds,
            rounds.ipopt_seconds,
            rounds.coordinator_cpu_seconds,
            rounds.iterations,
            tuple(reply.peak_bytes for reply in finished.values()),
        ),
        names=rounds.boundary.names,
        state=state,
    )


def begins_of(roster: Roster, job: SolveJob, loaded: dict[str, Loaded], learning: bool) -> dict[str, Begin]:
    begin, replies = Begin(job.start, job.start_number, job.start_name), loaded.values()
    if learning:
        totals = np.array([(reply.pd_mw, reply.qd_mvar) for reply in replies]).ravel()
        begin = replace(begin, totals=totals, summaries=tuple(reply.summary for reply in replies))
    if job.reveal:
        loads = [np.zeros(0) if reply.loads is None else reply.loads for reply in replies]
        begin = replace(begin, system=np.concatenate(loads))
    return {region: replace(begin, switching=own) for region, own in switchings(roster, loaded).items()}


def _begin(boundary: Boundary, begins: dict[str, Begin], cost_scale: float) -> Conversation[ConsensusIterate]:
    begun = yield from ask({name: replace(one, cost_scale=cost_scale) for name, one in begins.items()}, Begun)
    for warning in dict.fromkeys(reply.warning for reply in begun.values() if reply.warning):
        yield Warned(warning)
    start = ConsensusIterate.joined([ConsensusIterate.of(reply.state) for reply in begun.values()])
    if any(len(values) != len(boundary) for values in start.state.values()):
        raise InputError("the regions' starts do not fit their shared values")
    return start


def _finish(
    rounds: RoundKeeper, job: SolveJob, verdict: Verdict, state: State
) -> Conversation[dict[str, Finished]]:
    boundary, borders = rounds.boundary, {} if job.absent else rounds.borders()
    primal, dual = np.abs(rounds.copies - rounds.copies[boundary.twin]), np.abs(verdict.end.dual_residual)
    requests = {
        region: Finish(
            status=verdict.status,
            state={entry: values[span] for entry, values in state.items()},
            rounds=len(rounds.history),
            primal_residual=float(primal[span].max(initial=0)),
            dual_residual=float(dual[span].max(initial=0)),
            keep=job.keep,
            border=borders.get(region),
            hold=job.hold,
        )
        for region, span in zip(boundary.regions, boundary.spans, strict=True)
    }
    return (yield from ask(requests, Finished))
