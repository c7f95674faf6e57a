"""Draw the README's figure: a study's median cost gap and mismatch by round, for each start.

python benchmarks/convergence_figure.py STUDY_DIR docs/convergence.svg
"""

import html
import math
import sys
from collections.abc import Iterator
from pathlib import Path

from tieline.report.charts import GREY, INK, PALETTE, RULE
from tieline.study.evaluation import Evaluation, read_evaluation

COLOURS = {"cold": GREY, "nearest": PALETTE[1], "learned": PALETTE[0]}
PANELS = {"Absolute cost gap, %": "gap_percent", "Mismatch between regions, p.u.": "mismatch"}
WIDTH, HEIGHT, MARGIN = 330, 180, 60  # of a panel, in pixels


def text(x: float, y: float, content: str, more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {more}>{content}</text>'


def panel(study: Evaluation, title: str, field: str) -> Iterator[str]:
    rows = [row for row in study.curves if row.start in COLOURS and getattr(row, field)]
    powers = [math.log10(getattr(row, field)) for row in rows]
    low, high, last = math.floor(min(powers)), math.floor(max(powers)) + 1, max(row.round for row in rows)

    def x(number: int) -> float:
        return WIDTH * number / last

    def y(power: float) -> float:
        return HEIGHT * (high - power) / (high - low)

    yield text(0, -14, title, 'font-weight="600"')
    for power in range(high, low - 1, -math.ceil((high - low) / 6)):
        yield f'<path d="M0 {y(power):.1f}h{WIDTH}" stroke="{RULE}"/>'
        exponent = f'<tspan dy="-5" font-size="9">{str(power).replace("-", "−")}</tspan>'
        yield text(-8, y(power) + 4, f"10{exponent}", 'text-anchor="end"')
    step = next(m * 10**k for k in range(9) for m in (1, 2, 5) if last <= 7 * m * 10**k)
    for number in range(0, last + 1, step):
        yield text(x(number), HEIGHT + 18, str(number), 'text-anchor="middle"')
    yield text(WIDTH / 2, HEIGHT + 36, "round", 'text-anchor="middle"')
    for start, colour in COLOURS.items():
        points = [
            (x(row.round), y(power)) for row, power in zip(rows, powers, strict=True) if row.start == start
        ]
        path = " ".join(f"{left:.1f},{top:.1f}" for left, top in points)
        yield f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        for left, top in points[-1:]:
            yield f'<circle cx="{left:.1f}" cy="{top:.1f}" r="3.5" fill="{colour}"/>'


def draw(study: Evaluation) -> Iterator[str]:
    size = f"0 0 {2 * (WIDTH + MARGIN) + 20} {HEIGHT + 108}"
    yield f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{size}" font-family="sans-serif" font-size="12">'
    yield f'<title>{html.escape(study.finding)}</title><rect width="100%" height="100%" fill="#fff"/>'
    for at, (title, field) in enumerate(PANELS.items()):
        yield f'<g transform="translate({MARGIN + at * (WIDTH + MARGIN)} 36)" fill="{INK}">'
        yield from panel(study, title, field)
        yield "</g>"
    for at, row in enumerate(row for row in study.starts if row.start in COLOURS):
        rounds = f": {row.median_rounds:g} to converge" if row.median_rounds else ""
        style = f'fill="{COLOURS[row.start]}" font-weight="600"'
        yield text(MARGIN + 240 * at, HEIGHT + 96, f"● {row.start} start{rounds}", style)
    yield "</svg>\n"


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    Path(sys.argv[2]).write_text("\n".join(draw(read_evaluation(Path(sys.argv[1])))), encoding="utf-8")
