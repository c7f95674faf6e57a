"""This module turns a case into the grid that the models see."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tieline.arrays import Bools, Floats, Ints
from tieline.models.grid.cases.case import Case
from tieline.models.grid.cases.columns import PQ, REF, Branch, Bus, DcLine, Gen
from tieline.models.grid.cases.costs import linear_costs, read_costs
from tieline.models.grid.cases.curves import read_curves
from tieline.models.grid.cases.faults import InService, check_tables, in_service, installed
from tieline.models.grid.cases.findings import Findings
from tieline.models.grid.cases.repairs import repair_islands
from tieline.models.grid.tables import (
    PREVENTIVE,
    Branches,
    Buses,
    Costs,
    DcLines,
    Generators,
    Grid,
    positions,
)

Objective = Literal["cost", "losses", "redispatch", "actions", "margin"]


@dataclass(frozen=True)
class Examination:
    grid: Grid | None  # None if a fault leaves the network itself in doubt; never to be solved if any fault
    faults: tuple[str, ...]
    warnings: tuple[str, ...]


def to_grid(case: Case, objective: Objective = "cost") -> Grid:
    """Return the case's grid. Raise all its faults at once, and warn of each repair."""
    examination = examine(case, objective)
    Findings(case, list(examination.faults), list(examination.warnings)).report()
    assert examination.grid is not None  # there was no fault
    return examination.grid


def examine(case: Case, objective: Objective = "cost") -> Examination:
    """Return all that `to_grid` would say, without raising or warning."""
    found = Findings(case, warnings=list(case.notes))
    grid = unrepaired_grid(found, objective, far_buses=np.zeros(0, dtype=np.int64))
    if grid is not None:
        grid = repair_islands(found, grid)
    return Examination(grid, tuple(found.faults), tuple(found.warnings))


def unrepaired_grid(found: Findings, objective: Objective, far_buses: Ints) -> Grid | None:
    """Return the grid per unit, with the reference buses that the case names.

    Of the rows off, it has the sound ones.
    """
    case, on = found.case, in_service(found.case)
    grid, whole = _grid(found, on, objective, far_buses), installed(case)
    if (
        grid is None
        or found.faults
        or (np.array_equal(whole.gen, on.gen) and np.array_equal(whole.branch, on.branch))
    ):
        return grid
    trial = Findings(case)
    grid = _grid(trial, whole, objective, far_buses)
    if not trial.faults:
        return grid
    unsound = trial.faulty["gen"]
    if "gencost" in trial.faulty:
        unsound = unsound | trial.faulty["gencost"].reshape(-1, len(case.gen)).any(axis=0)
    sound = replace(whole, gen=whole.gen & ~unsound, branch=whole.branch & ~trial.faulty["branch"])
    return _grid(Findings(case), sound, objective, far_buses)


def _grid(found: Findings, on: InService, objective: Objective, far_buses: Ints) -> Grid | None:
    case = found.case
    with np.errstate(all="ignore"):  # faulty rows, and rows out of service, may hold anything
        check_tables(found, on, far_buses)
        sound = not found.faults
        grid = Grid(
            base_mva=case.base_mva,
            buses=_buses(case, on.bus),
            generators=_generators(found, on.gen, objective),
            branches=_branches(case, on.branch),
            dclines=_dclines(found, on.dcline, objective),
        )
    return grid if sound else None


def _buses(case: Case, on: Bools) -> Buses:
    bus, base = case.bus[on].T.copy(), case.base_mva
    reference = bus[Bus.BUS_TYPE] == REF
    return Buses(
        number=_integers(bus[Bus.BUS_I]),
        pd=bus[Bus.PD] / base,
        qd=bus[Bus.QD] / base,
        gs=bus[Bus.GS] / base,
        bs=bus[Bus.BS] / base,
        vmin=bus[Bus.VMIN],
        vmax=bus[Bus.VMAX],
        reference=reference,
        angle=np.where(reference, np.radians(bus[Bus.VA]), 0.0),
        area=_integers(bus[Bus.BUS_AREA]),
        zone=_integers(bus[Bus.ZONE]),
        name=case.names("bus")[on],
        status=np.ones(len(reference), dtype=np.bool_),
        title=case.names("bus", "title")[on],
    )


