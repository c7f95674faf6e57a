import json
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import pytest

import tieline
from tieline.coordinator.study.plan import ALL_STEPS, Plan
from tieline.coordinator.study.records import Records
from tieline.errors import InputError, TielineError, TielineWarning
from tieline.formats.label_store import LabelStore
from tieline.scenarios.catalog import load_scenario
from tieline.study.evaluation import read_evaluation
from tieline.study.local import conduct
from tieline.study.tables import tabulate

SCENARIO = """
case: case14_ieee
regions: 2
dataset: {samples: 15, scale: [0.85, 1.05]}
training: {epochs: 30}
evaluation: {samples: 2, starts: [cold, learned, nearest, previous, no-prices, label]}
"""
PGLIB_COST = 2178.1


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "small.yaml").write_text(SCENARIO)
    command = [sys.executable, "-m", "tieline", "run", "small.yaml", "--json"]
    ended = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)
    assert ended.returncode == 0, ended.stderr
    assert json.loads(ended.stdout)["samples"]["training"] == 12
    return folder / "studies" / "small"


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


@pytest.fixture
def scenario(finished):
    return lambda **keys: load_scenario(finished.parents[1] / "small.yaml", **keys)


def written(folder, pattern):
    """Files are replaced, never changed in place, so this tells which were made again."""
    return {path: path.stat().st_mtime_ns for path in folder.rglob(pattern)}


def evaluated(scenario, folder):
    job = conduct(scenario, folder, ALL_STEPS)
    return tabulate(Plan.of(job), Records(folder / "coordinator"))


def test_every_start_ends_at_the_undivided_cost_and_the_learned_one_sooner(finished):
    evaluation = read_evaluation(finished)
    rounds = {row.start: row.median_rounds for row in evaluation.starts}
    assert rounds["label"] <= rounds["learned"] <= rounds["cold"] / 2
    last = max(row.round for row in evaluation.sample_gaps)
    gaps = [row.to_central_percent for row in evaluation.sample_gaps if row.round == last]
    assert gaps == pytest.approx([0] * 12, abs=0.02)
    errors = {row.predictor: row.error for row in evaluation.errors if row.target == "p"}
    assert errors["learned"] < errors["nearest"]
    assert (finished / "report.html").exists()


def test_a_solve_starts_from_a_study_and_is_right_outside_its_range_too(finished):
    with tieline.launch("case14_ieee", start=finished) as grid:
        learned, cold = grid.solve(), grid.solve(start="cold")
        assert learned.objective == pytest.approx(PGLIB_COST, rel=1e-4)
        assert learned.rounds <= cold.rounds / 2
        with pytest.warns(TielineWarning, match="outside the range"):
            light = grid.solve(scale=0.5)
        assert light.objective == pytest.approx(grid.solve(scale=0.5, start="cold").objective, rel=1e-4)


def test_newtons_labels_start_admm(finished):
    with tieline.launch("case14_ieee", start=finished, method="admm") as grid:
        learned, cold = grid.solve(), grid.solve(start="cold")
    assert learned.objective == pytest.approx(PGLIB_COST, rel=2e-4)
    assert learned.rounds < cold.rounds


def test_a_study_is_refused_only_if_its_shared_values_differ(finished):
    with pytest.raises(InputError, match="formulation ac"):
        tieline.solve("case14_ieee", start=finished, formulation="dc")
    assert tieline.solve("case14_ieee__sad", start=finished).objective == pytest.approx(2776.8, rel=1e-4)


def test_a_finished_study_does_nothing_twice(study, scenario):
    before = written(study, "*.safetensors") | written(study, "trial-*")
    conduct(scenario(), study, ALL_STEPS)
    assert written(study, "*.safetensors") | written(study, "trial-*") == before


def test_samples_are_added_and_a_lost_one_made_again_and_a_stale_model_is_noticed(study, scenario):
    lost = next(study.glob("regions/*/samples/000003.safetensors"))
    lost.unlink()
    before, larger = written(study, "0*.safetensors"), scenario(dataset={"samples": 17})
    with pytest.raises(InputError, match="run `tieline train` first"):
        conduct(larger, study, ("dataset", "evaluate"))
    made = {path.stem for path, _ in written(study, "0*.safetensors").items() - before.items()}
    assert made == {"000003", "000015", "000016"}


def test_a_changed_scenario_is_not_mixed_in(study, scenario):
    before = written(study, "*.*")
    with pytest.raises(InputError, match=r"dataset\.seed: 1, not 2"):
        conduct(scenario(dataset={"seed": 2}), study, ALL_STEPS)
    assert written(study, "*.*") == before


