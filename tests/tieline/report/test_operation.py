"""What a manager reads first, in the report and on the console."""

import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st

from tieline import result as r
from tieline.cli.summary import conclude
from tieline.coordinator.series.table import Series
from tieline.errors import InputError
from tieline.local.results.outputs import series_writer, step_of, tables_of, without_tables
from tieline.report import write_report
from tieline.report.shedding import shed_load
from tieline.report.wording import Vocabulary
from tieline.scenarios.schema import Settings

STORED = Path(__file__).parents[2] / "stored/format-2"
OVERLOAD = r.ViolationRow("_a", "_b", "North", "loading", 1208.0, 1000.0, 120.8, True, "A")
HOSTILE = '</script><img id=x><b>&amp;"{{7*7}}%{x}\x1b[2J'


@pytest.fixture
def page_of(tmp_path, written):
    def page(result):
        (tmp_path / "result.json").write_text(result.to_json())
        return written(tmp_path)

    return page


@pytest.fixture
def printed(capsys):
    """Gives the exit status and the lines of a summary."""

    def lines(result, **more):
        try:
            status = conclude(result, as_json=False, **more) or 0
        except typer.Exit as ended:
            status = ended.exit_code
        return status, [" ".join(line.split()) for line in capsys.readouterr().out.splitlines() if line]

    return lines


def shedding(outage, bus, before, after):
    return r.ActionRow(str(bus), "shedding", bus, "South", outage, before, after, 1000.0 * (before - after))


def assessed(result, *violations):
    loadings = [replace(row, at_once_percent=None, after_percent=None) for row in result.loadings]
    emptied = replace(result, goal="assess", objective=None, actions=[], reserves=[], settlement=[])
    return replace(emptied, loadings=loadings, secure=not violations, violations=list(violations))


def test_the_report_leads_with_the_verdict_and_ends_with_the_solver(mended, page_of):
    page = page_of(mended)
    assert page.within("h1") == ["Secure against 3 outages, with 4 actions."]
    assert page.figures == {
        "Cost of the actions, per hour": "3,510.00",
        "Load shed": "none",
        "Actions": "1 preventive, 3 curative",
        "Worst loading": "120.8% → 100%",
    }
    sections = page.within("h2")
    assert sections[:5] == ["Actions", "Loadings before and after", "Interfaces", "Reserves", "Who pays whom"]
    assert sections[-1] == "Convergence"
    assert page.within("h3")[:3] == ["Now, before any outage", "If Dam-Farm fails", "If Farm-Town fails"]
    assert page.within("li")[:4] == [
        "Move phase shifter Farm-Town to tap −7, from 0° to −2.73° (PST 7)",
        "Raise unit 2 by 40.0 MW, from 350 MW to 390 MW",
        "Lower Wind by 40.0 MW, from 640 MW to 600 MW",
        "Open branch 3",
    ]
    assert any("South pays 2,250.00, region North receives 2,250.00" in text for text in page.within("p"))
    chart = page.figure("Loading")
    assert [bars["x"] for bars in chart["data"]] == [
        [120.8, 112.3, 106.7],
        [98.4, 112.3, 106.7],
        [96, 61, 100],
    ]
    assert [(line["x0"], line["x1"]) for line in chart["layout"]["shapes"]] == [(100, 100)]


def test_the_console_leads_with_the_same(mended, printed):
    status, lines = printed(mended)
    assert (status, lines[0]) == (0, "Secure against 3 outages, with 4 actions.")
    assert lines[1] == "cost of the actions, per hour 3,510.00"
    assert lines[lines.index("If Farm-Town fails (costs 50.00)") + 1] == "Open branch 3"
    assert {"North to South 90.0 - 90.0 4.25", "South 2,850.00 2,700.00 450.00 2,250.00"} <= set(lines)
    assert lines[-1].startswith("converged in 12 rounds")


def test_a_plain_solve_keeps_its_summary(mended, printed):
    plain = replace(without_tables(mended), secure=None, goal="cost", settlement=mended.settlement)
    _, lines = printed(plain)
    assert lines[:2] == ["status converged", "objective 3,510.00"]
    assert not [line for line in lines if "rent" in line]


@pytest.mark.parametrize(
    ("kind", "element", "before", "after", "position", "order"),
    [
        ("switch", "_a", 0, 1, None, "Close Dam-Farm"),
        ("tap", 1, 1, 1.0125, 3, "Move the ratio of transformer Dam-Farm to tap 3, from 1 to 1.0125"),
        ("shift", "X", 1.001, 1.002, None, "Move phase shifter X from 1.001° to 1.002°"),
        ("shunt", 3, 0, 20, 2, "Move the shunt at Town to step 2, from 0 MVAr to 20 MVAr"),
        ("hvdc", 1, 100, -50, None, "Move the flow on DC line 1 from 100 MW to −50 MW"),
        ("voltage", 1, 1.05, 1.02, None, "Lower the voltage of Wind from 1.05 p.u. to 1.02 p.u."),
        ("shedding", 3, 90, 60, None, "Shed 30.0 MW of load at Town"),
    ],
)
def test_each_kind_of_action_is_an_order(mended, kind, element, before, after, position, order):
    row = r.ActionRow(str(element), kind, element, "North", None, before, after, 0, position)
    assert Vocabulary(mended).action(row) == order


