"""The undivided solve of each test sample. It needs the whole grid, so only a local study has it."""

from tieline.coordinator.pace import paced
from tieline.coordinator.study_plan import Plan, record_name
from tieline.coordinator.study_records import CentralRecord, Records
from tieline.local.division import Division
from tieline.local.fleet import Fleet, Watch
from tieline.local.running import RunningGrid
from tieline.models.grid.slices import slice_grid
from tieline.protocol.study import Sample
from tieline.scenarios.sampling import draw_loads
from tieline.scenarios.schema import Scenario


def solve_centrally(division: Division, plan: Plan, records: Records, watch: Watch) -> None:
    pending = [sample for sample in plan.evaluated if record_name("central", sample) not in plan.finished]
    if not pending:
        return
    kept = {key: getattr(division.scenario, key) for key in ("case", "objective", "formulation", "tol")}
    undivided = Scenario.model_validate(kept | {"method": "central"})
    with RunningGrid(Fleet(undivided, case=division.case)) as grid:
        for sample, news in paced(pending, "central", "solve", len(plan.evaluated)):
            watch(news)
            result = grid.solve(sample_loads(division, sample))
            cost = result.objective if result.converged else None
            records.write(record_name("central", sample), CentralRecord(cost))


def sample_loads(division: Division, sample: Sample) -> dict[int, tuple[float, float]]:
    """The loads that the regions draw for a sample, in MW and MVAr by bus."""
    grid, scale = division.grid, division.scenario.scale
    if division.loads:
        grid = division.loads.apply(grid, sample.index if division.times else None)
    grid = grid.with_loads(scale * grid.buses.pd, scale * grid.buses.qd)
    loads = {}
    for region in slice_grid(grid, division.partition):
        buses = draw_loads(region.grid, region.name, sample).buses
        for number, pd, qd in zip(buses.number.tolist(), buses.pd.tolist(), buses.qd.tolist(), strict=True):
            loads[number] = pd * grid.base_mva, qd * grid.base_mva
    return loads
