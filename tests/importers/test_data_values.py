"""Numbers and dates in their usual spellings, and the model times that they become."""

import math
import random
from datetime import date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from habm import Data, Entity, ModelError, Var

pytestmark = pytest.mark.usefixtures("workspace")


def numbers(*cells, **options):
    return Data({"x": cells}, **options).numbers("x")


def times(*cells, unit="day", name="time", origin="2025-01-01", **options):
    """In the order of the cells."""
    model = type("Model", (Entity,), {"x": Var()}, time_unit=unit)
    data = Data({name: cells, "x": range(len(cells))}, origin=origin, **options)
    return list(data.observations(model).sort_values("x").index)


@pytest.mark.parametrize(
    "cell, value",
    [
        ("12", 12), ("+.5", 0.5), ("5.", 5), ("1.5E-3", 0.0015), ("1,5e3", 1500), ("0,123", 0.123),
        ("1234,567", 1234.567), ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1,234,567", 1234567),
        ("1.234.567", 1234567), ("1 234,5", 1234.5), ("1'234.5", 1234.5), ("12,34,567", 1234567),
        ("−3", -3), ("(3.5)", -3.5), ("3-", -3), ("１２", 12), ("12.3 %", 0.123), ("-$5", -5),
        ("$-5", -5), ("($1,200.00)", -1200), ("5,50 €", 5.5), ("TRUE", 1), ("no", 0), (True, 1),
    ],
)  # fmt: skip
def test_spellings_of_numbers(cell, value):
    assert numbers(cell) == [value]


@pytest.mark.parametrize(
    "cell",
    ["1,23,4", "1.2.3", "1,2.5", "12 34", "10²", "½", "1_000", "0x1F", "inf", "1e999", "-(3)", "(3",
     "$5€", "5 kg", "<5", "3-4", "1,234.567,8", "12,34,567,8", ",", "e5", math.inf, 10**400],
)  # fmt: skip
def test_what_is_no_number(cell):
    with pytest.raises(ModelError, match="row 1, column 'x': .* is not a (finite )?number"):
        Data({"x": pd.Series([1, cell], dtype=object)}).numbers("x")


def test_a_thousand_or_one():
    message = (
        r"""row 1, column 'x': '1,234' could be 1234 \(decimal="."\) or 1.234 \(decimal=","\)"""
    )
    with pytest.raises(ModelError, match=message):
        numbers("7", "1,234")
    assert numbers("1,234", decimal=".") == [1234]
    assert numbers("1,234", decimal=",") == [1.234]
    assert numbers("1,234", "2.5") == [1234, 2.5]
    assert numbers("1,234", "2,5") == [1.234, 2.5]
    assert Data({"x": ["1.234"], "y": ["2,5"]}).numbers("x") == [1234]


def test_only_a_file_with_commas_vouches_for_a_point():
    Path("commas.csv").write_text("x,y\n1.234,5\n")
    assert Data("commas.csv").numbers("x") == [1.234]
    for content in "x;y\n1.234;5\n", "x\ty\n1.234\t5\n", 'x,y\n"1,234",5\n':
        Path("other.csv").write_text(content)
        with pytest.raises(ModelError, match="decimal="):
            Data("other.csv").numbers("x")


@pytest.mark.parametrize(
    "cells, problem",
    [
        (["1.5", "2.5", "3,5"], "'3,5' is not a number in a column whose decimal mark is '.'"),
        (["5%", "6%", "7"], "'7' is among numbers in %"),
        (["5", "6", "7%"], "'7%' is among numbers without a %"),
        (["$5", "$6", "7 €"], "'7 €' is among numbers in \\$"),
        (["5", "6", "yes"], "'yes' is not a number"),
    ],
)
def test_a_column_keeps_to_one_spelling(cells, problem):
    with pytest.raises(ModelError, match=f"row 2, column 'x': {problem}"):
        numbers(*cells)


@pytest.mark.parametrize("group", ["", ",", ".", " ", "\u202f", "’"])
def test_numbers_that_python_has_written(group):
    rng = random.Random(1)
    for point in sorted({".", ","} - {group}):
        for places in range(7):
            plain = [
                f"{rng.uniform(-1, 1) * 10 ** rng.randint(0, 9):_.{places}f}" for _ in range(40)
            ]
            cells = [cell.replace(".", point).replace("_", group) for cell in plain]
            assert numbers(*cells) == [float(cell) for cell in plain]


