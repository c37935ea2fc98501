"""Test inputs: shapes in time, whose every corner is located exactly."""

from habm.formalism.errors import ModelError
from habm.formalism.expressions import Formula, Value, number
from habm.formalism.functions import maximum, minimum, now, where
from habm.library.parts import is_number

# A pulse of one fixed step would be missed or doubled if 0.3 + 0.7 k fell just beyond the grid.
_ROUNDING = 2e-15


def step(height: Value, start: Value) -> Formula:
    """0 before ``start``, and ``height`` from then on."""
    return number(where(now >= start, number(height), 0))


def pulse(
    height: Value, start: Value, width: Value, *, every: Value = None, until: Value = None
) -> Formula:
    """``height`` for ``width`` from ``start``, and else 0. It can repeat, up to ``until``."""
    for name, length in ("width", width), ("period", every):
        if is_number(length) and not float(length) > 0:
            raise ModelError(
                f"pulse() has a {name} of {length:g}. It must be above 0. To add an amount in one "
                "instant, write On(At(t), reset={stock: stock + amount})."
            )
    corners = [time for time in (start, width, every, until) if time is not None]
    is_exact = all(is_number(t) and float(t) * 2**20 % 1 == 0 for t in corners)
    time = now if is_exact else now + _ROUNDING * abs(now)
    is_within = time < number(start) + width if every is None else (time - start) % every < width
    is_on = (time >= start) & is_within
    return number(where(is_on if until is None else is_on & (time < until), number(height), 0))


def ramp(slope: Value, start: Value = 0, until: Value = None) -> Formula:
    """0 until ``start``. Then it rises with ``slope``, and from ``until`` it stays level."""
    if is_number(start) and is_number(until) and until < start:
        raise ModelError(f"ramp() ends at {until:g}, before it starts at {start:g}.")
    time = now if until is None else minimum(now, until)
    return number(number(slope) * maximum(time - start, 0))