def _generators(found: Findings, on: Bools, objective: Objective) -> Generators:
    gen, base, rows = found.case.gen[on].T.copy(), found.case.base_mva, np.flatnonzero(on)
    p_cost, q_cost = _generator_costs(found, rows, objective)
    curves, regulated = read_curves(found, on), found.case.beside_generators("gen_regulated")[on, 0]
    # A fixed power factor implies the limits on q. Stating them twice would make the optimum degenerate.
    implied = curves.generator[curves.low == curves.high]
    gen[Gen.QMIN, implied], gen[Gen.QMAX, implied] = -np.inf, np.inf
    return Generators(
        row=rows + 1,
        bus=_integers(gen[Gen.GEN_BUS]),
        pmin=gen[Gen.PMIN] / base,
        pmax=gen[Gen.PMAX] / base,
        qmin=gen[Gen.QMIN] / base,
        qmax=gen[Gen.QMAX] / base,
        p_cost=p_cost,
        q_cost=q_cost,
        curves=curves,
        status=gen[Gen.GEN_STATUS] > 0,
        name=found.case.names("gen")[on],
        title=found.case.names("gen", "title")[on],
        exchange=_exchanges(found.case)[on],
        p_set=gen[Gen.PG] / base,
        q_set=np.nan_to_num(gen[Gen.QG]) / base,
        v_set=np.where(regulating(found.case)[on] & (gen[Gen.VG] > 0), gen[Gen.VG], np.nan),
        regulated=_integers(np.where(regulated > 0, regulated, gen[Gen.GEN_BUS])),
        given=found.case.beside_generators("gen_given")[on, 0] != 0,
        up_price=np.full(len(rows), np.nan),
        down_price=np.full(len(rows), np.nan),
        timing=np.full(len(rows), float(PREVENTIVE)),
    )


def regulating(case: Case) -> Bools:
    """Tell which units hold a voltage. Unless the case says so, they are those that stand at no PQ bus."""
    stated = case.beside_generators("gen_regulating")[:, 0]
    return np.where(stated != 0, stated > 0, _bus_column(case, Bus.BUS_TYPE, case.gen[:, Gen.GEN_BUS]) != PQ)


def _bus_column(case: Case, column: int, numbers: Floats) -> Floats:
    """Return a column of the bus table at some buses, or NaN for one that the table lacks."""
    at = positions(_integers(case.bus[:, Bus.BUS_I]), _integers(numbers))
    found: Floats = np.append(case.bus[:, column], np.nan)[at]
    return found


def _exchanges(case: Case) -> Bools:
    """A boundary line's schedule is a given unit at a bus that has a pairing key, or the unit's own name."""
    at = positions(_integers(case.bus[:, Bus.BUS_I]), _integers(case.gen[:, Gen.GEN_BUS]))
    key, name = (np.append(case.names("bus", kind), "")[at] for kind in ("pairing_key", "name"))
    fixed = (case.beside_generators("gen_given")[:, 0] != 0) & (
        case.gen[:, Gen.QMIN] == case.gen[:, Gen.QMAX]
    )
    exchanges: Bools = fixed & ((key != "") | ((name != "") & (name == case.names("gen"))))
    return exchanges


def _generator_costs(found: Findings, rows: Ints, objective: Objective) -> tuple[Costs, Costs]:
    case, free = found.case, linear_costs(len(rows))
    units, priced = len(case.gen), len(case.gencost)
    if objective in ("actions", "margin"):  # Each state of a solve is given its own, from the offers.
        return free, free
    if objective != "cost":
        # p for losses, and (p − PG)² for redispatch, both in MW
        base, point = case.base_mva, case.gen[rows, Gen.PG]
        terms = (0, base) if objective == "losses" else (point**2, -2 * base * point, base**2)
        counted = case.beside_generators("gen_given")[rows, 0] == 0
        found.fault("gen", np.isin(np.arange(units), rows[~np.isfinite(terms[0] * counted)]), "has no PG")
        return replace(
            free, polynomial=np.column_stack([term * counted for term in terms]).astype(float)
        ), free
    if priced in (units, 2 * units):
        p_cost = read_costs(found, "gencost", rows)
        return p_cost, read_costs(found, "gencost", rows + units) if priced > units else free
    if priced == 0:
        found.faults.append(
            f"{case.source}: the case has no generator costs; give each unit a cost_per_mwh with "
            "--generators, or choose --objective losses or redispatch (in a scenario, objective: losses)"
        )
    else:
        found.faults.append(
            f"{case.place('gencost', 0)}: gencost has {priced} rows, but {units} generators need {units}, "
            f"or {2 * units} with reactive costs"
        )
    return free, free


