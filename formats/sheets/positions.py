"""A stepped control has a setting at each of its positions, which may be those that its source numbers."""

from collections.abc import Iterator
from math import floor, inf, isnan

import numpy as np

from tieline.models.grid.cases.case import Device
from tieline.models.grid.tables import Control

MOST_POSITIONS = 1000  # of one control. A source's device with more is as good as continuous

_ROUNDING = 1e-3  # of a step, by which a file's numbers may miss the exact ones


def step_faults(low: float, high: float, step: float, listed: str, first_position: float) -> Iterator[str]:
    """`listed` and `first_position` are the cells of a region's own file."""
    if step < 0 or step == inf:
        yield f"step must be a finite number above 0, or empty, not {step:g}"
    elif step > 0 and listed:
        yield "give step or steps, not both"
    elif step > 0 and (high - low) / step + _ROUNDING >= MOST_POSITIONS:
        yield f"a step of {step:g} makes more than the limit of {MOST_POSITIONS:,} positions"
    elif listed and not any(low <= own <= high for own in listed_steps(listed)):
        yield f"steps must be up to {MOST_POSITIONS:,} numbers between blanks, one of them within min and max"
    if not (isnan(first_position) or (listed and abs(first_position) < 2**31 and first_position % 1 == 0)):
        yield "first_position must be a whole number, and is only for a row that has steps"


def listed_steps(cell: str) -> tuple[float, ...]:
    """Return the numbers in a cell, or none if it holds anything else."""
    try:
        steps = tuple(map(float, cell.split()))
    except ValueError:
        return ()
    return steps if len(steps) <= MOST_POSITIONS and np.isfinite(steps).all() else ()


def with_steps(control: Control, step: float, device: Device | None) -> Control:
    """Give a control the steps from its lowest setting up. If they are its device's, take all of those."""
    count = floor((control.high - control.low) / step + _ROUNDING) + 1
    # Rounding keeps 0.9 + 3 × 0.05 from becoming 1.0500000000000003.
    steps = np.clip(np.round(control.low + step * np.arange(count), 12), control.low, control.high)
    if device and len(device.steps) <= MOST_POSITIONS:
        slack = _ROUNDING * step
        own = np.sort([one for one in device.steps if control.low - slack <= one <= control.high + slack])
        if len(own) == count and np.abs(own - steps).max() <= slack:
            low, high = min(control.low, float(own[0])), max(control.high, float(own[-1]))
            return control._replace(
                low=low, high=high, steps=device.steps, first_position=device.first_position
            )
    return control._replace(steps=tuple(steps.tolist()))
