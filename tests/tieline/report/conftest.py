import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from tieline.report import write_report


class Document(HTMLParser):
    """Each tag with its attributes, and each piece of text with the tag that holds it."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1][0], data))

    def within(self, tag):
        return [text for holder, text in self.texts if holder == tag]

    def count(self, css_class):
        return sum(css_class in (attrs.get("class") or "").split() for _, attrs in self.tags)

    def figure(self, title):
        """The traces and the layout of the chart whose caption begins so."""
        at = next(
            k for k, (tag, text) in enumerate(self.texts) if tag == "figcaption" and text.startswith(title)
        )
        return json.loads(next(text for tag, text in self.texts[at:] if tag == "script"))

    def row(self, first, width):
        cells = self.within("td")
        return cells[cells.index(first) :][:width]

    @property
    def figures(self):
        return dict(zip(self.within("dt"), self.within("dd"), strict=True))


@pytest.fixture(scope="session")
def written():
    return lambda folder: Document(write_report(folder).read_text(encoding="utf-8"))


@pytest.fixture
def in_chromium(tmp_path):
    """Gives the page after its scripts have run, and what they wrote to the console."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--virtual-time-budget=2000"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", "--enable-logging=stderr", "--window-size=1280,900"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]

    def opened(report):
        command = [chromium, *flags, "--dump-dom", report.as_uri()]
        done = subprocess.run(command, capture_output=True, check=True, timeout=300)
        return Document(done.stdout.decode()), re.findall(r".*:CONSOLE.*", done.stderr.decode())

    return opened
