"""This is the command `tieline bundle`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from tieline.cli import console, options

Objective = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="cost, losses, redispatch, actions or margin. Default: losses, or cost with --generators.",
    ),
]
Contingencies = Annotated[
    list[Path] | None, Option(metavar="FILE", help="The outages that this operator lists. Repeatable.")
]


@options.scenario_flags(
    loads=options.Loads,
    generators=options.Generators,
    branches=options.Branches,
    controls=options.ControlsFlag,
    contingencies=Contingencies,
    crac=options.Crac,
    interfaces=options.InterfacesFlag,
    reserves=options.ReservesFlag,
    objective=Objective,
)
def bundle(
    model: Annotated[
        str, Argument(metavar="MODEL", help="A PSS/E, CGMES, UCTE-DEF or XIIDM model.", show_default=False)
    ],
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The region's name, as the coordinator has it.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the bundle.")],
    endpoint: Annotated[
        str, Option(metavar="tcp://HOST:PORT", help="Where the agent will find the coordinator.")
    ] = "tcp://127.0.0.1:5570",
    **flags: Any,
) -> None:
    """Write one operator's bundle, from its own model alone."""
    from tieline.deploy.own_bundle import write_own_bundle
    from tieline.models.grid.cases.findings import listing
    from tieline.scenarios.catalog import override
    from tieline.scenarios.schema import Scenario

    scenario = override(
        Scenario(case=model, objective="cost" if flags.get("generators") else "losses"), **flags
    )
    keys = sorted({end.key for end in write_own_bundle(out, scenario, name, endpoint)})
    console.show(
        f"Wrote the bundle of region {name} in {out}, with the objective {scenario.objective}.\n"
        + (
            f"Its pairing keys are {listing(keys)}.\n"
            if keys
            else "It has no pairing key, so it meets no region.\n"
        )
        + f"\n  tieline agent {shlex.quote(str(out))}"
    )
