"""Some values concern all regions at once. They pass from twin to twin along a spanning tree of the regions.

A common value, such as the worst margin, is the same in every region. A total, such as an interface's flow,
is the sum of the regions' parts, and only the root of the tree knows it.
"""

from collections.abc import Mapping

from tieline.models.opf.program import Expression, Program


class SpanningValues:
    """It collects one region's copies of those values. Every region must ask for the same ones."""

    def __init__(self, program: Program, region: str, parents: Mapping[str, str]) -> None:
        self._program, self._region = program, region
        self._children = sorted(child for child, parent in parents.items() if parent == region)
        self.is_root = region not in parents
        self.copies: dict[str, Expression] = {}

    def common(self, name: str, variable: Expression) -> None:
        """Have all regions agree on a variable, which is of about the size of a power."""
        for child in (*self._children, *[self._region] * (not self.is_root)):
            self.copies[_name(name, child)] = variable

    def total(self, name: str, part: Expression) -> tuple[Expression, Expression]:
        """Add up a power over the regions. Return the sum so far, and the multiplier of this region's part.

        At the root the sum is the total, and the caller puts its limits on it. The multiplier is what one
        more unit of `part` costs, and at a solution it is the same in every region.
        """
        for child in self._children:
            received = self.copies[_name(name, child)] = self._program.variables("received", 1)
            part = part + received
        passed = self._program.variables("passed", 1)
        if not self.is_root:
            self.copies[_name(name, self._region)] = passed
        return passed, self._program.equate(part - passed)


def _name(name: str, child: str) -> str:
    return f"p@{name}^{child}"
