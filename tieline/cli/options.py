"""The arguments and flags that several commands share. Each flag overrides the scenario's key."""

from pathlib import Path
from typing import Annotated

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
        metavar="N|areas|zones|FILE.csv",
        help="How to divide the grid. By default its areas if it has several, or else a partition.",
    ),
]
PartitionSeed = Annotated[int | None, Option(metavar="N", help="Try another partition into N regions.")]
Method = Annotated[
    str | None,
    Option(metavar="newton|admm|two-level|central", help="How the regions agree. Default: newton."),
]
Coupling = Annotated[
    str | None, Option(metavar="ports|overlap", help="What neighbours share, for admm and two-level.")
]
Formulation = Annotated[str | None, Option(metavar="ac|dc|soc", help="The grid's model. Default: ac.")]
Objective = Annotated[
    str | None, Option(metavar="cost|losses", help="What to minimise. A case with no costs needs losses.")
]
Start = Annotated[
    str | None,
    Option(metavar="cold|STUDY_DIR|RUN_DIR", help="Start from a study's networks or an earlier solution."),
]
Scale = Annotated[float | None, Option(metavar="X", help="Multiply every load by this.")]
Loads = Annotated[
    Path | None,
    Option(metavar="FILE.csv", help="New loads: bus, pd_mw, qd_mvar. A time column makes a series."),
]
Tol = Annotated[float | None, Option(metavar="X", help="The violation allowed, p.u. or rad. Default: 1e-4.")]
MaxRounds = Annotated[int | None, Option(metavar="N", help="Give up after this many rounds.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
