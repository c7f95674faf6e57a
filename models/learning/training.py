"""From a region's labels to its model. This module loads PyTorch, so it is imported only to train."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from tieline.models.learning.blend import fit_blend
from tieline.models.learning.filters import Filter
from tieline.models.learning.labels import Label
from tieline.models.learning.model import History, Model, inputs_of
from tieline.models.learning.networks import Fitted, train_paper
from tieline.models.learning.predictor import Network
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
    fitted = _fit(used, targets, recipe)
    totals = np.array([label.observation.totals for label in labels])
    with_inner = _spaced([label for label in labels if len(label.inner)])
    return Model(
        problem=labels[0].problem,
        features=recipe.features,
        targets=targets,
        predictor=fitted.predictor,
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


def _spaced(labels: list[Label]) -> list[Label]:
    """A few labels, evenly spaced from the lightest load to the heaviest."""
    ranked = sorted(labels, key=lambda label: label.observation.totals[::2].sum())
    return [ranked[at] for at in np.linspace(0, len(ranked) - 1, min(len(ranked), INNER_POINTS), dtype=int)]


def _fit(labels: Sequence[Label], targets: Targets, recipe: Recipe) -> Fitted:
    inputs = np.array([inputs_of(label.observation, recipe.features) for label in labels])
    values = targets.matrix([label.state for label in labels])
    totals = len(labels[0].observation.totals)
    if not targets.copies:  # a region that is an island has nothing to predict
        return Fitted(Network((np.empty((inputs.shape[1], 0)),), (np.empty(0),)), np.empty(0), np.empty(0))
    if recipe.network == "default":
        return fit_blend(inputs, values, totals, len(targets.entries), recipe.epochs)
    unread = totals if recipe.features == "system" else 0
    return train_paper(inputs, values, list(targets.groups().values()), recipe.epochs, unread)
