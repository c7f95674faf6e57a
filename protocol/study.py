"""The messages of a study."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sample:
    """Tells each region how to draw its own loads for one sample of a study."""

    index: int
