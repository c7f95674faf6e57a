"""The bundled grid is what the manual says, by PYPOWER's load flow. No reader of Tieline's is used."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

pypower = pytest.importorskip("pypower.api")

FOLDER = Path(__file__).parents[2] / "scenarios"
TEXT = re.sub("%.*", "", (FOLDER / "three-areas.m").read_text())
UNITS, BRANCHES = (
    re.findall("'(.*)'", re.search(rf"mpc.{table}_name = {{(.*?)}}", TEXT, re.S)[1])
    for table in ("gen", "branch")
)
BUS, GEN, BRANCH = (
    np.loadtxt(re.search(rf"mpc.{table} = \[(.*?)\]", TEXT, re.S)[1].replace(";", "").splitlines())
    for table in ("bus", "gen", "branch")
)
PG, QG, QMAX, QMIN, PMAX = 1, 2, 3, 4, 8
RATE_A, RATE_C, SHIFT, STATUS = 5, 7, 9, 10
SPARE = "Oakridge-Pinewood"
OUTAGES = [name for name in BRANCHES if name != SPARE]


def flow(outage=None, shift=0, close=False, moves=None):
    """Return each branch's MVA and each unit's MW. The units share the imbalance by PMAX."""
    gen, branch = np.pad(GEN, ((0, 0), (0, 11))), BRANCH.copy()
    branch[BRANCHES.index("Coldwater PST"), SHIFT], branch[BRANCHES.index(SPARE), STATUS] = shift, close
    branch[[name == outage for name in BRANCHES], STATUS] = 0
    gen[:, PG] += [(moves or {}).get(name, 0) for name in UNITS]
    for _ in range(5):
        case = {"version": "2", "baseMVA": 100, "bus": BUS.copy(), "gen": gen.copy(), "branch": branch}
        solved, converged = pypower.runpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
        if abs(slack := solved["gen"][0, PG] - gen[0, PG]) < 0.02:
            break
        gen[:, PG] += slack * gen[:, PMAX] / gen[:, PMAX].sum()
    units, (pf, qf, pt, qt) = solved["gen"], solved["branch"][:, 13:17].T
    assert converged and abs(slack) < 0.02
    assert ((units[:, QMIN] < units[:, QG]) & (units[:, QG] < units[:, QMAX])).all()
    assert (abs(solved["bus"][:, 7] - 1) < 0.1).all()
    return np.maximum(np.hypot(pf, qf), np.hypot(pt, qt)), units[:, PG]


def overloads(*state, limit=RATE_A, **actions):
    percent = 100 * flow(*state, **actions)[0] / BRANCH[:, limit]
    return {name: round(own) for name, own in zip(BRANCHES, percent, strict=True) if own > 100}


def test_the_schedule_balances_and_three_outages_overload_it():
    assert flow()[1] == pytest.approx(GEN[:, PG], abs=0.02)
    assert {outage: over for outage in (None, *OUTAGES) if (over := overloads(outage))} == {
        "Birkdale-Coldwater": {"Birkdale-Dunmore": 107},
        "Dunmore-Fairhaven": {"Elmstead-Glenrock": 120},
        "Newhaven-Pinewood 1": {"Newhaven-Pinewood 2": 112},
    }


def test_a_tap_a_switch_and_a_little_redispatch_make_it_secure():
    curative = {
        "Birkdale-Coldwater": {"moves": {"Birkdale wind": -41, "Highmoor gas": 41}},
        "Newhaven-Pinewood 1": {"close": True},
    }
    for outage in (None, *OUTAGES):
        assert not overloads(outage, shift=-6, **curative.get(outage, {}))
    for outage in curative:
        assert not overloads(outage, shift=-6, limit=RATE_C)


def test_none_of_those_has_a_cheaper_substitute():
    with (FOLDER / "three-areas.offers.csv").open() as file:
        offers = list(csv.DictReader(file))
    ups, downs = (
        {row["generator"]: float(row[column]) for row in offers if row[column]}
        for column in ("up_per_mwh", "down_per_mwh")
    )
    # One step of the shifter costs 10. No redispatch that costs as much can stand in for the sixth.
    for up, down in ((up, down) for up in ups for down in downs if up != down):
        assert (spread := ups[up] + downs[down]) > 0
        assert overloads("Dunmore-Fairhaven", shift=-5, moves={up: 10 / spread, down: -10 / spread})
    # The wind farm and Pinewood each hang on one line then, so neither the shifter nor another unit helps.
    for shift in (-12, 12):
        moves = {"Ashford hydro": -200, "Kingsport gas": 200}
        assert "Newhaven-Pinewood 2" in overloads("Newhaven-Pinewood 1", shift, moves=moves)
        assert "Birkdale-Dunmore" in overloads(
            "Birkdale-Coldwater", shift, moves=moves | {"Birkdale wind": -38}
        )
