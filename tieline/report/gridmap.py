"""The map of a grid's regions and ties, drawn from the regions' bundles."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tieline.arrays import Ints
from tieline.models.grid.region import Region
from tieline.models.grid.tables import positions
from tieline.models.grid.ties import ties_of
from tieline.report import charts
from tieline.report.page import Chart, Section, Table
from tieline.report.placement import Points, place
from tieline.scenarios.bundle import read_region_bundle, region_folder

TIE_LENGTH = 2.5  # against 1 for other branches, which sets the regions apart
LONGEST_LABEL = 24


@dataclass(frozen=True)
class GridMap:
    regions: Sequence[Region]
    numbers: Ints  # of the buses, region after region
    owner: Ints
    ends: Ints  # positions in `numbers`
    points: Points

    @classmethod
    def read(cls, folder: Path, names: Sequence[str]) -> "GridMap | None":
        """None unless every region's bundle is there. A deployed coordinator's folder has none."""
        bundles = [region_folder(folder, name) for name in names]
        if not (bundles and all(bundle.is_dir() for bundle in bundles)):
            return None
        regions = [read_region_bundle(bundle).region for bundle in bundles]
        grids = [region.grid for region in regions]
        numbers = np.concatenate([grid.buses.number for grid in grids])
        owner = np.repeat(np.arange(len(grids)), [len(grid.buses) for grid in grids])
        pairs = np.hstack([(t.from_bus, t.to_bus) for grid in grids for t in (grid.branches, grid.dclines)])
        ends = np.unique(np.sort(positions(numbers, pairs.T.ravel()).reshape(-1, 2)), axis=0)
        ends = ends[ends[:, 0] >= 0]
        lengths = np.where(owner[ends[:, 0]] == owner[ends[:, 1]], 1.0, TIE_LENGTH)
        return cls(regions, numbers, owner, ends, place(len(numbers), ends, lengths))

    def section(self) -> Section:
        ties = sum(tie.owned for region in self.regions for tie in ties_of(region))
        text = (
            f"Buses: {len(self.numbers):,}. Regions: {len(self.regions):,}. Ties, drawn dark: {ties:,}. "
            "The drawing follows the branches, not geography."
        )
        return Section("Regions and ties", text, [self._by_region()], [self._sizes()])

    def shaded(self, title: str, values: Mapping[int, float | None], style: str) -> Chart:
        """The buses coloured by a value. The scale leaves out the few extremes that would swallow it."""
        at = [i for i, bus in enumerate(self.numbers) if values.get(bus) is not None]
        shades = np.array([values[bus] for bus in self.numbers[at]], dtype=np.float64)
        low, high = np.percentile(shades, [2, 98]) if at else (0, 1)
        scale = {
            "colorscale": "Viridis",
            "cmin": low,
            "cmax": high,
            "colorbar": {"thickness": 10, "len": 0.7},
        }
        labels = [[*self._label(i), format(shade, style)] for i, shade in zip(at, shades, strict=True)]
        points, size = self.points[at], 0.8 * self._dot_size
        buses = charts.dots(points.real, points.imag, labels, color=charts.finite(shades), size=size, **scale)
        return Chart(title, self._figure([buses]), height=380)

    def _by_region(self) -> Chart:
        colours = charts.colours_of(region.name for region in self.regions)
        traces, names = [], []
        for index, (name, colour) in enumerate(colours.items()):
            at = np.flatnonzero(self.owner == index)
            points, labels = self.points[at], map(self._label, at.tolist())
            traces.append(charts.dots(points.real, points.imag, labels, color=colour, size=self._dot_size))
            middle = points[np.abs(points - points.mean()).argmin()]
            names.append(_name_tag(name, middle, colour))
        height = min(400 + len(self.numbers), 720)
        return Chart("The grid by region", self._figure(traces, annotations=names), height)

    def _sizes(self) -> Table:
        rows = []
        for region in self.regions:
            grid, ties = region.grid, Counter(tie.neighbour for tie in ties_of(region))
            counts = (len(grid.buses), len(grid.generators), len(ties), ties.total())
            load = grid.buses.pd.sum() * grid.base_mva
            rows.append([region.name, *(f"{count:,}" for count in counts), f"{load:z,.1f}"])
        return Table(
            "Regions", ["Region", "Buses", "Generators", "Neighbours", "Ties", "Base load, MW"], rows
        )

    def _figure(self, buses: Sequence[charts.Trace], **more: Any) -> dict[str, Any]:
        is_tie = self.owner[self.ends[:, 0]] != self.owner[self.ends[:, 1]]
        branches = [
            _segments(self.points[self.ends[~is_tie]], "#b4bdc7", 0.4 + self._dot_size / 12),
            _segments(self.points[self.ends[is_tie]], charts.INK, self._dot_size / 6),
        ]
        return charts.figure(
            [*branches, *buses], {"visible": False}, {"visible": False, "scaleanchor": "x"}, **more
        )

    def _label(self, position: int) -> list[str]:
        return [f"bus {self.numbers[position]}", f"region {self.regions[self.owner[position]].name}"]

    @property
    def _dot_size(self) -> float:
        return float(np.clip(36 / len(self.numbers) ** 0.28, 3, 14))


def _segments(ends: Points, colour: str, width: float) -> charts.Trace:
    path = np.column_stack([ends, np.full(len(ends), complex(np.nan, np.nan))]).ravel()
    return {
        "type": "scatter",
        "mode": "lines",
        "x": charts.finite(path.real),
        "y": charts.finite(path.imag),
        "line": {"color": colour, "width": width},
        "hoverinfo": "skip",
    }


def _name_tag(name: str, point: complex, colour: str) -> dict[str, Any]:
    return {
        "text": charts.plain(name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…"),
        "x": point.real,
        "y": point.imag,
        "yshift": 20,
        "showarrow": False,
        "font": {"color": "#fff", "size": 13},
        "bgcolor": colour,
        "borderpad": 3,
    }
