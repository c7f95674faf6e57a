"""The check of an undivided solution finds the discrete choices again, from the values alone.

Optimality is judged with those choices given. Each is put on the nearest setting that the input allows, so a
control that stands anywhere else is a violation.
"""

from collections.abc import Sequence

import numpy as np

from tieline.models.grid.controls import scales
from tieline.models.grid.plans import ActionPlan, Place, Span, allowed_range, nearest_step, steps_between
from tieline.models.grid.states import StateTree, StateValues

UNMOVED = 1e-9  # p.u. or radians. Only a choice leaves something so exactly where it was


def plan_of(tree: StateTree, solved: Sequence[StateValues]) -> ActionPlan:
    ranges: dict[Place, Span | None] = {}
    resting: set[Place] = set()
    for state, own in zip(tree.states, solved, strict=True):
        grid, controls, number = state.grid, state.grid.controls, state.contingency
        for k, scale in enumerate(scales(grid)):
            move, (allowed, _) = own["moves"][k], allowed_range(grid, k, state.instant, state.outage)
            if abs(move - (0.0 if state.intact else solved[state.parent]["moves"][k])) < UNMOVED:
                ranges[number, k] = None
            elif allowed and len(controls.steps[k]):
                steps = steps_between(controls.steps[k], *allowed)
                ranges[number, k] = (float(steps[nearest_step(steps, controls.given[k] + move * scale)]),) * 2
        if tree.rules.mending:
            units = grid.generators
            moves = own["pg"] - units.p_set if state.intact else own["curative"]
            unpriced = (units.up_price == 0) | (units.down_price == 0) | (tree.rules.objective == "margin")
            resting |= {(number, k) for k in np.flatnonzero(unpriced & (np.abs(moves) < UNMOVED)).tolist()}
    return ActionPlan(ranges=ranges, resting=frozenset(resting))
