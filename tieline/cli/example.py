"""This is the command `tieline example`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tieline.cli import console
from tieline.errors import InputError
from tieline.files import write_atomically


def example(
    name: Annotated[
        str, Argument(metavar="NAME", help="A bundled scenario, such as three-areas.", show_default=False)
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to put the files. Default: a folder of that name.")
    ] = None,
) -> None:
    """Copy a bundled scenario and its files into a folder, to read and to change."""
    from tieline.scenarios.catalog import BUNDLED, bundled_names

    if name not in bundled_names():
        raise InputError(f"{name}: there is no such bundled scenario; there are {', '.join(bundled_names())}")
    folder = out or Path(name)
    copies = {folder / path.name: path.read_bytes() for path in sorted(BUNDLED.glob(f"{name}.*"))}
    if changed := [
        path for path, content in copies.items() if path.exists() and path.read_bytes() != content
    ]:
        raise InputError(
            *(f"{path}: it is there already, and differs; give another --out" for path in changed)
        )
    for path, content in copies.items():
        write_atomically(path, content)
    scenario = shlex.quote(str(folder / f"{name}.yaml"))
    console.show("\n".join([*(f"Wrote {path}" for path in copies), "", f"  tieline solve {scenario}"]))
