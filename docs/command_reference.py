"""A MkDocs hook that writes each command's own help into the page of flags."""

from typing import Any

from typer.main import get_command
from typer.testing import CliRunner

from tieline.cli import app

MARK = "<!-- each command's help -->"


def on_page_markdown(markdown: str, **_: Any) -> str:
    if MARK not in markdown:
        return markdown
    return markdown.replace(MARK, "\n".join(map(_section, get_command(app).commands)))


def _section(command: str) -> str:
    text = CliRunner().invoke(app, [command, "--help"], prog_name="tieline", catch_exceptions=False).output
    return f"## {command}\n\n```text\n{text}```\n"
