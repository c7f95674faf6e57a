"""A study on this machine, with one process per region."""

from pathlib import Path

from tieline.coordinator.study_plan import Plan, StudyJob, StudyStep, study_job
from tieline.coordinator.study_records import Records
from tieline.local.fleet import Fleet, Watch, warn_only
from tieline.scenarios.bundle import coordinator_folder
from tieline.scenarios.schema import Scenario
from tieline.study.central import solve_centrally


def conduct(
    scenario: Scenario, out: Path, steps: tuple[StudyStep, ...], watch: Watch = warn_only
) -> StudyJob:
    """Do what is left of these steps of the study in `out`. The job returned lists all that is finished."""
    folder = coordinator_folder(out)
    study_job(scenario.settings(), folder)  # refuses another scenario's study before its folder is touched
    with Fleet(scenario, out, "study") as fleet:

        def job(*steps: StudyStep) -> StudyJob:
            return study_job(scenario.settings(), folder, steps, fleet.times)

        for step in steps:
            fleet.run(job(step), watch)
        if "evaluate" in steps and scenario.evaluation.central:
            solve_centrally(fleet.division, Plan.of(job()), Records(folder), watch)
        return job(*steps)
