"""A scenario is split for deployment into bundles, their keys, and a compose file."""

from pathlib import Path

from tieline.deploy.compose import COMPOSE_FILE, compose_text
from tieline.errors import InputError
from tieline.files import write_atomically
from tieline.local.bundles import write_bundles
from tieline.local.inputs.division import Division, divide
from tieline.local.results.outfolder import BUNDLES, adopt, claimed, holds_anything
from tieline.local.sameness import first_difference
from tieline.models.grid.cases.case import Case
from tieline.protocol.endpoint import checked_endpoint
from tieline.protocol.keys import make_keys
from tieline.scenarios.bundle import Task, coordinator_folder, region_folder
from tieline.scenarios.schema import Scenario


def split_scenario(
    scenario: Scenario, root: Path, endpoint: str, *, study: bool, serve: bool, case: Case | None = None
) -> tuple[Division, bool]:
    """Return the division, and whether anything was written."""
    if study and serve:
        raise InputError("give --study or --serve, not both")
    division = divide(scenario.for_a_study() if study else scenario, case, study=study)
    return division, write_split(root, division, "study" if study else "solve", endpoint, serve=serve)


def write_split(root: Path, division: Division, task: Task, endpoint: str, *, serve: bool = False) -> bool:
    """Write the split, or return False if `root` already held all this.

    Bundles that it holds stay, with their keys and their work.
    """
    connect = checked_endpoint(endpoint, has_keys=True)
    bind, names = _bind_for(connect), division.partition.names
    if serve and division.times:
        raise InputError(
            "a service is given its steps by `tieline submit`, so its conditions can have no times"
        )
    if serve and division.scenario.horizon == "all":
        raise InputError("horizon: a service has no last step, so give a number")
    with claimed(root, "split") as draft:
        write_bundles(draft, division, "split", task, bind=bind, connect=connect)
        if any(holds_anything(root / name) for name in BUNDLES):
            if changed := first_difference(draft, root, *BUNDLES):
                raise InputError(
                    f"{root}: it holds other bundles ({changed} differs), "
                    "whose keys and work would be lost; remove it, or choose another folder"
                )
            compose = root / COMPOSE_FILE
            if not (
                compose.is_file() and compose.read_bytes() == compose_text(names, serve=not serve).encode()
            ):
                return False
            write_atomically(compose, compose_text(names, serve=serve))
            return True
        make_keys(coordinator_folder(draft), {name: region_folder(draft, name) for name in names})
        write_atomically(draft / COMPOSE_FILE, compose_text(names, serve=serve))
        adopt(draft, root, "split")
    return True


def _bind_for(connect: str) -> str:
    """Return where a coordinator must listen to be reached at `connect`, which may be a router's address."""
    host, _, port = connect.rpartition(":")
    if host in ("tcp://*", "tcp://0.0.0.0", "tcp://[::]"):
        raise InputError(f"{connect}: name the host at which the agents will find the coordinator")
    if connect.startswith(("ipc://", "tcp://127.", "tcp://[")):
        return connect
    return f"tcp://*:{port}"
