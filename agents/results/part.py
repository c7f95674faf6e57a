"""A region keeps its part of the solution: as tables for its operator, and whole for a local run's check."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tieline.agents.results import limits
from tieline.agents.results.actions import COLUMNS
from tieline.agents.results.markets import with_settlement
from tieline.agents.results.own_model import keep_solved_model
from tieline.agents.solve.steps import LoadedSteps
from tieline.arrays import Floats
from tieline.formats.states_file import STATES_FILE, StoredStates
from tieline.models.grid.states import INTACT, SECOND_STATE, OperatingState, StateKey, StateTree, StateValues
from tieline.models.grid.storage import without_stores
from tieline.models.opf.components import COMPONENTS
from tieline.models.opf.components.component import ResultTable, SolvedState, result_table, table_of_rows
from tieline.models.opf.verify.monitoring import Monitored
from tieline.protocol import messages as m

FORMAT = 1


def keep_solution(
    steps: LoadedSteps, tree: StateTree, costs: Floats, values: Sequence[StateValues], finish: m.Finish
) -> None:
    """Write the part of each step that is kept. `costs` and `values` are those of each state."""
    program, request = steps.program, steps.request
    folder, each = program.inputs.folder, finish.keep == "solution"
    solved = {state.key: own for state, own in zip(tree.states, values, strict=True)}
    screened = {key: kept for key, kept in steps.findings.survived.items() if key not in solved}
    # What screening found at an earlier dispatch says nothing of a solve that has not ended well.
    cleared = screened.values() if finish.status == "converged" or tree.rules.mending else ()
    every = [*map(_Listed, tree.states, values), *(_Listed(k.state, k.values, k.by_itself) for k in cleared)]
    for step in range(request.kept) if each else [request.kept - 1]:
        intact = program.solved(tree.states[step], values[step])
        part = {"format": FORMAT, "region": program.region.name, "run": program.inputs.run}
        part |= {"solve": request.solve, "time": steps.loads[step].time, "status": finish.status}
        part["objective"] = float(costs[[state.step == step for state in tree.states]].sum())
        part = with_settlement(part | tables_of_state(intact), intact, finish)
        states = {
            one.state.key: one for one in every if one.state.step == step and one.state.contingency >= INTACT
        }
        part |= _StepTables(steps, tree, dict(sorted(states.items())), step).tables()
        part |= {
            "contingencies": [outage.name for outage in steps.outages.own],
            "voltages": tree.rules.voltages,
        }
        if trips := steps.trips(tree, step):
            part["warnings"] = trips
        folder.keep_solution(part, steps.loads[step].step if each else None)
    keep_solved_model(folder, without_stores(tree.states[step].grid), part)
    witnesses = {key: kept.values for key, kept in screened.items()}
    StoredStates.of(request.solve, program.opf.layout, solved, witnesses).write(folder.out / STATES_FILE)


@dataclass(frozen=True)
class _Listed:
    state: OperatingState
    values: StateValues
    by_itself: bool = False  # whether it is a load flow, in which no one has acted


@dataclass(frozen=True)
class _StepTables:
    """These tables have rows for all the states of one step.

    Another region's contingency has no name here, so each also goes by the coordinator's number.
    """

    steps: LoadedSteps
    tree: StateTree
    states: dict[StateKey, _Listed]  # the intact one comes first
    step: int

    def tables(self) -> dict[str, ResultTable]:
        intact = self.states[self.step, INTACT].values
        actions = (
            (key[1], table)
            for key, one in self.states.items()
            if not (one.by_itself or one.values is self.steps.findings.schedule)
            for table in self.steps.actions(self.tree, one.state, one.values, intact).tables()
        )
        found = {"actions": self._joined(COLUMNS, actions)}
        if self.tree.rules.mending or len(self.states) > 1:
            with np.errstate(all="ignore"):  # a solve that failed may have left anything
                rows = list(self._limits())
            broken = ((number, table_of_rows(limits.VIOLATIONS, own)) for number, own, _ in rows)
            loaded = ((number, table_of_rows(limits.LOADINGS, own)) for number, _, own in rows)
            found["violations"] = self._joined(limits.VIOLATIONS, broken)
            found["loadings"] = self._joined(limits.LOADINGS, loaded)
        return found

    def _limits(self) -> Iterator[tuple[int, list[limits.Row], list[limits.Row]]]:
        """Yield the number of the intact state and of each outage, with its violations and its loadings."""
        steps, program, rules, usual = self.steps, self.steps.program, self.tree.rules, None
        owned, assessing = program.opf.layout.elements["branches"].owned, program.request.assess

        def watched(state: OperatingState, values: StateValues) -> Monitored:
            return Monitored.of(state, values, program.region.far, program.request.formulation)

        for key, first in ((key, one) for key, one in self.states.items() if key[1] < SECOND_STATE):
            second = self.states.get((key[0], key[1] + SECOND_STATE))
            lasting = first.state if first.state.intact else self.tree.lasting(first.state)
            at_once, unacted = watched(first.state, first.values), watched(lasting, first.values)
            later = watched(second.state, second.values) if second else unacted
            absent = np.full(len(owned), np.nan)
            soon = at_once.beside(unacted) if rules.mending and not assessing else absent
            after = absent if assessing else np.where(np.isnan(later.loadings), soon, later.loadings)
            columns = np.array([steps.findings.before.get(key, absent), soon, after])
            permanent = assessing or second is not None
            broken = list(
                limits.violations(at_once, later, owned, permanent, steps.tol) if rules.mending else ()
            )
            if any(one.values.get("support", absent[:0]).sum() > steps.tol for one in (first, second) if one):
                broken = [limits.DIVERGED]
            yield key[1], broken, list(limits.loadings(later, columns, usual, owned))
            usual = columns if usual is None else usual
        for key in sorted(steps.findings.unsolved - self.states.keys()) if rules.mending else ():
            if key[0] == self.step and steps.outages.strikes_here(key[1]):
                yield key[1], [limits.DIVERGED], []

    def _joined(self, columns: Sequence[str], tables: Iterable[tuple[int, ResultTable]]) -> ResultTable:
        whole: ResultTable = {name: [] for name in (*columns, "contingency", "number")}
        for state, table in tables:
            count, number = len(table.get(columns[0], ())), None if state == INTACT else state % SECOND_STATE
            name = None if number is None else self.steps.outages.name(number)
            for title, column in table.items():
                whole[title] += column
            whole["contingency"] += [name] * count
            whole["number"] += [number] * count
        return whole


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
