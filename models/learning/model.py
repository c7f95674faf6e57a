"""All that a region needs for a learned start, in one file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tieline.arrays import Floats
from tieline.errors import InputError
from tieline.models.consensus.exchange import State
from tieline.models.consensus.problem import Problem
from tieline.models.learning.archive import nested, open_archive, within, write_archive
from tieline.models.learning.filters import Filter
from tieline.models.learning.labels import Observation, nearest, problem_from
from tieline.models.learning.predictor import Predictor, from_arrays, to_arrays
from tieline.models.learning.targets import Targets

# The noise on a sample at the end of a study's range may take it a little past the training samples.
RANGE_MARGIN = 0.03


@dataclass(frozen=True)
class History:
    """How a predictor was trained."""

    recipe: str  # a digest of the samples and settings, so that nothing is trained twice
    kept: int  # the samples that passed the filter
    training_loss: Floats
    validation_loss: Floats


@dataclass(frozen=True)
class Model:
    problem: Problem
    features: str
    targets: Targets
    predictor: Predictor
    filter: Filter
    typical: State  # the rest of the method's state, such as its penalties: the median over the labels
    totals_range: Floats  # the least and the greatest of each total in training
    inner_totals: Floats  # of a few training samples, one a row
    inner_points: Floats  # and the region's primal-dual point in each
    history: History

    def predict(self, observation: Observation) -> State:
        row = self.predictor(inputs_of(observation, self.features))
        return self.typical | self.targets.state(row)

    def inner_point(self, observation: Observation) -> Floats | None:
        if not len(self.inner_points):
            return None
        return np.array(self.inner_points[nearest(observation.totals, self.inner_totals)])

    def covers(self, observation: Observation) -> bool:
        """Whether each region's active load is within the range that was trained on."""
        low, high = self.totals_range[:, ::2]
        margin = RANGE_MARGIN * np.maximum(np.abs(low), np.abs(high))
        active = observation.totals[::2]
        return bool(np.all((low - margin <= active) & (active <= high + margin)))


def inputs_of(observation: Observation, features: str) -> Floats:
    """With `totals`, the region's own loads follow the totals, and never leave it."""
    if features == "totals":
        return np.concatenate([observation.totals, observation.own])
    if not len(observation.system):
        raise InputError(
            "its network reads every load of the system, which the regions did not share: "
            "both the labels and the solve need `training: {features: system}` in their scenario"
        )
    return np.concatenate([observation.totals, observation.system])


def write_model(path: Path, model: Model) -> None:
    header = {
        "problem": vars(model.problem),
        "features": model.features,
        "entries": model.targets.entries,
        "filter": model.filter.name,
        "recipe": model.history.recipe,
        "kept": model.history.kept,
    }
    arrays = {
        "filter_bounds": np.array([model.filter.low, model.filter.high]),
        "totals_range": model.totals_range,
        "inner_totals": model.inner_totals,
        "inner_points": model.inner_points,
        "training_loss": model.history.training_loss,
        "validation_loss": model.history.validation_loss,
        **nested("typical", model.typical),
        **nested("predictor", to_arrays(model.predictor)),
    }
    write_archive(path, header, arrays)


def read_model(path: Path) -> Model:
    with open_archive(path) as (header, arrays):
        problem = problem_from(header["problem"])
        return Model(
            problem=problem,
            features=header["features"],
            targets=Targets(tuple(header["entries"]), problem.copies),
            predictor=from_arrays(within("predictor", arrays)),
            filter=Filter(header["filter"], *arrays["filter_bounds"]),
            typical=within("typical", arrays),
            totals_range=arrays["totals_range"],
            inner_totals=arrays["inner_totals"],
            inner_points=arrays["inner_points"],
            history=History(
                header["recipe"], header["kept"], arrays["training_loss"], arrays["validation_loss"]
            ),
        )
