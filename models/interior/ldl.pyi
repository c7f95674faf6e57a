from tieline.arrays import Floats, Ints

class Ldl:
    """For matrices with entries at `rows` and `columns`, each of which stands for its mirror image too.

    Entries at one place add up. Unknown i is side `place[i] % 2` of pivot `place[i] // 2`.
    """

    def __init__(self, place: Ints, rows: Ints, columns: Ints, /) -> None: ...
    @property
    def blocks(self) -> int:
        """How many 2×2 blocks the factor has."""

    def factorise(self, values: Floats) -> int | None:
        """The number of negative eigenvalues, or None at a singular pivot. `values` is kept, not copied."""

    def solve(self, right: Floats, solution: Floats) -> None: ...
    def refine(self, right: Floats, solution: Floats, tolerance: float, most_steps: int) -> tuple[float, int]:
        """Improves `solution`. Returns its relative residual, and the steps taken."""

    def inverse_block(self, unknowns: Ints) -> Floats:
        """The block of the inverse matrix for some unknowns, which is a Schur complement."""
