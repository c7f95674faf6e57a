import numpy as np
import pytest

from tieline.models.learning.targets import Targets


def test_errors_are_the_papers_relative_ones_and_slacks_stay_in_per_unit():
    targets = Targets(("consensus", "price", "slack"), ("p@1<a", "w@1<a", "p@2<a"))
    labelled = np.array([[3, 1, -1, 10, 0, 10, 0, 0, 0]], float)
    predicted = np.array([[2, 1.02, -1, 11, 5, 9, 0.1, 0.4, -0.3]])
    expected = {"p": 25, "w": 2, "price_p": 10, "slack_p": 0.2, "slack_w": 0.4}  # a price of 0 has none
    assert targets.errors(predicted, labelled) == pytest.approx(expected)
