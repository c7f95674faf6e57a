"""A symmetric matrix crosses the wire as its upper triangle, row by row."""

from functools import lru_cache

import numpy as np

from tieline.arrays import Bools, Floats


def pack(matrix: Floats) -> Floats:
    return matrix[_upper(len(matrix))]


def unpack(triangle: Floats, size: int) -> Floats:
    matrix = np.empty((size, size))
    matrix[_upper(size)] = matrix.T[_upper(size)] = triangle
    return matrix


@lru_cache(maxsize=256)
def _upper(size: int) -> Bools:
    return np.triu(np.ones((size, size), dtype=np.bool_))
