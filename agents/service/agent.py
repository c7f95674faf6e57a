"""An agent whose solves become training samples."""

import numpy as np

from tieline.agents.agent import Agent
from tieline.models.learning.features import observe
from tieline.models.learning.labels import Label
from tieline.protocol.messages import Finish


class LabellingAgent(Agent):
    def label(self, finish: Finish) -> Label | None:
        """Of the solve that has just ended. A cold one has none, since no totals are sent for it."""
        if self._window:  # each sets out from the window before it
            return None
        grid, begin, program = self._solve.grid, self._solve.begin, self._program
        if begin.totals is None:
            return None
        system = np.empty(0) if begin.system is None else begin.system
        seen = observe(grid, begin.totals / grid.base_mva, system, begin.summaries)
        residuals = finish.primal_residual, finish.dual_residual
        return Label(0, False, program.problem, seen, finish.state, *residuals, program.opf.inner())
