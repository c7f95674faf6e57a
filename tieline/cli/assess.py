"""This is the command `tieline assess`."""

from typing import Any

from tieline.cli import options
from tieline.cli.solve import solve


@options.scenario_flags(
    options.REGIONS,
    {key: flag for key, flag in options.CONDITIONS.items() if key != "imbalance_price"},
    contingencies=options.STEPS_AND_OUTAGES["contingencies"],
    crac=options.Crac,
    interfaces=options.InterfacesFlag,
    formulation=options.Formulation,
    method=options.Method,
    tol=options.Tol,
    max_rounds=options.MaxRounds,
    keep=options.Keep,
)
def assess(
    source: options.Source, out: options.RunFolder = None, as_json: options.Json = False, **flags: Any
) -> None:
    """Run the load flow of the schedule and of each outage. Exit with 1 unless the grid is secure."""
    solve(source, out, as_json, assess=True, **flags)
