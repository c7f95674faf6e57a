"""This module calls pypowsybl without its chatter, and makes its failures the user's errors."""

import logging
import os
import re
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tieline.errors import InputError
from tieline.formats.operators.files import format_of
from tieline.formats.powsybl.ucte.mending import IMPORT_PARAMETERS, UcteImport
from tieline.models.grid.cases.case import SourceModel

Network = Any
Row = Any  # a named tuple of a data frame's columns, with the identifier as `Index`


def require_pypowsybl(source: str) -> None:
    if find_spec("pypowsybl") is None:
        raise InputError(
            f"{source}: reading it needs the extra `powsybl`: pip install '.[powsybl]' in a clone"
        )


def load_network(model: SourceModel, ucte: UcteImport | None = None) -> Network:
    """A caller that needs the remarks on a UCTE-DEF model gives the import that is to gather them."""
    require_pypowsybl(model.source)
    kind = format_of(model)
    with calling(f"{model.source}: this cannot be read as {kind}"), tempfile.TemporaryDirectory() as folder:
        import pypowsybl

        if kind == "UCTE":
            ucte = ucte or UcteImport(model)
            # The network is named after its file, and may not have the name of one of its countries' areas.
            stem = re.sub(r"^[A-Z]{2}$", r"\g<0>_grid", Path(next(iter(model.files))).stem)
            (path := Path(folder, f"{stem}.uct")).write_text(ucte.text(), "utf-8")
            network = pypowsybl.network.load(path, IMPORT_PARAMETERS)
            ucte.mend_network(network)
            return network
        if kind == "CGMES":
            with zipfile.ZipFile(path := Path(folder, "model.zip"), "w") as archive:
                for name, content in model.files.items():
                    archive.writestr(name, content)
        else:
            ((name, content),) = model.files.items()
            (path := Path(folder, name)).write_bytes(content)
        return pypowsybl.network.load(path)


def rows(network: Network, table: str) -> list[Row]:
    return list(getattr(network, f"get_{table}")(all_attributes=True).itertuples())


@contextmanager
def calling(failure: str) -> Iterator[None]:
    """Its Java side writes to the standard error's file descriptor, past Python."""
    for name in ("pypowsybl", "powsybl"):
        if not logging.getLogger(name).handlers:
            logging.getLogger(name).addHandler(logging.NullHandler())
    sys.stderr.flush()
    kept, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        if type(error).__name__ != "PyPowsyblError" and not isinstance(error, UnicodeError):
            raise
        cause = re.sub(r"\b(\w+\.)+\w*(Exception|Error)\b[:;]?", "", str(error).partition("\tat ")[0])
        cause = " ".join(cause.partition("Stack trace")[0].split())[:300]
        raise InputError(f"{failure}: {cause or 'pypowsybl fails on it, and does not say why'}") from None
    finally:
        os.dup2(kept, 2)
        os.close(kept)
        os.close(nowhere)
