"""The same grid on another base power, so that a 400 V feeder is solved in numbers like a continent's."""

from dataclasses import replace
from typing import Any

import numpy as np

from tieline.models.grid.tables import Costs, Grid

# A mean load per bus, in p.u., for which the methods' penalties and the solvers' tolerances were made.
USUAL_LOADS = (0.02, 10.0)


def working_base(base_mva: float, load_per_bus: float) -> float:
    """The case's own base if its loads are usual there. Else a power of ten times it, at which they are."""
    if load_per_bus == 0 or USUAL_LOADS[0] <= load_per_bus <= USUAL_LOADS[1]:
        return base_mva
    return float(base_mva * 10 ** np.ceil(np.log10(load_per_bus)))


def rebased(grid: Grid, base_mva: float) -> Grid:
    if base_mva == grid.base_mva:
        return grid
    up = grid.base_mva / base_mva  # of powers and admittances
    buses, units, lines, links = grid.buses, grid.generators, grid.branches, grid.dclines

    def scaled(table: object, *names: str) -> dict[str, Any]:
        return {name: up * getattr(table, name) for name in names}

    def of_scaled_output(costs: Costs) -> Costs:
        polynomial = costs.polynomial / up ** np.arange(costs.polynomial.shape[1])
        return replace(costs, polynomial=polynomial, slope=costs.slope / up)

    return Grid(
        base_mva,
        replace(buses, **scaled(buses, "pd", "qd", "gs", "bs")),
        replace(
            units,
            **scaled(units, "pmin", "pmax", "qmin", "qmax"),
            p_cost=of_scaled_output(units.p_cost),
            q_cost=of_scaled_output(units.q_cost),
            curves=replace(units.curves, **scaled(units.curves, "low", "high")),
        ),
        replace(
            lines, **scaled(lines, "b", "rate", "shunt_from", "shunt_to"), r=lines.r / up, x=lines.x / up
        ),
        replace(
            links,
            **scaled(links, "pmin", "pmax", "qf_min", "qf_max", "qt_min", "qt_max", "loss0"),
            cost=of_scaled_output(links.cost),
        ),
    )
