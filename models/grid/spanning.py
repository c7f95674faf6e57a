"""Interfaces and zones of reserve span regions. Each region knows all their limits, and its own share."""

import hashlib
from dataclasses import replace

import numpy as np

from tieline.arrays import Floats
from tieline.models.grid.tables import Grid, rows_where


def as_given(values: Floats) -> Floats:
    """Return a user's numbers without the last digit, which their way through per unit may have changed."""
    return np.array([float(f"{value:.15g}") for value in values.tolist()])


def with_share_of_limits(part: Grid, whole: Grid) -> Grid:
    """Give a part of a grid every interface and zone, but only the terms and offers of its own equipment."""
    interfaces, zones = whole.interfaces, whole.reserves
    if not (len(interfaces) or len(zones)):
        return part
    terms, offers = interfaces.terms, zones.offers
    own = np.where(terms.is_dc, np.isin(terms.row, part.dclines.row), np.isin(terms.row, part.branches.row))
    return replace(
        part,
        interfaces=replace(interfaces, terms=rows_where(terms, own)),
        reserves=replace(zones, offers=rows_where(offers, np.isin(offers.generator, part.generators.row))),
    )


def limits_digests(grid: Grid) -> dict[str, str]:
    """Return a digest of the list of interfaces, and one of the zones, on which all regions must agree."""
    interfaces, zones = grid.interfaces, grid.reserves
    listed = {
        "interfaces": (interfaces.name, interfaces.low, interfaces.high, *vars(interfaces.exports).values()),
        "reserves": (zones.name, zones.required),
    }
    spelled = {
        key: [[f"{x + 0.0:.9g}" if isinstance(x, float) else x for x in own.tolist()] for own in columns]
        for key, columns in listed.items()
        if len(columns[0])
    }
    return {key: hashlib.sha256(repr(own).encode()).hexdigest()[:16] for key, own in spelled.items()}


def spelled_terms(grid: Grid, is_dc: bool, position: int) -> str:
    """Spell out how a tie counts in the interfaces. Both sides must agree on that, as on its parameters."""
    if not len(grid.interfaces):
        return ""
    terms, row = grid.interfaces.terms, (grid.dclines if is_dc else grid.branches).row[position]
    own = rows_where(terms, (terms.is_dc == is_dc) & (terms.row == row))
    listed = sorted(zip(own.interface.tolist(), own.end.tolist(), own.factor.tolist(), strict=True))
    return "".join(f" {interface}:{end}:{factor:.9g}" for interface, end, factor in listed)
