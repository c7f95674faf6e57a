"""The coordinator remembers a little of each region, in case it is away at a later step."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tieline.arrays import Floats
from tieline.files import write_atomically
from tieline.protocol import messages as m
from tieline.protocol import triangle
from tieline.protocol.codec import Malformed, codec_of, pack, unpack
from tieline.protocol.security import Tallied
from tieline.scenarios.bundle import folder_name


@dataclass(frozen=True)
class Memory:
    """This is what is kept of the last step that was solved with a region."""

    version: int  # of the protocol
    introduction: m.Introduction
    prepare: m.Prepare
    prepared: m.Prepared
    cost_scale: float
    loaded: m.Loaded
    step: m.Step
    answer: m.Answer
    state: dict[str, Floats]


class Memories:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._heard: dict[tuple[str, type], Any] = {}  # each region's last message of each kind

    def overhear(self, requests: Mapping[str, m.Request], replies: Mapping[str, m.Reply]) -> None:
        for region, message in (*requests.items(), *replies.items()):
            own = message.steps[0] if isinstance(message, m.LoadedWindow) else message
            self._heard[region, m.Begin if isinstance(own, m.Begin) else type(own)] = own

    def store(self, region: str) -> None:
        kinds = (m.Introduction, m.Prepare, m.Prepared, m.Loaded, m.Step, m.Answer)
        first, prepare, prepared, loaded, step, answer = (self._heard[region, kind] for kind in kinds)
        state = self._heard[region, m.Finish].state
        scale = self._heard[region, m.Begin].cost_scale
        if prepare.linked:
            count, cost = len(prepared.copies), float(self._heard[region, Tallied].objective[0])
            step, answer, state = (
                _first_step(step, count),
                _first_answer(answer, count, cost),
                _first(state, count),
            )
        memory = Memory(
            m.VERSION, replace(first, pid=0), prepare, prepared, scale, loaded, step, answer, state
        )
        write_atomically(self._path(region), pack(codec_of(Memory).flatten(memory)))

    def recall(self, region: str, method: str, formulation: str, coupling: str) -> Memory | None:
        """Return the memory of a region, or None if there is none for these settings."""
        with suppress(OSError, Malformed):
            memory: Memory = codec_of(Memory, older=True).restore(unpack(self._path(region).read_bytes()))
            made = memory.prepare.method, memory.prepare.formulation, memory.prepare.coupling
            known = m.OLDEST_SPOKEN <= memory.version <= m.VERSION
            return memory if known and made == (method, formulation, coupling) else None
        return None

    def _path(self, region: str) -> Path:
        return self._folder / "boundaries" / f"{folder_name(region)}.msgpack"


def _first(vectors: dict[str, Floats], count: int) -> dict[str, Floats]:
    """Keep only the first state of a solve that has several."""
    return {name: values[:count] for name, values in vectors.items()}


def _first_step(step: m.Step, count: int) -> m.Step:
    return replace(
        step, target=step.target[:count], weight=step.weight[:count], extras=_first(step.extras, count)
    )


def _first_answer(answer: m.Answer, count: int, cost: float) -> m.Answer:
    sensitivity = None
    if answer.sensitivity is not None:
        size = count + answer.ranks[0]
        block = triangle.unpack(answer.sensitivity[: size * (size + 1) // 2], size)
        sensitivity = triangle.pack(block[:count, :count])
    return replace(answer, copies=answer.copies[:count], objective=cost, sensitivity=sensitivity, ranks=())
