"""Tables, with a choice of what lies between their points and beyond them."""

from collections.abc import Sequence
from typing import Any

from habm.formalism.errors import ModelError, suggestion
from habm.formalism.expressions import Formula, Value, number
from habm.formalism.functions import floor, lookup, maximum, minimum
from habm.formalism.variables import Aux
from habm.library.dynamics.bases import Valued
from habm.library.parts import is_random

_BETWEEN, _BEYOND = ("linear", "stepped", "smooth"), ("hold", "extend")


def interpolate(
    x: Value, xs: Any, ys: Any = None, *, between: str = "linear", beyond: str = "hold"
) -> Formula:
    """Read a table, which is given as to `habm.lookup`.

    Between its points it is "linear", "stepped" (each y holds until the next x) or "smooth": cubic,
    with no kink and no overshoot. Beyond its ends it can "hold", or "extend" their slopes.
    """
    for option, given, known in ("between", between, _BETWEEN), ("beyond", beyond, _BEYOND):
        if given not in known:
            raise ModelError(f"A lookup has no {option}={given!r}. {suggestion(str(given), known)}")
    x, value = number(x), lookup(x, xs, ys)
    xs, ys = value._term.args[1].value
    if len(xs) == 1:
        return value
    if between == "stepped":
        if beyond == "extend":
            raise ModelError("A stepped lookup has no slope to extend. Take beyond= away.")
        return lookup(_piece(x, xs), range(len(xs)), ys)
    if is_random(x) and (between, beyond) != ("linear", "hold"):
        raise ModelError(
            "A smooth or extended lookup reads its x several times, so that cannot be a draw. "
            "Draw it into a Param or a Var first."
        )
    slopes = [(ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]) for k in (0, -2)]
    if between == "smooth":
        value, slopes = _monotone_cubic(x, xs, ys)
    if beyond == "extend":
        value += slopes[0] * minimum(x - xs[0], 0) + slopes[1] * maximum(x - xs[-1], 0)
    return value


def _piece(x: Formula, xs: Sequence[float]) -> Formula:
    """The number of the last point that is not above x. Its cost does not grow with the table."""
    return floor(lookup(x, xs, range(len(xs))))


def _monotone_cubic(
    x: Formula, xs: Sequence[float], ys: Sequence[float]
) -> tuple[Formula, list[float]]:
    """With its slopes at the two ends."""
    from scipy.interpolate import PchipInterpolator

    curve, piece, pieces = PchipInterpolator(xs, ys), _piece(x, xs), range(len(xs))
    along = lookup(x, xs, xs) - lookup(piece, pieces, xs)
    value = lookup(piece, pieces, [*curve.c[0], 0])
    for row, last in zip(curve.c[1:], (0, 0, ys[-1]), strict=True):
        value = value * along + lookup(piece, pieces, [*row, last])
    return value, [float(curve(end, 1)) for end in (xs[0], xs[-1])]


class Lookup(Valued):
    """`interpolate` under a name, which a diagram shows as its table. It stands for its value."""

    shown = ("value",)

    def __init__(
        self,
        x: Value,
        xs: Any,
        ys: Any = None,
        *,
        between: str = "linear",
        beyond: str = "hold",
        unit: str | None = None,
        doc: str | None = None,
    ) -> None:
        plain = lookup(x, xs, ys)
        self._settings = {"value": plain, "between": between, "beyond": beyond}
        xs, ys = plain._term.args[1].value
        self.value = Aux(interpolate(x, xs, ys, between=between, beyond=beyond), unit=unit, doc=doc)
