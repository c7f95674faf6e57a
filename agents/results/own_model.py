"""A region's solution is written back into the operator's own model, if its bundle has one."""

import warnings
from collections.abc import Mapping
from typing import Any

from tieline.agents.folder import RegionFolder
from tieline.errors import InputError, TielineWarning
from tieline.formats.operators.files import MODEL_FOLDER, SOLVED_FILES, read_model
from tieline.models.grid.tables import Grid


def keep_solved_model(folder: RegionFolder, grid: Grid, part: Mapping[str, Any]) -> None:
    """Only a single solve that converged leaves one. A failure here does not undo the others' solution."""
    if not (folder.bundle / MODEL_FOLDER).is_dir():
        return
    for name in SOLVED_FILES:
        (folder.out / name).unlink(missing_ok=True)
    if part["status"] != "converged" or part["time"] is not None:
        return
    from tieline.formats.operators.case import case_from_models
    from tieline.formats.operators.solved import write_solved_models

    try:
        case = case_from_models([read_model(folder.bundle / MODEL_FOLDER)])
        write_solved_models(folder.out, case, grid, part, part.get("voltages"))
    except InputError as error:
        warnings.warn(f"solved.xiidm is not written: {error}", TielineWarning, stacklevel=2)
