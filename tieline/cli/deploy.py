"""`tieline coordinator`, `tieline agent` and `tieline keys` serve a deployment on several machines."""

import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from tieline.cli import console, options
from tieline.errors import InputError

if TYPE_CHECKING:
    from tieline.scenarios.bundle import CoordinatorBundle

Bundle = Annotated[Path, typer.Argument(metavar="BUNDLE", help="The bundle's folder.", show_default=False)]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to keep the results and the log. Default: the bundle."),
]


def coordinator(
    bundle: Bundle,
    bind: Annotated[str | None, typer.Option(metavar="ENDPOINT", help="Listen here: tcp://*:5570.")] = None,
    out: Out = None,
    as_json: options.Json = False,
    serve: Annotated[bool, typer.Option("--serve", help="Stay up, and solve steps as they come.")] = False,
) -> None:
    """Lead the regions' agents through the solve, load series or study that the bundle describes."""
    from tieline.scenarios.bundle import read_coordinator_bundle

    own = read_coordinator_bundle(bundle)
    if serve:
        from tieline.coordinator.service import process

        if as_json:
            raise InputError("--json cannot go with --serve, whose results appear in its outbox")
        process.serve(own, bind, out or bundle, console.say)
    if own.metrics:
        console.warn("`metrics` is used only with --serve")
    (_lead_study if own.task == "study" else _lead_solves)(own, bind, out or bundle, as_json)


def _lead_solves(own: "CoordinatorBundle", bind: str | None, out: Path, as_json: bool) -> None:
    from tieline.cli import summary
    from tieline.coordinator.process import open_coordinator
    from tieline.coordinator.series.table import Series
    from tieline.coordinator.tasks import lead_series, lead_solve
    from tieline.result import Result

    with (
        console.progress() as watch,
        open_coordinator(own.folder, bind=bind, out=out, watch=watch) as running,
    ):
        ended = lead_series(running, own, out, watch) if own.times else lead_solve(running, own, out)
    result = ended if isinstance(ended, Series) else Result.from_dict(ended.to_json())
    summary.conclude(result, as_json=as_json, out=out, settings=own.settings)


def _lead_study(own: "CoordinatorBundle", bind: str | None, out: Path, as_json: bool) -> None:
    from tieline.cli.study import conclude
    from tieline.coordinator.process import open_coordinator
    from tieline.coordinator.study.plan import study_job

    job = study_job(own.settings, out, times=own.times)
    with (
        console.progress() as watch,
        open_coordinator(own.folder, bind=bind, out=out, watch=watch) as running,
    ):
        running.check_times(own.times)
        running.run(job)
    conclude(job, records=out, out=out, as_json=as_json)


def agent(
    bundle: Bundle,
    connect: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="The coordinator's: tcp://HOST:5570.")
    ] = None,
    out: Out = None,
) -> None:
    """Work for one region until the run is over, and exit with the run's status."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _leave_at_once)
    from tieline.agents.process import serve_region

    stop = serve_region(bundle, connect, out, console.say)
    (console.complain if stop.exit_status else console.say)(stop.message)
    raise typer.Exit(stop.exit_status)


def _leave_at_once(number: int, _frame: object) -> NoReturn:
    """Ipopt would take an exception for a failed solve, and the agent would report that."""
    console.complain(
        f"interrupted by {signal.Signals(number).name}; start this agent again and it will rejoin"
    )
    os._exit(128 + number)


def keys(
    bundle: Bundle,
    replace: Annotated[bool, typer.Option("--replace", help="Replace the pair that the bundle has.")] = False,
) -> None:
    """Make a bundle's own pair of keys, so that only the public half need leave this machine."""
    from tieline.protocol.keys import COORDINATOR_PUBLIC, OWN_PUBLIC, OWN_SECRET, make_pair, region_public
    from tieline.scenarios.bundle import COORDINATOR_FILE, folder_name, read_region_bundle

    if (bundle / COORDINATOR_FILE).exists():
        recipient = f"every region, as {COORDINATOR_PUBLIC} in its bundle"
    else:
        place = region_public(folder_name(read_region_bundle(bundle).name))
        recipient = f"the coordinator, as {place} in its bundle"
    if (bundle / OWN_SECRET).exists() and not replace:
        raise InputError(f"{bundle / OWN_SECRET}: there is a key already; --replace makes a new one")
    make_pair(bundle)
    console.show(f"Keep {bundle / OWN_SECRET} to yourself.\nGive {bundle / OWN_PUBLIC} to {recipient}.")