@pytest.mark.parametrize(
    "cell",
    ["2025-03-14", "2025/3/14", "2025.03.14", "14/03/2025", "3/14/2025", "14.3.2025", "14. 3. 2025",
     "14-03-2025", "14 Mar 2025", "14-Mar-25", "14MAR2025", "March 14, 2025", "Mar. 14th, 2025",
     "Friday, 14 March 2025", "14th of March 2025", "14. März 2025", "14 de marzo de 2025",
     "2025年3月14日", "2025-03-14T00:00:00", "3/14/2025 12:00 AM", "13.03.2025 24:00", "3/14/25",
     date(2025, 3, 14), pd.Timestamp("2025-03-14"), pd.Period("2025-03-14")],
)  # fmt: skip
def test_spellings_of_a_day(cell):
    assert times(cell) == [31 + 28 + 13]


@pytest.mark.parametrize(
    "cell",
    ["2025-04", "04/2025", "Apr 2025", "2025-Apr", "2025M04", "2025-Q2", "Q2 2025", "2025Q2"],
)
def test_a_month_or_a_quarter_is_its_first_day(cell):
    assert times(cell) == [90]


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y, %H:%M:%S",
     "%a, %d %b %Y %H:%M:%S", "%B %d, %Y at %I:%M:%S%p", "%Y/%m/%dT%H:%M:%S.000"],
)  # fmt: skip
def test_moments_that_python_has_written(form):
    rng = random.Random(2)
    seconds = [rng.randrange(-(10**9), 10**9) for _ in range(200)]
    cells = [f"{datetime(2025, 1, 1) + timedelta(seconds=s):{form}}" for s in seconds]
    assert times(*cells, unit="second") == seconds


def test_the_third_of_april_or_the_fourth_of_march():
    message = (
        r"""row 1, column 'time': '03/04/2025' could be 3 April 2025 \(dates="day first"\) or """
        r"""4 March 2025 \(dates="month first"\)"""
    )
    with pytest.raises(ModelError, match=message):
        times("01/01/2025", "03/04/2025")
    assert times("03/04/2025", dates="day first") == [92]
    assert times("03/04/2025", dates="month first") == [62]
    assert times("03/04/2025", "13/01/2025") == [92, 12]
    assert times("03/04/2025", "01/13/2025") == [62, 12]
    assert times("03.04.2025") == [92]
    assert times("25-04-03", dates="year first") == [92]


@pytest.mark.parametrize(
    "cell, form",
    [(45750, "excel"), ("1743638400", "unix"), (20250403, "%Y%m%d"), ("25093", "%y%j")],
)
def test_dates_that_are_numbers(cell, form):
    with pytest.raises(ModelError, match='dates="excel"'):
        times(cell)
    assert times(cell, dates=form, origin="2025-01-01 00:00Z") == [92]


@pytest.mark.parametrize(
    "cells, options, problem",
    [
        (["2025-02-30"], {}, "'2025-02-30' is not a date or a time"),
        (["Jan-25"], {}, 'dates="%b-%y"'),
        (["31/01/25"], {}, 'dates="year first"'),
        (["13/01/2025", "14/01/2025", "01/15/2025"], {}, "row 2.* dates that are day first"),
        (["13/01/2025"], {"dates": "month first"}, "dates that are month first"),
        ([datetime(2025, 12, 1), "13/01/2025"], {}, "may have swapped the day and month"),
        (["2025-01-05", "08:30"], {}, "both dates and times of day"),
        (["2025-01-05", "2025-01-06", "7"], {}, "row 2.*'7' is not a date"),
        (["2025-01-05"], {"origin": None}, 'origin="2025-01-05"'),
        (["2025-01-05"], {"origin": "03/04/2025"}, "needs an origin= such as"),
        (["2025-01-05"], {"unit": None}, "time_unit="),
        (["2025-01-05"], {"unit": "tick"}, "'tick', which is no unit of time"),
        (["2025-01-05T08:00+01:00"], {}, "the origin needs one too"),
        ([45750], {"name": "Date", "origin": None}, "is a number, in a column of dates"),
        ([1], {"name": "when", "origin": None}, "Name that of the times with time="),
        ([1], {"name": "week", "origin": None, "unit": "tick"}, "time_unit='tick'"),
    ],
)
def test_times_that_are_refused(cells, options, problem):
    with pytest.raises(ModelError, match=problem):
        times(*cells, **options)


