"""Reading MATLAB's binary .mat files."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from tieline.errors import InputError
from tieline.models.grid.case import Case, Field
from tieline.models.grid.matpower.fields import as_field, case_from_fields
from tieline.models.grid.matpower.mfile import MAX_BYTES
from tieline.models.grid.matpower.parser import MAX_NESTING
from tieline.models.grid.text import MEGABYTE

_HEADER_BYTES = 128
_COMPRESSED = 15


def case_from_mat(content: bytes, source: str) -> Case:
    """The case is the struct `mpc`, the only struct, or else the file's own variables."""
    if content.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise InputError(f"{source}: this kind of .mat file is not read; save it again with the option -v7")
    try:
        _limit_unpacked_size(content, source)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # SciPy raises nearly any kind of error on a damaged file
        raise InputError(f"{source}: this is not a whole MATLAB .mat file ({error})") from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    structs = [name for name, value in variables.items() if _is_struct(value)]
    if "mpc" in structs or (len(structs) == 1 and "bus" not in variables):
        variables = _members(variables["mpc" if "mpc" in structs else structs[0]])
    return case_from_fields(source, dict(_fields(variables, "")), {})


def _limit_unpacked_size(content: bytes, source: str) -> None:
    byte_order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, room = _HEADER_BYTES, MAX_BYTES
    while byte_order and position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{byte_order}II", content, position)
        start, position = position + 8, position + 8 + size
        if kind == _COMPRESSED:
            room -= len(zlib.decompressobj().decompress(content[start:position], room + 1))
            if room < 0:
                raise InputError(
                    f"{source}: the file unpacks to more than the limit of {MAX_BYTES // MEGABYTE} MB"
                )


def _fields(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Field]]:
    for name, value in variables.items():
        if _is_struct(value) and prefix.count(".") < MAX_NESTING:
            yield from _fields(_members(value), f"{prefix}{name}.")
        elif sparse.issparse(value):
            if min(value.shape):
                yield prefix + name, ((None,),)  # only its presence matters
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1:
            yield prefix + name, str(value.item())
        else:
            yield prefix + name, as_field(value)


def _is_struct(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.names is not None and value.size == 1


def _members(value: Any) -> dict[str, Any]:
    return {name: value.flat[0][name] for name in value.dtype.names}
