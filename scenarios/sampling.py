"""The loads of a study's samples. The coordinator plans them, and each region draws its own."""

import numpy as np

from tieline.models.grid.tables import Grid
from tieline.protocol.study import Sample
from tieline.scenarios.study import DatasetSettings

DEFAULT_SAMPLES = 200
TEST_EVERY = 5


def plan_samples(dataset: DatasetSettings, steps: int | None = None) -> list[Sample]:
    """The samples of a study, or of a load series of so many steps. Asking for more changes none."""
    count = (dataset.samples or DEFAULT_SAMPLES) if steps is None else min(dataset.samples or steps, steps)
    return [_sample(dataset, index, drawn=steps is None) for index in range(count)]


def _sample(dataset: DatasetSettings, index: int, *, drawn: bool) -> Sample:
    low, high = dataset.scale
    independent = drawn and dataset.sampler == "independent"
    return Sample(
        index=index,
        test=index % TEST_EVERY == TEST_EVERY - 1,
        seed=dataset.seed,
        factor=low + (high - low) * even_step(index) if drawn else 1.0,
        region_spread=dataset.region_spread if independent else 0.0,
        load_spread=dataset.load_spread if independent else 0.0,
        noise=dataset.noise if drawn and not independent else 0.0,
        must_converge=dataset.rounds is None,
    )


def even_step(index: int) -> float:
    """0, 1, ½, ¼, ¾, ⅛…: wherever it is cut off, this sequence has covered [0, 1] in even steps."""
    if index < 2:
        return float(index)
    bits = f"{index - 1:b}"
    return int(bits[::-1], 2) / (1 << len(bits))


def draw_loads(grid: Grid, region: str, sample: Sample) -> Grid:
    """One region's grid with the loads of a sample. They depend on no other region."""
    random = np.random.default_rng([sample.seed, sample.index, *region.encode()])
    count = len(grid.buses)
    by_region = 1 + sample.region_spread * random.uniform(-1, 1)
    by_load = 1 + sample.load_spread * random.uniform(-1, 1, count)
    load = (grid.buses.pd + 1j * grid.buses.qd) * (sample.factor * by_region * by_load)
    # The paper's noise has a Laplace-distributed size and a uniform phase.
    size = sample.noise * np.abs(load) * random.laplace(size=count)
    load += size * np.exp(2j * np.pi * random.random(count))
    return grid.with_loads(load.real.copy(), load.imag.copy())
