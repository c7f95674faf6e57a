"""This is the command line. Each command imports its libraries when it runs, so that `--help` is instant."""

import gc
import io
import os
import signal
import sys
import warnings
from typing import Annotated, NoReturn

import typer

import tieline
from tieline.cli import (
    assess,
    bundle,
    compare,
    console,
    deploy,
    example,
    inspect,
    replay,
    report,
    service,
    solve,
    split,
    study,
)
from tieline.cli.repeats import RepeatAwareCommand
from tieline.errors import InputError, TielineError, TielineWarning
from tieline.local.runtime.processes import ONE_THREAD

UNIX_MODULES = ("fcntl", "resource")

app = typer.Typer(
    help=tieline.__doc__,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    solve.solve,
    assess.assess,
    inspect.inspect,
    compare.compare,
    study.run,
    study.dataset,
    study.train,
    study.evaluate,
    report.report,
    split.split,
    bundle.bundle,
    deploy.coordinator,
    deploy.agent,
    deploy.keys,
    service.submit,
    service.status,
    replay.replay,
    example.example,
):
    app.command(cls=RepeatAwareCommand)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tieline {tieline.__version__}")
        raise typer.Exit


@app.callback()
def _flags(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


class Interrupted(BaseException):
    """A signal asks the command to end. Typer would swallow a KeyboardInterrupt without a word."""


def _interrupt(number: int, _frame: object) -> NoReturn:
    raise Interrupted(signal.Signals(number))


def main() -> NoReturn:
    gc.set_threshold(50_000)  # or collecting takes a fifth of the time that importing does
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    warnings.simplefilter("default", TielineWarning)
    warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], prog_name="tieline", standalone_mode=False))
    except typer.TyperException as error:
        console.complain(error.format_message())
        sys.exit(2)
    except TielineError as error:
        console.complain(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        console.complain(f"{error.filename}: {error.strerror}" if error.filename else error)
        sys.exit(2 if error.filename else 1)
    except ModuleNotFoundError as error:
        if error.name not in UNIX_MODULES:
            raise
        console.complain("this command needs Linux or macOS; on Windows, use WSL or Docker")
        sys.exit(1)
    except Interrupted as interruption:
        cause: signal.Signals = interruption.args[0]
        console.complain(f"interrupted by {'Ctrl-C (SIGINT)' if cause == signal.SIGINT else cause.name}")
        sys.exit(128 + cause)