@pytest.mark.parametrize(
    ("goal", "formulation", "caption", "figure"),
    [
        ("losses", "ac", "Total generation, MW", "3,510.00"),
        ("redispatch", "ac", "Squared moves, MW²", "3,510.00"),
        ("margin", "ac", "Worst margin, A", "−3,510.00"),
        ("margin", "dc", "Worst margin, MW", "−3,510.00"),
    ],
)
def test_an_objective_that_is_not_money_says_so(
    mended, page_of, tmp_path, goal, formulation, caption, figure
):
    manifest = {"kind": "run", "case": "c", "regions": {}, "formulation": formulation}
    (tmp_path / "tieline.json").write_text(json.dumps(manifest))
    page = page_of(replace(mended, goal=goal))
    assert next(iter(page.figures.items())) == (caption, figure)
    assert "The objective is not money" in page.within("p")[0]
    assert "Who pays whom" not in page.within("h2")


def test_an_assessment_exits_1_unless_it_is_secure(mended, page_of, printed):
    diverged = r.ViolationRow("_b", None, None, "diverged", None, None, None, None)
    broken, assess = assessed(mended, OVERLOAD, diverged), Settings(assess=True)
    assert printed(assessed(mended), settings=assess)[0] == 0
    status, lines = printed(broken, settings=assess)
    assert (status, lines[0]) == (1, "Not secure: limits are broken after 2 of 3 outages.")
    page = page_of(broken)
    assert page.within("li") == [
        "The load flow has no solution",
        "The loading of Farm-Town, in region North, is 120.8%: 1,208 A against 1,000 A, "
        "and over its temporary limit too",
    ]
    assert page.figures == {"Worst loading": "120.8%"}
    assert "Price per MWh" not in page.within("figcaption")


def test_the_best_that_was_found_is_not_shown_as_a_solution(mended, page_of, printed):
    best = replace(mended, status="infeasible", secure=False, objective=None, violations=[OVERLOAD])
    page = page_of(best)
    assert page.within("h1") == ["Not secure: limits are still broken after 1 of 3 outages."]
    assert "is no solution" in page.within("p")[0]
    assert page.within("h2")[:4] == [
        *("Actions", "Loadings before and after", "Violations that are left", "Regions and ties")
    ]
    assert printed(best)[0] == 1
    stopped = page_of(replace(mended, status="round_limit", message="It stopped."))
    assert (stopped.within("h1"), stopped.within("li")) == (["No solution. It stopped."], [])


def test_load_that_is_shed_after_one_outage_leads(mended, page_of):
    page = page_of(replace(mended, actions=[*mended.actions, shedding("_b", "Town", 90, 60)]))
    assert page.within("h1") == ["Secure only by shedding 30.0 MW of load."]
    assert (page.within("h2")[0], page.within("h3")[0]) == (
        "Load that is shed",
        "If Farm-Town fails: 30.0 MW",
    )


def test_surplus_power_is_not_called_shed_load(mended, page_of):
    spilled = replace(
        mended, imbalance_mw=5.0, buses=[replace(mended.buses[0], imbalance_mw=-5.0)], branches=[]
    )
    page = page_of(spilled)
    assert page.within("h1") == ["No load is shed, but the grid is out of balance."]
    assert page.figures["Imbalance, MW"] == "5.00"


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(0, 120), min_size=3, max_size=3), min_size=1, max_size=4))
def test_what_each_state_sheds_follows_from_the_actions(mended, served):
    """Each bus has a load of 100 MW. `served` is what it gets in the intact grid and after each outage."""
    states, actions = [None, "a", "b", "c"], []
    for state, own in zip(states, served, strict=False):
        before = [100] * 3 if state is None else served[0]
        actions += [
            shedding(state, bus, before[bus], own[bus]) for bus in range(3) if before[bus] != own[bus]
        ]
    found = {state.contingency: state.mw for state in shed_load(replace(mended, actions=actions))}
    for state, own in zip(states, served, strict=False):
        if state is None or own != served[0]:
            assert found.get(state, 0) == sum(max(100 - mw, 0) for mw in own)


def test_a_stored_result_of_an_earlier_release_leads_with_its_shedding(tmp_path, written):
    page = written(shutil.copytree(STORED / "secure", tmp_path / "run"))
    assert page.within("h1") == ["Up to 11.9 MW of load is shed."]  # as its contingencies.csv has it
    assert page.within("h3")[:2] == ["If east unit fails: up to 11.9 MW", "If tie fails: up to 0.98 MW"]
    assert "voltages are chosen anew" in page.within("p")[0]
    assert "Cost per hour" in page.figures  # which only its bundles say


def test_a_coordinator_does_not_claim_that_there_is_no_action(mended, page_of):
    page = page_of(replace(without_tables(mended), contingencies=mended.contingencies))
    assert page.within("h1") == ["Secure against 3 outages."]
    assert "are with the regions" in page.within("p")[0]
    assert page.figures["Cost of the actions, per hour"] == "3,510.00"


