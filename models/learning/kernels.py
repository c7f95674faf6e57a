"""Gaussian-process regression, which gets more out of a few samples than a network does.

Two samples' targets covary by  a²·t·t′ + b²·d·d′ + c²·(1 + r)·e⁻ʳ,  plus a noise if they are the same one.
t holds the features made from the regions' totals and d those of the single loads, and r is a distance with
one scale for each of t and one for all of d. All the targets share these numbers, which are those under
which the labels are most likely.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tieline.arrays import Floats
from tieline.models.learning.predictor import Kernel

STEPS = 50
SAMPLES_TO_TUNE = 256
LEAST_NOISE = 1e-8  # of the signal's variance, so that a covariance can always be factorised


@dataclass(frozen=True)
class _Covariance:
    slopes: Tensor  # a or b, per feature
    height: Tensor  # c
    metric: Tensor
    noise: Tensor

    @classmethod
    def of(cls, logs: Tensor, scales: Tensor, details: int) -> "_Covariance":
        """From logarithms that are 0 for a plausible first guess."""
        a, b, c, noise, along_totals, along_details = logs.exp()
        return cls(
            slopes=torch.cat([a.expand(len(scales)), (b / 10).expand(details)]),
            height=c,
            metric=torch.cat([along_totals * scales.exp(), (along_details / 10).expand(details)]),
            noise=noise / 10,
        )

    def among(self, features: Tensor) -> Tensor:
        sloped, placed = features * self.slopes, features * self.metric
        lengths = placed.square().sum(dim=1)
        distance = ((lengths[:, None] + lengths - 2 * placed @ placed.T).clamp(min=0) + 1e-12).sqrt()
        bumps = self.height.square() * (1 + distance) * (-distance).exp()
        signal = sloped @ sloped.T + bumps
        noise = self.noise.square() + LEAST_NOISE * signal.diag().mean()
        return signal + noise * torch.eye(len(features), dtype=features.dtype)


def fit_kernel(features: Floats, targets: Floats, totals: int) -> tuple[Kernel, Floats]:
    """The regression, and by how much it misses each sample's targets when that sample is left out.

    The first `totals` features are those made from the regions' totals.
    """
    x, y = torch.tensor(features), torch.tensor(targets)
    few = some_of(len(x), SAMPLES_TO_TUNE)
    covariance = _tuned(x[few], y[few], totals)
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(covariance.among(x)))
    weights = inverse @ y
    kernel = Kernel(
        linear=((x * covariance.slopes.square()).T @ weights).numpy(),
        metric=covariance.metric.numpy(),
        centres=features,
        coefficients=(covariance.height.square() * weights).numpy(),
    )
    return kernel, (weights / inverse.diag()[:, None]).numpy()


def some_of(count: int, most: int) -> list[int]:
    """At most so many positions out of `count`, chosen without regard to any order that they are in."""
    return sorted(np.random.default_rng(0).permutation(count)[:most].tolist())


def _tuned(x: Tensor, y: Tensor, totals: int) -> _Covariance:
    logs, scales = (torch.zeros(size, dtype=x.dtype, requires_grad=True) for size in (6, totals))
    details = x.shape[1] - totals
    optimizer = torch.optim.Adam([logs, scales], lr=0.2)
    for _ in range(STEPS):
        optimizer.zero_grad()
        covariance = _Covariance.of(logs, scales, details).among(x)
        # The constant stands for the targets' mean. That they sum to zero is our doing, and no evidence.
        root = torch.linalg.cholesky(covariance + covariance.diag().mean())
        misfit = torch.linalg.solve_triangular(root, y, upper=False).square().mean(dim=0)
        # −log likelihood per target, each at its own best variance; and priors that matter with few samples.
        surprise = len(x) / 2 * (misfit + 1e-12).log().mean() + root.diag().log().sum()
        (surprise + scales.square().sum() / 2 + logs.square().sum() / 50).backward()
        optimizer.step()
    return _Covariance.of(logs.detach(), scales.detach(), details)
