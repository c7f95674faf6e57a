import json

import pytest

from tieline.local.inputs.division import divide
from tieline.scenarios.catalog import load_scenario

# France and Belgium meet in a plain line, an open line, and two halves at an X-node. All is on 380 kV.
TWO_COUNTRIES = """\
##C 2007.05.01
##N
##ZFR
FALPHA11              0 3 400.00 0.00000 0.00000 -900.00 0.00000 0.00000 -2000.0 900.000 -900.00
FBETA 11              0 0        200.000 20.0000 0.00000 0.00000
FBETA 12              0 0        100.000 10.0000 0.00000 0.00000
FBETA 13              0 0        50.0000 5.00000 0.00000 0.00000
##ZBE
BGAMMA11              0 2 400.00 400.000 0.00000 -100.00 0.00000 0.00000 -900.00 900.000 -900.00
BDELTA11              0 0        250.000 30.0000 0.00000 0.00000
##ZXX
XBORDR11              0 0        0.00000 0.00000 0.00000 0.00000
##L
FALPHA11 FBETA 11 1 0 1.0000 10.000 0.000000   2000
FALPHA11 FBETA 12 1 0 1.0000 12.000 0.000000   2000
FALPHA11 FBETA 13 1 0 1.0000 14.000 0.000000   2000
FBETA 11 FBETA 12 1 2 0.0000 0.0000 0.000000
FBETA 12 FBETA 13 1 7 0.0000 0.0000 0.000000   1200
FBETA 11 BGAMMA11 1 0 1.0000 10.000 0.000000   1500
FBETA 13 BDELTA11 1 8 1.0000 10.000 0.000000   1500
FALPHA11 XBORDR11 1 0 0.5000 5.0000 0.000000   1000
BDELTA11 XBORDR11 1 0 0.5000 5.0000 0.000000   1100
BGAMMA11 BDELTA11 1 0 1.0000 10.000 0.000000   2000
##T
BGAMMA11 BDELTA11 2 0 400.0 400.0 1000. 0.0000 10.000 0.000000 0.0      2000
##R
BGAMMA11 BDELTA11 2                    -0.68 90.00 16   3       SYMM
"""


@pytest.fixture(scope="session")
def two_countries(tmp_path_factory):
    pytest.importorskip("pypowsybl")
    (path := tmp_path_factory.mktemp("model") / "grid.uct").write_text(TWO_COUNTRIES)
    return path


@pytest.fixture(scope="session")
def its_case(two_countries):
    from tieline.formats.sources import load_case

    return load_case(two_countries)


@pytest.fixture
def crac_file(tmp_path):
    """Writes a CRAC with two contingencies and one monitored flow, whose keys may be replaced."""

    def write(**keys):
        threshold = {"unit": "ampere", "min": -900, "max": 900, "side": 1}
        flow = {"id": "flow", "networkElementId": "FALPHA11 FBETA 11 1", "instant": "preventive"}
        usual = {
            "type": "CRAC",
            "version": "2.7",
            "contingencies": [
                {"id": "in Belgium", "networkElementsIds": ["BGAMMA11 BDELTA11 1"]},
                {"id": "in France", "networkElementsIds": ["FALPHA11 FBETA 13 1"]},
            ],
            "flowCnecs": [flow | {"optimized": True, "thresholds": [threshold]}],
        }
        (path := tmp_path / "crac.json").write_text(json.dumps(usual | keys))
        return path

    return write


@pytest.fixture
def divided(two_countries, its_case, crac_file):
    def read(options=(), **keys):
        given = {"regions": "countries", "objective": "margin", "crac": crac_file(**keys)} | dict(options)
        return divide(load_scenario(two_countries, **given), its_case)

    return read
