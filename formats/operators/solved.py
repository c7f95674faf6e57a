"""A solution is written in each model's own format and, with pypowsybl, as one XIIDM network."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import quote

from tieline.errors import InputError, TielineWarning
from tieline.files import write_atomically
from tieline.formats.operators.case import equipment_of
from tieline.formats.operators.files import SOLVED_FOLDER, format_of
from tieline.formats.operators.solution import Columns, NamedSolution, NoDeviceError
from tieline.formats.powsybl.building import network_of
from tieline.formats.powsybl.library import Network
from tieline.formats.powsybl.solved import solved_network, write_merged, write_own_format
from tieline.formats.psse.solved import solved_raw
from tieline.models.grid.cases.case import Case, SourceModel
from tieline.models.grid.tables import Grid


def write_solved_models(
    folder: Path, case: Case, grid: Grid, tables: Mapping[str, Columns], voltages: str | None
) -> None:
    """Write solved.xiidm, and each model in its own format. `grid` has the conditions that were solved."""
    solution, networks = NamedSolution(case, grid, tables, scheduled=voltages == "scheduled"), []
    for model in case.models:
        stem = "solved" if len(case.models) == 1 else f"{SOLVED_FOLDER}/{quote(model.region, safe=' ')[:120]}"
        write = _write_psse if format_of(model) == "PSS/E" else _write_with_powsybl
        try:
            networks += write(folder / stem, model, solution)
        except NoDeviceError as error:
            warnings.warn(f"no solved model is written: {error}", TielineWarning, stacklevel=2)
            return
    if networks:
        write_merged(folder / "solved.xiidm", networks)


def _write_psse(stem: Path, model: SourceModel, solution: NamedSolution) -> list[Network]:
    """pypowsybl's own import would change the model, so the network is built from what Tieline reads back."""
    (name,), content = model.files, solved_raw(model, solution)
    write_atomically(Path(f"{stem}{Path(name).suffix}"), content)
    if find_spec("pypowsybl") is None:
        return []
    return [network_of(equipment_of([replace(model, files={name: content})])[0], solution, stem.name)]


def _write_with_powsybl(stem: Path, model: SourceModel, solution: NamedSolution) -> list[Network]:
    network = solved_network(model, solution)
    try:
        write_own_format(stem, network, model, solution)
    except InputError as error:
        warnings.warn(str(error), TielineWarning, stacklevel=2)
    return [network]
