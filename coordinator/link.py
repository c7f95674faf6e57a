"""What the coordinator remembers of one agent. It does no I/O."""

from collections import deque
from dataclasses import dataclass, replace

from tieline.coordinator.pings import Pings
from tieline.errors import TielineError
from tieline.protocol.compare import first_difference
from tieline.protocol.envelope import Envelope, encode
from tieline.protocol.messages import Finish, Introduce, Load, Prepare, Refusal, Reply, Request
from tieline.protocol.service import Close, Open, Serve, ServiceReply, ServiceRequest

PAST_ROUTES = 64  # so many replaced processes of a region are known for what they are


@dataclass(frozen=True)
class Exchange:
    request: Envelope
    data: bytes
    answered_by: type | None = None
    reply: Reply | ServiceReply | None = None  # kept only if it shows what the agent found in its files


class AgentLink:
    """Numbers a region's requests, and keeps those that a restarted agent must be told again."""

    def __init__(self, region: str, session: int) -> None:
        self.region = region
        self.session = session
        self.route: bytes | None = None  # to the agent's present process
        self.past_routes: deque[bytes] = deque(maxlen=PAST_ROUTES)
        self.pings = Pings()
        self.silent_s = 0.0
        self.complaint = ""  # about its last message that was refused
        self.reply: Reply | ServiceReply | None = None  # to the last request
        self.submitted: tuple[str, ...] = ()  # as its last `Hello` had it
        self._number = 0
        self._story: list[Exchange] = []
        self._owed: deque[Exchange] = deque()

    @property
    def due(self) -> Exchange | None:
        """The request that the agent is to answer next."""
        return self._owed[0] if self._owed else None

    def next_number(self) -> int:
        self._number += 1
        return self._number

    def renew(self, session: int) -> None:
        self.session, self._number, self._story, self._owed = session, 0, [], deque()

    def ask(self, request: Request | ServiceRequest) -> Exchange:
        envelope = Envelope(self.region, self.session, self.next_number(), request)
        exchange = Exchange(envelope, encode(envelope))
        self._owed.append(exchange)
        self.reply = None
        return exchange

    def meet(self, route: bytes) -> None:
        """A new process speaks for the region, and knows nothing yet."""
        if self.route is not None:
            self.past_routes.append(self.route)
        self.route, self.silent_s = route, 0.0
        self._owed = deque([*self._story, *(owed for owed in self._owed if owed.answered_by is None)])

    def settle(self, reply: Reply | ServiceReply) -> bool:
        """Take the reply to the request that was due. It is news unless the agent is catching up."""
        exchange = self._owed.popleft()
        self.silent_s, self.complaint = 0.0, ""
        if exchange.answered_by is not None:
            self._check_unchanged(exchange, reply)
            return False
        request = exchange.request.body
        if isinstance(request, Open | Load | Finish):
            kinds = (Serve, Introduce, Prepare, *[Open] * isinstance(request, Load))
            lasting = {type(told.request.body): told for told in self._story}
            self._story = [lasting[kind] for kind in kinds if kind in lasting]
            self._story.sort(key=lambda told: told.request.number)
        if not isinstance(request, Finish | Close):  # a solve that is over is never done again
            telling = reply if isinstance(request, Introduce | Open | Load) else None
            self._story.append(replace(exchange, answered_by=type(reply), reply=telling))
        self.reply = reply
        return True

    def _check_unchanged(self, exchange: Exchange, reply: Reply | ServiceReply) -> None:
        if isinstance(reply, Refusal) and exchange.answered_by is not Refusal:
            raise TielineError(f"region {self.region} came back, but cannot catch up: {reply.reason}")
        if exchange.reply is not None and first_difference(exchange.reply, reply):
            changed = "grid data" if isinstance(exchange.request.body, Introduce) else "loads"
            raise TielineError(f"region {self.region} came back with other {changed} than it began with")
