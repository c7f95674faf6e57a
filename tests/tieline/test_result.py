import json

import pytest

from tieline import InputError, Result
from tieline.result import BusRow, Seconds

RESULT = Result(
    status="round_limit",
    message="stopped",
    objective=0.1 + 0.2,
    seconds=Seconds(1.0, 2.0, 0.5),
    buses=[BusRow(7, "007", 1.0, -3.5, None)],
)


def test_a_result_loads_again_exactly(tmp_path):
    (tmp_path / "result.json").write_text(RESULT.to_json())
    assert Result.load(tmp_path) == RESULT


def test_json_has_null_for_a_number_that_is_not_finite():
    result = Result(status="failed", message="", violation=float("inf"), seconds=Seconds(float("nan"), 0, 0))
    data = json.loads(result.to_json())
    assert (data["violation"], data["seconds"]["setup"]) == (None, None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RESULT.to_json()[:50], "not whole JSON"),
        (json.dumps(RESULT.to_dict() | {"format": 2}), "format 2.*upgrade"),
        (json.dumps(RESULT.to_dict() | {"status": "fine"}), "damaged.*status"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, text, cause):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        Result.load(tmp_path / "result.json")
