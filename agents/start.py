"""Where a region sets out from."""

from dataclasses import dataclass, field

from tieline.arrays import Floats


@dataclass(frozen=True)
class Problem:
    """What a stored solution, label or network belongs to."""

    fingerprint: str
    method: str
    formulation: str
    coupling: str
    copies: tuple[str, ...]

    def misfit(self, other: "Problem") -> str | None:
        """Why what was made for this problem cannot start `other`. Another method is no obstacle."""
        if self.fingerprint != other.fingerprint:
            return "is of another grid, or of other regions"
        if self.formulation != other.formulation:
            return f"is of the formulation {self.formulation}, not {other.formulation}"
        if self.copies != other.copies:
            return f"is of the coupling {self.coupling}, not {other.coupling}"
        return None


@dataclass(frozen=True)
class Start:
    state: dict[str, Floats] = field(default_factory=dict)  # over the region's copies; empty when cold
    inner: Floats | None = None  # the primal-dual point of the region's own program
    warning: str = ""
