"""`tieline split`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from tieline.cli import console, options


def split(
    source: options.Source,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the bundles.")],
    regions: options.Regions = None,
    endpoint: Annotated[
        str, Option(metavar="tcp://HOST:PORT", help="Where the agents will find the coordinator.")
    ] = "tcp://127.0.0.1:5570",
    study: Annotated[bool, Option("--study", help="Run the scenario's study, not one solve.")] = False,
    method: options.Method = None,
    formulation: options.Formulation = None,
    start: options.Start = None,
    scale: options.Scale = None,
    loads: options.Loads = None,
    tol: options.Tol = None,
    max_rounds: options.MaxRounds = None,
    objective: options.Objective = None,
    coupling: options.Coupling = None,
    partition_seed: options.PartitionSeed = None,
) -> None:
    """Write the bundles, keys and compose file of a deployment."""
    from tieline.cli import summary
    from tieline.local.division import divide
    from tieline.local.split import write_split
    from tieline.scenarios.bundle import coordinator_folder, region_folder
    from tieline.scenarios.catalog import load_scenario

    scenario = load_scenario(
        source,
        regions=regions,
        method=method,
        formulation=formulation,
        start=start,
        scale=scale,
        loads=loads,
        tol=tol,
        max_rounds=max_rounds,
        objective=objective,
        coupling=coupling,
        partition_seed=partition_seed,
    )
    division = divide(scenario)
    written = write_split(out, division, "study" if study else "solve", endpoint)
    commands = [
        ("coordinator", coordinator_folder(out)),
        *(("agent", region_folder(out, name)) for name in division.partition.names),
    ]
    lines = [
        summary.title(division),
        "",
        f"Wrote the bundles in {out}."
        if written
        else f"{out} already holds these bundles, and is unchanged.",
        "Run `docker compose up` there, or start these in any order:",
        "",
        *(f"  tieline {command} {shlex.quote(str(folder))}" for command, folder in commands),
    ]
    print(console.printable("\n".join(lines)))
