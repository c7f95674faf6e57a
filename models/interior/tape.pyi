from tieline.arrays import Floats, Ints

OPERATIONS: list[str]  # an instruction's operation is a position in this list

class Tape:
    """f, g and their derivatives, which are evaluated in place so that a step allocates nothing.

    Instruction i applies `operation[i]` to the results of the instructions `operand[i]`, with -1 for none.
    `index[i]` says which variable or parameter it reads, or which entry of [f; g] it is the output for.
    The first `frequent` parameters are those that change from one solve to the next.
    """

    x: Floats
    multipliers: Floats  # of g
    objective: Floats  # one number
    gradient: Floats
    g: Floats
    jacobian: Floats
    hessian: Floats  # of f + multipliersᵀg
    jacobian_entries: tuple[Ints, Ints]  # rows and columns
    hessian_entries: tuple[Ints, Ints]  # of the upper triangle

    def __init__(
        self,
        operation: Ints,
        operand: Ints,
        index: Ints,
        constant: Floats,
        size: int,
        parameter_count: int,
        frequent: int,
    ) -> None: ...
    def set_parameters(self, parameters: Floats) -> None: ...
    def first_order(self) -> None:
        """Fill `objective`, `gradient`, `g` and `jacobian` for the present `x`."""

    def second_order(self) -> None:
        """Fill `hessian` for the present `multipliers`, at the `x` of the last `first_order`."""
