"""The six views, and which figures each makes of a model."""

import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from habm.diagrams.blocks import flowchart_figure
from habm.diagrams.causes import causal_figures
from habm.diagrams.entities import entity_figure
from habm.diagrams.graph import Figure
from habm.diagrams.modules import module_figures
from habm.diagrams.networks import lone_executive_figure, network_figure
from habm.diagrams.scoping import Scope, marked, placed, unfolding
from habm.diagrams.statecharts import statechart_figure
from habm.diagrams.stocks import stock_flow_figure
from habm.diagrams.subjects import Showable, Subject, subjects
from habm.feedback import loops
from habm.formalism import specification as spec
from habm.formalism.entity import Model
from habm.formalism.errors import suggestion
from habm.simulation.run import Run


class Request:
    """What `draw` was asked for, once that is known to make sense."""

    def __init__(
        self,
        model: Showable,
        *,
        depth: int | None = None,
        part: str = "",
        untaken: Iterable[str] = (),
        unfold: bool | Collection[str] = False,
        titles: Mapping[str, str] | None = None,
        run: Run | None = None,
    ) -> None:
        self.model, self.module_titles, self.run = model, titles or {}, run
        everything = marked(subjects(model), untaken)
        self.root = everything[0].kind
        self.scope = _scope(self.root, part, depth)
        self.titles = {subject.kind: subject.title for subject in everything}
        self.subjects = placed(unfolding(everything, unfold, self.scope.part), self.scope)
        self.name = part or self.root.name

    def figures(self, view: str) -> list[Figure]:
        """Empty if the view has nothing to show."""
        if view not in _VIEWS:
            raise ValueError(f"There is no view {view!r}. {suggestion(str(view), VIEWS)}")
        return _VIEWS[view].figures(self)

    def views(self) -> list[str]:
        """Those that have something to show."""
        is_whole = not isinstance(self.model, spec.Executive)
        possible = (name for name, view in _VIEWS.items() if is_whole or not view.needs_whole)
        return [name for name in possible if self.figures(name)]

    def title(self, view: str) -> str:
        return f"{_VIEWS[view].title} of {self.name}"

    def notice(self, view: str) -> str:
        within = "" if self.scope.depth is None else f" down to depth {self.scope.depth}"
        return f"There is nothing to show: {self.name} has {_VIEWS[view].lack}{within}."

    @property
    def whole(self) -> Model:
        """The model, for a view that follows links across all of it."""
        if isinstance(self.model, spec.Executive):
            raise ValueError(
                "This view needs the whole network, not its executive. To fold the components "
                f"away, draw {self.root.name} with depth=0."
            )
        return self.model


def _scope(root: spec.Specification, part: str, depth: int | None) -> Scope:
    is_whole = isinstance(depth, numbers.Integral) and not isinstance(depth, bool)
    if depth is not None and not (is_whole and depth >= 0):
        raise ValueError(f"depth must be None, or a whole number from 0, not {depth!r}.")
    path = root.path_of(str(part)) if part else ()
    if path and not isinstance(root.find(path), spec.Component):
        advice = suggestion(str(part), (".".join(path) for path, _ in root.descendants()))
        raise ValueError(f"{root.name} has no component {part!r} to draw. {advice}")
    return Scope(path, depth)


def _habm(request: Request) -> list[Figure]:
    shown, titles = request.subjects, request.titles
    if isinstance(request.model, spec.Executive) and shown:
        return [lone_executive_figure(shown[0], titles)]
    return [network_figure(s, titles) if s.kind.is_network else entity_figure(s) for s in shown]


def _each(figure: Callable[[Subject], Figure | None]) -> Callable[[Request], list[Figure]]:
    return lambda request: [found for found in map(figure, request.subjects) if found]


def _causal_loop(request: Request) -> list[Figure]:
    found = loops(request.whole, run=request.run)
    return causal_figures(request.title("causal-loop"), request.root, found, request.scope)


def _modules(request: Request) -> list[Figure]:
    title = request.title("modules")
    return module_figures(title, request.whole, request.scope, request.module_titles)


class _View(NamedTuple):
    title: str
    figures: Callable[[Request], list[Figure]]
    lack: str  # what a model has if there is nothing to show
    needs_whole: bool = False


_VIEWS = {
    "habm": _View("Diagram", _habm, "no elements"),
    "statechart": _View("Statechart", _each(statechart_figure), "no modes or edges"),
    "stock-flow": _View("Stocks and flows", _each(stock_flow_figure), "no stocks"),
    "causal-loop": _View(
        "Causal loops", _causal_loop, "no quantity that influences another", needs_whole=True
    ),
    "process": _View("Process", _each(flowchart_figure), "no flowchart of process blocks"),
    "modules": _View("Modules", _modules, "no links between modules", needs_whole=True),
}
VIEWS = tuple(_VIEWS)
