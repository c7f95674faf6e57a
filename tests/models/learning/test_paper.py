"""The paper's networks against PyTorch's own layers and optimiser."""

import numpy as np
import pytest
import torch

from tieline.models.learning.paper import train_paper

GROUPS = [np.array([4, 2]), np.array([5, 3, 1]), np.array([0])]


@pytest.fixture
def samples():
    """One batch, so that the order of the samples does not matter."""
    rng = np.random.default_rng(0)
    inputs = rng.uniform(0.8, 1.2, (40, 1)) * rng.uniform(0, 3, 90) * (1 + rng.normal(0, 0.01, (40, 90)))
    return inputs, inputs[:, :6] ** 2 * [1, 3000, 1, 3000, 1, 3000]


def test_each_group_learns_what_pytorchs_asgd_learns_from_the_same_weights(samples):
    inputs, targets = samples
    untrained, _ = train_paper(inputs, targets, GROUPS, 0, 2, seed=3)
    trained, losses = train_paper(inputs, targets, GROUPS, 300, 2, seed=3)
    assert losses[-1] < losses[0] / 2
    for first, columns in zip((0, 4, 10), GROUPS, strict=True):
        units, unit = slice(first, first + 2 * len(columns)), np.sqrt(np.mean(targets[:, columns] ** 2))
        layers = [
            untrained.weights[0][2:, units],
            untrained.biases[0][units],
            untrained.weights[1][units, columns] / unit,
            untrained.biases[1][columns] / unit,
        ]
        w1, b1, w2, b2 = layers = [torch.tensor(layer, requires_grad=True) for layer in layers]
        optimizer = torch.optim.ASGD(layers, lr=1e-3)
        for _ in range(301):
            optimizer.zero_grad()
            predicted = torch.relu(torch.tensor(inputs[:, 2:]) @ w1 + b1) @ w2 + b2
            torch.nn.functional.mse_loss(predicted, torch.tensor(targets[:, columns] / unit)).backward()
            optimizer.step()
        ours = np.array([trained(row)[columns] for row in inputs]) / unit
        assert ours == pytest.approx(predicted.detach().numpy(), abs=5e-3)
