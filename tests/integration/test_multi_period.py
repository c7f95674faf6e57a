import json
import warnings
from itertools import islice

import numpy as np
import pytest

import tieline
from tieline.cli.replay import replay
from tieline.errors import InputError, TielineWarning

DAY = (0.7, 0.75, 1.0, 1.1, 0.9)


def total(results):
    results = list(results)
    assert {result.status for result in results} == {"converged"}, results[0].message
    return sum(result.objective for result in results)


def outputs(results):
    return np.array([[unit.pg_mw for unit in result.generators] for result in results])


@pytest.mark.parametrize("formulation", ["ac", "dc"])
@pytest.mark.parametrize("method", ["newton", "admm", pytest.param("two-level", marks=pytest.mark.slow)])
def test_each_method_finds_the_undivided_optimum_with_ramps_storage_and_an_outage(
    in_process, with_store, hourly, file, method, formulation
):
    keys = {"loads": hourly(0.7, 0.95), "horizon": "all", "ramp": 0.2, "formulation": formulation}
    keys |= {"contingencies": file("contingency,branch\nline,4\n"), "imbalance_price": 500}
    undivided = total(in_process(with_store, method="central", **keys).solve())
    assert total(in_process(with_store, regions=2, method=method, **keys).solve()) == pytest.approx(
        undivided, rel=2e-4
    )


def test_a_store_buys_low_sells_high_and_ends_where_it_is_told_to(in_process, with_store, hourly, file):
    ends = file("storage,energy_mwh,final_energy_mwh\n1,10,15\n")
    results = list(in_process(with_store, regions=2, loads=hourly(*DAY), horizon="all", storage=ends).solve())
    stores = [result.storage[0] for result in results]
    assert stores[0].p_mw < -1 < 1 < stores[3].p_mw
    gains = [0.95 * store.charge_mw - store.discharge_mw / 0.9 for store in stores]
    assert [store.energy_mwh for store in stores] == pytest.approx(10 + np.cumsum(gains), abs=1e-2)
    assert stores[-1].energy_mwh == pytest.approx(15, abs=1e-3)


def test_a_store_that_burns_energy_is_warned_of(in_process, with_store, file):
    paid = file("generator,cost_per_mwh\n1,-20\n")
    full = file("storage,energy_mwh\n1,60\n")
    (result,) = in_process(with_store, regions=2, horizon=1, generators=paid, storage=full).solve()
    assert result.converged
    assert min(result.storage[0].charge_mw, result.storage[0].discharge_mw) > 1
    assert "a store charges and discharges at once" in result.warnings[-1]


@pytest.mark.slow
def test_a_rolling_horizon_carries_dispatch_and_energy_and_costs_no_less_than_foresight(
    in_process, with_store, hourly, file
):
    keys = {"regions": 2, "loads": hourly(*DAY), "ramp": 0.5, "generators": file("generator,ramp_mw\n1,30\n")}
    keys["imbalance_price"] = 500
    rolling = list(in_process(with_store, horizon=2, **keys).solve())
    assert np.abs(np.diff(outputs(rolling)[:, 0])).max() == pytest.approx(30, abs=0.02)
    energy = [20, *(result.storage[0].energy_mwh for result in rolling)]
    gains = [0.95 * r.storage[0].charge_mw - r.storage[0].discharge_mw / 0.9 for r in rolling]
    assert np.diff(energy) == pytest.approx(gains, abs=1e-2)
    assert [result.start for result in rolling] == ["cold", *["previous"] * 4]
    foresight = total(in_process(with_store, horizon="all", **keys).solve())
    assert total(in_process(with_store, horizon=5, **keys).solve()) == pytest.approx(foresight, rel=2e-4)
    assert total(rolling) > 1.001 * foresight


def test_a_ramp_that_cannot_be_met_is_infeasible_at_the_step_that_needs_it(in_process, hourly):
    results = list(
        in_process("case14_ieee", regions=2, loads=hourly(0.5, 0.5, 1.0), horizon="all", ramp=0.05).solve()
    )
    assert {(result.status, result.objective) for result in results} == {("infeasible", None)}
    assert "the intact grid at 2026-01-05 0" in results[0].message


