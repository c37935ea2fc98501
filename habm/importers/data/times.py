"""Turns a table's dates, times of day or numbers into model time."""

import calendar
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from attrs import frozen

from habm.formalism.errors import ModelError, listing
from habm.importers.data import dates
from habm.importers.data.columns import Column
from habm.importers.data.dates import Moment
from habm.importers.data.grids import as_cell, as_text
from habm.importers.data.tables import Table, remark, stem
from habm.importers.time_units import SECONDS, seconds_in, time_unit_named

_COUNTED = 'If it stands for a date, give dates="excel", "unix" or a format such as "%Y%m%d".'
_OF_DATES = ("date", "datetime", "timestamp")
_PLAIN_NAMES = (*_OF_DATES, "time", "t", "arrival", "arrivaltime")
TIME_NAMES = (*_PLAIN_NAMES, *SECONDS, *(f"{unit}s" for unit in SECONDS))


@frozen(kw_only=True)
class Timing:
    """What the user has said of a table's times. These are the options of `Data`."""

    time: str | Sequence[str] | None = None
    dates: str | None = None
    origin: object = None
    offset: float = 0  # the model time of the origin
    time_unit: str | None = None

    @property
    def names(self) -> Sequence[str]:
        """Those that its columns may have."""
        return [self.time] if isinstance(self.time, str) else self.time or TIME_NAMES

    def positions(self, table: Table, taken: Sequence[int | None] = ()) -> list[int]:
        """Of the column of times, or of a date's and a time of day's."""
        if self.time:
            return [table.position(name) for name in self.names]
        free = {k: name for k, name in enumerate(table.names) if k not in taken}
        found = [k for k, name in free.items() if stem(name) in TIME_NAMES or _unit_in_name(name)]
        if len(found) > 1:
            names = [table.names[k] for k in found]
            raise ModelError(
                f"The times of {table.grid.name} could be in any of {listing(names)}. Give "
                f'time={names[0]!r}, or for a date and a time of day both: time=["date", "time"].'
            )
        if not found:
            raise ModelError(
                f"{table.grid.name} has no column called 'time' or 'date'. {table.heading} Name "
                "that of the times with time=."
            )
        return found

    def read(self, columns: Sequence[Column], unit: str | None) -> list[float]:
        """``unit`` is that of the model, if it is known."""
        is_plain = len(columns) == 1 and self.dates in (None, *dates.ORDERS)
        if is_plain and columns[0].is_numeric():
            times = self._of_numbers(columns[0], unit)
        else:
            times = self._of_moments(columns, unit or self.time_unit)
        return [time + self.offset for time in times]

    def _of_moments(self, columns: Sequence[Column], unit: str | None) -> list[float]:
        column = columns[0]
        moments = column.moments(self.dates)
        for clocks in columns[1:]:
            moments = _joined(moments, clocks)
        for k, moment in enumerate(moments):
            if isinstance(moment, datetime) != isinstance(moments[0], datetime):
                raise column.mistake(k, "is in a column that has both dates and times of day.")
        if not unit:
            raise column.mistake(
                0,
                'needs the model\'s unit of time. Give its class one, as in time_unit="day", or '
                "give that to Data.",
            )
        length, origin = seconds_in(unit), self._origin(column, moments[0])
        if length is None:
            raise column.mistake(0, f"cannot be turned into {unit!r}, which is no unit of time.")
        months = length / SECONDS["month"]
        is_calendar = math.isclose(months, round(months))
        times = []
        for k, moment in enumerate(moments):
            if isinstance(moment, datetime) and isinstance(origin, datetime):
                try:
                    moment = _in_zone(moment, origin, column, k)
                    if is_calendar:
                        times.append(_months(origin, moment) / round(months))
                        continue
                    moment = _elapsed(origin, moment)
                except (OverflowError, ValueError):
                    raise column.mistake(k, "is at the very end of the calendar.") from None
            else:
                assert isinstance(moment, timedelta) and isinstance(origin, timedelta)
                moment -= origin
            times.append(moment.total_seconds() / length)
        return times

    def _of_numbers(self, column: Column, unit: str | None) -> list[float]:
        origin = as_cell(self.origin) or 0
        if not isinstance(origin, int | float):
            raise column.mistake(0, f"is a number, but origin= is not. {_COUNTED}")
        if stem(column.name) in _OF_DATES and self.origin is None:
            raise column.mistake(
                0, f"is a number, in a column of dates. {_COUNTED} For model times, give origin=0."
            )
        own = self.time_unit or _unit_in_remark(column.name) or _unit_in_name(column.name)
        times = column.numbers()
        if not (own and unit) or own == unit:
            return [time - origin for time in times]
        theirs, ours = seconds_in(own), seconds_in(unit)
        if theirs is None or ours is None:
            raise column.mistake(
                0,
                f"is in {own!r}, which cannot be turned into the model's {unit!r}. If they are the "
                f"same, give time_unit={unit!r}.",
            )
        return [(time - origin) * theirs / ours for time in times]

    def _origin(self, column: Column, first: Moment) -> Moment:
        """The first date is no default: two files would then silently disagree on the time."""
        if self.origin is None:
            if isinstance(first, timedelta):
                return timedelta()
            day = first.replace(hour=0, minute=0, second=0, microsecond=0)
            raise column.mistake(
                0, f'is a date. Say which date is time 0, as in origin="{as_text(day)}".'
            )
        origin = as_cell(self.origin)
        if isinstance(origin, str):
            readings = dates.read_moment(origin)
            found = {readings[self.dates]} if self.dates in readings else set(readings.values())
            origin = found.pop() if len(found) == 1 else None
        if isinstance(first, timedelta) and isinstance(origin, timedelta):
            return origin
        if isinstance(first, datetime) and isinstance(origin, datetime):
            return origin
        example = '"2025-01-31"' if isinstance(first, datetime) else '"08:00"'
        raise column.mistake(0, f"needs an origin= such as {example}, not {self.origin!r}.")


