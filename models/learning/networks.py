"""Training networks in PyTorch."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from tieline.arrays import Floats, Ints
from tieline.models.learning.predictor import Network, Predictor

BATCH = 64
HIDDEN = (64, 64)
PATIENCE = 40  # epochs without a better validation loss

Loss = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class Fitted:
    predictor: Predictor
    training_loss: Floats
    validation_loss: Floats


def train_paper(inputs: Floats, targets: Floats, groups: list[Ints], epochs: int, unread: int) -> Fitted:
    """One network per group of targets, with one hidden layer twice as wide as its output, by ASGD.

    The networks share no weight, so they are trained side by side as the blocks of one, on the sum of
    their losses. Nothing is standardised, but each group has a unit that makes its mean square 1: plain
    gradient steps diverge on prices in the thousands. The first `unread` inputs are left out.
    """
    count = targets.shape[1]
    hidden, output = nn.Linear(inputs.shape[1] - unread, 2 * count), nn.Linear(2 * count, count)
    group, unit = np.empty(count, dtype=np.int64), np.empty(count)
    for number, columns in enumerate(groups):
        group[columns], unit[columns] = number, np.sqrt(np.mean(targets[:, columns] ** 2)) + 1e-12
    mask = _tensor(group[:, None] == np.repeat(group, 2))
    share = 1 / mask.sum(dim=1).div(2)  # of each target in the mean squared error of its own network
    with torch.no_grad():
        reach = (share / 2).sqrt()  # PyTorch's first weights, for a layer of the block's width
        output.weight.uniform_(-1, 1).mul_(reach[:, None] * mask)
        output.bias.uniform_(-1, 1).mul_(reach)
    output.weight.register_hook(lambda gradient: gradient * mask)  # type: ignore[no-untyped-call]

    model = nn.Sequential(hidden, nn.ReLU(), output)
    optimizer = torch.optim.ASGD(model.parameters(), lr=1e-3)
    x, y = _tensor(inputs[:, unread:]), _tensor(targets / unit)

    def loss(predicted: Tensor, wanted: Tensor) -> Tensor:
        return (predicted - wanted).square().mean(dim=0) @ share

    losses = [_epoch(model, optimizer, loss, x, y) for _ in range(epochs)]
    trained = _exported(model)
    weights = np.pad(trained.weights[0], ((unread, 0), (0, 0))), trained.weights[1] * unit
    return Fitted(
        Network(weights, (trained.biases[0], trained.biases[1] * unit)), np.array(losses), np.empty(0)
    )


def train_default(
    inputs: Floats, targets: Floats, held: Ints, epochs: int
) -> tuple[Network, tuple[Floats, Floats]]:
    """A network by AdamW, stopped where it did best on the rows `held` back, and its two loss curves.

    The loss is the absolute error, so that a few wild labels do not decide the fit.
    """
    widths = (inputs.shape[1], *HIDDEN, targets.shape[1])
    layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]
    model = nn.Sequential(*layers[:-1])
    optimizer = torch.optim.AdamW(model.parameters(), lr=1e-2, weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.5, patience=PATIENCE // 4)
    x, y = _tensor(np.delete(inputs, held, axis=0)), _tensor(np.delete(targets, held, axis=0))
    held_x, held_y, loss = _tensor(inputs[held]), _tensor(targets[held]), nn.functional.l1_loss

    training, validation, best = [], [], _exported(model)
    for epoch in range(epochs):
        training.append(_epoch(model, optimizer, loss, x, y))
        with torch.no_grad():
            validation.append(float(loss(model(held_x), held_y)))
        schedule.step(validation[-1])
        age = epoch - int(np.argmin(validation))
        if age == 0:
            best = _exported(model)
        elif age >= PATIENCE:
            break
    return best, (np.array(training), np.array(validation))


def _epoch(model: nn.Module, optimizer: torch.optim.Optimizer, loss: Loss, x: Tensor, y: Tensor) -> float:
    total = 0.0
    for rows in torch.randperm(len(x)).split(BATCH):  # type: ignore[no-untyped-call]
        optimizer.zero_grad()
        value = loss(model(x[rows]), y[rows])
        value.backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        total += value.item() * len(rows)
    return total / len(x)


def _tensor(array: Floats) -> Tensor:
    return torch.tensor(array, dtype=torch.float32)


def _exported(model: nn.Sequential) -> Network:
    layers = [layer for layer in model if isinstance(layer, nn.Linear)]
    return Network(
        tuple(layer.weight.detach().numpy().T.astype(np.float64) for layer in layers),
        tuple(layer.bias.detach().numpy().astype(np.float64) for layer in layers),
    )
