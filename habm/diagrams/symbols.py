"""The symbol of each kind of block and module, as curves about the origin. Others have none."""

import cmath
import itertools
import math

Curve = list[complex]  # the control points of a chain of cubic Bézier curves

HEIGHT = 24  # points; a symbol is at most twice as wide


def polyline(*points: complex) -> Curve:
    """Straight from each point to the next."""
    curve = [points[0]]
    for start, end in itertools.pairwise(points):
        curve += [(2 * start + end) / 3, (start + 2 * end) / 3, end]
    return curve


def _arc(centre: complex, radius: float, first: int = 0, quarters: int = 4) -> Curve:
    """Clockwise, from the right or from a later quarter."""
    reach = 4 / 3 * math.tan(math.pi / 8)
    curve = [complex(1)]
    for quarter in range(quarters):
        curve += [1j**quarter * point for point in (1 + reach * 1j, reach + 1j, 1j)]
    return [centre + radius * 1j**first * point for point in curve]


def circle(quarters: int) -> Curve:
    return _arc(0, 1, quarters=quarters)


def _box(centre: complex, width: float, height: float) -> Curve:
    corners = [-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j]
    return polyline(*(centre + complex(c.real * width, c.imag * height) / 2 for c in corners))


def _arrow(start: complex, tip: complex) -> list[Curve]:
    back = 5 * (start - tip) / abs(start - tip)
    barbs = [tip + back * cmath.rect(1, turn) for turn in (0.6, -0.6)]
    return [polyline(start, tip), polyline(barbs[0], tip, barbs[1])]


def _slots(left: float, right: float) -> list[Curve]:
    """The waiting line of queueing theory, open at the back."""
    bars = [polyline(right - step - 8j, right - step + 8j) for step in (5, 10, 15)]
    return [polyline(left - 8j, right - 8j, right + 8j, left + 8j), *bars]


def _bracket(closed: float, opened: float) -> Curve:
    return polyline(opened - 9j, closed - 9j, closed + 9j, opened + 9j)


def _parcels(x: float) -> list[Curve]:
    return [_box(x + y, 5, 5) for y in (-7j, 0, 7j)]


def _graph(*curve: complex) -> list[Curve]:
    return [polyline(-15 - 10j, -15 + 9j, 15 + 9j), list(curve)]


SYMBOLS: dict[str, list[Curve]] = {
    "Source": [_arc(-6, 9), _arc(-6, 1.5), *_arrow(3, 16)],
    "Sink": [_arc(0, 10), polyline(-7 - 7j, 7 + 7j), polyline(-7 + 7j, 7 - 7j)],
    "Enter": [_bracket(12, -2), *_arrow(-14, 6)],
    "Exit": [_bracket(-12, 2), *_arrow(-6, 14)],
    "Withdraw": [polyline(-9 - 1j, -9 + 10j, 9 + 10j, 9 - 1j), *_arrow(5j, -11j)],
    "Line": _slots(-14, 14),
    "Delay": [polyline(2 - 9j, -11 - 9j, -11 + 9j, 2 + 9j), _arc(2, 9, 3, 2)],
    "Service": [*_slots(-22, 2), polyline(2, 6), _arc(14, 8)],
    "Seize": [*_slots(-20, 4), polyline(8 + 7j, 15 - 7j, 22 + 7j, 8 + 7j)],
    "Release": [polyline(-12 + 7j, -5 - 7j, 2 + 7j, -12 + 7j), *_arrow(9 + 8j, 9 - 9j)],
    "Pool": [polyline(x - 7 + 7j, x - 7j, x + 7 + 7j, x - 7 + 7j) for x in (-16, 0, 16)],
    "Hold": [_arc(0, 10), _box(0, 12, 3)],
    "Branch": [polyline(-15, -11j, 15, 11j, -15)],
    "Batch": [*_parcels(-16), *_arrow(-10, 2), _box(13, 15, 18)],
    "Unbatch": [_box(-13, 15, 18), *_arrow(-2, 10), *_parcels(16)],
    "WarmUp": [polyline(-7 - 10j, 7 - 10j, -7 + 10j, 7 + 10j, -7 - 10j)],
    "MaterialDelay": [
        *(_box(x, 9, 12) for x in (-16, 0, 16)),
        polyline(-11.5, -4.5),
        polyline(4.5, 11.5),
    ],
    "PipelineDelay": [polyline(-20 - 7j, 20 - 7j), polyline(-20 + 7j, 20 + 7j), *_arrow(-12, 12)],
    "Conveyor": [_box(0, 40, 16), *(polyline(x - 8j, x + 8j) for x in (-12, -4, 4, 12))],
    "AgeingChain": [_box(x + (10 - h / 2) * 1j, 10, h) for x, h in ((-10, 19), (0, 14), (10, 8))],
    "Smooth": _graph(-15 + 9j, -9 - 7j, -2 - 7j, 14 - 7j),
    "Trend": [polyline(-15 - 10j, -15 + 9j, 15 + 9j), *_arrow(-11 + 5j, 12 - 8j)],
    "Lookup": _graph(-15 + 5j, 5 + 5j, -5 - 8j, 14 - 8j),
    # The methods of modules.
    "SD": [*_arrow(-24, -9), _box(0, 18, 15), *_arrow(9, 24)],
    "ABM": [curve for x in (-15, 0, 15) for curve in (_arc(x - 4j, 3.5), _arc(x + 8j, 6, 2, 2))],
    "agent": [_arc(-4j, 3.5), _arc(8j, 6, 2, 2)],
    "DES": [_arc(-19, 4), *_arrow(-15, -4), *_slots(-6, 14), *_arrow(14, 24)],
    "executive": [
        *(_box(centre, 10, 7) for centre in (-7j, -11 + 7j, 11 + 7j)),
        polyline(-3.5j, 0),
        polyline(-11 + 3.5j, -11, 11, 11 + 3.5j),
    ],
}
STACKED = ("StockArray", "AuxArray", "AgeingChain")  # drawn like a population
ENDS = ("Source", "Sink", "Enter", "Exit", "Withdraw")  # whose boxes are rounded
