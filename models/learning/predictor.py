"""The maps from loads to targets, once trained. They need no more than NumPy."""

from dataclasses import dataclass

import numpy as np

from tieline.arrays import Floats
from tieline.models.learning.archive import Arrays, nested, within


@dataclass(frozen=True)
class Network:
    """Affine layers with a ReLU between each two."""

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def __call__(self, inputs: Floats) -> Floats:
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            inputs = np.maximum(inputs @ weight + bias, 0)
        return inputs @ self.weights[-1] + self.biases[-1]


@dataclass(frozen=True)
class Kernel:
    """A linear term, plus a Matérn-3/2 bump at each training sample."""

    linear: Floats
    metric: Floats  # how much each feature counts in a distance
    centres: Floats
    coefficients: Floats

    def __call__(self, features: Floats) -> Floats:
        distance = np.linalg.norm((features - self.centres) * self.metric, axis=1)
        return np.asarray(features @ self.linear + ((1 + distance) * np.exp(-distance)) @ self.coefficients)


@dataclass(frozen=True)
class Scaling:
    """Between the units of the grid and those in which the default predictor learns.

    Targets are squashed by asinh: near the limit of feasibility a few samples have prices a thousand
    times the others', and would otherwise be all that least squares cares about.
    """

    centre: Floats  # of the inputs
    basis: Floats  # takes centred inputs to features
    middle: Floats  # of the targets, like the next
    width: Floats
    mean: Floats  # of the squashed targets, like the next two
    spread: Floats
    bounds: Floats  # the least and the greatest prediction, however far the loads are from the samples

    def features(self, inputs: Floats) -> Floats:
        return (inputs - self.centre) @ self.basis

    def standardised(self, targets: Floats) -> Floats:
        return (np.arcsinh((targets - self.middle) / self.width) - self.mean) / self.spread

    def restored(self, standardised: Floats) -> Floats:
        squashed = np.clip(standardised * self.spread + self.mean, *self.bounds)
        return np.asarray(np.sinh(squashed) * self.width + self.middle)


@dataclass(frozen=True)
class Blend:
    """The default predictor: a weighted mean of a network and of one kernel per entry of the state."""

    scaling: Scaling
    network: Network
    kernels: tuple[Kernel, ...]
    share: Floats  # the network's, per target

    def __call__(self, inputs: Floats) -> Floats:
        features = self.scaling.features(inputs)
        smooth = np.concatenate([kernel(features) for kernel in self.kernels])
        return self.scaling.restored(smooth + self.share * (self.network(features) - smooth))


Predictor = Network | Blend


def to_arrays(predictor: Predictor) -> Arrays:
    if isinstance(predictor, Network):
        weights = {f"weight/{depth}": weight for depth, weight in enumerate(predictor.weights)}
        return weights | {f"bias/{depth}": bias for depth, bias in enumerate(predictor.biases)}
    arrays = {**to_arrays(predictor.network), **nested("scaling", vars(predictor.scaling))}
    for number, kernel in enumerate(predictor.kernels):
        arrays |= nested(f"kernel/{number}", vars(kernel))
    return arrays | {"share": predictor.share}


def from_arrays(arrays: Arrays) -> Predictor:
    depths = range(len(within("weight", arrays)))
    network = Network(
        tuple(arrays[f"weight/{depth}"] for depth in depths),
        tuple(arrays[f"bias/{depth}"] for depth in depths),
    )
    if "share" not in arrays:
        return network
    count = sum(name.endswith("/metric") for name in arrays)
    kernels = tuple(Kernel(**within(f"kernel/{number}", arrays)) for number in range(count))
    return Blend(Scaling(**within("scaling", arrays)), network, kernels, arrays["share"])