def test_a_region_reports_its_own_part(mended, tmp_path, written):
    tables = tables_of(replace(mended, violations=[OVERLOAD]))
    own = {name: tables[name] for name in ("buses", "generators", "branches", "actions", "violations")}
    del own["actions"]["region"], own["buses"]["region"]
    part = {"region": "North", "status": "converged", "contingencies": ["_a"], **own}
    part["settlement"] = {title: column[:1] for title, column in tables["settlement"].items()}
    (tmp_path / "solution.json").write_text(json.dumps(part))
    page = written(tmp_path)
    assert page.within("h1") == ["This region has 1 violation and takes 4 actions."]
    assert "Open branch 3" in page.within("li")
    assert page.figures["The others pay it"] == "2,250.00"
    assert written(shutil.copytree(STORED / "secure/regions/2", tmp_path / "2")).within("h2") == [
        "Congestion"
    ]
    (tmp_path / "solution.json").write_text(json.dumps(part | {"actions": {"kind": 3}}))
    with pytest.raises(InputError, match=r"solution\.json: it is damaged"):
        write_report(tmp_path)


def test_very_many_actions_are_counted_and_the_one_that_matters_is_shown(mended, page_of, tmp_path, printed):
    page_of(mended)
    small = (tmp_path / "report.html").stat().st_size
    routine = [
        r.ActionRow(f"generator {unit}", "voltage", unit, "North", f"outage {outage}", 1.0, 1.01, 0.0)
        for outage in range(200)
        for unit in range(100)
    ]
    many = replace(mended, actions=[*routine, mended.actions[1]])
    page = page_of(many)
    assert (tmp_path / "report.html").stat().st_size < small + 5000
    assert page.within("li")[:2] == ["Open branch 3", "Move the voltage of 100 units, by up to 0.01 p.u."]
    assert "… and 18,900 more actions after 189 more outages. They are all in result.json." in page.within(
        "p"
    )
    assert len(printed(many)[1]) < 50


@pytest.mark.slow
def test_names_stay_text_in_chromium_and_on_the_console(mended, tmp_path, in_chromium, printed):
    text = replace(mended, violations=[OVERLOAD], secure=False).to_json()
    for name in ("Farm-Town", "Dam-Farm", "South", "Wind", "PST 7", "All"):
        text = text.replace(name, json.dumps(HOSTILE)[1:-1])
    (tmp_path / "result.json").write_text(text)
    page, console = in_chromium(write_report(tmp_path))
    assert console == []
    assert page.count("chart") == page.count("js-plotly-plot")
    assert f"If {HOSTILE} fails" in page.within("h3")
    assert any(label.startswith("branch 3, if </script><img id=x><b>") for label in page.within("text"))
    assert not [tag for tag, attrs in page.tags if tag in ("img", "b", "link") or "src" in attrs]
    assert "\x1b" not in "".join(printed(r.Result.load(tmp_path))[1])


def test_a_series_is_secure_only_if_every_step_is(mended, printed):
    def series(*results, times=("a", "b")):
        return Series(times, steps=[step_of(t, own, 1.0) for t, own in zip(times, results, strict=False)])

    good, bad, assess = assessed(mended), assessed(mended, OVERLOAD), Settings(assess=True)
    status, lines = printed(series(good, good), settings=assess)
    assert (status, lines[0]) == (0, "Secure in all 2 steps.")
    status, lines = printed(series(good, bad), settings=assess)
    assert (status, lines[0]) == (1, "Not secure in 1 of 2 steps, first at b.")
    assert printed(series(good))[1][0] == "Secure in 1 step, with no verdict on the rest."
    verdicts = [json.loads(series(good, *last).to_json())["secure"] for last in ([good], [bad], [])]
    assert verdicts == [True, False, None]
    assert asdict(series(bad).steps[0])["secure"] is False


def test_the_report_of_a_series_leads_with_its_shedding_and_its_actions(mended, tmp_path, written):
    short = [replace(mended.contingencies[0], imbalance_mw=12.0), *mended.contingencies[1:]]
    steps = [
        mended,
        replace(mended, actions=[*mended.actions, shedding("_b", 3, 90, 60)]),
        replace(mended, contingencies=short, secure=False, violations=[OVERLOAD]),
    ]
    with series_writer(tmp_path, Series(("a", "b", "c")), [0.5] * 3) as write:
        for step in steps:
            write(step)
    page = written(tmp_path)
    assert page.within("h1") == ["Not secure in 1 of 3 steps, first at c. Load is shed in 2 of 3 steps."]
    assert page.within("h2")[:4] == ["Load that is shed", "Actions", "Violations", "Cost"]
    assert (page.figures["Most load shed"], page.figures["Total cost"]) == ("30.0 MW", "5,265.00")
    assert page.figure("Load shed")["data"][0]["y"] == [0, 30, 12]
    assert page.row("PST 7", 6) == ["PST 7", "Move the phase shifter", "North", "preventive", "3", "90.00"]
    assert page.row("loading of _b", 5) == ["loading of _b", "_a", "c", "1", "120.8"]
