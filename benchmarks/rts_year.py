"""Make the `open` conditions of RTS-GMLC's year, and year.yaml, which `tieline solve` takes.

Loads, wind, sun and water are the published ones, and may be curtailed. The rest is drawn: every thermal
unit may run from 0 MW and is out on 4% of the days, the price of gas varies by day from 0.8 to 1.25, and in
3 of 10 six-hour shifts one branch is out.
"""

import argparse
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import yaml

from tieline.arrays import Bools, Texts
from tieline.formats.matpower.mfile import read_m
from tieline.formats.sheets.csvfile import write_csv

DAYS, SHIFT_HOURS = 366, 6
THERMAL = ("CC", "CT", "STEAM", "NUCLEAR")
RENEWABLE_FILES = ("wind", "pv", "rtpv", "hydro")
UNIT_OUTAGE, BRANCH_OUTAGE, GAS_PRICES = 0.04, 0.3, (0.8, 1.25)


def write_year(published: Path, out: Path, seed: int) -> Path:
    case, random = read_m(published / "RTS_GMLC.m"), np.random.default_rng(seed)
    name, kind, fuel = np.array(case.extras["gen_name"], dtype=object).T
    thermal, gas = name[np.isin(kind, THERMAL)], name[fuel == "NG"]
    hours = [datetime(2020, 1, 1) + timedelta(hours=hour) for hour in range(24 * DAYS)]
    times = np.array([f"{hour:%Y-%m-%d %H:%M}" for hour in hours], dtype=object)

    on = len(thermal)
    write_csv(out / "thermal.csv", {"generator": thermal, "status": [1] * on, "pmin_mw": [0] * on})
    out_by_day = random.random((DAYS, on)) < UNIT_OUTAGE
    _write_outages(out / "unit-outages.csv", "generator", thermal, times, out_by_day.repeat(24, axis=0))
    price = random.uniform(*GAS_PRICES, DAYS).round(2).repeat(24).tolist()
    write_csv(out / "gas.csv", {"time": times} | dict.fromkeys(gas, price))
    rows, shifts = np.arange(1, len(case.branch) + 1).astype(object), len(times) // SHIFT_HOURS
    struck = np.where(random.random(shifts) < BRANCH_OUTAGE, random.choice(rows, shifts), 0)
    _write_outages(
        out / "branch-outages.csv", "branch", rows, times, struck.repeat(SHIFT_HOURS)[:, None] == rows
    )

    available = [
        {"file": str(published / f"DAY_AHEAD_{source}.csv"), "column": "pmax_mw", "status": 1, "pmin_mw": 0}
        for source in RENEWABLE_FILES
    ]
    scenario = {
        "case": str(published / "RTS_GMLC.m"),
        "regions": "areas",
        "loads": {"file": str(published / "DAY_AHEAD_regional_Load.csv"), "by": "area"},
        "generators": [
            "thermal.csv",
            "unit-outages.csv",
            {"file": "gas.csv", "column": "cost_scale"},
            *available,
        ],
        "branches": "branch-outages.csv",
    }
    (out / "year.yaml").write_text(yaml.safe_dump(scenario, sort_keys=False))
    return out / "year.yaml"


def _write_outages(path: Path, noun: str, names: Texts, times: Texts, out: Bools) -> None:
    hour, which = np.nonzero(out)
    write_csv(path, {"time": times[hour], noun: names[which], "status": [0] * len(hour)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", type=Path, help="the folder of RTS_GMLC.m and the DAY_AHEAD_*.csv files")
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    print(write_year(arguments.published.resolve(), arguments.out, arguments.seed))