@pytest.mark.slow
def test_test_samples_do_not_reach_the_model(study, scenario):
    models = {path: path.read_bytes() for path in study.glob("regions/*/model/*")}
    for path in models:
        path.unlink()
        store = LabelStore(path.parents[1] / "samples")
        for label in [store[index] for index in (4, 9, 14)]:
            store.add(replace(label, state={entry: 50 * values for entry, values in label.state.items()}))
    conduct(scenario(), study, ("train",))
    assert len(models) == 2
    assert {path: path.read_bytes() for path in models} == models


def test_the_papers_experiment_runs_fixed_rounds_with_a_model_for_each_filter(tmp_path):
    scenario = load_scenario(
        "case14_ieee",
        regions=2,
        method={"name": "two-level", "coupling": "overlap", "schedule": "sequential"},
        dataset={"samples": 10, "rounds": 4},
        training={"network": "paper", "features": "system", "filters": ["c50"], "epochs": 5},
        evaluation={"samples": 1, "rounds": 6, "starts": ["learned"], "central": False},
    )
    evaluation = evaluated(scenario, tmp_path)
    assert [(run.start, run.rounds) for run in evaluation.runs] == [("learned", 6), ("learned-c50", 6)]
    filtered = {row.target: row for row in evaluation.errors if row.predictor == "learned-c50"}
    assert (filtered["slack_theta"].unit, filtered["price_q"].dropped_percent) == ("p.u.", 50)


@pytest.mark.slow
def test_a_load_series_gives_the_samples_and_its_infeasible_steps_are_counted(tmp_path):
    loads = [80, 85, 90, 5000, 88, 95, 100, 83, 92, 97]
    rows = "".join(f"hour {hour},3,{load},19\n" for hour, load in enumerate(loads))
    (tmp_path / "loads.csv").write_text(f"time,bus,pd_mw,qd_mvar\n{rows}")
    keys = {"formulation": "dc", "training": {"epochs": 5}, "loads": tmp_path / "loads.csv"}
    evaluation = evaluated(load_scenario("case14_ieee", regions=2, **keys), tmp_path / "study")
    assert vars(evaluation.samples) == {"drawn": 10, "dropped": 1, "training": 7, "test": 2, "evaluated": 2}
    assert {row.target for row in evaluation.errors} == {"p", "theta", "price_p", "price_theta"}
    # The cheapest generator, at 7.920951 per MWh, serves all of case14's other 164.8 MW too.
    costs = {run.sample: run.objective for run in evaluation.runs if run.start == "learned"}
    assert costs == pytest.approx({step: 7.920951 * (164.8 + loads[step]) for step in (4, 9)}, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "step", "cause"),
    [
        ({"regions": 2}, "train", "run `tieline dataset` first"),
        ({"regions": 1}, "dataset", "no tie joins two regions"),
        ({"method": "central"}, "dataset", "central has no regions"),
    ],
)
def test_what_cannot_be_studied_is_refused(tmp_path, keys, step, cause):
    with pytest.raises(TielineError, match=cause):
        conduct(load_scenario("case14_ieee", **keys), tmp_path, (step,))


def test_a_study_of_fixed_rounds_says_how_long_it_will_take_during_its_first_sample(tmp_path):
    path, seen = tmp_path / "fixed.yaml", []
    path.write_text("case: case14_ieee\nregions: 2\nmethod: admm\ndataset: {samples: 5, rounds: 4}\n")
    conduct(load_scenario(path), tmp_path / "study", ("dataset",), seen.append)
    first = [str(news) for news in seen if getattr(news, "task", "") == "dataset" and news.done == 0]
    assert first[0] == "sample 1 of 5"
    assert first[-1].startswith("sample 1 of 5, about ")
    assert all(str(news).count("about") <= 1 for news in seen)


def openings(folder, start):
    """For each region and each solve from that start: the state it began with, and its first answer."""
    found = []
    for region in "12":
        for begin, step in pairwise(tieline.read_log(folder, region)):
            if begin.kind == "Begin" and begin.request["name"] == start:
                found.append((begin.reply["state"], step.reply))
    assert len(found) == 4
    return found


def test_no_prices_is_the_learned_start_without_its_prices(finished):
    pairs = zip(openings(finished, "learned"), openings(finished, "no-prices"), strict=True)
    for (learned, _), (bare, _) in pairs:
        assert learned["price"].any() and not bare["price"].any()
        assert bare["consensus"].tolist() == learned["consensus"].tolist()


def test_a_region_sets_out_from_a_solution_that_its_model_holds(finished):
    # From a flat start they take 12 iterations or more.
    assert max(answer["iterations"] for _, answer in openings(finished, "learned")) <= 5
