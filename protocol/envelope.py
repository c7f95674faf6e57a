"""A message crosses the wire in an envelope. Four messages only keep a connection going."""

import reprlib
from dataclasses import dataclass
from typing import Literal, get_args

from tieline.protocol.codec import Malformed, added_fields, codec_of, pack, unpack
from tieline.protocol.messages import OLDEST_SPOKEN, VERSION, Reply, Request
from tieline.protocol.operation import OperationReply, OperationRequest
from tieline.protocol.service import ServiceReply, ServiceRequest

MAX_MESSAGE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Hello:
    """An agent is there. If it has heard a later `Ping`, is not busy and yet owes a reply, one was lost."""

    busy: bool
    ping: int | None = None  # the last that it heard; None on a connection that has just been made
    submitted: tuple[str, ...] = ()  # in a service: the times of the oldest steps in its inbox


@dataclass(frozen=True)
class Ping:
    """It asks an agent for a `Hello`."""

    serial: int = 0  # counts them on each connection, from 1


@dataclass(frozen=True)
class Stop:
    """The run is over."""

    exit_status: Literal[0, 1, 2]
    message: str


@dataclass(frozen=True)
class Stopped:
    """An agent has heard the `Stop`."""


ToAgent = Request | ServiceRequest | Ping | Stop
ToCoordinator = Reply | ServiceReply | Hello | Stopped
Body = ToAgent | ToCoordinator

_KINDS = {kind.__name__: kind for kind in get_args(Body)}
_ADDED_KINDS = {kind.__name__ for kind in get_args(OperationRequest | OperationReply)}
_SHAPE = [int, str, int, int, str, dict]


@dataclass(frozen=True)
class Envelope:
    region: str  # that sends it, or that it is sent to
    session: int  # drawn anew by each coordinator process
    number: (
        int  # of a request on its connection, from 1. A reply has its request's, and other messages have 0
    )
    body: Body


class OtherVersion(Malformed):
    """Every version of the protocol opens a message with its number and the region's name."""

    def __init__(self, version: int, region: str) -> None:
        super().__init__(f"it speaks protocol version {version}, and this Tieline speaks version {VERSION}")
        self.region = region[:1000]  # it is sent back


def encode(envelope: Envelope) -> bytes:
    kind: type = type(envelope.body)
    fields, new, version = codec_of(kind).flatten(envelope.body), added_fields(kind), VERSION
    if kind.__name__ not in _ADDED_KINDS and all(fields[name] == default for name, default in new.items()):
        fields, version = {name: fields[name] for name in fields if name not in new}, OLDEST_SPOKEN
    return _within_limit(
        pack((version, envelope.region, envelope.session, envelope.number, kind.__name__, fields))
    )


def decode(data: bytes, oldest: int = OLDEST_SPOKEN) -> Envelope:
    items = unpack(_within_limit(data))
    shape = list(map(type, items)) if type(items) is list else []
    if shape[:2] == _SHAPE[:2] and not oldest <= items[0] <= VERSION:
        raise OtherVersion(*items[:2])
    if shape != _SHAPE:
        raise Malformed("it is not an envelope: version, region, session, number, kind and fields")
    version, region, session, number, kind, fields = items
    if kind not in _KINDS:
        raise Malformed(f"there is no message called {reprlib.repr(kind)}")
    if version == OLDEST_SPOKEN:
        fields = added_fields(_KINDS[kind]) | fields
    body = codec_of(_KINDS[kind], version < OLDEST_SPOKEN).restore(fields)
    return Envelope(region, session, number, body)


def _within_limit(data: bytes) -> bytes:
    if len(data) > MAX_MESSAGE_BYTES:
        raise Malformed(f"{len(data):,} bytes are more than the limit of {MAX_MESSAGE_BYTES:,}")
    return data
