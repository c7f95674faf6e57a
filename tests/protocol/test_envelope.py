import dataclasses
import struct
from types import NoneType
from typing import Literal, get_args, get_origin, get_type_hints

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline.arrays import Floats
from tieline.protocol.codec import MAX_ITEMS, Malformed
from tieline.protocol.compare import first_difference
from tieline.protocol.envelope import MAX_MESSAGE_BYTES, Body, Envelope, OtherVersion, decode, encode
from tieline.protocol.messages import OLDEST_SPOKEN, VERSION, Check, Checked, Finished, Prepared

FINITE = st.floats(allow_nan=False, allow_infinity=False)
SIMPLE = {
    NoneType: st.none(),
    bool: st.booleans(),
    int: st.integers(-(2**63), 2**63),
    float: FINITE,
    str: st.text(max_size=8),
    Floats: st.lists(FINITE, max_size=4).map(np.array),
}
ONE = struct.pack("<d", 1.0)


def values_of(hint):
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in SIMPLE:
        return SIMPLE[hint]
    if dataclasses.is_dataclass(hint):
        return st.builds(hint, **{name: values_of(field) for name, field in get_type_hints(hint).items()})
    if origin is Literal:
        return st.sampled_from(arguments)
    if origin is tuple and arguments[-1] is not ...:
        return st.tuples(*map(values_of, arguments))
    if origin is tuple:
        return st.lists(values_of(arguments[0]), max_size=3).map(tuple)
    if origin is dict:
        return st.dictionaries(SIMPLE[str], values_of(arguments[1]), max_size=3)
    return st.one_of(*map(values_of, arguments))


CHECKED = {"violation": 0.0, "saving": 0.0, "unpaid": 0.0}


def wire(kind, fields, version=OLDEST_SPOKEN):
    return msgpack.packb([version, "north", 7, 3, kind, fields])


@pytest.mark.parametrize("kind", get_args(Body), ids=lambda kind: kind.__name__)
@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(data=st.data())
def test_every_message_arrives_as_it_was_sent(kind, data):
    sent = Envelope("Île-de-France", 2**63 - 1, 5, data.draw(values_of(kind)))
    arrived = decode(encode(sent))
    assert first_difference(sent, arrived) is None
    assert encode(arrived) == encode(sent)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(body=values_of(Body), place=st.integers(0, 10_000), byte=st.integers(0, 255))
def test_a_changed_byte_is_refused_or_gives_a_sound_message(body, place, byte):
    data = bytearray(encode(Envelope("north", 7, 3, body)))
    data[place % len(data)] = byte
    try:
        arrived = decode(bytes(data))
    except Malformed:
        return
    assert first_difference(arrived, decode(encode(arrived))) is None


def test_the_layout_is_the_documented_one():
    sent = encode(Envelope("north", 7, 3, Check(np.array([1.0]))))
    assert sent == wire("Check", {"border": ["<f8", [1], ONE]})


def test_a_message_goes_out_in_the_latest_version_only_if_it_needs_that():
    plain, fuller = Checked(0.0), Checked(0.0, common={"ratio": np.array([1.0])})
    assert encode(Envelope("north", 7, 3, plain)) == wire("Checked", CHECKED)
    assert msgpack.unpackb(encode(Envelope("north", 7, 3, fuller)))[0] == VERSION
    with pytest.raises(Malformed, match="Checked lacks 'common'"):
        decode(wire("Checked", CHECKED, VERSION))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "msgpack"),
        (wire("Checked", {"violation": 0.0})[:-1], "msgpack"),
        (wire("Checked", {"violation": 0.0}) + b"\0", "msgpack"),
        (b"\x91" * 100_000, "msgpack"),
        (b"\xdd\xff\xff\xff\xff", "msgpack"),
        (b"\x81\x90\x00", "msgpack"),
        (wire("Prepared", {"copies": [""] * (MAX_ITEMS + 1), "offers": [], "wants": []}), "limits"),
        (msgpack.packb({"kind": "Ping"}), "not an envelope"),
        (msgpack.packb([True, "north", 7, 3, "Ping", {}]), "not an envelope"),
        (msgpack.packb([VERSION, "north", 7, True, "Ping", {}]), "not an envelope"),
        (wire("Shutdown", {}), "no message called 'Shutdown'"),
        (wire("Checked", {"saving": 0.0, "unpaid": 0.0}), "Checked lacks 'violation'"),
        (wire("Checked", CHECKED | {b"x": 1}), "Checked has no b'x'"),
        (wire("Checked", CHECKED | {"violation": "0"}), "Checked.violation: expected float, found str"),
        (wire("Checked", CHECKED | {"violation": float("nan")}), "not finite"),
        (wire("Ping", {"serial": True}), "expected int, found bool"),
        (wire("Stop", {"exit_status": 9, "message": ""}), "expected one of 0, 1, 2"),
        (wire("Check", {"border": ["<f8", [1], struct.pack("<d", np.inf)]}), "not finite"),
        (wire("Check", {"border": [">f8", [1], ONE]}), "expected a vector"),
        (wire("Check", {"border": ["<f8", [2], ONE]}), "expected a vector"),
        (wire("Check", {"border": ["<f8", [1, 1], ONE]}), "expected a vector"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_message_is_refused_with_its_cause(data, cause):
    with pytest.raises(Malformed, match=cause):
        decode(data)


def test_an_oversized_message_is_neither_sent_nor_read():
    with pytest.raises(Malformed, match="more than the limit"):
        encode(Envelope("north", 7, 3, Check(np.zeros(MAX_MESSAGE_BYTES // 8))))
    with pytest.raises(Malformed, match="more than the limit"):
        decode(bytes(MAX_MESSAGE_BYTES + 1))


@pytest.mark.parametrize(
    "body",
    [
        Checked(np.inf),
        Check(np.array([np.nan])),
        Check(np.eye(2)),
        Finished(2**64),
        Prepared(("",) * (MAX_ITEMS + 1), (), ()),
    ],
)
def test_what_would_be_refused_is_not_sent(body):
    with pytest.raises(Malformed):
        encode(Envelope("north", 7, 3, body))


def test_another_version_is_named_whatever_follows_the_region():
    with pytest.raises(OtherVersion, match=f"version {VERSION + 1}.*version {VERSION}") as caught:
        decode(msgpack.packb([VERSION + 1, "north", {"anything": "else"}]))
    assert caught.value.region == "north"
