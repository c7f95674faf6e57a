"""A region keeps its part of the solution: as tables for its operator, and whole for a local run's check."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from tieline.agents.results.markets import with_settlement
from tieline.agents.results.own_model import keep_solved_model
from tieline.agents.solve.steps import LoadedSteps
from tieline.arrays import Floats
from tieline.formats.states_file import STATES_FILE, StoredStates
from tieline.models.grid.states import OperatingState, StateTree, StateValues
from tieline.models.grid.storage import without_stores
from tieline.models.opf.components import COMPONENTS
from tieline.models.opf.components.component import ResultTable, SolvedState, result_table
from tieline.models.opf.components.controls import actions
from tieline.protocol import messages as m

FORMAT = 1


def keep_solution(
    steps: LoadedSteps, tree: StateTree, costs: Floats, values: Sequence[StateValues], finish: m.Finish
) -> None:
    """Write the part of each step that is kept. `costs` and `values` are those of each state."""
    program, request = steps.program, steps.request
    folder, each = program.inputs.folder, finish.keep == "solution"
    for step in range(request.kept) if each else [request.kept - 1]:
        own = [k for k, state in enumerate(tree.states) if state.step == step]
        part = {
            "format": FORMAT,
            "region": program.region.name,
            "run": program.inputs.run,
            "solve": request.solve,
        }
        part |= {
            "time": steps.loads[step].time,
            "status": finish.status,
            "objective": float(costs[own].sum()),
        }
        part |= tables_of_state(program.solved(tree.states[step], values[step]))
        part = with_settlement(part, program.solved(tree.states[step], values[step]), finish)
        part["actions"] = _all_actions(steps, [(tree.states[k], values[k]) for k in own])
        part |= {"contingencies": [outage.name for outage in steps.outages.own]}
        if trips := steps.trips(tree, step):
            part["warnings"] = trips
        folder.keep_solution(part, steps.loads[step].step if each else None)
    keep_solved_model(folder, without_stores(tree.states[step].grid), part)
    solved = {state.key: own for state, own in zip(tree.states, values, strict=True)}
    screened = {key: kept.values for key, kept in steps.survived.items() if key not in solved}
    StoredStates.of(request.solve, program.opf.layout, solved, screened).write(folder.out / STATES_FILE)


def _all_actions(steps: LoadedSteps, solved: Sequence[tuple[OperatingState, StateValues]]) -> ResultTable:
    """List one step's preventive actions, and then its curative ones. The intact state comes first.

    Another region's contingency has no name here, so each also goes by the coordinator's number.
    """
    table: ResultTable = defaultdict(list)
    for state, values in solved if len(steps.program.region.grid.controls) else solved[:1]:
        own = actions(steps.program.solved(state, values), None if state.intact else solved[0][1])
        number = None if state.intact else state.contingency
        name = None if number is None else steps.outages.names.get(number, f"contingency {number}")
        count = len(own["action"])
        own["contingency"], own["number"] = [name] * count, [number] * count
        for title, column in own.items():
            table[title] += column
    return table


def tables_of_state(solved: SolvedState) -> dict[str, Any]:
    """Return every component's tables, by column. A tie is listed by the region that owns it."""
    tables = {name: table for component in COMPONENTS for name, table in component.tables(solved).items()}
    units, values = solved.grid.generators, solved.values
    listed, at = solved.elements["branches"].owned & solved.grid.branches.status, units.curves.generator
    multipliers = {  # per unit: in the order of the branches' table, and by generator
        "branches": np.vstack([values["flows"], values["own"]])[:, listed].tolist(),
        "curves": result_table(units.status[at], row=units.row[at], value=values["curves"]),
    }
    return tables | {"multipliers": multipliers}
