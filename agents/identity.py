"""A region introduces itself when it joins, and tells no more than this."""

import hashlib
import os
from dataclasses import dataclass, fields, replace

import numpy as np

from tieline.formats.operators.files import MODEL_FOLDER
from tieline.models.grid.offers import cost_level, power_of_two
from tieline.models.grid.regions.pairing import boundary_islands
from tieline.models.grid.regions.region import Region
from tieline.models.grid.regions.ties import TieLine
from tieline.models.grid.spanning import limits_digests
from tieline.models.grid.tables import identifying_columns
from tieline.models.grid.topology import in_service, rows_of
from tieline.protocol import messages as m
from tieline.scenarios.bundle import RegionBundle


@dataclass(frozen=True)
class Policy:
    """It says what a region's operator allows, and insists on."""

    reveal_loads: bool = False
    reveal_supply: bool = False
    objective: str = "cost"
    formulation: str | None = None
    imbalance_price: float | None = None
    own_model: bool = False  # whether the bundle was made from the operator's own model

    @classmethod
    def of(cls, bundle: RegionBundle) -> "Policy":
        keys = {field.name: getattr(bundle, field.name) for field in fields(cls) if field.name != "own_model"}
        return cls(**keys, own_model=(bundle.folder / MODEL_FOLDER).is_dir())


def introduce(region: Region, ties: tuple[TieLine, ...], policy: Policy) -> m.Introduction:
    grid = region.grid
    return m.Introduction(
        region=region.name,
        pid=os.getpid(),
        base_mva=float(grid.base_mva),
        buses=len(grid.buses),
        has_reference=bool(grid.buses.reference.any()),
        ties=tuple(m.Tie(tie.name, tie.neighbour, tie.digest) for tie in ties),
        cost_level=cost_level(grid, policy.objective),
        fingerprint=fingerprint(region),
        objective=policy.objective,
        formulation=policy.formulation,
        imbalance_price=policy.imbalance_price,
        open_ends=boundary_islands(region),
        version=m.VERSION,
        own_model=policy.own_model,
        discrete=bool(grid.remedies.network_actions or any(map(len, grid.controls.steps))),
        limits=limits_digests(grid),
        load_level=power_of_two(float(np.abs(grid.buses.pd).mean())),
    )


def fingerprint(region: Region) -> str:
    """Return a digest of what the region has in service, apart from its loads. Stored studies go by it."""
    digest, grid = hashlib.sha256(repr((region.name, region.far.region)).encode()), in_service(region.grid)
    units = replace(grid.generators, curves=rows_of(grid.generators.curves, grid.generators.cut_by_curves()))
    for column in identifying_columns(replace(grid, generators=units)):
        # Single precision hides the last digits, in which two machines' arithmetic may differ.
        parts = [np.real(column), np.imag(column)] if np.iscomplexobj(column) else column
        digest.update((np.asarray(parts, dtype="<f4") + np.float32(0)).tobytes())
    return digest.hexdigest()[:16]
