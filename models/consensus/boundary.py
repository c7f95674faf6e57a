"""The boundary has all regions' copies laid end to end, and knows which is whose twin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from tieline.arrays import Bools, Floats, Ints


def quantity_of(name: str) -> str:
    """Return `p`, `q`, `v`, `theta` or `w`, from the name of a shared value such as `p@16<north`."""
    return name.partition("@")[0]


def place_of(name: str) -> str:
    """Return the port or the tie's end, from the name of a shared value."""
    return name.partition("@")[2]


def is_spanning(name: str) -> bool:
    """Tell whether a shared value, such as `p@margin^north`, concerns all regions and is no port's."""
    return "^" in name.partition("<")[0]


@dataclass(frozen=True)
class Boundary:
    regions: tuple[str, ...]
    spans: tuple[slice, ...]  # each region's copies
    names: tuple[str, ...]
    twin: Ints
    shared: Ints  # numbers the shared values, so twins have the same number
    place: Ints  # numbers the ports
    is_flow: Bools  # otherwise a voltage's magnitude or angle
    cold: Floats  # flows 0, v = 1, θ = 0
    # If each region's copies are those of several states, one after another: each state's parent, or -1.
    parents: tuple[int, ...] = ()

    @classmethod
    def of(cls, copies: Mapping[str, Sequence[str]]) -> "Boundary":
        """Make the boundary from each region's list of shared values.

        Every name must stand in exactly two lists.
        """
        names = tuple(name for listed in copies.values() for name in listed)
        pairs = np.argsort(np.array(names, dtype=str), kind="stable").reshape(-1, 2)
        twin = np.empty(len(names), dtype=np.int64)
        twin[pairs] = pairs[:, ::-1]
        quantity = np.array([quantity_of(name) for name in names], dtype=str)
        ends = accumulate((len(listed) for listed in copies.values()), initial=0)
        return cls(
            regions=tuple(copies),
            spans=tuple(slice(start, stop) for start, stop in pairwise(ends)),
            names=names,
            twin=twin,
            shared=np.unique(np.minimum(twin, np.arange(len(twin))), return_inverse=True)[1],
            place=np.unique(np.array([place_of(name) for name in names], dtype=str), return_inverse=True)[1],
            is_flow=np.isin(quantity, ["p", "q"]),
            cold=np.isin(quantity, ["v", "w"]).astype(np.float64),
        )

    def repeated(self, parents: tuple[int, ...]) -> "Boundary":
        """Return the boundary of a tree of states.

        With several, each name gains its state's: `p@16<north/3`.
        """
        if len(parents) == 1:
            return self
        copies = {
            region: [f"{name}/{state}" for state in range(len(parents)) for name in self.names[span]]
            for region, span in zip(self.regions, self.spans, strict=True)
        }
        return replace(Boundary.of(copies), parents=parents)

    @cached_property
    def spanning(self) -> Bools:
        return np.array([is_spanning(name) for name in self.names], dtype=np.bool_)

    def __len__(self) -> int:
        return len(self.names)

    def mean(self, values: Floats) -> Floats:
        """Replace each copy by the mean of itself and its twin."""
        return (values + values[self.twin]) / 2

    def deviation(self, values: Floats) -> Floats:
        """Return each copy's distance from that mean. On prices, this makes twins sum to zero."""
        return (values - values[self.twin]) / 2

    def highest(self, values: Floats) -> Floats:
        """Replace each copy by the highest value at its port."""
        per_place = np.full(len(self), -np.inf)
        np.maximum.at(per_place, self.place, values)
        return per_place[self.place]

    def penalties(self) -> Floats:
        """Return ρ by kind. A voltage difference is multiplied by a tie's admittance, so it weighs more."""
        return np.where(self.is_flow, 0.1, 10.0)
