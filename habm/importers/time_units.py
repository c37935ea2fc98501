"""The units of time, as the files of models and the headers of tables spell them."""

import functools
import unicodedata

from habm.units import UnreadableUnit, parse

_YEAR = 365.25 * 86400  # as in pint, and so in couplings
SECONDS = {
    "nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "minute": 60,
    "hour": 3600, "day": 86400, "week": 7 * 86400, "month": _YEAR / 12, "quarter": _YEAR / 4,
    "year": _YEAR,
}  # fmt: skip
_SHORT = {
    "ns": "nanosecond", "us": "microsecond", "μs": "microsecond", "ms": "millisecond",
    "msec": "millisecond", "s": "second", "sec": "second", "min": "minute", "h": "hour",
    "hr": "hour", "d": "day", "wk": "week", "mo": "month", "qtr": "quarter", "y": "year",
    "yr": "year",
}  # fmt: skip


def time_unit_named(word: str) -> str | None:
    """Its name in full, for a word such as ``Hours`` or ``hr``."""
    word = unicodedata.normalize("NFKC", word).strip().lower()
    units = (_SHORT.get(each, each) for each in (word, word.removesuffix("s")))
    return next((unit for unit in units if unit in SECONDS), None)


@functools.cache
def seconds_in(unit: str) -> float | None:
    """None if it is no unit of time. pint is slow to load, so it is asked only for the unusual."""
    if known := SECONDS.get(unit.removesuffix("s")):
        return known
    try:
        parsed = parse(unit)
    except UnreadableUnit:
        return None
    return parsed.scale if parsed.dimensions == {"[time]": 1} else None
