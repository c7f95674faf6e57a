"""Learn from nine months of wind, sun, bids and outages, and then dispatch December with that start."""

from statistics import median

import tieline

# One step every 29 hours, so that this takes a minute. The scenario's own are 7 hours apart.
year = {"series": {"steps": 300, "step_hours": 29}}
study = tieline.run("demo-year", out="year-study", **year)
print(study.finding)

with tieline.launch("demo-year", start=study.folder, from_="2025-12-01", **year) as grid:
    december = [result for _, result in grid.solve_series()]

solved = [result for result in december if result.converged]
rounds = median(result.rounds for result in solved)
print(f"December: {len(solved)} of {len(december)} steps converged, in a median of {rounds:g} rounds")
