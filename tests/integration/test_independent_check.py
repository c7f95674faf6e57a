"""A model that allows more than the user did is not believed, since the check has its own limits."""

import pytest

from tieline.models.opf.components import generators, monitoring, regulation, storage
from tieline.scenarios.catalog import BUNDLED

pytestmark = pytest.mark.filterwarnings("ignore")

BOTH_WAYS = pytest.mark.parametrize("method", ["newton", "central"])


@pytest.fixture
def ends(in_process):
    """Gives a solve's statuses, its total cost and its worst violation."""

    def solve(case, **keys):
        results = list(in_process(case, **{"regions": 2, "max_rounds": 60} | keys).solve())
        statuses = {result.status for result in results}
        return statuses, sum(r.objective or 0 for r in results), max(r.violation or 0 for r in results)

    return solve


def assert_found_out(ends, tamper, case, **keys):
    assert ends(case, **keys)[0] == {"converged"}
    tamper()
    statuses, _, violation = ends(case, **keys)
    assert "converged" not in statuses
    assert violation > 1e-2


@pytest.fixture
def double_the_redispatch(monkeypatch):
    true = generators.max_redispatch
    return lambda: monkeypatch.setattr(generators, "max_redispatch", lambda now: 2 * true(now))


@BOTH_WAYS
def test_twice_the_ramp(ends, hourly, double_the_redispatch, method):
    loads = hourly(1, 0.9, 0.8, 0.95, 1)
    assert_found_out(
        ends, double_the_redispatch, "case5_pjm", loads=loads, horizon="all", ramp=0.1, method=method
    )


@BOTH_WAYS
def test_twice_the_response(ends, file, double_the_redispatch, method):
    outages = file("contingency,branch\nlong,3\n")
    assert_found_out(ends, double_the_redispatch, "case5_pjm", contingencies=outages, method=method)


@BOTH_WAYS
@pytest.mark.parametrize("limit", ["energy", "power"])
def test_twice_the_store(ends, hourly, with_store, monkeypatch, limit, method):
    def tamper():
        energy, power = storage._energy_limits, storage._converter_power
        if limit == "energy":
            monkeypatch.setattr(storage, "_energy_limits", lambda now: (energy(now)[0], 2 * energy(now)[1]))
        else:
            monkeypatch.setattr(storage, "_converter_power", lambda opf, rating: power(opf, 2 * rating))

    loads = hourly(0.2, 0.2, 0.2, 1, 1, 1, 1) if limit == "energy" else hourly(0.1, 1, 1, 1, 1)
    assert_found_out(ends, tamper, with_store, loads=loads, horizon="all", method=method)


@BOTH_WAYS
@pytest.mark.parametrize("fault", ["limits", "shares"])
@pytest.mark.slow
def test_a_schedule_that_is_mended_by_other_rules(ends, file, monkeypatch, fault, method):
    """The model either allows flows a tenth more, or lets the largest units do nearly all the sharing."""
    limit, shares = monitoring._Ends._limit, regulation._shares_and_offsets

    def tamper():
        if fault == "limits":
            monkeypatch.setattr(monitoring._Ends, "_limit", lambda *given: 1.1 * limit(*given))
        else:
            monkeypatch.setattr(
                regulation, "_shares_and_offsets", lambda now: [shares(now)[0] ** 4, shares(now)[1]]
            )

    outages = file("contingency,branch,generator\nline,Dunmore-Fairhaven,\nunit,,Juniper coal\n")
    keys = {"generators": BUNDLED / "three-areas.offers.csv", "objective": "actions", "max_rounds": 200}
    assert_found_out(ends, tamper, BUNDLED / "three-areas.m", contingencies=outages, method=method, **keys)
