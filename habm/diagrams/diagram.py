"""`draw`, and the diagram that it gives."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

from habm.diagrams.graph import Figure, Line
from habm.diagrams.page import page
from habm.diagrams.picture import POINTS_PER_INCH, Picture, to_dot
from habm.diagrams.rendering import run_graphviz
from habm.diagrams.subjects import Showable
from habm.diagrams.tagging import tagged
from habm.diagrams.viewing import Request
from habm.files import AnyPath, format_of, replacing, require_writable
from habm.phrasing.notation import visible
from habm.simulation.run import Run

FORMATS = ("svg", "png", "pdf", "dot")

# Graphviz cannot be interrupted, and its time grows steeply with the size of a graph.
MOST_IN_PANEL = 5000  # boxes and arrows together
MOST_IN_DIAGRAM = 15_000

_DPI = 144
_MOST_PIXELS, _LONGEST_SIDE = 50_000_000, 30_000  # 200 MB while painting; cairo stops at 32,767


class Diagram:
    """The picture of a model. A notebook shows it."""

    def __init__(self, title: str, picture: Picture, notice: str = "") -> None:
        self._title, self._picture = visible(title), picture
        self.notice = visible(notice)
        """Why there is nothing to show, if that is so. The picture says the same."""

    @property
    def is_empty(self) -> bool:
        return bool(self.notice)

    def __repr__(self) -> str:
        return f"<diagram of {self._title}>"

    @cached_property
    def dot(self) -> str:
        """Graphviz source, with everything already in its place."""
        return to_dot(self._picture)

    @cached_property
    def svg(self) -> str:
        return tagged(run_graphviz(self.dot, "nop2", "svg").decode(), self._picture, self._title)

    @property
    def inline_svg(self) -> str:
        """For a page of HTML. It has no ids, so any number of them can share one."""
        return self.svg[self.svg.index("<svg") :]

    def _repr_svg_(self) -> str:
        return self.svg

    def save(self, path: AnyPath) -> None:
        """Write it as SVG, PNG, PDF or DOT, according to the suffix."""
        output = format_of(path, FORMATS, "a diagram")
        with replacing(path) as scratch:
            scratch.write_bytes(self._render(output))

    def _render(self, output: str) -> bytes:
        if output in ("svg", "dot"):
            return (self.svg if output == "svg" else self.dot).encode()
        if output == "pdf":
            return run_graphviz(self.dot, "nop2", "pdf")
        size = self._picture.size / POINTS_PER_INCH + (1 + 1j)  # with room for the margins
        by_area = math.sqrt(_MOST_PIXELS / (size.real * size.imag))
        dpi = min(_DPI, by_area, _LONGEST_SIDE / max(size.real, size.imag))
        return run_graphviz(to_dot(self._picture, dpi=f"{dpi:.3f}"), "nop2", "png")


def draw(
    model: Showable,
    path: AnyPath | None = None,
    *,
    view: str = "habm",
    depth: int | None = None,
    part: str = "",
    untaken: Iterable[str] = (),
    unfold: bool | Collection[str] = False,
    titles: Mapping[str, str] | None = None,
    run: Run | None = None,
) -> Diagram:
    """A picture of a class, a configured copy or a network's ``executive``.

    The ``view`` is "habm", "statechart", "stock-flow", "causal-loop", "process" or "modules".
    Components are opened ``depth`` levels deep, or all the way. ``part`` names one to draw alone.
    ``untaken`` names modes and edges to mark, as `habm.testing.Coverage.untaken` gives them.
    A block is one box, unless ``unfold`` names it or is True: then its parts are drawn too.
    ``titles`` gives modules other names than `habm.links` does, and ``run`` is as for `habm.loops`.
    Given a path, it saves the diagram there.
    """
    if path is not None:
        format_of(path, FORMATS, "a diagram")
        require_writable(path)
    request = Request(
        model, depth=depth, part=part, untaken=untaken, unfold=unfold, titles=titles, run=run
    )
    figures, notice = request.figures(view), ""
    _check_size(figures)
    if not figures:
        notice = request.notice(view)
        figures = [Figure([Line(request.title(view), "title"), Line(notice)], [], [])]
    diagram = Diagram(figures[0].heading[0].text, page(figures), notice)
    if path is not None:
        diagram.save(path)
    return diagram


def views(model: Showable, *, depth: int | None = None, part: str = "") -> list[str]:
    """The views that have something to show."""
    return Request(model, depth=depth, part=part).views()


def _check_size(figures: Sequence[Figure]) -> None:
    remedy = "Draw less of it with depth= or part=, or use habm.describe, which has no limit."
    total = 0
    for figure in figures:
        for panel in figure.all_panels():
            size = len(panel.nodes + panel.inlets + panel.outlets) + len(panel.arrows)
            total += size + 10  # its frame and titles
            if size > MOST_IN_PANEL:
                raise ValueError(
                    f"{visible(figure.heading[0].text)} is too large to draw: its panel "
                    f"'{panel.title}' has {size:,} boxes and arrows, and the limit is "
                    f"{MOST_IN_PANEL:,}. {remedy}"
                )
    if total > MOST_IN_DIAGRAM:
        raise ValueError(
            f"{visible(figures[0].heading[0].text)} is too large to draw: with the kinds in it, it "
            f"has {total:,} boxes and arrows, and the limit is {MOST_IN_DIAGRAM:,}. {remedy}"
        )
