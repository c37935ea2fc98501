"""Boxes and strokes at fixed places, and their DOT.

A point is a complex number, in points: to the right of the top left corner, plus 1j times below it.
"""

from collections.abc import Iterable, Sequence

from attrs import Factory, define, evolve, frozen

from habm.diagrams.graph import Panel
from habm.diagrams.styles import FONT, Attributes, head_length
from habm.diagrams.symbols import polyline

POINTS_PER_INCH = 72


@frozen
class Mark:
    key: object  # by which strokes refer to it
    centre: complex
    size: complex
    attributes: Attributes


@frozen
class Stroke:
    curve: Sequence[complex]  # the control points of a chain of cubic Bézier curves
    attributes: Attributes
    tip: complex | None = None  # of the arrowhead
    label_at: complex | None = None
    ends: tuple[object, object] = (None, None)  # the keys of the marks that it joins, if any


@define
class Picture:
    width: float = 0
    height: float = 0
    marks: list[Mark] = Factory(list)  # later ones lie on top
    strokes: list[Stroke] = Factory(list)
    panels: list[Panel] = Factory(list)  # those that it shows, for the legend

    @property
    def size(self) -> complex:
        return complex(self.width, self.height)

    def put(self, other: "Picture", corner: complex) -> None:
        """Copy another picture into this one, which grows to hold it."""
        self.width = max(self.width, corner.real + other.width)
        self.height = max(self.height, corner.imag + other.height)
        self.panels += other.panels
        self.marks += [evolve(mark, centre=mark.centre + corner) for mark in other.marks]
        for stroke in other.strokes:
            tip, at = (None if p is None else p + corner for p in (stroke.tip, stroke.label_at))
            curve = [point + corner for point in stroke.curve]
            self.strokes.append(evolve(stroke, curve=curve, tip=tip, label_at=at))

    def rectangle(self, corner: complex, size: complex, attributes: Attributes) -> None:
        self.marks.append(Mark(object(), corner + size / 2, size, attributes | {"label": ""}))

    def line(self, points: Sequence[complex], attributes: Attributes) -> None:
        self.strokes.append(Stroke(polyline(*points), attributes))

    def arrow(self, start: complex, tip: complex, attributes: Attributes) -> None:
        if attributes.get("arrowhead") == "none":
            return self.line([start, tip], attributes)
        neck = tip - head_length(attributes) * (tip - start) / abs(tip - start)
        self.strokes.append(Stroke(polyline(start, neck), attributes, tip))


def column(pictures: Iterable[Picture], gap: float, centred: bool = False) -> Picture:
    pictures = list(pictures)
    result = Picture(max((picture.width for picture in pictures), default=0))
    for picture in pictures:
        left = (result.width - picture.width) / 2 if centred else 0
        result.put(picture, complex(left, result.height + gap if result.height else 0))
    return result


def wrapped(pictures: Iterable[Picture], width: float, gap: float) -> list[list[Picture]]:
    """Deal pictures into lines like words, beginning a new line when one is full."""
    lines: list[list[Picture]] = []
    used = 0.0
    for picture in pictures:
        if not lines or used + picture.width > width:
            lines.append([])
            used = 0
        lines[-1].append(picture)
        used += picture.width + gap
    return lines


def rows(pictures: Iterable[Picture], width: float, gap: complex, centred: bool = False) -> Picture:
    lines = wrapped(pictures, width, gap.real)
    return column((row(line, gap.real, centred) for line in lines), gap.imag, centred)


def row(pictures: Sequence[Picture], gap: float, centred: bool = True) -> Picture:
    result = Picture(0, max(picture.height for picture in pictures))
    for picture in pictures:
        top = (result.height - picture.height) / 2 if centred else 0
        result.put(picture, complex(result.width + gap if result.width else 0, top))
    return result


def to_dot(picture: Picture, **options: str) -> str:
    """DOT in which everything has its place, so that Graphviz only has to paint it."""
    import graphviz

    def place(point: complex) -> str:
        return f"{point.real:.1f},{picture.height - point.imag:.1f}"

    dot = graphviz.Digraph("model", node_attr=FONT, edge_attr=FONT)
    dot.attr(layout="nop2", outputorder="nodesfirst", bgcolor="white", pad="0.2", **options)
    names = {mark.key: f"n{number}" for number, mark in enumerate(picture.marks)}
    for number, mark in enumerate(picture.marks):
        # Graphviz adds a second outline to the size, which here includes it already.
        size = (mark.size - (8 + 8j) * ("peripheries" in mark.attributes)) / POINTS_PER_INCH
        sized = {"width": f"{size.real:.3f}", "height": f"{size.imag:.3f}"}
        dot.node(f"n{number}", id=f"n{number}", pos=place(mark.centre), **mark.attributes | sized)
    for number, stroke in enumerate(picture.strokes):
        tip = [] if stroke.tip is None else [f"e,{place(stroke.tip)}"]
        placed = {"id": f"s{number}", "pos": " ".join([*tip, *map(place, stroke.curve)])}
        if stroke.label_at is not None:
            placed["lp"] = place(stroke.label_at)
        if stroke.tip is None:
            placed["dir"] = "none"
        dot.edge(*(names.get(end, "n0") for end in stroke.ends), **stroke.attributes | placed)
    return str(dot.source)
