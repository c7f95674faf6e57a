"""Training the neural network in PyTorch."""

import math
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from tieline.arrays import Floats, Ints
from tieline.models.learning.predictor import Ensemble

MEMBERS = 2
HIDDEN = (128, 128)
BATCH = 64
MOST_STEPS = 4000
RATE = 5e-3
WEIGHT_DECAY = 0.1


class _Members(nn.Module):
    """Networks that are trained side by side, each on its own loss."""

    def __init__(self, group: Ints, outputs: int) -> None:
        super().__init__()
        shapes = list(pairwise((len(group), *HIDDEN, outputs)))
        self.weights = nn.ParameterList(torch.randn(MEMBERS, a, b) / math.sqrt(3 * a) for a, b in shapes)
        self.biases = nn.ParameterList(torch.zeros(MEMBERS, 1, b) for _, b in shapes)
        self.shortcut = nn.Parameter(torch.zeros(MEMBERS, len(group), outputs))

    def forward(self, features: Tensor) -> Tensor:
        hidden = features = features.expand(MEMBERS, -1, -1)
        for depth, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            hidden = torch.baddbmm(bias, nn.functional.silu(hidden) if depth else hidden, weight)
        return torch.baddbmm(hidden, features, self.shortcut)

    def exported(self) -> Ensemble:
        return Ensemble(
            tuple(map(_array, self.weights)),
            tuple(map(_array, self.biases)),
            _array(self.shortcut.mean(dim=0)),
        )


def train_ensemble(
    features: Floats, targets: Floats, group: Ints, held: Ints, epochs: int, seed: int
) -> tuple[Ensemble, Floats, tuple[Floats, Floats]]:
    """The networks, by how much they missed the rows `held` out, and their two loss curves.

    The loss is the absolute error, so that a few wild labels do not decide the fit.
    """
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    x, y = (torch.tensor(array, dtype=torch.float32) for array in (features, targets))
    model, rows = _Members(group, targets.shape[1]), torch.tensor(np.delete(np.arange(len(x)), held))
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=WEIGHT_DECAY, fused=True)
    epochs = min(epochs, math.ceil(MOST_STEPS / math.ceil(len(rows) / BATCH)))
    training, validation = [], []
    for epoch in range(epochs):
        optimizer.param_groups[0]["lr"] = RATE * min(1 - epoch / epochs, (epoch + 1) / 3)
        total = 0.0
        for batch in rows[torch.randperm(len(rows))].tensor_split(math.ceil(len(rows) / BATCH)):
            optimizer.zero_grad()
            loss = (model(x[batch]) - y[batch]).abs().mean()
            loss.backward()
            optimizer.step()
            total += loss.item() * len(batch)
        training.append(total / len(rows))
        with torch.no_grad():
            misses = y[held] - model(x[held]).mean(dim=0)
        validation.append(float(misses.abs().mean()))
    return model.exported(), _array(misses), (np.array(training), np.array(validation))


def _array(tensor: Tensor) -> Floats:
    return tensor.detach().numpy().astype(np.float64)
