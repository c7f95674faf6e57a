"""The codec turns dataclasses into the plain values that msgpack carries, and back, by their type hints.

Nothing is taken on trust: a value must have exactly the fields and types of its class, and be finite.
"""

import dataclasses
import math
import operator
import reprlib
from collections.abc import Callable
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import msgpack
import numpy as np

from tieline.arrays import Floats
from tieline.errors import TielineError

MAX_ITEMS = 131_072  # in a list or a map. A vector is bytes, and is bound only by the size of its message
HUGE = 1e30  # stands for a violation or a gap that is no number, since only finite numbers cross the wire
DTYPE = "<f8"
_DOUBLE = np.dtype(DTYPE)


class Malformed(TielineError):
    """A value is one that the protocol does not allow."""


class Codec(NamedTuple):
    flatten: Callable[[Any], Any]
    restore: Callable[[Any], Any]


def added(default: Any = dataclasses.MISSING, *, factory: Any = dataclasses.MISSING) -> Any:
    """Declare a field of a message that the protocol's latest version has added."""
    return dataclasses.field(default=default, default_factory=factory, metadata={"added": True})


@cache
def added_fields(kind: Any) -> dict[str, Any]:
    """Return a message's `added` fields, each with its default as it is written."""
    hints, absent = get_type_hints(kind), dataclasses.MISSING
    new = [field for field in dataclasses.fields(kind) if field.metadata.get("added")]
    defaults = {f.name: f.default if f.default_factory is absent else f.default_factory() for f in new}
    return {name: codec_of(hints[name]).flatten(default) for name, default in defaults.items()}


def pack(plain: Any) -> bytes:
    try:
        data: bytes = msgpack.packb(plain)
    except (OverflowError, UnicodeError) as error:
        raise Malformed(f"a value cannot be written: {error}") from error
    return data


def unpack(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data, max_array_len=MAX_ITEMS, max_map_len=MAX_ITEMS, max_ext_len=0)
    except (ValueError, msgpack.UnpackException) as error:
        raise Malformed("it is not one whole msgpack value within the limits") from error


@cache
def codec_of(hint: Any, older: bool = False) -> Codec:
    """Return a type's codec. In a value of an `older` version, a field that has a default may be absent."""
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _PLAIN:
        return _PLAIN[hint]
    if dataclasses.is_dataclass(hint):
        return _record(hint, older)
    if origin is Literal:
        return _choice(arguments)
    if origin in (Union, UnionType) and arguments[1:] == (NoneType,):
        return _optional(codec_of(arguments[0], older))
    if origin is tuple:
        return _sequence(codec_of(arguments[0], older)) if arguments[-1] is ... else _row(arguments)
    if origin is dict and arguments[0] is str:
        return _mapping(codec_of(arguments[1]))
    raise TypeError(f"a message cannot hold {hint}")


def _exactly(kind: type) -> Callable[[Any], Any]:
    def check(plain: Any) -> Any:
        if type(plain) is not kind:
            raise Malformed(f"expected {kind.__name__}, found {type(plain).__name__}")
        return plain

    return check


_text, _list, _map = _exactly(str), _exactly(list), _exactly(dict)


def _finite(number: Any) -> float:
    if type(number) is not float:
        raise Malformed(f"expected float, found {type(number).__name__}")
    if not math.isfinite(number):
        raise Malformed(f"{number} is not finite")
    return number


def _all_finite(vector: Floats) -> Floats:
    if 0 in np.isfinite(vector).tobytes():  # a third of the time of `.all()` on a short vector
        raise Malformed("a value is not finite")
    return vector


def _flatten_vector(vector: Floats) -> Any:
    if vector.ndim != 1:
        raise Malformed(f"expected a vector, found {vector.ndim} dimensions")
    return DTYPE, vector.shape, _all_finite(vector).astype(_DOUBLE, copy=False).tobytes()


def _restore_vector(plain: Any) -> Floats:
    data = plain[-1] if type(plain) is list and plain else None
    if type(data) is not bytes or len(data) % 8 or plain != [DTYPE, [len(data) // 8], data]:
        raise Malformed(f"expected a vector: {DTYPE}, its shape, and eight bytes for each value")
    return _all_finite(np.frombuffer(data, _DOUBLE).astype(np.float64))


_PLAIN: dict[Any, Codec] = {
    bool: Codec(bool, _exactly(bool)),
    int: Codec(operator.index, _exactly(int)),
    str: Codec(str, _text),
    bytes: Codec(bytes, _exactly(bytes)),
    float: Codec(lambda number: _finite(float(number)), _finite),
    Floats: Codec(_flatten_vector, _restore_vector),
}


def _choice(choices: tuple[Any, ...]) -> Codec:
    def check(value: Any) -> Any:
        if not any(type(value) is type(choice) and value == choice for choice in choices):
            raise Malformed(f"expected one of {', '.join(map(str, choices))}")
        return value

    return Codec(check, check)


def _optional(inner: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else inner.flatten(value),
        lambda plain: None if plain is None else inner.restore(plain),
    )


def _sequence(item: Codec) -> Codec:
    def flatten(values: Any) -> Any:
        if len(values) > MAX_ITEMS:
            raise Malformed(f"{len(values):,} items are more than the limit of {MAX_ITEMS:,}")
        return [item.flatten(value) for value in values]

    return Codec(flatten, lambda plain: tuple(map(item.restore, _list(plain))))


def _row(hints: tuple[Any, ...]) -> Codec:
    codecs = [codec_of(hint) for hint in hints]

    def restore(plain: Any) -> Any:
        if len(_list(plain)) != len(codecs):
            raise Malformed(f"expected {len(codecs)} items, found {len(plain)}")
        return tuple(codec.restore(item) for codec, item in zip(codecs, plain, strict=True))

    return Codec(lambda row: [codec.flatten(item) for codec, item in zip(codecs, row, strict=True)], restore)


def _mapping(item: Codec) -> Codec:
    return Codec(
        lambda values: {key: item.flatten(value) for key, value in values.items()},
        lambda plain: {_text(key): item.restore(value) for key, value in _map(plain).items()},
    )


def _record(kind: Any, older: bool) -> Codec:
    hints = get_type_hints(kind)
    codecs = {field.name: codec_of(hints[field.name], older) for field in dataclasses.fields(kind)}
    flatteners = {name: codec.flatten for name, codec in codecs.items()}
    restorers = {name: codec.restore for name, codec in codecs.items()}

    def convert(values: dict[str, Any], steps: dict[str, Callable[[Any], Any]]) -> dict[str, Any]:
        converted = {}
        for name, step in steps.items():
            try:
                converted[name] = step(values[name])
            except Malformed as error:
                raise Malformed(f"{kind.__name__}.{name}: {error}") from None
        return converted

    def restore(plain: Any) -> Any:
        if older and _required(kind) <= _map(plain).keys() <= codecs.keys():
            return kind(**convert(plain, {name: restorers[name] for name in plain}))
        if _map(plain).keys() != codecs.keys():
            odd = min(plain.keys() ^ codecs.keys(), key=repr)
            raise Malformed(f"{kind.__name__} {'lacks' if odd in codecs else 'has no'} {reprlib.repr(odd)}")
        return kind(**convert(plain, restorers))

    return Codec(lambda value: convert(vars(value), flatteners), restore)


@cache
def _required(kind: Any) -> frozenset[str]:
    absent = dataclasses.MISSING
    return frozenset(f.name for f in dataclasses.fields(kind) if f.default is f.default_factory is absent)