def test_months_and_years_go_by_the_calendar():
    firsts = "2024-12-01", "2025-02-01", "2025-02-15", "2026-01-01"
    assert times(*firsts, unit="month") == [-1, 1, 1.5, 12]
    assert times(*firsts, unit="years") == [-1 / 12, 1 / 12, 1.5 / 12, 1]
    assert times("2026-07-01", unit="year", origin=("2025-01-01", 2025)) == [2026.5]
    assert times(*firsts, unit="quarter")[-1] == 4
    assert times("2025-02-28", "2025-03-31", unit="month", origin="2025-01-31") == [1, 2]
    assert times("2025-01-15", "2025-W03", unit="fortnight") == [1, 12 / 14]


def test_times_of_day():
    cells = "8:30", "08:30:30", "1:15 pm", "9am", "25:00", time(8, 45), timedelta(hours=26)
    assert times(*cells, unit="minute", origin="8:00") == [30, 30.5, 315, 60, 1020, 45, 1080]
    assert times("12:30 AM", unit="hour", origin=None) == [0.5]
    assert times("05:30", unit="second", origin=None, dates="%M:%S") == [330]


def test_a_date_and_a_time_in_two_columns():
    model = type("Model", (Entity,), {"x": Var()}, time_unit="hour")
    columns = {"Date": ["2025-01-02"], "Time": ["06:30"], "x": [1]}
    with pytest.raises(ModelError, match="could be in any of 'Date', 'Time'"):
        Data(columns, origin="2025-01-01").observations(model)
    both = Data(columns, origin=date(2025, 1, 1), time=["date", "time"])
    assert list(both.observations(model).index) == [30.5]


def test_time_zones():
    noons = (
        "2025-01-01T12:00Z",
        "2025-01-01 17:30+05:30",
        "1 Jan 2025 07:00 -0500",
        "2025-01-01 13:00",
    )
    assert times(*noons, unit="hour", origin="2025-01-01 00:00+01:00") == [13] * 4
    berlin = datetime(2025, 3, 30, tzinfo=ZoneInfo("Europe/Berlin"))  # a day of 23 hours
    assert times("2025-03-31", unit="hour", origin=berlin) == [23]
    with pytest.raises(ModelError, match="when the clocks change"):
        times("2025-10-26 02:30", origin=berlin)


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("when (h)", 1.5), ("Elapsed time (min)", 0.025), ("ElapsedTimeHours", 1.5),
        ("t (in hours)", 1.5), ("t [hours since opening]", 1.5), ("time (wk)", 252),
        ("time (ms)", 36 / 86400e3), ("time_ms", 36 / 86400e3), ("time [µs]", 36 / 86400e6),
        ("time (y)", 36 * 365.25), ("time_s", 36 / 86400), ("times", 36), ("time (UTC)", 36),
        ("onset (second wave)", 36),
    ],
)  # fmt: skip
def test_a_header_gives_the_unit_of_its_times(name, days):
    assert times(36, origin=None, name=name, time=name) == pytest.approx([days], rel=1e-12, abs=0)


@pytest.mark.parametrize("columns", [(), ("x",)])
def test_observations_in_another_unit_are_refused(columns):
    model = type("Model", (Entity,), {"x": Var(unit="m")})
    with pytest.raises(ModelError, match="but the model takes it in m"):
        Data({"time": [1], "x (cm)": [1]}).observations(model, *columns)


def test_plain_numbers_are_converted_if_their_unit_is_known():
    assert times(36, origin=None) == [36]
    assert times(36, origin=None, time_unit="hour") == [1.5]
    for name in "Hours", "time (h)", "time_hr", "Time in hours":
        assert times(36, origin=None, name=name) == [1.5]
    assert times(36, origin=None, name="hour", time_unit="day") == [36]
    assert times(2020, 2022, origin=2020, name="Year", unit="month") == [0, 24]