def test_a_long_step_is_the_same_as_two_short_ones(in_process, with_store, file):
    def cost(rows):
        running = in_process(with_store, method="central", horizon="all", loads=file("time,scale\n" + rows))
        return np.dot([result.objective for result in running.solve()], running.division.linking.hours)

    even = "2026-01-05 00:00,0.7\n2026-01-05 00:30,0.7\n2026-01-05 01:00,1.1\n2026-01-05 01:30,1\n"
    assert cost(even.replace("2026-01-05 00:30,0.7\n", "")) == pytest.approx(cost(even), rel=1e-6)


@pytest.mark.slow
def test_a_stopped_rolling_horizon_goes_on_from_its_dispatch_and_can_be_replayed(
    with_store, hourly, tmp_path
):
    keys, out = {"loads": hourly(*DAY), "horizon": 2, "ramp": 0.15, "imbalance_price": 500}, tmp_path / "run"
    with tieline.launch(with_store, 2, out=out, **keys) as running:
        begun = [result for _, result in islice(running.solve_series(), 2)]
    with warnings.catch_warnings(action="ignore"), tieline.launch(with_store, 2, out=out, **keys) as running:
        resumed = [result for _, result in running.solve_series()]
    assert [result.objective for result in resumed[:2]] == [result.objective for result in begun]
    assert np.abs(np.diff(outputs(resumed)[:, 0])).max() <= 0.15 * 340 + 0.02
    assert json.loads((out / "result.json").read_text())["objective"] == pytest.approx(total(resumed))
    assert len((out / "storage.csv").read_text().splitlines()) == 1 + len(DAY)
    replay(out, verify=True)


def test_an_earlier_horizon_is_a_start(with_store, hourly, tmp_path):
    def rounds(**keys):
        with tieline.launch(with_store, 2, loads=hourly(*DAY), horizon="all", ramp=0.3, **keys) as running:
            results = [result for _, result in running.solve_series()]
        assert results[0].converged
        return results[0].rounds

    cold = rounds(out=tmp_path / "first")
    assert rounds(start=tmp_path / "first", scale=1.001) <= cold / 2


def test_storage_is_modelled_only_with_a_horizon(in_process, with_store):
    with pytest.warns(TielineWarning, match="left out: storage"):
        (without,) = in_process(with_store, regions=2).solve()
    (held,) = in_process(with_store, regions=2, horizon=1).solve()
    assert (without.storage, held.warnings) == ([], [])
    assert held.objective < 0.95 * without.objective


def test_a_pandapower_store_holds_its_energy(hourly, tmp_path, in_process):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case9()
    limits = {"min_p_mw": -30, "max_p_mw": 30, "min_q_mvar": 0, "max_q_mvar": 0, "controllable": True}
    pp.create_storage(net, 4, p_mw=0, max_e_mwh=50, min_e_mwh=5, soc_percent=50, name="battery", **limits)
    pp.to_json(net, path := tmp_path / "net.json")
    results = list(in_process(path, regions=2, loads=hourly(0.6, 1.2, 1.2), horizon="all").solve())
    assert [result.storage[0].energy_mwh for result in results][::2] == pytest.approx([50, 5], abs=0.05)
    assert results[0].storage[0].p_mw == pytest.approx(-25, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"ramp": 0.1}, "needs a horizon"),
        ({"response": 0.2}, "needs contingencies"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 2, "scheduler": "tcp://127.0.0.1:1"}, "cannot be spread"),
        ({"horizon": 1, "storage": "storage,energy_mwh\n2,1\n"}, "line 2: there is no store '2' in service"),
        ({"horizon": 1, "storage": "storage,final_energy_mwh\n1,61\n"}, "line 2: .* not within 0 to 60 MWh"),
        ({"horizon": 2, "loads": "time,scale\n2026-01-02,1\n2026-01-01,1\n"}, "must be in the order of time"),
    ],
)
def test_bad_input_is_refused(in_process, with_store, file, keys, fault):
    with pytest.raises(InputError, match=fault):
        in_process(with_store, **{key: file(v) if "\n" in str(v) else v for key, v in keys.items()})
