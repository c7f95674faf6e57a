"""This is the one place where a region chooses what each state of a solve sets out from."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tieline.agents.folder import STATE_FILE, RegionFolder
from tieline.agents.solve.inputs import RegionInputs
from tieline.agents.warm_start.learner import MODEL_FOLDER
from tieline.agents.warm_start.start import WarmStart
from tieline.agents.warm_start.stored import StoredSolve
from tieline.errors import InputError
from tieline.models.consensus.problem import Problem
from tieline.models.grid.states import INTACT, StateKey, StateTree
from tieline.models.grid.storage import without_stores
from tieline.protocol import messages as m
from tieline.protocol.periods import begin_of_step

# A post-contingency state that sets out from its parent counts as this large a change of the conditions.
CHANGE_BY_OUTAGE = 0.25
CHANGE_BY_PASS = 0.05  # and one that goes on from the last pass of its solve as this


def choose_start(
    inputs: RegionInputs,
    problem: Problem,
    loads: Sequence[m.Load],
    request: m.BeginWindow,
    tree: StateTree,
    ends: Mapping[StateKey, WarmStart],
) -> WarmStart:
    """Return the start that `request` names.

    A contingency with none of its own takes its step's, at no price. A solve that names itself resumes
    from the `ends` of its last pass.
    """
    if request.start == "cold":
        return WarmStart()
    grids = [without_stores(state.grid) for state in tree.states[: tree.steps]]
    given = inputs.folder.given_start(loads[0].solve) if request.start == "given" else None
    if request.start == "solve" and request.number == loads[0].solve and ends:
        known = {
            key: replace(end, iterate=end.iterate.after_a_change(CHANGE_BY_PASS)) for key, end in ends.items()
        }
    elif path := _earlier_solve(inputs.folder, request, given):
        stored = StoredSolve.read(path)
        if fault := stored.problem.misfit(problem):
            raise InputError(f"{path}: this run {fault}")
        known = stored.starts(problem.method, [load.time for load in loads], grids)
    else:
        known = {
            (step, INTACT): inputs.learner.start(begin_of_step(request, step), problem, grid, given)
            for step, grid in enumerate(grids)
        }
    return WarmStart.joined(
        [known.get(state.key) or _after_outage(known[state.step, INTACT]) for state in tree.states]
    )


def _earlier_solve(folder: RegionFolder, request: m.Begin, given: Path | None) -> Path | None:
    """Return the state file that the request names, or None if it asks for a label or a prediction."""
    if request.start == "solve":
        return folder.state_file(request.number)
    if given is None or request.name == "learned":
        return None
    return given / STATE_FILE if request.name == "earlier" or not (given / MODEL_FOLDER).exists() else None


def _after_outage(intact: WarmStart) -> WarmStart:
    return WarmStart(intact.iterate.with_prices_times(0.0).after_a_change(CHANGE_BY_OUTAGE), intact.inner)
