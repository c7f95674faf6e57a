"""A solve ends with its totals and its files, whether its solution is an optimum or a load flow."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tieline.agents.results.part import keep_solution
from tieline.agents.results.totals import totals_of
from tieline.agents.solve.steps import LoadedSteps
from tieline.arrays import Floats
from tieline.errors import TielineError
from tieline.models.grid.states import StateTree, StateValues
from tieline.models.opf.components.storage import wastes_energy
from tieline.protocol import messages as m
from tieline.protocol.codec import HUGE
from tieline.protocol.security import Tallied, Tally


@dataclass(frozen=True)
class Ending:
    """Each sequence has an item for each state of the tree."""

    steps: LoadedSteps
    tree: StateTree
    costs: Floats
    values: Sequence[StateValues]

    @classmethod
    def of_schedule(cls, steps: LoadedSteps) -> "Ending":
        """Take the schedule's load flow as the solution. It has no prices."""
        if (values := steps.findings.schedule) is None or steps.schedule_tree is None:
            raise TielineError("this request must come after Begin")
        values["prices"][...] = np.nan
        return cls(steps, steps.schedule_tree, np.zeros(1), [values])

    def tally(self, request: Tally, binding: Sequence[bool] = (False,)) -> Tallied:
        survived, rows = self.steps.findings.survived, []
        if not set(request.outages) <= survived.keys():
            raise TielineError("only an outage that was confirmed can be tallied")
        for cost, state, own, binds in zip(self.costs, self.tree.states, self.values, binding, strict=True):
            solved = self.steps.program.solved(state, own)
            rows.append((cost, *totals_of(solved), binds, state.intact and wastes_energy(solved)))
        rows += [(0.0, *survived[key].totals, False, False) for key in request.outages]
        return Tallied(*np.nan_to_num(np.array(rows, dtype=np.float64), posinf=HUGE, neginf=-HUGE).T)

    def finish(self, request: m.Finish) -> m.Finished:
        if request.keep in ("solution", "latest"):
            keep_solution(self.steps, self.tree, self.costs, self.values, request)
        totals = totals_of(self.steps.program.solved(self.tree.states[0], self.values[0]))
        return m.Finished(_peak_bytes(), totals.export_mw, totals.imbalance_mw, totals.imbalance_mvar)


def _peak_bytes() -> int:
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak
