import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from tieline import result as r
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


@pytest.fixture(scope="session")
def mended():
    """A result with every table of an operator's job. Its numbers are made up."""
    buses = [(1, "North", "Dam"), (2, "North", "Farm"), (3, "South", "Town")]
    branches = [(1, "_a", 1, 2, "Dam-Farm"), (2, "_b", 2, 3, "Farm-Town"), (3, None, 1, 3, None)]
    return r.Result(
        status="converged",
        message="All limits hold.",
        objective=3510.0,
        rounds=12,
        violation=1e-6,
        secure=True,
        goal="actions",
        voltages="scheduled",
        seconds=r.Seconds(1, 2, 1.5),
        regions=[r.RegionRow("North", 1, 2, 660, 90), r.RegionRow("South", 2, 1, 2850, -90)],
        history=[r.RoundRow(k, 3510 + 90 / k, 10.0**-k, 10.0**-k, 10.0**-k) for k in (1, 2, 3)],
        buses=[r.BusRow(bus, region, 1.0, 0.0, 10.0 * bus, name) for bus, region, name in buses],
        generators=[r.GeneratorRow(1, 2, 640, 0, "Wind"), r.GeneratorRow(2, 3, 350, 0)],
        branches=[
            r.BranchRow(row, 45, 0, -45, 0, name, start, end, 50.0, 0.0, title)
            for row, name, start, end, title in branches
        ],
        contingencies=[r.ContingencyRow(name, 99.0, False, False, 0, 0) for name in ("_a", "_b", "branch 3")],
        actions=[
            r.ActionRow("PST 7", "shift", "_b", "North", None, 0.0, -2.73, 60.0, position=-7),
            r.ActionRow("branch 3", "switch", 3, "North", "_b", 1, 0, 50.0),
            r.ActionRow("Wind", "redispatch", "Wind", "North", "_a", 640, 600, 600.0),
            r.ActionRow("generator 2", "redispatch", 2, "South", "_a", 350, 390, 2800.0),
        ],
        loadings=[
            r.LoadingRow(None, "_b", "North", 91.0, 84.0, 84.0),
            r.LoadingRow("_a", "_b", "North", 106.7, 106.7, 100.0),
            r.LoadingRow("_b", "_a", "North", 112.3, 112.3, 61.0),
            r.LoadingRow("_a", 3, "North", 120.8, 98.4, 96.0),
        ],
        interfaces=[r.InterfaceRow("North to South", 90.0, None, 90.0, 4.25)],
        reserves=[r.ReserveRow("All", 60.0, 60.0, 2.5)],
        settlement=[
            r.SettlementRow("North", 660, -1800, 450, -2250),
            r.SettlementRow("South", 2850, 2700, 450, 2250),
        ],
    )
