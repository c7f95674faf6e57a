"""The coordinator's links to all its agents. Whatever goes wrong on the way costs only time."""

import math
import reprlib
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import cast

from tieline.coordinator.conversation import Progress
from tieline.coordinator.link import AgentLink
from tieline.errors import InputError, TielineError
from tieline.protocol.codec import Malformed
from tieline.protocol.envelope import (
    Body,
    Envelope,
    Hello,
    OtherVersion,
    Ping,
    Stop,
    Stopped,
    ToCoordinator,
    decode,
    encode,
)
from tieline.protocol.log import LogWriter
from tieline.protocol.messages import Refusal, Reply, Request
from tieline.protocol.service import Close, Serve, ServiceRequest
from tieline.protocol.sockets import TICK_S, Delivery, Listener, Refused

# Of silence, before the user hears of it. An agent that has joined gets longer, since it cannot answer while
# it loads PyTorch.
JOIN_NOTICE_S, NOTICE_S = 3.0, 15.0


class Silent(TielineError):
    """A region has not been heard for as long as the coordinator's patience."""


class Hub:
    def __init__(
        self,
        regions: Sequence[str],
        listener: Listener,
        log: LogWriter,
        patience_s: float,
        watch: Callable[[Progress], None],
    ) -> None:
        self._listener, self._log, self._patience_s, self._watch = listener, log, patience_s, watch
        self._session = secrets.randbits(63)
        self._links = {region: AgentLink(region, self._session) for region in regions}
        self._stops: dict[str, Stop] = {}  # once the run is over
        self._stopped: set[str] = set()

    def exchange(self, requests: Mapping[str, Request]) -> dict[str, Reply]:
        """Put each request to its region, and wait for all the replies."""
        links = [self._links[region] for region in requests]
        for link in links:
            self._ask(link, requests[link.region])
        return self._await(links)

    def _ask(self, link: AgentLink, request: Request | ServiceRequest) -> None:
        try:
            asked = link.ask(request)
        except Malformed as error:
            raise TielineError(f"a request to region {link.region} cannot be sent: {error}") from error
        self._log.write_message("sent", asked.request, asked.data)
        if link.due is asked:
            self._send_due(link)

    def _await(self, links: Sequence[AgentLink]) -> dict[str, Reply]:
        tick = time.monotonic() + TICK_S
        while waiting := [link for link in links if link.due]:
            if time.monotonic() >= tick:
                self._chase(waiting)
                tick = time.monotonic() + TICK_S
            self._listen(tick - time.monotonic())
        return {link.region: cast(Reply, link.reply) for link in links}

    def dismiss(self, stop: Stop, wait_s: float, *, absent_too: bool) -> None:
        """Tell the agents that the run is over, until they have heard it or the time is up."""
        self._stops = {link.region: self._discreet(stop, link) for link in self._links.values()}
        for region, told in self._stops.items():
            self._log.write("sent", self._encode(region, told))
        for _ in range(math.ceil(wait_s / TICK_S)):
            unaware = [(name, link) for name, link in self._links.items() if name not in self._stopped]
            awaited = {name for name, link in unaware if self._tell(link, self._stops[name]) or absent_too}
            tick = time.monotonic() + TICK_S
            while awaited - self._stopped and time.monotonic() < tick:
                self._listen(tick - time.monotonic())
            if awaited <= self._stopped:
                return

    def _discreet(self, stop: Stop, link: AgentLink) -> Stop:
        """A region's reason for refusing may quote its files, so no other region is told it."""
        for other in self._links.values():
            if isinstance(other.reply, Refusal) and other.reply.reason in stop.message:
                vague = Stop(stop.exit_status, f"region {other.region} could not go on")
                return stop if other is link else vague
        return stop

    def _chase(self, waiting: Sequence[AgentLink]) -> None:
        """Time is counted in ticks, so that a machine that was suspended does not blame the agents."""
        for link in waiting:
            link.silent_s += TICK_S
            if serial := link.pings.next_due(time.monotonic(), self._patience_s / 4):
                self._tell(link, Ping(serial))
        if away := [link for link in waiting if link.silent_s >= self._patience_s]:
            verb = "gave no answer" if any(link.route for link in away) else "did not join"
            complaints = "".join(f"; {link.complaint}" for link in away if link.complaint)
            raise Silent(f"{_named(away)} {verb} in {self._patience_s:g} s{complaints}")
        if any(link.silent_s == _notice_s(link) for link in waiting):
            missed = _named(link for link in waiting if link.silent_s >= _notice_s(link))
            self._watch(Progress("link", f"waiting up to {self._patience_s:g} s for {missed}"))

    def _listen(self, wait_s: float) -> None:
        for arrival in self._listener.receive(wait_s):
            if isinstance(arrival, Refused):
                self._warn(f"refused {arrival.what}")
                continue
            try:
                self._take(arrival, decode(arrival.data))
            except Malformed as error:
                self._refuse(arrival, error)

    def _take(self, arrival: Delivery, envelope: Envelope) -> None:
        body, link = envelope.body, self._links.get(envelope.region)
        if link is None or arrival.owner not in (None, envelope.region):
            fault = f"the key of region {arrival.owner} is not that of" if link else "no region is called"
            fault += f" {reprlib.repr(envelope.region)}"
            self._turn_away(arrival, envelope, Stop(2, f"the coordinator refused this agent: {fault}"))
            self._warn(f"refused an agent: {fault}")
        elif not isinstance(body, ToCoordinator):
            raise Malformed(f"only a coordinator sends {type(body).__name__}")
        elif arrival.route in link.past_routes:
            self._turn_away(arrival, envelope, Stop(1, "another agent has taken over this region"))
        elif self._stops:
            link.route = arrival.route
            if isinstance(body, Stopped):
                self._stopped.add(link.region)
            elif isinstance(body, Hello):
                self._tell(link, self._stops[link.region])
        elif isinstance(body, Hello):
            self._greet(link, arrival.route, body)
        elif not isinstance(body, Stopped) and _is_awaited(link, arrival.route, envelope):
            link.pings.replied(time.monotonic())
            if isinstance(body, Refusal) and link.due and isinstance(link.due.request.body, Serve | Close):
                self._warn(f"region {link.region}: {body.reason}")  # no one waits for these replies
            if link.settle(body):
                self._log.write_message("received", envelope, arrival.data)
            self._send_due(link)

    def _greet(self, link: AgentLink, route: bytes, hello: Hello) -> None:
        link.pings.answered(hello.ping, time.monotonic())
        link.submitted = hello.submitted
        if route != link.route:
            if link.route is not None:
                self._warn(f"region {link.region} has a new agent, which is catching up", again=True)
            link.meet(route)
        elif hello.busy or link.due is None:
            link.silent_s = 0.0
            return
        elif not link.pings.shows_loss(hello.ping):
            return
        self._send_due(link)

    def _refuse(self, arrival: Delivery, error: Malformed) -> None:
        routes = {link.route: link.region for link in self._links.values()}
        region = arrival.owner or routes.get(arrival.route)
        if isinstance(error, OtherVersion):
            region = region or error.region
            # Any answer lets that agent name the mismatch too.
            self._listener.send(arrival.route, self._encode(error.region, Ping()))
        link = self._links.get(region or "")
        if link is None:
            self._warn(f"refused a message from a stranger: {error}")
        elif isinstance(error, OtherVersion) and link.route is None and not self._stops:
            raise InputError(f"region {link.region}: {error}")
        else:
            link.complaint = f"refused a message from region {link.region}: {error}"
            self._warn(link.complaint)

    def _turn_away(self, arrival: Delivery, envelope: Envelope, stop: Stop) -> None:
        if not isinstance(envelope.body, Stopped):
            self._listener.send(arrival.route, self._encode(envelope.region, stop))

    def _send_due(self, link: AgentLink) -> None:
        if link.route is not None and link.due is not None:
            self._listener.send(link.route, link.due.data)
            link.pings.request_sent(time.monotonic())

    def _tell(self, link: AgentLink, body: Body) -> bool:
        return link.route is not None and self._listener.send(link.route, self._encode(link.region, body))

    def _encode(self, region: str, body: Body) -> bytes:
        return encode(Envelope(region, self._session, 0, body))

    def _warn(self, text: str, *, again: bool = False) -> None:
        if self._log.note(text, again=again):
            self._watch(Progress("warning", text))


def _is_awaited(link: AgentLink, route: bytes, reply: Envelope) -> bool:
    """Repeated and stale replies are not."""
    if link.due is None or route != link.route:
        return False
    return (reply.session, reply.number) == (link.session, link.due.request.number)


def _notice_s(link: AgentLink) -> float:
    return JOIN_NOTICE_S if link.route is None else NOTICE_S


def _named(links: Iterable[AgentLink]) -> str:
    names = [link.region for link in links]
    return f"region{'s' * (len(names) > 1)} {', '.join(names)}"
