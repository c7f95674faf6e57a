"""A series on this machine or on a cluster: its steps in order, each solved or taken from the journal."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from tieline.coordinator.journal import Journal
from tieline.coordinator.series import Backlog, Chain, Series
from tieline.coordinator.solve import SolveJob
from tieline.errors import InputError
from tieline.local.division import Division
from tieline.local.fleet import Fleet, Watch
from tieline.local.outputs import series_writer, step_of, tables_of, without_tables
from tieline.result import TABLES, Result

Solved = Generator[tuple[int, Result], None, None]  # steps and their results, in any order


def solve_steps(
    fleet: Fleet, chain: Chain, run: Callable[[SolveJob], Result], watch: Watch
) -> Generator[Result, None, None]:
    """The journal also holds the steps that a cluster finishes out of turn, so memory stays flat."""
    division, address = fleet.division, fleet.scenario.scheduler
    times = division.times or ()
    journal = Journal(fleet.out or fleet.temporary, division.series_digest) if fleet.out or address else None
    digests = [division.conditions.digest(step) for step in range(len(times))] if journal else []
    backlog = Backlog(times, digests, journal, watch)
    waiting = set(backlog.steps)
    solved: Solved = ((step, chain.solve(step, times[step], run)) for step in backlog.steps)
    if address:
        solved = _on_cluster(address, fleet, chain, backlog.steps, watch)

    def result_of(step: int) -> Result:
        while step in waiting:
            done, result = next(solved)
            if journal and fleet.running:  # a step that lost a process is not done
                journal.add(times[done], digests[done], _stored(result))
            waiting.remove(done)
            backlog.solved(done, result.status)
            if done == step:
                return result
        assert journal
        return replace(_restored(journal[times[step]]), warnings=list(division.warnings))

    with closing(solved), series_writer(fleet.out, Series(times, division.warnings)) as write:
        for step in range(len(times)):
            write(result := result_of(step))
            yield result
            if not fleet.running:
                return
    if journal:
        journal.discard()


def whole_series(division: Division, results: Iterable[tuple[str, Result]]) -> Series:
    return Series(division.times or (), division.warnings, [step_of(*solved) for solved in results])


def _on_cluster(address: str, fleet: Fleet, chain: Chain, steps: Sequence[int], watch: Watch) -> Solved:
    try:
        from tieline.local.spread import spread_steps
    except ModuleNotFoundError:
        raise InputError(
            "scheduler: a cluster needs Dask; run `pip install '.[dask]'` in a clone of Tieline"
        ) from None
    return spread_steps(address, fleet, chain, steps, watch)


def _stored(result: Result) -> dict[str, Any]:
    return {"head": replace(without_tables(result), warnings=[]), "tables": tables_of(result)}


def _restored(record: dict[str, Any]) -> Result:
    tables: dict[str, Any] = {
        name: [
            TABLES[name](**dict(zip(columns, row, strict=True)))
            for row in zip(*columns.values(), strict=True)
        ]
        for name, columns in record["tables"].items()
    }
    return replace(Result.from_dict(record["head"]), **tables)
