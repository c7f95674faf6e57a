"""What a region says of itself when it joins."""

import hashlib
import os
from dataclasses import fields, is_dataclass

import numpy as np

from tieline.models.grid.region import Region
from tieline.models.grid.ties import ties_of
from tieline.models.opf.costs import cost_level
from tieline.protocol.messages import Introduction, Tie

# A stored start still fits when these change.
_FREE_TO_CHANGE = frozenset(
    {
        "pd",
        "qd",
        "area",
        "zone",
        "row",
        "name",
        "status",
        "shunt_from",
        "shunt_to",
        "current_from",
        "current_to",
    }
)


def introduce(region: Region) -> Introduction:
    grid = region.grid
    return Introduction(
        region=region.name,
        pid=os.getpid(),
        base_mva=float(grid.base_mva),
        buses=len(grid.buses),
        has_reference=bool(grid.buses.reference.any()),
        ties=tuple(Tie(tie.name, tie.neighbour, tie.digest) for tie in ties_of(region)),
        cost_level=cost_level(grid.generators),
        fingerprint=fingerprint(region),
    )


def fingerprint(region: Region) -> str:
    """A digest of the region's grid apart from its loads. Stored starts need it to stay as it is."""
    digest = hashlib.sha256(repr((region.name, region.far.region)).encode())

    def add(table: object) -> None:
        if not is_dataclass(table):
            # Single precision hides the last digits, in which two machines' arithmetic may differ.
            digest.update((np.asarray(table, dtype="<f4") + np.float32(0)).tobytes())
            return
        for field in fields(table):
            if field.name not in _FREE_TO_CHANGE:
                add(getattr(table, field.name))

    add(region.grid)
    return digest.hexdigest()[:16]
