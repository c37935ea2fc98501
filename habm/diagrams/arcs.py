"""A sheet on which boxes stand where they are put, and arrows curve between them."""

import cmath
import math
from collections.abc import Iterable, Sequence

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from habm.diagrams.graph import Node
from habm.diagrams.picture import Picture, Stroke
from habm.diagrams.styles import Attributes, head_length

Points = NDArray[np.complex128]

_CELL, _MARGIN = 3, 60  # points
_BOX, _LINE, _OUTSIDE = 40.0, 1.0, 0.25  # what it costs to pass over a point of each
_BENDS = (0.08, 0.2, 0.32, 0.45, 0.65, 0.9, 1.3)  # of the control point, as shares of the length
_CLEARANCE = 2
_FINE = np.linspace(0, 1, 121)
_BARE = ("quantity", "shadow", "constant", "tap")


@frozen
class Box:
    centre: complex
    size: complex
    parts: Sequence["Box"] = ()  # its true shape, if that is not a rectangle

    def holds(self, points: Points, margin: float = 0) -> NDArray[np.bool_]:
        if self.parts:
            return np.asarray(np.any([part.holds(points, margin) for part in self.parts], axis=0))
        offset, reach = points - self.centre, self.size / 2
        return (abs(offset.real) < reach.real + margin) & (abs(offset.imag) < reach.imag + margin)


def outline(node: Node, centre: complex, size: complex) -> Box:
    """Bare text has the shape of its lines, so that an arrow does not stop short of it."""
    if node.role not in _BARE or node.symbol or len(node.lines) < 2:
        return Box(centre, size)
    widths = [(len(line.text) + 1) * (0.75 if line.tone == "small" else 1) for line in node.lines]
    height = size.imag / len(widths)
    tops = (centre + 1j * (height * (n + 0.5) - size.imag / 2) for n in range(len(widths)))
    sizes = (complex(size.real * min(1.15 * w / max(widths), 1), height) for w in widths)
    return Box(centre, size, [*map(Box, tops, sizes)])


@frozen(eq=False)
class Arc:
    """A cubic Bézier curve."""

    controls: Sequence[complex]

    def at(self, t: NDArray[np.float64]) -> Points:
        a, b, c, d = self.controls
        s = 1 - t
        return np.asarray(
            s**3 * a + 3 * s * s * t * b + 3 * s * t * t * c + t**3 * d, dtype=complex
        )

    def points(self) -> Points:
        """About one for each cell that it passes."""
        a, b, c, d = self.controls
        length = (abs(d - a) + abs(b - a) + abs(c - b) + abs(d - c)) / 2
        return self.at(np.linspace(0, 1, 4 + int(length / _CELL)))

    def between(self, start: float, end: float) -> "Arc":
        def blossom(*times: float) -> complex:
            points = list(self.controls)
            for t in times:
                points = [p + t * (q - p) for p, q in zip(points, points[1:], strict=False)]
            return points[0]

        return Arc([blossom(*[start] * (3 - n), *[end] * n) for n in range(4)])

    def outside(self, tail: Box, head: Box) -> "Arc":
        """The part that lies between two boxes."""
        t = _FINE
        points = self.at(t)
        start = t[tail.holds(points, _CLEARANCE)].max(initial=0)
        end = t[head.holds(points, _CLEARANCE + 1)].min(initial=1)
        return self.between(start, end) if start < end else self.between(0.4, 0.6)

    def before_tip(self, distance: float) -> tuple[float, complex, complex]:
        """The time, place and direction at some distance from its end, or at its middle."""
        t = np.linspace(0.4, 1, 61)
        points = self.at(t)
        n = min(int(np.argmin(abs(abs(points - points[-1]) - distance))), 59)
        step = complex(points[n + 1] - points[n]) or 1
        return float(t[n]), complex(points[n]), step / abs(step)


