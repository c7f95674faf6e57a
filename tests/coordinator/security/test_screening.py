"""Screening is played against real agents, and what they are asked is watched."""

import pytest

from tieline.coordinator.solve.job import SolveJob
from tieline.protocol import messages as m
from tieline.protocol.security import Confirm, Recall

pytestmark = pytest.mark.filterwarnings("ignore")

# The cheap unit sends 150 MW over three circuits and a long line, which carries next to nothing. Without the
# first circuit, the third may take 60 MW, so that all of them together carry about 121.2.
CIRCUITS = """\
function mpc = circuits
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 150 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 0 0 99 -99 1 100 1 200 0];
mpc.branch = [
 1 2 0 0.1 0 100 0 0 0 0 1 -60 60;
 1 2 0 0.1 0 100 0 0 0 0 1 -60 60;
 1 2 0 0.1 0 60 0 0 0 0 1 -60 60;
 1 2 0 5 0 60 0 0 0 0 1 -60 60;
];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 30 0];
"""


@pytest.fixture
def played(file, in_process):
    """Gives the outcome, and what the first region was asked."""

    def play(case, branches, **keys):
        outages = file("contingency,branch\n" + "".join(f"branch {row},{row}\n" for row in branches))
        running = in_process(case, contingencies=outages, **keys)
        exchanges, asked = running.exchanges(SolveJob(settings=running.division.scenario.settings())), []
        try:
            while True:
                asked.append(next(iter(next(exchanges)[0].values())))
        except StopIteration as end:
            return end.value, asked

    return play


def active(asked):
    return [[outage.number for outage in one.outages] for one in asked if isinstance(one, m.BeginWindow)]


def test_only_the_outage_that_is_not_survived_becomes_a_state(played, file):
    outcome, asked = played(file(CIRCUITS, "circuits.m"), (1, 4), formulation="dc", response=0.04)
    assert (outcome.status, active(asked)) == ("converged", [[], [0]])
    assert outcome.objective == pytest.approx(10 * 129.2 + 30 * 20.8, rel=1e-4)


def test_outages_that_were_cleared_are_recalled_once_the_dispatch_has_moved(played):
    outcome, asked = played("case39_epri", (3, 4, 6, 7, 9, 26), regions="areas")
    assert outcome.objective == pytest.approx(139_499.9, rel=2e-4)
    first = next(k for k, one in enumerate(asked) if isinstance(one, Recall))
    assert any(isinstance(one, Confirm) for one in asked[:first])
    now_active, recalled = active(asked[:first])[-1], {number for _, number in asked[first].outages}
    assert now_active and recalled and recalled.isdisjoint(now_active)


def test_without_sensitivities_every_outage_that_no_load_flow_clears_is_active(played, file):
    outcome, asked = played(file(CIRCUITS, "circuits.m"), (1, 4), formulation="dc", method="admm")
    assert (outcome.status, active(asked)[-1]) == ("converged", [0])
    assert not any(isinstance(one, m.OpenScreen) for one in asked)
