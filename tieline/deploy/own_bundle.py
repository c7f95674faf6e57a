"""This module makes one operator's bundle from its own model alone."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from tieline.errors import InputError
from tieline.formats.boundary import write_boundary
from tieline.formats.operators.case import UNPAIRED, case_from_models
from tieline.formats.operators.files import is_model, keep_model, read_model
from tieline.formats.sheets.writing import write_conditions
from tieline.formats.slices import write_slices
from tieline.formats.sources import load_case
from tieline.formats.yamlfile import validate, write_yaml
from tieline.local.inputs.division import divide
from tieline.local.inputs.limits import limited
from tieline.local.inputs.linking import share_linking
from tieline.local.results.outfolder import holds_anything
from tieline.models.grid.cases.columns import Bus
from tieline.models.grid.regions.partition import Partition
from tieline.models.grid.regions.region import OpenEnd
from tieline.protocol.endpoint import checked_endpoint
from tieline.scenarios.bundle import REGION_FILE, RegionFile
from tieline.scenarios.catalog import override
from tieline.scenarios.schema import Scenario


def write_own_bundle(folder: Path, scenario: Scenario, name: str, endpoint: str) -> list[OpenEnd]:
    """Write the bundle, and return where the model ends. The folder appears whole, or not at all."""
    connect = checked_endpoint(endpoint, has_keys=True)
    keys = validate(RegionFile, {"name": name, "connect": connect, "objective": scenario.objective}, "")
    if holds_anything(folder):
        raise InputError(
            f"{folder}: it is not empty, and its keys or work would be lost; choose another folder"
        )
    path = Path(str(scenario.case))
    if path.exists() and not is_model(path):
        raise InputError(f"{scenario.case}: this is no operator's model; `tieline split` divides other cases")
    case = (
        case_from_models([read_model(path)], partners_to_come=True)
        if path.exists()
        else load_case(scenario.case)
    )
    # Who has a partner is known only when the regions join.
    case = replace(case, notes=tuple(note for note in case.notes if UNPAIRED not in note))
    alone = override(scenario, regions=1).model_copy(update={"interfaces": None, "reserves": None})
    division = divide(alone, case)
    case, grid = division.case, limited(division.grid, division.case, scenario, None)
    ends = [
        OpenEnd(int(bus[Bus.BUS_I]), key, float(bus[Bus.BASE_KV]))
        for bus, key in zip(case.bus, case.names("bus", "pairing_key"), strict=True)
        if key and bus[Bus.BUS_I] in grid.buses.number
    ]
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".tieline-") as scratch:
        draft = Path(scratch, "bundle")
        write_yaml(draft / REGION_FILE, keys)
        write_slices([draft], case, grid, Partition((name,), np.zeros(len(grid.buses), dtype=np.int64)))
        if ends:
            write_boundary(draft, ends)
        for model in case.models:
            keep_model(draft, model)
        if scenario.has_conditions:
            write_conditions(draft, division.conditions)
        if division.linking.outages:
            share_linking([draft], division.regions, division.scenario, division.linking)
        draft.replace(folder)
    return ends
