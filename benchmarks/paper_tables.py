"""The rows that docs/paper.md gives for a study of the paper's kind: one for each start."""

import argparse
from pathlib import Path

from tieline.study.evaluation import Evaluation, read_evaluation

QUANTITIES = ("p", "q", "v", "theta")


def cells(study: Evaluation, start: str) -> list[str]:
    errors = {row.target: row for row in study.errors if row.predictor == start}
    gaps = {row.round: row for row in study.gaps if row.start == start}
    last = max(gaps)
    primal = next(row.primal for row in study.residuals if (row.start, row.round) == (start, last))
    predicted = ["", "", ""]
    if errors:
        predicted = [f"{errors['p'].dropped_percent:.0f}"] + [
            ", ".join(_short(errors[prefix + quantity].error) for quantity in QUANTITIES)
            for prefix in ("", "price_")
        ]
    shown = (
        gaps[5].mean_to_central_percent,
        gaps[5].median_absolute_percent,
        gaps[last].mean_to_central_percent,
    )
    return [start, *predicted, *map(_short, shown), f"{primal:.1e}".replace("e-0", "e-")]


def _short(number: float | None) -> str:
    """Two digits, but no more than three decimals."""
    return "none" if number is None else f"{round(float(f'{number:.2g}'), 3) + 0:g}".replace("-", "−")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="an evaluated study's folder")
    study = read_evaluation(parser.parse_args().study)
    for row in study.starts:
        print(f"| {' | '.join(cells(study, row.start))} |")


if __name__ == "__main__":
    main()
