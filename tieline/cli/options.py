"""Several commands share these arguments and flags. Each flag overrides the scenario's key."""

from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Source = Annotated[
    str,
    Argument(
        metavar="CASE_OR_SCENARIO",
        help="A PGLib name, a case file, a scenario file or a bundled scenario.",
        show_default=False,
    ),
]
Regions = Annotated[
    str | None,
    Option(
        metavar="N|areas|zones|countries|FILE.csv",
        help="How to divide the grid. By default its areas if it has several, or else a partition.",
    ),
]
PartitionSeed = Annotated[int | None, Option(metavar="N", help="Try another partition into N regions.")]
Method = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="How the regions agree: newton (the default), admm, two-level, atc, app, central or a plug-in.",
    ),
]
Coupling = Annotated[
    str | None, Option(metavar="ports|overlap", help="What neighbours share, for the first-order methods.")
]
Formulation = Annotated[
    str | None, Option(metavar="NAME", help="The grid's model: ac (the default), dc, soc, qc or a plug-in.")
]
Objective = Annotated[
    str | None,
    Option(metavar="NAME", help="What to seek: cost (the default), losses, redispatch, actions or margin."),
]
Voltages = Annotated[
    str | None,
    Option(metavar="free|held|scheduled", help="Set points: chosen in each state, once, or as given."),
]
Crac = Annotated[
    Path | None, Option(metavar="FILE", help="OpenRAO's JSON: contingencies, monitored flows and actions.")
]
InterfacesFlag = Annotated[
    str | None, Option(metavar="FILE|case", help="Limits on sums of flows, and on regions' net exports.")
]
ReservesFlag = Annotated[
    str | None, Option(metavar="FILE|case", help="The reserve that each zone must hold.")
]
ControlsFlag = Annotated[
    str | None,
    Option(
        metavar="FILE|WORDS|all",
        help="Devices that may move: a file, or the taps,shifters,shunts,hvdc that have a range.",
    ),
]
Start = Annotated[
    str | None,
    Option(metavar="cold|STUDY_DIR|RUN_DIR", help="Start from a study's networks or an earlier solution."),
]
Scale = Annotated[float | None, Option(metavar="X", help="Multiply every load by this.")]
Loads = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="New loads: bus, pd_mw, qd_mvar. Times make a series. Can be repeated."),
]
Generators = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Units' status, limits and costs. Can be repeated: a later file wins."),
]
Branches = Annotated[
    list[Path] | None,
    Option(metavar="FILE", help="Branches' status and ratings. Can be repeated: a later file wins."),
]
From = Annotated[str | None, Option("--from", metavar="TIME", help="The first step of a series to solve.")]
Until = Annotated[str | None, Option(metavar="TIME", help="The last step of a series to solve.")]
ImbalancePrice = Annotated[
    float | None, Option(metavar="X", help="Let any bus be out of balance, at X per MWh and per MVArh.")
]
Keep = Annotated[
    str | None, Option(metavar="all|tables", help="What --out holds: tables leaves out bundles and logs.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Spread the solves over the Dask cluster of this scheduler.")
]
RevealSupply = Annotated[
    bool | None,
    Option("--reveal-supply", help="Let the regions' networks know the totals of each other's supply."),
]
Tol = Annotated[float | None, Option(metavar="X", help="The violation allowed, p.u. or rad. Default: 1e-4.")]
MaxRounds = Annotated[int | None, Option(metavar="N", help="Give up after this many rounds.")]
Assess = Annotated[
    bool | None, Option("--assess", help="Run the load flows of the schedule, and optimise nothing.")
]
RunFolder = Annotated[
    Path | None,
    Option(metavar="RUN_DIR", help="Keep the run here. An unfinished series goes on from there."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]

REGIONS = {"regions": Regions, "partition_seed": PartitionSeed}
CONDITIONS = {
    "loads": Loads,
    "generators": Generators,
    "branches": Branches,
    "from_": From,
    "until": Until,
    "scale": Scale,
    "imbalance_price": ImbalancePrice,
}
STEPS_AND_OUTAGES = {
    "horizon": Annotated[
        str | None,
        Option(metavar="N|all", help="Solve all steps as one problem, or N at a time and keep the first."),
    ],
    "ramp": Annotated[
        float | None, Option(metavar="SHARE", help="How far a unit moves in a step, as a share of its range.")
    ],
    "step_minutes": Annotated[
        float | None, Option(metavar="M", help="How long a step lasts. Default: until the next date, or 60.")
    ],
    "storage": Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Stores' energy_mwh and final_energy_mwh. Can be repeated."),
    ],
    "contingencies": Annotated[
        list[str] | None,
        Option(metavar="FILE|all", help="Outages to survive, or every single branch's. Can be repeated."),
    ],
    "response": Annotated[
        float | None,
        Option(
            metavar="SHARE", help="How far a unit moves after an outage, as a share of PMAX. Default: 0.1."
        ),
    ],
}
MODEL = {"formulation": Formulation, "objective": Objective, "controls": ControlsFlag}
MODEL |= {"voltages": Voltages, "crac": Crac, "interfaces": InterfacesFlag, "reserves": ReservesFlag}
SOLVER = {"method": Method, "coupling": Coupling, "start": Start, "tol": Tol, "max_rounds": MaxRounds}

Command = Callable[..., None]


def scenario_flags(*groups: dict[str, Any], **more: Any) -> Callable[[Command], Command]:
    """Give a command these flags. It gets them as `**flags`, to pass to `load_scenario`."""
    flags = {key: flag for group in (*groups, more) for key, flag in group.items()}

    def with_flags(command: Command) -> Command:
        own = [p for p in signature(command).parameters.values() if p.kind is not Parameter.VAR_KEYWORD]
        added = [Parameter(key, Parameter.KEYWORD_ONLY, default=None, annotation=flags[key]) for key in flags]
        command.__annotations__ |= flags
        command.__signature__ = signature(command).replace(parameters=own + added)  # type: ignore[attr-defined]
        return command

    return with_flags
