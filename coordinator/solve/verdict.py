"""This module plays rounds until a solve has ended, and says how it did."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from tieline.coordinator.conversation import Conversation
from tieline.coordinator.roster import Roster
from tieline.coordinator.solve.cost_scale import ScaleWatch, agreed_level
from tieline.coordinator.solve.diagnosis import diagnose_regions, diagnose_ties
from tieline.coordinator.solve.rounds import RoundKeeper
from tieline.events import RoundPlayed
from tieline.models.consensus.exchange import Iterate
from tieline.protocol.messages import Status

# A solve is given up once regions have failed in this many rounds in a row.
MOST_FAILED_ROUNDS = 8
NEARLY_AGREED = 1e-2  # p.u. of mismatch

Interlude = Callable[[Iterate], Conversation[bool]]


@dataclass(frozen=True)
class Rules:
    tol: float
    limit: int  # of the rounds
    exhaust: bool  # play them all
    load: float  # of the whole grid, in p.u. of the base that the regions work in
    strict: bool  # the limit is the user's, and so is not counted anew after a revision of the cost scale
    ceiling: float = inf  # The solve is broken off once it is clear that its cost will end above this.


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    end: Iterate
    least_objective: float | None = None  # if it was broken off at the ceiling


def play(
    roster: Roster, rounds: RoundKeeper, rules: Rules, watch: ScaleWatch, interlude: Interlude | None = None
) -> Conversation[Verdict | None]:
    """Return the ending, or None if the solve must begin again with the better cost scale in `watch`.

    `interlude` comes after each round that does not end the solve, and may break it off.
    """
    tol, limit = rules.tol, rules.limit
    failed_rounds, next_check, first = 0, 0, len(rounds.history) + 1
    while True:
        iterate = yield from rounds.play_round()
        last, suboptimal = rounds.history[-1], False
        yield RoundPlayed(last.round, last.objective, last.mismatch)
        failed_rounds = failed_rounds + 1 if rounds.failed else 0
        due = not rules.exhaust and last.round >= next_check and rounds.expects_violation_below(tol)
        if rounds.failed:
            # A region's constraints do not depend on its target. Once it has solved, they are feasible.
            if last.round == first and (finding := (yield from diagnose_regions(roster, rounds.failed, tol))):
                return Verdict("infeasible", finding, iterate)
            if failed_rounds >= min(MOST_FAILED_ROUNDS, limit - first + 1):
                where = f"in region {', '.join(rounds.failed)}, in round {last.round}"
                return Verdict("failed", f"Ipopt found no solution {where}.", iterate)
        elif iterate.diverging and not rules.exhaust:
            if last.round < limit and watch.rise():
                return None
            return Verdict(
                "infeasible", (yield from diagnose_ties(roster, rounds, iterate.state["price"])), iterate
            )
        elif iterate.settled and (due or last.round >= limit):
            found = yield from rounds.check()
            if found.violation <= tol and found.optimality <= tol:
                return Verdict("converged", converged_message(found.violation, found.optimality), iterate)
            if suboptimal := found.violation <= tol:
                next_check = (
                    last.round + 2 + last.round // 20
                )  # a slow method would spend every other round here
            if last.round < limit:
                rounds.count_as_round()
        if not rounds.failed:
            telling = last.mismatch < NEARLY_AGREED and abs(last.objective) > rounds.least_cost
            watch.observe(*_levels(roster, rounds, rules.load), telling)
            if not (rules.exhaust or (rules.strict and len(rounds.history) >= limit)) and watch.revise(
                suboptimal
            ):
                return None
        challenging = rules.ceiling < inf and not rounds.failed
        if challenging and (least := rounds.least_objective(iterate, watch.scale)) > rules.ceiling:
            return Verdict("round_limit", "The solve was broken off.", iterate, least)
        if (
            interlude
            and not rounds.failed
            and len(rounds.history) < limit
            and (yield from interlude(iterate))
        ):
            return Verdict("round_limit", "The solve was broken off.", iterate)
        if len(rounds.history) >= limit:
            found = yield from rounds.check()
            if found.violation > tol:
                cause = f"the violation is {found.violation:.1e} p.u."
            elif found.optimality > tol:
                cause = f"the solution is feasible, but optimal only to {found.optimality:.1e} of its cost."
            else:
                cause = "the prices are still moving."
            return Verdict("round_limit", f"After {limit} round{'s' * (limit > 1)} {cause}", iterate)


def converged_message(violation: float, optimality: float) -> str:
    return (
        f"The solution satisfies the undivided problem to {violation:.1e} p.u., "
        f"and is optimal to {optimality:.1e} of its cost."
    )


def _levels(roster: Roster, rounds: RoundKeeper, load: float) -> tuple[float, float]:
    """Return the usual price, and the average cost, of 1 p.u. on the base that the regions work in."""
    answers = [rounds.answers[region] for region in roster.regions]
    price = agreed_level([answer.price_level for answer in answers], roster.sizes) * roster.base_ratio
    return price, sum(abs(answer.objective) for answer in answers) / load if load > 0 else price
