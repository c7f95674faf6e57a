"""Numbers as spreadsheets write them, with either decimal mark. What could mean two things is not guessed."""

import re
from collections.abc import Sequence

import numpy as np

from tieline.arrays import Floats

_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][-+]?[0-9]+)?"
    )
    for mark, group in ((".", ", '"), (",", ". '"))
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in b"+,-.0123456789"}  # their full-width forms


def read_numerals(cells: Sequence[str], delimiter: str) -> tuple[Floats, dict[int, str]]:
    """The values, with NaN for an empty cell, and the cause for each cell that has no sure value."""
    if delimiter != ";" and not re.search(r"[^-+.0-9eE]", "".join(cells)):
        try:
            values = np.array([float(cell) if cell else np.nan for cell in cells])
            if not np.isinf(values).any():
                return values, {}
        except ValueError:
            pass

    point, comma = (np.array([_value(cell, mark) for cell in cells]) for mark in ".,")
    shows_point, shows_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    unreadable = np.isnan(point) & np.isnan(comma) & np.array([bool(cell) for cell in cells], dtype=bool)
    causes = dict.fromkeys(np.flatnonzero(unreadable).tolist(), "is not a number")
    if shows_point.any() and shows_comma.any():
        rarer = min(shows_comma, shows_point, key=np.count_nonzero)
        mixed = "has another decimal mark than the rest of the file; use one throughout"
        return point, causes | dict.fromkeys(np.flatnonzero(rarer).tolist(), mixed)

    # 1.234 and 1,234 are taken as fractions where the file shows that mark to be its decimal mark.
    mark = "," if shows_comma.any() else "." if shows_point.any() or delimiter != ";" else None
    for k in np.flatnonzero(np.abs(point - comma) > 0).tolist():
        if mark is None or mark not in cells[k]:
            small, large = sorted((point[k], comma[k]), key=abs)
            causes[k] = (
                f"could mean {small:g} or {large:g}; write it with no thousands separator, "
                "or with a fourth decimal"
            )
    return comma if mark == "," else point, causes


def _value(cell: str, mark: str) -> float:
    cell = cell.translate(_TYPOGRAPHY)
    if not _SPELLINGS[mark].fullmatch(cell):
        return np.nan
    for separator in " ',.".replace(mark, ""):
        cell = cell.replace(separator, "")
    value = float(cell.replace(mark, "."))
    return value if abs(value) < np.inf else np.nan
