from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieline.errors import TielineWarning
from tieline.formats.sheets.durations import step_hours


def day_in_paris(month, day):
    paris = ZoneInfo("Europe/Paris")
    first = datetime(2026, month, day, tzinfo=paris).astimezone(UTC)
    hours = ((first + timedelta(hours=k)).astimezone(paris) for k in range(26))
    return [hour for hour in hours if hour.day == day]


@pytest.mark.parametrize(("month", "day", "length"), [(3, 29, 23), (10, 25, 25), (7, 1, 24)])
def test_a_day_on_which_the_clocks_change_has_its_true_length(month, day, length):
    assert step_hours([hour.isoformat() for hour in day_in_paris(month, day)], None) == (1,) * length


def test_the_hour_that_clocks_skip_is_not_costed_even_with_no_offset():
    with pytest.warns(TielineWarning, match="change of the clocks"):
        assert sum(step_hours([f"{hour:%Y-%m-%d %H:%M}" for hour in day_in_paris(3, 29)], None)) == 23


def test_labels_that_are_no_dates_last_an_hour_unless_told():
    assert step_hours(["peak", "1", "night"], None) == (1, 1, 1)
    assert step_hours(["2026-01-01", "2026-01-02"], 15) == (0.25, 0.25)


@given(st.lists(st.integers(0, 5000), min_size=2, max_size=20, unique=True))
def test_steps_in_any_order_fill_the_time_between_the_first_and_the_last(minutes):
    hours = step_hours([str(datetime(2026, 1, 5) + timedelta(minutes=m)) for m in minutes], None)
    last = minutes.index(max(minutes))
    assert 60 * (sum(hours) - hours[last]) == pytest.approx(max(minutes) - min(minutes))