def _branches(case: Case, on: Bools) -> Branches:
    branch = case.branch[on].T.copy()
    rate, low, high = branch[Branch.RATE_A], branch[Branch.ANGMIN], branch[Branch.ANGMAX]
    unlimited = (low == 0) & (high == 0)  # but a lone 0 is a bound
    shunt, current = (case.beside_branches(name)[on].T.copy() for name in ("branch_shunt", "branch_current"))
    return Branches(
        row=np.flatnonzero(on) + 1,
        from_bus=_integers(branch[Branch.F_BUS]),
        to_bus=_integers(branch[Branch.T_BUS]),
        r=branch[Branch.BR_R],
        x=branch[Branch.BR_X],
        b=branch[Branch.BR_B],
        tap=np.where(branch[Branch.TAP] == 0, 1.0, branch[Branch.TAP]),
        shift=np.radians(branch[Branch.SHIFT]),
        rate=np.where(rate == 0, np.inf, rate / case.base_mva),
        angle_min=np.where(unlimited | (low <= -360), -np.inf, np.radians(low)),
        angle_max=np.where(unlimited | (high >= 360), np.inf, np.radians(high)),
        status=branch[Branch.BR_STATUS] != 0,
        name=case.names("branch")[on],
        shunt_from=shunt[0] + 1j * shunt[1],
        shunt_to=shunt[2] + 1j * shunt[3],
        current_from=current[0],
        current_to=current[1],
        title=case.names("branch", "title")[on],
        kv_from=_bus_column(case, Bus.BASE_KV, branch[Branch.F_BUS]),
        kv_to=_bus_column(case, Bus.BASE_KV, branch[Branch.T_BUS]),
    )


def _dclines(found: Findings, on: Bools, objective: Objective) -> DcLines:
    case, rows = found.case, np.flatnonzero(on)
    line, base = case.dcline.T.copy(), case.base_mva
    loss0, loss1 = line[DcLine.LOSS0], line[DcLine.LOSS1]
    # As in MATPOWER's code, a negative limit binds pt = pf − loss0 − loss1·pf, where the power then enters.
    limits = line[[DcLine.PMIN, DcLine.PMAX]]
    pmin, pmax = np.where(limits < 0, (limits + loss0) / (1 - loss1), limits)
    crossed = on & (limits[0] <= limits[1]) & (loss1 < 1) & (pmin > pmax)
    found.fault("dcline", crossed, "cannot cover its own losses within PMIN and PMAX")
    lines = DcLines(
        row=rows + 1,
        from_bus=_integers(line[DcLine.F_BUS, on]),
        to_bus=_integers(line[DcLine.T_BUS, on]),
        pmin=pmin[on] / base,
        pmax=pmax[on] / base,
        qf_min=line[DcLine.QMINF, on] / base,
        qf_max=line[DcLine.QMAXF, on] / base,
        qt_min=line[DcLine.QMINT, on] / base,
        qt_max=line[DcLine.QMAXT, on] / base,
        loss0=loss0[on] / base,
        loss1=loss1[on],
        cost=linear_costs(len(rows)),
        name=case.names("dcline")[on],
        title=case.names("dcline", "title")[on],
        pf_set=np.where(limits[0] == limits[1], pmin, line[DcLine.PF])[on] / base,
        qf_set=np.clip(line[DcLine.QF], line[DcLine.QMINF], line[DcLine.QMAXF])[on] / base,
        qt_set=np.clip(line[DcLine.QT], line[DcLine.QMINT], line[DcLine.QMAXT])[on] / base,
    )
    if objective != "cost" or len(case.dclinecost) == 0:
        return lines
    if len(case.dclinecost) != len(case.dcline):
        found.faults.append(
            f"{case.place('dclinecost', 0)}: dclinecost has {len(case.dclinecost)} rows, "
            f"but dcline has {len(case.dcline)}"
        )
        return lines
    return replace(lines, cost=read_costs(found, "dclinecost", rows))


def _integers(column: Floats) -> Ints:
    return np.where(np.abs(column) < 2**62, column, 0).astype(np.int64)
