from tieline.arrays import Floats, Ints
from tieline.models.interior.tape import Tape

class Stepper:
    """Holds a point, and works in place on the arrays that it is given.

    The unknowns of the KKT system are all of x, and then the multipliers of `equalities`.
    """

    # Set by `measure`.
    infeasibility: float  # the largest residual of an equality or a slack
    violation: float  # their sum
    dual_error: float  # the largest entry of the Lagrangian's gradient
    complementarity: float  # the largest of |slack·dual − μ|
    mean_multiplier: float
    # Set by `complete`.
    primal_length: float  # the longest that keeps the slacks positive, up to 1
    dual_length: float
    slope: float  # of the barrier function along the step

    def __init__(
        self, functions: Tape, equalities: Ints, values: Floats, right: Floats, step: Floats
    ) -> None: ...
    def set_bounds(self, live: Floats, level: Floats, bounded: Ints, sign: Floats, bound: Floats) -> None:
        """`live` is 0 for each unknown that is fixed or released, and else 1. Equalities read g = `level`."""

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
        """Views of the point's four parts, and of the residuals of its equalities and of its slacks."""

    def measure(self, barrier: float) -> bool:
        """Find the residuals, once the functions are evaluated. False if one is no number."""

    def log_slacks(self) -> float:
        """Σ log(slack)."""

    def assemble(self) -> None:
        """Form the matrix at this point, once the Hessian is evaluated."""

    def shift(self, primal: float, dual: float) -> None:
        """Set what is added to the variables' diagonal, and what is taken from the equalities'."""

    def fill_right(self, barrier: float) -> None:
        """For the step that removes the residuals. The matrix may be that of another point close by."""

    def fill_right_of_drift(self) -> None:
        """For ∂x/∂barrier."""

    def complete(self, barrier: float, to_boundary: float) -> None:
        """Extend the solved step to slacks and duals, each of which may lose the share `to_boundary`."""

    def move(self, primal: float, dual: float, barrier: float) -> None:
        """Go these lengths along the step, from the point at which it was completed."""

    def change(self) -> float:
        """The largest share by which a slack or a dual has changed since the matrix was formed."""

    def decrement(self) -> float:
        """|stationarity·step|, which bounds what another step could gain."""
