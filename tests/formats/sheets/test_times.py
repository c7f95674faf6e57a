from datetime import UTC, date, datetime

import pytest

from tieline.errors import InputError
from tieline.formats.sheets.steps import between
from tieline.formats.sheets.times import instant

pytestmark = pytest.mark.filterwarnings("error::tieline.errors.TielineWarning")

DAY = "time,scale\n" + "".join(f"2020-07-05 {hour:02}:00,1\n" for hour in range(24))


@pytest.mark.parametrize(
    "spellings",
    [
        ["06:00", "6:00", "6:00:00", "6 am"],
        ["7", "07", "7.0"],
        ["2020-07-15", "2020-07-15T00:00:00.000", "2020/7/15 0:00", "2020-07-14 24:00", "20200715"],
        ["2020-07-15 13:00", "15.07.2020 13:00", "7/15/20 1:00 PM", "15/07/2020 13:00", "15-Jul-2020 13:00"],
        ["2025-10-26 02:00+02:00", "2025-10-26T00:00Z", "2025-10-25 19:00 -0500", "2025-10-26 00:00 UTC"],
        ["5/7/2020", "05/07/2020 00:00"],
    ],
)
def test_spellings_of_one_time_are_equal(spellings):
    assert len(set(map(instant, spellings))) == 1


def test_other_times_differ():
    labels = ["6", "6:00", "18:00", "1.1", "1.10", "noon", "Noon", "5/7/2020", "7/5/2020", "2020-02-30"]
    labels += ["2025-10-26 02:00", "2025-10-26 02:00+01:00", "2025-10-26 02:00+02:00", "9999-12-31 24:00"]
    assert len(set(map(instant, labels))) == len(labels)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("timestamp", "2020-07-05T13:00:00"),
        ("time", "7/5/2020 13:00"),
        ("time", "5/7/2020 13:00"),
        ("time", "44017.5416666667"),
        ("Interval Start", "5 July 2020 1 pm"),
        ("date,time", "2020-07-05,13:00"),
        ("date,hour", "05.07.2020,13"),
        ("Date,Hour Ending", "2020-07-05 00:00:00,14"),
        ("Year,Month,Day,Period", "2020,7,5,14"),
        ("year,month,day,hour,minute", "2020,07,05,13,0"),
    ],
)
def test_tables_meet_at_an_instant_however_they_write_it(read, header, cells):
    assert read(DAY, f"{header},generator,status\n{cells},1,0\n").generators.step.tolist() == [13]


@pytest.mark.parametrize(
    ("rows", "times"),
    [
        (["date,hour", "2020-07-05,0", "2020-07-05,23"], ("2020-07-05 00:00", "2020-07-05 23:00")),
        (["date,hour", "2020-07-05,1", "2020-07-05,24"], ("2020-07-05 00:00", "2020-07-05 23:00")),
        (["date,period", "2020-07-05,2", "2020-07-05,288"], ("2020-07-05 00:05", "2020-07-05 23:55")),
        (["date,time", "2026-03-04,06:00", "2026-03-05,06:00"], ("2026-03-04 06:00", "2026-03-05 06:00")),
        (["hour", "6", "7"], ("6", "7")),
        (["day,hour", "Mon,6", "Tue,6"], ("Mon 6", "Tue 6")),
        (
            ["timestamp,step", "2020-07-05 06:00,a", "2020-07-05 06:00,b"],
            ("2020-07-05 06:00 a", "2020-07-05 06:00 b"),
        ),
        (["time", "06:00", "6:00"], ("06:00",)),
        (
            ["time,utc_offset", "2025-10-26 02:00,+02:00", "2025-10-26 02:00,1"],
            ("2025-10-26 02:00+02:00", "2025-10-26 02:00+01:00"),
        ),
        (["date,time", "2026-03-04,06:00", "2026-03-04,07:00"], ("06:00", "07:00")),
        (["date", "2026-03-04", "2026-03-04"], None),
    ],
)
def test_rows_of_different_buses_are_one_step_only_at_one_time(read, rows, times):
    ends = ["bus,pd_mw,qd_mvar", "20,1,1", "30,1,1"]
    assert read("".join(f"{row},{end}\n" for row, end in zip(rows, ends, strict=True))).times == times


@pytest.mark.parametrize(
    "table",
    [
        "time,dst_flag,bus,pd_mw\n2025-10-26 02:00,N,20,1\n2025-10-26 02:00,Y,30,1\n",
        "time,bus,pd_mw\n2025-10-26 02:00,20,1\n2025-10-26 02:00,20,2\n",
        "time,20\n2025-10-26 02:00,1\n2025-10-26 02:00,2\n",
        "date,period,20\n2025-10-26,24,1\n2025-10-26,25,2\n",
    ],
)
def test_the_hour_that_comes_twice_needs_an_offset(read, table):
    with pytest.raises(InputError, match=r"line 3: .*give each time its UTC offset"):
        read(table)


def test_the_first_table_with_times_gives_the_steps(read):
    conditions = read(
        "scale\n2\n", "generator,status\n1,1\n", branches=["time,branch,status\nb,1,0\na,2,0\n"]
    )
    assert conditions.times == ("b", "a")


@pytest.mark.parametrize(
    ("first", "last", "hours"),
    [("2020-07-05T21:30", None, [22, 23]), (date(2020, 7, 1), datetime(2020, 7, 5, 1), [0, 1])],
)
def test_from_and_until_cut_a_series(read, first, last, hours):
    conditions = read(DAY, "time,generator,status\n2020-07-05 12:00,1,0\n", first=first, last=last)
    assert conditions.times == tuple(f"2020-07-05 {hour:02}:00" for hour in hours)
    assert len(conditions.generators) == 0


def test_labels_that_are_no_dates_are_cut_by_their_place():
    assert between(["22:00", "23:00", "00:00", "01:00"], "23:00", "0:00") == [1, 2]


def test_a_date_with_two_readings_is_not_guessed(read):
    both, outage = "time,scale\n2020-05-07,1\n2020-07-05,1\n", "time,generator,status\n5/7/2020,1,0\n"
    with pytest.raises(InputError, match="line 2: '5/7/2020' could be 2020-05-07 or 2020-07-05"):
        read(both, outage)
    with pytest.raises(InputError, match="until: '5/7/2020' could be"):
        read(both, last="5/7/2020")
    assert read(both, outage, last="13/7/2020").generators.step.tolist() == [1]
    assert read("time,scale\n5/7/2020,1\n6/7/2020,1\n", outage).generators.step.tolist() == [0]


@pytest.mark.parametrize(
    ("table", "first", "fault"),
    [
        (DAY, "2021-01-01", "there is no step from '2021-01-01'; .* run from '2020-07-05 00:00'"),
        (DAY, "noon", "from: 'noon' is no step"),
        (DAY, datetime(2020, 7, 5, tzinfo=UTC), "has a UTC offset"),
        ("scale\n1\n", "noon", "no table of conditions has times"),
    ],
)
def test_a_bound_that_leaves_nothing_is_refused(read, table, first, fault):
    with pytest.raises(InputError, match=fault):
        read(table, first=first)