def _unit_in_name(name: str) -> str | None:
    """That of "week", "time_min" or "Time in hours". Such a column is one of times."""
    if stem(name) in TIME_NAMES:
        return time_unit_named(stem(name))
    found = re.fullmatch(r"(?:elapsedtime|elapsed|time)(?:in)?(\w+)", stem(name))
    is_word = re.match(r"(?i:time)[a-z]\b", name)  # "times" is not time in seconds
    return time_unit_named(found[1]) if found and not is_word else None


def _unit_in_remark(name: str) -> str | None:
    """That of "when (h)", "t (in hours)" or "t (days since opening)"."""
    found = re.fullmatch(r"(?i)(?:in )?(\w+)\.?(?: (?:since|from|after) .*)?", remark(name))
    return time_unit_named(found[1]) if found else None


def _joined(days: list[Moment], column: Column) -> list[Moment]:
    joined: list[Moment] = []
    for k, (day, clock) in enumerate(zip(days, column.moments(None), strict=True)):
        is_day = isinstance(day, datetime) and day.time() == datetime.min.time() and day.year < 9999
        if not is_day or not isinstance(clock, timedelta) or clock > timedelta(days=1):
            raise column.mistake(k, "must be a time of day, and the first column of time= a date.")
        joined.append(day + clock)
    return joined


def _in_zone(moment: datetime, origin: datetime, column: Column, k: int) -> datetime:
    """A date without a zone is in that of the origin."""
    if origin.tzinfo is None:
        if moment.tzinfo:
            raise column.mistake(
                k,
                "has a time zone, so the origin needs one too: "
                f'origin="{origin:%Y-%m-%d %H:%M}+00:00".',
            )
        return moment
    if moment.tzinfo:
        return moment.astimezone(origin.tzinfo)
    moment = moment.replace(tzinfo=origin.tzinfo)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise column.mistake(
            k, "falls in the hour when the clocks change. Add its offset, such as +01:00."
        )
    return moment


def _elapsed(start: datetime, end: datetime) -> timedelta:
    """Within one zone Python subtracts what the clocks show, which skips and repeats hours."""
    return end.astimezone(UTC) - start.astimezone(UTC) if start.tzinfo else end - start


def _months(origin: datetime, moment: datetime) -> float:
    """Whole months by the calendar, and then the share of the next that has passed."""

    def after(months: int) -> datetime:
        year, month = divmod(12 * origin.year + origin.month - 1 + months, 12)
        last = calendar.monthrange(year, month + 1)[1]
        return origin.replace(year, month + 1, min(origin.day, last))

    whole = 12 * (moment.year - origin.year) + moment.month - origin.month
    whole -= after(whole) > moment
    return whole + _elapsed(after(whole), moment) / _elapsed(after(whole), after(whole + 1))
