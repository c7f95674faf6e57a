"""Whatever is called secure is so in pypowsybl's load flows of the solved model, with the curative actions.

Each seed makes a grid and a dispatch, and then sets the limits just above that dispatch's worst flows.
So a secure answer exists. The schedule is another dispatch, which breaks those limits.
"""

import itertools
import json
import random
from dataclasses import dataclass
from pathlib import Path

import pytest

import tieline
from tieline.formats.sources import load_case

pytestmark = pytest.mark.filterwarnings("ignore")

NODES = [f"{country}NODE{k}11" for country in "BF" for k in range(4)]
RINGS = [(start + k, start + (k + 1) % 4) for start in (0, 4) for k in range(4)]
TIES, SPARE, CHORD, SHIFTER = [(1, 4), (2, 7)], (4, 6), (0, 2), (1, 3)
UNITS = (0, 2, 5, 6)
HEADROOM, WIDE_AMPERES = 1.04, 9000


def branch(ends):
    return f"{NODES[ends[0]]} {NODES[ends[1]]} 1"


def unit(node):
    return f"{NODES[node]}_generator"


class RandomGrid:
    """Two countries each have a ring of four nodes. One has a phase shifter, and one a line that is open."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed).uniform
        self.loads = [(mw := draw(100, 300), mw * draw(0.1, 0.3)) for _ in NODES]
        self.lines = {
            ends: (draw(1, 4), draw(15, 40), draw(50, 200)) for ends in [*RINGS, *TIES, SPARE, CHORD]
        }
        self.kv = {node: draw(398, 404) for node in UNITS}
        self.pmax = {node: round(draw(800, 1100)) for node in UNITS}
        shares = {node: draw(0.8, 1.2) for node in UNITS}
        demand = 1.005 * sum(mw for mw, _ in self.loads)
        self.dispatch = {node: demand * share / sum(shares.values()) for node, share in shares.items()}
        self.mvar, self.amperes = dict.fromkeys(UNITS, (-900, 900)), {}

    def write(self, path, dispatch):
        text = ["##C 2007.05.01", "##N"]
        for k, (code, load) in enumerate(zip(NODES, self.loads, strict=True)):
            text += {0: ["##ZBE"], 4: ["##ZFR"]}.get(k, [])
            head, cells = "0       ", [*load, 0, 0]
            if k in UNITS:
                head = f"2 {self.kv[k]:6.2f}"
                cells = [*load, -dispatch[k], 0, -50, -self.pmax[k], *(-q for q in self.mvar[k])]
            text.append(f"{code:21} 0 {head} " + " ".join(f"{cell:7.1f}" for cell in cells))
        text.append("##L")
        for ends, (r, x, b) in self.lines.items():
            limit = self.amperes.get(branch(ends), WIDE_AMPERES)
            text.append(f"{branch(ends)} {8 * (ends == SPARE)} {r:6.3f} {x:6.3f} {b:8.3f} {limit:6.0f}")
        limit = self.amperes.get(branch(SHIFTER), WIDE_AMPERES)
        text += ["##T", f"{branch(SHIFTER)} 0 400.0 400.0 1000. 0.3000 20.000 0.000000 0.0000 {limit:6.0f}"]
        text += ["##R", f"{branch(SHIFTER):38} -0.68 90.00 16   0       SYMM"]
        path.write_text("\n".join(text) + "\n")
        return path


@dataclass
class Problem:
    model: Path  # with the schedule
    secure_model: Path
    outages: dict
    curative: bool
    files: dict


def make_problem(referee, folder, seed, curative_voltages=False):
    """Odd seeds have curative actions. Two seeds in four are in XIIDM, which holds temporary limits.

    Once anything is curative, the permanent limits hold after an outage, so they must leave room for that.
    """
    grid, curative, temporary = RandomGrid(seed), seed % 2 == 1, seed % 4 >= 2
    struck = random.Random(seed).sample(RINGS, 3) + TIES
    outages = {f"line {k}": [branch(ends)] for k, ends in enumerate(struck)} | {
        "unit": [unit(UNITS[seed % 4])]
    }

    # Two units have little reactive power to spare, so that they meet their limits after an outage.
    network = referee.load(grid.write(folder / "wide.uct", grid.dispatch))
    referee.loadflow.run_ac(network, referee.parameters())
    for node in (2, 5):
        given = -network.get_generators().q[unit(node)]
        grid.mvar[node] = given - grid.draw(5, 20), given + grid.draw(5, 20)
    found = referee.security_analysis(referee.load(grid.write(folder / "wide.uct", grid.dispatch)), outages)
    lasting = {}
    for name, intact in found[None].items():
        worst = max(own.get(name, 0.0) for own in found.values())
        grid.amperes[name] = lasting[name] = round(max(HEADROOM * worst * WIDE_AMPERES / 100, 150))
        if temporary and not (curative or curative_voltages):
            grid.amperes[name] = round(max(HEADROOM * intact * WIDE_AMPERES / 100, lasting[name] / 1.2))
        elif temporary:
            lasting[name] *= 1.2

    def model(name, dispatch):
        path = grid.write(folder / f"{name}.uct", dispatch)
        if not temporary:
            return path
        network = referee.load(path)
        for element, side in itertools.product(lasting, ("ONE", "TWO")):
            limits = {
                "value": [float(grid.amperes[element]), lasting[element] + 1.0],
                "acceptable_duration": [-1, 600],
            }
            place = {"element_id": [element] * 2, "side": [side] * 2, "type": ["CURRENT"] * 2}
            network.create_operational_limits(**place, name=["permanent", "temporary"], **limits)
        network.save(path := path.with_suffix(".xiidm"))
        return path

    moved = grid.draw(120, 200) * (1 if grid.draw(0, 1) < 0.5 else -1)
    schedule = grid.dispatch | {0: grid.dispatch[0] + moved, 6: grid.dispatch[6] - moved}
    when = "both" if curative else "preventive"
    tables = {
        "contingencies": ["contingency,branch,generator"]
        + [f"{name},{',' * (name == 'unit')}{element}" for name, (element,) in outages.items()],
        "generators": ["generator,up_per_mwh,down_per_mwh,when"]
        + [f"{unit(node)},{grid.draw(50, 90):.0f},{-grid.draw(10, 30):.0f},{when}" for node in UNITS],
        "controls": [
            "kind,element,min,max,step,when,cost",
            f"shift,{branch(SHIFTER)},-4,4,0.5,{when},1",
            *(f"switch,{branch(ends)},0,1,1,{when},5" for ends in (SPARE, CHORD)),
        ],
    }
    files = {name: folder / f"{name}.csv" for name in tables}
    for name, lines in tables.items():
        files[name].write_text("\n".join(lines) + "\n")
    return Problem(
        model("schedule", schedule),
        model("secure", grid.dispatch),
        outages,
        curative or curative_voltages,
        files,
    )


def assert_secure(referee, result, out, outages, curative=False):
    assert (result.status, result.secure) == ("converged", True), result.message
    verdict = referee.judge(out / "solved.xiidm", json.loads(result.to_json()), outages, curative)
    assert verdict.secure(tolerance=0.005), verdict


def marked(cases, quick):
    return [pytest.param(*case, marks=() if case in quick else pytest.mark.slow) for case in cases]


@pytest.mark.parametrize("seed", marked([(seed,) for seed in range(5)], [(1,)]))
def test_each_seed_has_a_secure_dispatch_and_a_schedule_that_is_not(referee, tmp_path, seed):
    problem, nothing = make_problem(referee, tmp_path, seed), {"goal": "actions", "actions": []}
    assert referee.judge(problem.secure_model, nothing, problem.outages, problem.curative).secure(tolerance=0)
    assert not referee.judge(problem.model, nothing, problem.outages, problem.curative).secure()


SETTINGS = list(itertools.product(("actions", "margin", "redispatch"), ("scheduled", "held", "free")))
CASES = [(seed, *SETTINGS[(seed + 4 * k) % 9]) for seed in range(5) for k in range(3)]
QUICK = [(1, "actions", "scheduled"), (2, "redispatch", "free")]


@pytest.mark.parametrize(("seed", "objective", "voltages"), marked(sorted({*CASES, *QUICK}), QUICK))
def test_what_is_called_secure_is_so_in_load_flows(referee, tmp_path, seed, objective, voltages):
    problem = make_problem(referee, tmp_path, seed, voltages == "free" and objective != "redispatch")
    options = problem.files | {"objective": objective, "voltages": voltages}
    if objective == "redispatch":  # The units have no prices, and must be able to make up for the largest.
        options = {key: value for key, value in options.items() if key != "generators"} | {"response": 0.3}
    if seed % 4 == 0:  # These move the phase shifter over the model's own positions.
        options["controls"] = "shifters"
    result = tieline.solve(problem.model, "countries", out=tmp_path / "run", **options)
    if result.status == "round_limit" and voltages != "scheduled":
        pytest.xfail("chosen set points leave flat directions, along which newton may not settle")
    assert_secure(referee, result, tmp_path / "run", problem.outages, problem.curative)
    assert result.voltages == voltages
    if objective != "redispatch":
        assert result.actions
    if voltages != "free":
        assert not [own for own in result.actions if own.kind == "voltage" and own.contingency]


@pytest.mark.parametrize("seed", marked([(seed,) for seed in range(4)], [(1,)]))
def test_a_secure_schedule_comes_back_with_no_action(referee, tmp_path, seed):
    """No unit pays back more than another asks, so leaving the schedule can gain nothing."""
    problem, out = make_problem(referee, tmp_path, seed), tmp_path / "run"
    result = tieline.solve(problem.secure_model, "countries", objective="actions", out=out, **problem.files)
    assert_secure(referee, result, out, problem.outages, problem.curative)
    assert result.actions == []
    assert result.objective == pytest.approx(0, abs=0.5)


def test_the_twelve_nodes_keep_their_schedule_and_their_400_kv(referee, shared, tmp_path):
    model, out = shared("formats") / "TestCase12Nodes.uct", tmp_path / "run"
    result = tieline.solve(model, "countries", objective="redispatch", contingencies="all", out=out)
    assert_secure(referee, result, out, referee.single_outages(referee.load(model)))
    assert result.actions == []
    for name in ("solved.xiidm", "solved.uct"):
        assert list(referee.load(out / name).get_generators().target_v) == pytest.approx([400] * 12, abs=0.1)


@pytest.mark.slow
def test_the_three_areas_make_the_schedule_of_rts_gmlc_secure(referee, shared, tmp_path):
    """Some outages collapse the voltage at a reactor, so no redispatch is enough and load must be shed."""
    model, out = shared("rts-gmlc") / "published" / "RTS-GMLC.RAW", tmp_path / "run"
    units = load_case(model).gen
    offers = [f"{k + 1},50,-20" for k, unit in enumerate(units) if unit[7] > 0 and unit[8] > unit[9]]
    (tmp_path / "offers.csv").write_text("\n".join(["generator,up_per_mwh,down_per_mwh", *offers]))
    options = {"generators": tmp_path / "offers.csv", "imbalance_price": 1000, "contingencies": "all"}
    result = tieline.solve(model, "areas", objective="actions", out=out, **options)
    solved = referee.load(out / "solved.xiidm")
    names = {row.contingency for row in result.contingencies}
    outages = {name: own for name, own in referee.single_outages(solved).items() if name in names}
    assert len(outages) == 118
    assert_secure(referee, result, out, outages)
    assert len({region.pid for region in result.regions}) == 3
