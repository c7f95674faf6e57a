"""The files in which a region keeps labels and predictors: safetensors, with a versioned JSON header."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from tieline.errors import InputError
from tieline.files import write_atomically

FORMAT = 1

Arrays = Mapping[str, NDArray[Any]]


def write_archive(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    write_atomically(path, save(contiguous, {"tieline": json.dumps({"format": FORMAT, **header})}))


@contextmanager
def open_archive(path: Path) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """A file's header and arrays. An entry that the block misses in them is reported as damage."""
    try:
        with safe_open(path, "numpy") as file:
            header = json.loads(file.metadata()["tieline"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if header["format"] > FORMAT:
            raise InputError(f"{path}: its format {header['format']} needs a newer Tieline")
        yield header, arrays
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror or error}") from error
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: it is damaged; delete it and run the study again") from error


def nested(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def within(prefix: str, arrays: Arrays) -> dict[str, NDArray[Any]]:
    """Undoes `nested`."""
    start = f"{prefix}/"
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}
