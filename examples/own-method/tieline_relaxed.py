"""Over-relaxed ADMM: consensus and prices move further than plain ADMM would take them."""

import numpy as np

from tieline.plugins import (
    Boundary,
    Iterate,
    Method,
    Options,
    Query,
    Rounds,
    State,
    consult,
    respond_exactly,
    settled,
)


def relaxed(relaxation: float = 1.5, stiffness: float = 3.0) -> Method:
    """The arguments are the options, as in `--method relaxed:relaxation=1.2`."""
    if not (0 < relaxation < 2 and stiffness > 0):
        raise ValueError("relaxation must lie between 0 and 2, and stiffness above 0")

    def coordinate(boundary: Boundary, start: State, options: Options) -> Rounds:
        """Every vector has an entry per copy. `start` is empty, or an earlier or a learned solution."""
        penalty = stiffness * boundary.penalties()
        consensus = boundary.mean(start.get("consensus", boundary.cold))
        price = boundary.deviation(start.get("price", np.zeros(len(boundary))))
        while True:
            # Each region minimises its cost + λᵀy + ρ/2‖y − c‖², which is a pull towards c − λ/ρ.
            copies = (yield from consult(Query(consensus - price / penalty, penalty))).copies
            shift = boundary.mean(copies) - consensus
            consensus = consensus + relaxation * shift
            price = price + relaxation * penalty * boundary.deviation(copies)
            residual = penalty * np.abs(shift)
            at_rest = settled(boundary, copies, price, residual, options.tol)
            # Tieline checks the stitched solution once the prices are at rest, and ends the solve.
            yield Iterate({"consensus": consensus, "price": price}, residual, at_rest)

    return Method(respond_exactly, coordinate, max_rounds=3000, reads=("coupling",))
