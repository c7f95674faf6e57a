"""`admm`: regions minimise cost + λᵀy + ρ/2‖y − c‖², which is a pull towards the target c − λ/ρ."""

import numpy as np

from tieline.models.consensus.anderson import Anderson
from tieline.models.consensus.boundary import Boundary
from tieline.models.consensus.exchange import (
    Iterate,
    Method,
    Options,
    Query,
    Rounds,
    State,
    consult,
    respond_exactly,
)


def coordinate(boundary: Boundary, start: State, options: Options) -> Rounds:
    penalty = boundary.penalties() if options.rho is None else np.full(len(boundary), options.rho)
    root, accelerator = np.sqrt(penalty), Anderson(options.anderson)
    # Twin prices sum to zero at an optimum. The updates keep that true, so make it true of the start.
    consensus = boundary.mean(start.get("consensus", boundary.cold))
    price = boundary.deviation(start.get("price", np.zeros(len(boundary))))
    target = consensus - price / penalty
    while True:
        copies = (yield from consult(Query(target, penalty))).copies
        previous, consensus = boundary.mean(target), boundary.mean(copies)
        # λ ← λ + ρ(y − c)
        price = penalty * (boundary.deviation(-target) + copies - consensus)
        dual_residual = penalty * (consensus - previous)
        settled = bool(np.abs(dual_residual).max(initial=0) <= 10 * options.tol)
        yield Iterate({"consensus": consensus, "price": price}, dual_residual, settled)
        target = accelerator.next(root * target, root * (consensus - price / penalty)) / root


ADMM = Method(respond_exactly, coordinate, max_rounds=1000)
