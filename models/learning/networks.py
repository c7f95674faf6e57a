"""Training networks in PyTorch. Inputs arrive centred, and the result takes and gives the original units."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from tieline.arrays import Floats, Ints
from tieline.models.learning.predictor import Network

BATCH = 64
HIDDEN = (128, 128)
PATIENCE = 100  # epochs without a better validation loss


@dataclass(frozen=True)
class Fitted:
    network: Network
    training_loss: Floats
    validation_loss: Floats


def train_paper(inputs: Floats, targets: Floats, groups: list[Ints], epochs: int) -> Fitted:
    """One network per group of targets, with one hidden layer twice as wide as its output, by ASGD.

    The networks share no weight, so they are trained side by side as the blocks of one, on the sum of
    their losses. As in the paper, nothing is standardised.
    """
    count = targets.shape[1]
    hidden, output = nn.Linear(inputs.shape[1], 2 * count), nn.Linear(2 * count, count)
    group = np.empty(count, dtype=np.int64)
    for number, columns in enumerate(groups):
        group[columns] = number
    mask = _tensor(group[:, None] == np.repeat(group, 2))
    share = 1 / mask.sum(dim=1).div(2)  # of each target in the mean squared error of its own network
    with torch.no_grad():
        reach = (share / 2).sqrt()  # PyTorch's first weights, for a layer of the block's width
        output.weight.uniform_(-1, 1).mul_(reach[:, None] * mask)
        output.bias.uniform_(-1, 1).mul_(reach)
    output.weight.register_hook(lambda gradient: gradient * mask)  # type: ignore[no-untyped-call]

    model = nn.Sequential(hidden, nn.ReLU(), output)
    optimizer = torch.optim.ASGD(model.parameters(), lr=1e-3)
    x, y = _tensor(inputs), _tensor(targets)
    losses = [_epoch(model, optimizer, x, y, share) for _ in range(epochs)]
    return Fitted(_exported(model), np.array(losses), np.empty(0))


def train_default(inputs: Floats, targets: Floats, held: Ints, epochs: int) -> Fitted:
    """A network for standardised data, by AdamW, stopped where it did best on the rows `held` back."""
    widths = (inputs.shape[1], *HIDDEN, targets.shape[1])
    layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]
    model = nn.Sequential(*layers[:-1])
    optimizer = torch.optim.AdamW(model.parameters(), lr=3e-3)
    x, y = _tensor(np.delete(inputs, held, axis=0)), _tensor(np.delete(targets, held, axis=0))
    held_x, held_y = _tensor(inputs[held]), _tensor(targets[held])
    share = torch.full(y.shape[1:], 1 / y.shape[1])

    training, validation, best = [], [], _exported(model)
    for epoch in range(epochs):
        training.append(_epoch(model, optimizer, x, y, share))
        with torch.no_grad():
            validation.append(float(_loss(model, held_x, held_y, share)))
        age = epoch - int(np.argmin(validation))
        if age == 0:
            best = _exported(model)
        elif age >= PATIENCE:
            break
    return Fitted(best, np.array(training), np.array(validation))


def _epoch(model: nn.Module, optimizer: torch.optim.Optimizer, x: Tensor, y: Tensor, share: Tensor) -> float:
    total = 0.0
    for rows in torch.randperm(len(x)).split(BATCH):  # type: ignore[no-untyped-call]
        optimizer.zero_grad()
        loss = _loss(model, x[rows], y[rows], share)
        loss.backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        total += loss.item() * len(rows)
    return total / len(x)


def _loss(model: nn.Module, x: Tensor, y: Tensor, share: Tensor) -> Tensor:
    squares: Tensor = (model(x) - y).square()
    return squares.mean(dim=0) @ share


def _tensor(array: Floats) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _exported(model: nn.Sequential) -> Network:
    layers = [layer for layer in model if isinstance(layer, nn.Linear)]
    return Network(
        tuple(layer.weight.detach().numpy().T.astype(np.float64) for layer in layers),
        tuple(layer.bias.detach().numpy().astype(np.float64) for layer in layers),
    )
