"""From a region's labels to its model. This module loads PyTorch, so it is imported only to train."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from tieline.arrays import Floats
from tieline.models.learning.filters import Filter
from tieline.models.learning.labels import Label
from tieline.models.learning.model import History, Model, inputs_of
from tieline.models.learning.networks import Fitted, train_default, train_paper
from tieline.models.learning.predictor import Kernel, Network, Predictor
from tieline.models.learning.targets import Targets

INNER_POINTS = 32


@dataclass(frozen=True)
class Recipe:
    digest: str
    network: str
    features: str
    filter: str
    epochs: int
    seed: int


def train(labels: Sequence[Label], recipe: Recipe, fewest: int) -> Model:
    """Learn from the labels that pass the filter, or from all of them if too few do."""
    torch.set_num_threads(1)
    torch.manual_seed(recipe.seed)
    screen = Filter.fit(recipe.filter, labels)
    passed = [label for label, passes in zip(labels, screen.passes(labels), strict=True) if passes]
    used = passed if len(passed) >= fewest else labels
    targets = Targets.of(labels[0])
    inputs = np.array([inputs_of(label.observation, recipe.features) for label in used])
    values = targets.matrix([label.state for label in used])
    centre = inputs.mean(axis=0)
    fitted, kernel = _fit(inputs - centre, values, len(labels[0].observation.totals), targets, recipe)

    reach = np.ptp(values, axis=0) / 2
    bounds = np.array([values.min(axis=0) - reach, values.max(axis=0) + reach])
    totals = np.array([label.observation.totals for label in labels])
    with_inner = [label for label in labels if len(label.inner)][:INNER_POINTS]
    return Model(
        identity=labels[0].identity,
        features=recipe.features,
        targets=targets,
        predictor=Predictor(centre, fitted.network, kernel, bounds),
        filter=screen,
        typical={
            entry: np.median([label.state[entry] for label in used], axis=0)
            for entry in labels[0].state
            if entry not in targets.entries
        },
        totals_range=np.array([totals.min(axis=0), totals.max(axis=0)]),
        inner_totals=np.array([label.observation.totals for label in with_inner]),
        inner_points=np.array([label.inner for label in with_inner]),
        history=History(recipe.digest, len(passed), fitted.training_loss, fitted.validation_loss),
    )


def _fit(
    inputs: Floats, values: Floats, totals: int, targets: Targets, recipe: Recipe
) -> tuple[Fitted, Kernel | None]:
    mean, spread = values.mean(axis=0), values.std(axis=0) + 1e-9
    basis = np.eye(inputs.shape[1])[:, :totals] / (inputs[:, :totals].std(axis=0) + 1e-9)
    fitted = train_default(
        inputs @ basis, (values - mean) / spread, np.arange(2, len(values), 6), recipe.epochs
    )
    w, b = list(fitted.network.weights), list(fitted.network.biases)
    w[0] = basis @ w[0]
    w[-1] = w[-1] * spread
    b[-1] = b[-1] * spread + mean
    return replace(fitted, network=Network(tuple(w), tuple(b))), None
