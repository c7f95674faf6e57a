"""One solve, from the loads to the verdict."""

import time
from typing import Literal

import numpy as np

from tieline.coordinator.conversation import Conversation, Progress, ask
from tieline.coordinator.diagnosis import diagnose_regions, diagnose_ties
from tieline.coordinator.outcome import Outcome, RegionOutcome, Seconds, Usage
from tieline.coordinator.roster import Roster, prepare
from tieline.coordinator.rounds import Exchange
from tieline.errors import InputError
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import Iterate, Method, State
from tieline.models.consensus.methods import METHODS
from tieline.protocol.messages import Begin, Begun, Finish, Finished, Keep, Load, Loaded, Status
from tieline.protocol.study import Sample
from tieline.scenarios.schema import Settings
from tieline.scenarios.section import Section

# A solve is given up once regions have failed in this many rounds in a row.
MOST_FAILED_ROUNDS = 8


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


def solve(roster: Roster, job: SolveJob, sample: Sample | None = None) -> Conversation[Outcome]:
    yield Progress("job", job.model_dump_json())
    settings, began = job.settings, time.perf_counter()
    method = METHODS[settings.method.name]
    if settings.method.name == "central" and len(roster.regions) > 1:
        raise InputError(f"the method central needs the whole grid as one region, not {len(roster.regions)}")
    layout = yield from prepare(roster, settings.method.name, settings.formulation, settings.method.coupling)
    prepared = time.perf_counter()
    start = yield from _begin(roster, layout.boundary, job, sample)
    options = settings.method.options(settings.tol, job.exhaust)
    exchange = Exchange(
        layout, method.coordinate(layout.boundary, _priced(start, 1 / roster.cost_scale), options)
    )
    status, message, end = yield from _play(roster, exchange, method, job)
    violation = yield from exchange.check()
    state = _priced(end.state, roster.cost_scale)
    finished = yield from _finish(exchange, job, status, state, end)
    return Outcome(
        status=status,
        message=message,
        objective=exchange.history[-1].objective,
        rounds=len(exchange.history),
        violation=violation,
        mismatch=exchange.history[-1].mismatch,
        seconds=Seconds(prepared - began, time.perf_counter() - prepared, exchange.waited + exchange.thought),
        regions=tuple(
            RegionOutcome(name, member.pid, member.buses, exchange.answers[name].objective)
            for name, member in roster.members.items()
        ),
        history=tuple(exchange.history),
        usage=Usage(
            exchange.region_seconds,
            exchange.ipopt_seconds,
            exchange.thought,
            exchange.iterations,
            tuple(reply.peak_bytes for reply in finished.values()),
        ),
        names=layout.boundary.names,
        state=state,
    )


def _begin(roster: Roster, boundary: Boundary, job: SolveJob, sample: Sample | None) -> Conversation[State]:
    load = Load(job.number, job.settings.scale, job.step, sample, job.reveal)
    loaded = (yield from ask(dict.fromkeys(roster.regions, load), Loaded)).values()
    totals = system = None
    if sample is not None or job.start in ("given", "study"):
        totals = np.array([(reply.pd_mw, reply.qd_mvar) for reply in loaded]).ravel()
    if job.reveal:
        system = np.concatenate([np.zeros(0) if reply.loads is None else reply.loads for reply in loaded])
    begin = Begin(job.start, job.start_number, job.start_name, totals, system)
    begun = yield from ask(dict.fromkeys(roster.regions, begin), Begun)
    for warning in dict.fromkeys(reply.warning for reply in begun.values() if reply.warning):
        yield Progress("warning", warning)
    states = [reply.state for reply in begun.values()]
    common = sorted(set.intersection(*map(set, states)))
    start = {entry: np.concatenate([state[entry] for state in states]) for entry in common}
    if any(len(values) != len(boundary) for values in start.values()):
        raise InputError("the regions' starts do not fit their shared values")
    return start


def _play(
    roster: Roster, exchange: Exchange, method: Method, job: SolveJob
) -> Conversation[tuple[Status, str, Iterate]]:
    tol, limit = job.settings.tol, job.settings.max_rounds or method.max_rounds
    failed_rounds = 0
    while True:
        iterate = yield from exchange.play_round()
        last = exchange.history[-1]
        yield Progress(
            "solve",
            f"round {last.round}, cost {last.objective:,.2f}, mismatch {last.mismatch:.1e}",
            last.round,
        )
        failed_rounds = failed_rounds + 1 if exchange.failed else 0
        if exchange.failed:
            # A region's constraints do not depend on its target. Once it has solved, they are feasible.
            if last.round == 1 and (finding := (yield from diagnose_regions(roster, exchange.failed, tol))):
                return "infeasible", finding, iterate
            if failed_rounds >= min(MOST_FAILED_ROUNDS, limit):
                names = ", ".join(exchange.failed)
                return "failed", f"Ipopt found no solution in region {names}, in round {last.round}.", iterate
        elif iterate.diverging and not job.exhaust:
            return "infeasible", (yield from diagnose_ties(roster, exchange, iterate.state["price"])), iterate
        elif iterate.settled and (
            last.round >= limit or (not job.exhaust and exchange.expects_violation_below(tol))
        ):
            if (violation := (yield from exchange.check())) <= tol:
                return (
                    "converged",
                    f"The solution satisfies the undivided problem to {violation:.1e} p.u.",
                    iterate,
                )
            if last.round < limit:
                exchange.count_as_round()
        if len(exchange.history) >= limit:
            violation = yield from exchange.check()
            cause = (
                f"the violation is {violation:.1e} p.u."
                if violation > tol
                else "the prices are still moving."
            )
            return "round_limit", f"After {limit} round{'s' * (limit > 1)} {cause}", iterate


def _finish(
    exchange: Exchange, job: SolveJob, status: Status, state: State, end: Iterate
) -> Conversation[dict[str, Finished]]:
    boundary = exchange.boundary
    primal, dual = np.abs(exchange.copies - exchange.copies[boundary.twin]), np.abs(end.dual_residual)
    requests = {
        region: Finish(
            status=status,
            state={entry: values[span] for entry, values in state.items()},
            rounds=len(exchange.history),
            primal_residual=float(primal[span].max(initial=0)),
            dual_residual=float(dual[span].max(initial=0)),
            keep=job.keep,
        )
        for region, span in zip(boundary.regions, boundary.spans, strict=True)
    }
    return (yield from ask(requests, Finished))


def _priced(state: State, factor: float) -> State:
    """Methods work in scaled prices, while regions store theirs per hour and p.u."""
    return {entry: values * factor if entry.endswith("price") else values for entry, values in state.items()}
