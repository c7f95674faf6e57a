"""Fitting the default predictor."""

import numpy as np

from tieline.arrays import Floats
from tieline.models.learning.kernels import fit_kernel, some_of
from tieline.models.learning.networks import Fitted, train_default
from tieline.models.learning.predictor import Blend, Scaling

MOST_DETAILS = 128  # principal directions of the single loads
KERNEL_SAMPLES = 4096  # a kernel's fit takes cubic time
HELD_SHARE = 0.15  # of the training samples, to stop the network early and to weigh it against the kernels
TINY = 1e-9


def fit_blend(inputs: Floats, targets: Floats, totals: int, entries: int, epochs: int) -> Fitted:
    """The first `totals` inputs are the regions' totals. The targets are `entries` blocks of equal width."""
    scaling = _scaling(inputs, targets, totals)
    features, wanted = scaling.features(inputs), scaling.standardised(targets)
    rows = np.array(some_of(len(inputs), KERNEL_SAMPLES))
    held = np.array(some_of(len(rows), max(1, round(HELD_SHARE * len(rows)))))
    network, curves = train_default(features, wanted, rows[held], epochs)
    network_misses = wanted[rows[held]] - network(features[rows[held]])

    kernels, share = [], np.zeros(targets.shape[1])
    for block in np.split(np.arange(targets.shape[1]), entries):
        kernel, misses = fit_kernel(features[rows], wanted[np.ix_(rows, block)], totals)
        kernels.append(kernel)
        share[block] = _best_share(network_misses[:, block], misses[held])
    return Fitted(Blend(scaling, network, tuple(kernels), share), *curves)


def _best_share(network_misses: Floats, kernel_misses: Floats) -> float:
    """The network was stopped where it suited these very samples, so it is given half at most."""
    shares = np.linspace(0, 0.5, 6)
    misses = [np.abs(share * network_misses + (1 - share) * kernel_misses).sum() for share in shares]
    return float(shares[np.argmin(misses)])


def _scaling(inputs: Floats, targets: Floats, totals: int) -> Scaling:
    centre, middle = inputs.mean(axis=0), np.median(targets, axis=0)
    distance = np.abs(targets - middle)
    width = np.maximum(2 * np.quantile(distance, 0.75, axis=0), 1e-3 * distance.max(axis=0)) + TINY
    reach = np.ptp(targets, axis=0) / 2
    limits = np.array([targets.min(axis=0) - reach, targets.max(axis=0) + reach])
    squashed = np.arcsinh((targets - middle) / width)
    return Scaling(
        centre=centre,
        basis=_basis(inputs - centre, totals),
        middle=middle,
        width=width,
        mean=squashed.mean(axis=0),
        spread=squashed.std(axis=0) + TINY,
        bounds=np.arcsinh((limits - middle) / width),
    )


def _basis(centred: Floats, totals: int) -> Floats:
    """The totals' principal directions, then those of what the first of them leaves of the single loads.

    Each of the two sets is scaled as a whole, so that a direction that holds only noise stays small.
    """
    count, width = centred.shape
    coarse = np.zeros((width, totals))
    coarse[:totals] = np.linalg.eigh(centred[:, :totals].T @ centred[:, :totals])[1][:, ::-1]
    coarse /= (centred @ coarse[:, 0]).std() + TINY
    level = centred @ coarse[:, 0]
    slope = level @ centred[:, totals:] / count
    rest = centred[:, totals:] - np.outer(level, slope)
    directions = np.linalg.svd(rest[some_of(count, 4 * MOST_DETAILS)], full_matrices=False)[2][
        :MOST_DETAILS
    ].T
    fine = np.vstack([np.zeros((totals, directions.shape[1])), directions])
    fine -= np.outer(coarse[:, 0], slope @ directions)
    # Loads that only follow the level leave nothing but rounding, which must not be blown up.
    size = max(np.linalg.norm(rest), 1e-3 * np.linalg.norm(centred), TINY) / np.sqrt(count)
    return np.hstack([coarse, fine / size])
