"""This is the command `tieline split`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from tieline.cli import console, options


@options.scenario_flags(
    options.REGIONS,
    options.CONDITIONS,
    options.STEPS_AND_OUTAGES,
    options.MODEL,
    options.SOLVER,
    assess=options.Assess,
    reveal_supply=options.RevealSupply,
)
def split(
    source: options.Source,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the bundles.")],
    endpoint: Annotated[
        str, Option(metavar="tcp://HOST:PORT", help="Where the agents will find the coordinator.")
    ] = "tcp://127.0.0.1:5570",
    study: Annotated[bool, Option("--study", help="Run the scenario's study, not one solve.")] = False,
    serve: Annotated[bool, Option("--serve", help="Stay up, and solve steps as they come.")] = False,
    **flags: Any,
) -> None:
    """Write the bundles, keys and compose file of a deployment."""
    from tieline.cli import summary
    from tieline.deploy.split import split_scenario
    from tieline.scenarios.bundle import coordinator_folder, region_folder
    from tieline.scenarios.catalog import load_scenario

    division, written = split_scenario(
        load_scenario(source, **flags), out, endpoint, study=study, serve=serve
    )
    commands = [
        ["coordinator", str(coordinator_folder(out)), *["--serve"] * serve],
        *(["agent", str(region_folder(out, name))] for name in division.partition.names),
    ]
    lines = [
        summary.title(division),
        "",
        f"Wrote the bundles in {out}."
        if written
        else f"{out} already holds these bundles, and is unchanged.",
        "Run `docker compose up` there, or start these in any order:",
        "",
        *(f"  tieline {shlex.join(command)}" for command in commands),
    ]
    print(console.printable("\n".join(lines)))
