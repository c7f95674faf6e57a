"""What every command shows on standard error: progress, warnings and errors."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tieline.coordinator.conversation import Progress

Watch = Callable[["Progress"], None]

SECONDS_BETWEEN_LINES = 5.0


def printable(text: str) -> str:
    """Text from a file or a peer must not steer the terminal."""
    return "".join(
        letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text
    )


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def complain(error: BaseException | str) -> None:
    for line in str(error).splitlines():
        say(f"error: {line}")


def is_one_stream() -> bool:
    """Whether whoever reads standard error has just read standard output."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except OSError:
        return False


@contextmanager
def progress() -> Iterator[Watch]:
    """Live bars on a terminal, and now and then a line in a log."""
    with _bars() if sys.stderr.isatty() else _lines() as show:
        yield lambda news: warn(news.text) if news.task == "warning" else show(news)


@contextmanager
def _lines() -> Iterator[Watch]:
    last_time, seen = time.monotonic(), {"solve"}  # a short solve shows nothing

    def show(news: "Progress") -> None:
        nonlocal last_time
        if news.task == "solve" and "series" in seen:
            return
        if news.task not in seen or time.monotonic() - last_time >= SECONDS_BETWEEN_LINES:
            say(f"{news.task}: {news.text}")
            last_time = time.monotonic()
            seen.add(news.task)

    yield show


@contextmanager
def _bars() -> Iterator[Watch]:
    from rich import progress as rich
    from rich.console import Console
    from rich.table import Column

    display = rich.Progress(
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", style="bold", markup=False),
        rich.BarColumn(bar_width=16),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.fields[text]}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
        console=Console(stderr=True),
        transient=True,
        expand=True,
        redirect_stdout=False,
    )
    bars = {"start": display.add_task("start", total=None, text="")}

    def show(news: "Progress") -> None:
        for waiting in ({"start", "link"} - {news.task}) & bars.keys():
            display.remove_task(bars.pop(waiting))
        if news.task not in bars:
            bars[news.task] = display.add_task(news.task, total=None, text="")
        display.update(bars[news.task], completed=news.done, total=news.total, text=printable(news.text))

    with display:
        yield show
