"""The steps of a series that are done, so that a restarted coordinator goes on from there.

The file is a line of JSON that says which series it is, and a line for each step. It exists only while
the series is unfinished.
"""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from tieline.coordinator.series import Step
from tieline.errors import TielineError
from tieline.files import write_atomically

FORMAT = 1
JOURNAL_NAME = "unfinished.jsonl"


class Journal:
    def __init__(self, folder: Path, digest: str) -> None:
        """The steps of a series with another digest are forgotten, and so is a line that was cut short."""
        self.path = folder / JOURNAL_NAME
        self.earlier: list[Step] = []
        title = json.dumps({"format": FORMAT, "series": digest}) + "\n"
        with suppress(FileNotFoundError, ValidationError), self.path.open("rb") as lines:
            if lines.readline() == title.encode():
                self.earlier.extend(map(TypeAdapter(Step).validate_json, lines))
        write_atomically(self.path, title + "".join(map(_line, self.earlier)))

    def add(self, step: Step) -> None:
        try:
            with self.path.open("a") as file:
                file.write(_line(step))
        except OSError as error:
            raise TielineError(f"{self.path}: cannot write it: {error.strerror}") from error

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def _line(step: Step) -> str:
    return json.dumps(asdict(step)) + "\n"
