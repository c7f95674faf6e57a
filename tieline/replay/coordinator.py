"""The logged replies are fed to the coordinator's state machine, which must make the logged requests."""

import json
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from itertools import takewhile
from typing import NoReturn, TypeVar

from pydantic import ValidationError

from tieline.coordinator.conversation import Conversation
from tieline.coordinator.drive import drive
from tieline.coordinator.process import timeless
from tieline.coordinator.roster import Roster, join, prepare
from tieline.coordinator.solve.conversation import solve
from tieline.coordinator.solve.job import SolveJob
from tieline.errors import InputError, TielineError
from tieline.protocol.compare import first_difference
from tieline.protocol.log import Record
from tieline.protocol.messages import Audit, Introduce, Load, Prepare, Reply, Request
from tieline.protocol.study import StudyRequest
from tieline.replay.difference import Parting, parting
from tieline.replay.transcript import Exchange, Transcript
from tieline.replay.verdict import SIDES, ReplayVerdict

T = TypeVar("T")


class _Over(Exception):
    """The log has ended, or has parted from the replay."""


def verify_coordinator(transcript: Transcript) -> ReplayVerdict:
    replay = _Replay(transcript)
    with suppress(_Over):
        replay.run()
    return replay.verdict


class _Replay:
    def __init__(self, transcript: Transcript) -> None:
        self.verdict = ReplayVerdict("the coordinator")
        self._transcript = transcript
        self._rest = deque(entry for entry in transcript.entries if getattr(entry, "kind", "") != "note")
        self._number = 0  # of the last message that agreed
        self._stopped = ""  # the error with which the machine last gave up

    def run(self) -> None:
        """Each solve is replayed by itself, so that a log may begin in the middle of a study."""
        joining = takewhile(
            lambda exchange: isinstance(exchange.request, Introduce), self._transcript.exchanges
        )
        roster = self._follow(join([exchange.region for exchange in joining]))
        while self._rest:
            entry = self._rest[0]
            if isinstance(entry, Record):
                self._rest.popleft()
                if roster and entry.kind == "job":
                    self._solve(roster, str(entry.content))
            elif isinstance(entry.request, StudyRequest | Audit):
                self._rest.popleft()
                self.verdict.passed_over += 1
            elif roster and isinstance(asked := entry.request, Prepare):
                roster.layout = None
                self._follow(
                    prepare(
                        roster,
                        asked.method,
                        asked.formulation,
                        asked.coupling,
                        asked.imbalance_price,
                        asked.linked,
                        asked.storage,
                        asked.voltages,
                        asked.assess,
                    )
                )
            else:
                self._part(f"{entry.place}: the log goes on, but the replay has ended{self._stopped}")

    def _solve(self, roster: Roster, logged_job: str) -> None:
        try:
            job = SolveJob.model_validate_json(logged_job)
        except ValidationError as error:
            raise InputError(f"{self._transcript.path}: its settings are not this Tieline's") from error
        requests = (entry.request for entry in self._rest if isinstance(entry, Exchange))
        sample = next((request.sample for request in requests if isinstance(request, Load)), None)
        outcome = self._follow(solve(roster, job, sample))
        if self._rest and isinstance(record := self._rest[0], Record) and record.kind == "outcome":
            replayed = json.loads(timeless(outcome)) if outcome else None
            if difference := first_difference(json.loads(str(record.content)), replayed):
                place = ".".join(map(str, ("result", *difference.path)))
                self._part(f"solve {job.number}: {place} is not the same in the log and in the replay")

    def _follow(self, conversation: Conversation[T]) -> T | None:
        """Return what the conversation returns, or None if it ends in an error, as the run's may have."""
        self._stopped = ""
        try:
            return drive(conversation, self._replies)
        except TielineError as error:
            self._stopped = f" ({error})"
            return None

    def _replies(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        exchanges = [self._match(region, request) for region, request in requests.items()]
        replies = {exchange.region: exchange.reply for exchange in exchanges if exchange.reply is not None}
        if len(replies) < len(requests):
            raise _Over
        return replies

    def _match(self, region: str, request: Request) -> Exchange:
        if not self._rest and self._transcript.stop is None:
            raise _Over
        logged = self._rest.popleft() if self._rest else None
        if not isinstance(logged, Exchange) or logged.region != region:
            self._part(
                f"after message {self._number}, only the replay sends {type(request).__name__} to {region}"
            )
        self.verdict.parting = parting(logged, logged.request, request, SIDES)
        if self.verdict.parting:
            raise _Over
        self.verdict.agreed += 1
        self._number = logged.number
        return logged

    def _part(self, text: str) -> NoReturn:
        self.verdict.parting = Parting(self._number + 1, text)
        raise _Over
