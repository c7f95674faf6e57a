"""The map from loads to targets, once trained. It needs no more than NumPy."""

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
    """A linear term plus a weighted sum of bumps, one at each training sample."""

    linear: Floats
    metric: Floats  # takes inputs to the space in which distances are measured
    centres: Floats  # the training samples, in that space
    coefficients: Floats

    def __call__(self, inputs: Floats) -> Floats:
        distance = np.linalg.norm((inputs @ self.metric)[:, None] - self.centres, axis=2)
        return np.asarray(inputs @ self.linear + ((1 + distance) * np.exp(-distance)) @ self.coefficients)


@dataclass(frozen=True)
class Predictor:
    centre: Floats  # of the inputs
    network: Network
    kernel: Kernel | None
    bounds: Floats  # the least and the greatest prediction, however far the loads are from the samples

    def predict(self, inputs: Floats) -> Floats:
        """One row of targets for each row of inputs."""
        centred = inputs - self.centre
        targets = self.network(centred) + (self.kernel(centred) if self.kernel else 0)
        return np.asarray(np.clip(targets, *self.bounds))

    def arrays(self) -> Arrays:
        return {
            "centre": self.centre,
            "bounds": self.bounds,
            **{f"weight/{depth}": weight for depth, weight in enumerate(self.network.weights)},
            **{f"bias/{depth}": bias for depth, bias in enumerate(self.network.biases)},
            **nested("kernel", vars(self.kernel) if self.kernel else {}),
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Predictor":
        depths = range(len(within("weight", arrays)))
        network = Network(
            tuple(arrays[f"weight/{depth}"] for depth in depths),
            tuple(arrays[f"bias/{depth}"] for depth in depths),
        )
        kernel = within("kernel", arrays)
        return cls(arrays["centre"], network, Kernel(**kernel) if kernel else None, arrays["bounds"])
