"""A region reads all that a solve needs from its own files."""

import hashlib
from functools import cached_property
from pathlib import Path

from tieline.agents.folder import RegionFolder
from tieline.agents.identity import Policy, introduce
from tieline.agents.solve.conditions import Schedules
from tieline.agents.warm_start.learner import Learner
from tieline.errors import InputError
from tieline.formats.matpower.mfile import read_m
from tieline.formats.remedies_file import REMEDIES_FILE
from tieline.formats.sheets.contingencies import CONTINGENCIES_FILE
from tieline.formats.sheets.storage import STORAGE_FILE
from tieline.formats.slices import GRID_FILE
from tieline.models.grid.cases.case import Case
from tieline.models.grid.conditions import Conditions
from tieline.models.grid.regions.region import Region
from tieline.models.grid.regions.ties import ties_of
from tieline.protocol import messages as m


class RegionInputs:
    """It gives the region's grid, conditions, stores and contingencies, and the learner that has
    its labels.
    """

    def __init__(self, region: Region, folder: RegionFolder, policy: Policy) -> None:
        self.region, self.folder, self.policy, self.ties = region, folder, policy, ties_of(region)
        self.schedules = Schedules(folder.bundle, region.grid, policy.objective)
        self.run = ""

    @cached_property
    def introduction(self) -> m.Introduction:
        return introduce(self.region, self.ties, self.policy)

    @cached_property
    def learner(self) -> Learner:
        return Learner(self.region, self.folder)

    @cached_property
    def case(self) -> Case:
        """The grid's file is read again for the tables that a snapshot has no use for."""
        return read_m(self.folder.bundle / GRID_FILE)

    def conditions(self, request: m.Load) -> Conditions:
        """Return the region's loads, units and branches for one time step."""
        if request.reveal and not self.policy.reveal_loads:
            raise InputError(
                "`features: system` asks for every load; allow that with `reveal_loads: true` in region.yaml"
            )
        if (schedule := self.schedules.of_solve(self.folder.inputs(request.solve))) is None:
            return Conditions()
        (step,) = (request.step,) if request.time is None else schedule.steps((request.time,))
        return schedule.conditions.at(step)

    def digests(self, times: tuple[str, ...]) -> tuple[str, ...]:
        """Return a digest for each step, which changes with anything that the step's answer depends on."""
        schedule, secret = self.schedules.of_bundle(), self.folder.secret()
        for path in filter(
            Path.exists,
            (self.folder.bundle / name for name in (CONTINGENCIES_FILE, STORAGE_FILE, REMEDIES_FILE)),
        ):
            secret = hashlib.blake2b(path.read_bytes(), key=secret).digest()
        if schedule is None:
            return (Conditions().digest(None, secret),) * len(times)
        return tuple(schedule.conditions.digest(step, secret) for step in schedule.steps(times))