class Sheet:
    def __init__(self, size: complex) -> None:
        """Arrows may bulge above and below this size, but hardly to its sides."""
        self.picture = Picture(size.real, size.imag)
        shape = [int((side + 2 * _MARGIN) / _CELL) + 1 for side in (size.real, size.imag)]
        self._ink = np.full(shape, _OUTSIDE)
        self._ink[self._area(Box(size / 2, size + 20 + 70j))] = 0
        self._reach = [0j, size]

    def _area(self, box: Box) -> tuple[slice, slice]:
        first, last = (box.centre + side * box.size / 2 + _MARGIN * (1 + 1j) for side in (-1, 1))
        spans = (first.real, last.real), (first.imag, last.imag)
        across, down = (slice(max(int(a / _CELL), 0), max(int(b / _CELL) + 1, 0)) for a, b in spans)
        return across, down

    def _cells(self, points: Points) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        across, down = (
            np.clip((side + _MARGIN) // _CELL, 1, most - 2).astype(np.intp)
            for side, most in zip((points.real, points.imag), self._ink.shape, strict=True)
        )
        return across, down

    def cover(self, box: Box, inset: complex = 0) -> None:
        for part in box.parts or [box]:
            self._ink[self._area(Box(part.centre, part.size - inset))] += _BOX
            self._reach += [part.centre - part.size / 2, part.centre + part.size / 2]

    def trace(self, points: Points, weight: float = _LINE) -> None:
        """Note a line, so that others keep a little apart from it."""
        across, down = self._cells(points)
        near = np.arange(-1, 2)
        self._ink[across[:, None, None] + near[:, None], down[:, None, None] + near] += weight

    def crowding(self, box: Box) -> float:
        """The average over a box: below 1 for a line through a corner, far above for other text."""
        area = self._ink[self._area(box)]
        return float(area.mean()) if area.size else _BOX

    def is_blank(self, places: Points, side: float) -> NDArray[np.bool_]:
        """Whether a square about each place is all but clear of lines and text."""
        reach = int(side / 2 / _CELL)
        sums = np.pad(self._ink, (reach + 1, reach)).cumsum(0).cumsum(1)
        (x, y), span = self._cells(places), 2 * reach + 1
        ink = sums[x + span, y + span] - sums[x, y + span] - sums[x + span, y] + sums[x, y]
        return np.asarray(ink < 0.1 * span**2)

    def join(self, wishes: Sequence[tuple[Box, Box, float]]) -> list[Arc]:
        """An arc for each tail and head. It bends left as far as wished, if there is room."""
        options = [_options(*wish) for wish in wishes]
        chosen: dict[int, tuple[Arc, Points, float]] = {}
        order = sorted(
            range(len(wishes)), key=lambda n: abs(wishes[n][0].centre - wishes[n][1].centre)
        )
        for n in order * 2:  # the second time, each knows of all the others
            if n in chosen:
                self.trace(chosen[n][1], -_LINE)
            chosen[n] = min(options[n], key=lambda o: o[2] + self._cost(o[1]))
            self.trace(chosen[n][1])
        for _, points, _ in chosen.values():
            self._reach += [complex(f(points.real), f(points.imag)) for f in (np.min, np.max)]
        return [chosen[n][0] for n in range(len(wishes))]

    def _cost(self, points: Points) -> float:
        ink = self._ink[self._cells(points[1:-1])]
        return float(ink.sum() + 2 * ink[-4:].sum())  # arrowheads need room of their own

    def arrow(self, arc: Arc, attributes: Attributes, ends: tuple[object, object]) -> None:
        shaft = arc.between(0, arc.before_tip(head_length(attributes))[0])
        self.picture.strokes.append(Stroke(shaft.controls, attributes, arc.controls[3], None, ends))

    def freest(self, places: Iterable[complex], size: complex) -> Box:
        """The earlier places are preferred."""
        boxes = [Box(place, size) for place in places]
        return boxes[int(np.argmin([self.crowding(b) + 0.02 * n for n, b in enumerate(boxes)]))]

    def finished(self) -> Picture:
        """With room for all that reaches beyond the boxes."""
        reach = np.array(self._reach)
        first, last = (complex(f(reach.real), f(reach.imag)) for f in (np.min, np.max))
        result = Picture((last - first).real, (last - first).imag)
        result.put(self.picture, -first)
        return result


def _options(tail: Box, head: Box, wished: float) -> list[tuple[Arc, Points, float]]:
    """Each with its points, and what it costs that it is not as wished."""
    start, chord = tail.centre, head.centre - tail.centre
    arcs: list[tuple[Arc, float]] = []
    if not chord:  # a loop from a box to itself
        for side, cost in (-1j, 0.0), (1j, 1.0), (1, 2.0), (-1, 2.0):
            reach = (tail.size.imag if side.imag else tail.size.real) / 2
            base = start + side * (reach + _CLEARANCE)
            corners = (-9j, 42 - 32j, 42 + 32j, 9j)
            arcs.append((Arc([base + side * corner for corner in corners]), cost))
    for bend in (sign * bend for bend in _BENDS for sign in (1, -1)) if chord else ():
        # As near as one curve comes to an arc of a circle.
        angle = 2 * math.atan(bend)
        handle = chord / (3 * math.cos(angle / 2) ** 2)
        first, second = handle * cmath.rect(1, -angle), handle * cmath.rect(1, angle)
        whole = Arc([start, start + first, head.centre - second, head.centre])
        cost = abs(bend - wished) * (12 + abs(chord) / 25)
        arcs.append((whole.outside(tail, head), cost))
    return [(arc, arc.points(), cost) for arc, cost in arcs]
