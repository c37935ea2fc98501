"""What `describe` and `draw` are asked to show, and the facts about it that both need."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TypeAlias

from attrs import evolve, frozen

from habm.diagrams import dynamics
from habm.diagrams.graph import Line, Tag, notes
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.entity import Model, specify
from habm.formalism.terms import Path, Term

DISCRETE: tuple[spec.VariableKind, ...] = ("var", "ref", "queue", "observations")

Showable: TypeAlias = Model | spec.Executive
Titles: TypeAlias = Mapping[spec.Specification, str]  # kinds that share a name are numbered


@frozen(slots=False)
class Subject:
    """A kind of entity, as it is to be shown."""

    kind: spec.Specification
    title: str
    initial_mode: Term  # a mode's name as `Text`, or an expression that gives one
    untaken: frozenset[str] = frozenset()  # the modes and edges to mark
    unfolded: frozenset[str] = frozenset()  # the blocks whose parts are drawn
    is_in_block: bool = False  # no component has this kind but the parts of blocks
    places: tuple[Path, ...] = ((),)  # of the components that it stands for

    def tag(self, name: str) -> Tag | None:
        """For one of its elements."""
        element = self.kind.find(self.kind.path_of(name)) or self.kind.modes.get(name)
        return tag_of(element, [(*place, name) for place in self.places]) if element else None

    def heading(self, view: str) -> list[Line]:
        """Of its figure in a view that shows one side of it."""
        return [Line(f"{view} of {self.title}", "title"), *notes(self.kind.doc)]

    @cached_property
    def redrawn(self) -> Mapping[str, spec.Block]:
        """The blocks that are shown among the stocks and flows, each as an element of its name."""
        return dynamics.redrawn_blocks(self.kind, self.unfolded)

    @cached_property
    def shown(self) -> spec.Specification:
        """Its kind without the parts that are folded away."""
        kind = dynamics.redrawn(self.kind, self.redrawn)
        kept = {name: e for name, e in kind.elements.items() if not self._is_folded(e)}
        return evolve(kind, elements=kept) if kind.blocks else kind

    def standing_for(self, name: str) -> str:
        """The name of an element, or of its block if it is folded away."""
        block = dynamics.stem(name).partition(".")[0]
        return name if name in self.shown.elements or block in self.unfolded else block

    def _is_folded(self, element: spec.Element) -> bool:
        """Modes, and flows on the modeller's own stocks, stay in sight."""
        block = self.kind.block_of(element.name)
        if block is None or block.name in self.redrawn or isinstance(element, spec.Mode):
            return False
        if block.name in self.unfolded:
            return _is_private(element)
        if isinstance(element, spec.Flow):
            stocks = [stock for stock in (element.source, element.target) if stock]
            return all(map(self.kind.block_of, stocks))
        return True


def tag_of(element: spec.Element, paths: Iterable[Path]) -> Tag:
    kind = type(element).__name__.lower()
    if isinstance(element, spec.Variable) and element.kind == "stock":
        kind = "stock"
    elif isinstance(element, spec.Component) and element.is_population:
        kind = "population"
    return Tag(kind, tuple(map(".".join, paths)))


def _is_private(element: spec.Element) -> bool:
    return spec.is_private(element.name) and not isinstance(element, spec.Edge)


def is_connector(kind: spec.Specification, block: spec.Block) -> bool:
    """Whether it is nothing but arrows between other blocks, as a path is."""
    has_parts = any(name.startswith(f"{block.name}.") for name in kind.elements)
    is_end = any(block.name in arrow[::2] for b in kind.blocks.values() for arrow in b.arrows)
    return bool(block.arrows) and not (block.settings or has_parts or is_end)


def subjects(model: Showable) -> list[Subject]:
    """The model with its configured values, then each kind within it, once."""
    if isinstance(model, spec.Executive):
        return [Subject(model.network, model.network.name, _first_mode(model.network))]
    found = [_configured(specify(model))]
    seen: set[spec.Specification] = set()
    namesakes = Counter([found[0].title])
    for in_blocks in False, True:
        for subject in found:  # grows as it is read
            for name, component in subject.kind.components.items():
                kind = component.kind
                if kind not in seen and (in_blocks or not subject.kind.block_of(name)):
                    seen.add(kind)
                    namesakes[kind.name] += 1
                    number = f" ({namesakes[kind.name]})" if namesakes[kind.name] > 1 else ""
                    title, mode = kind.name + number, _first_mode(kind)
                    found.append(Subject(kind, title, mode, is_in_block=in_blocks))
    return found


def _first_mode(kind: spec.Specification) -> Term:
    return terms.Text(next(iter(kind.modes)))


def _configured(root: spec.Component) -> Subject:
    def from_within(part: Term) -> Term | None:
        return terms.Name(part.value[1:]) if isinstance(part, terms.Name) else None

    elements, initial_mode = dict(root.kind.elements), _first_mode(root.kind)
    for (name, *inner), given in root.values.items():
        element, value = elements.get(name), terms.rewrite(given, from_within)
        if isinstance(element, spec.Component):
            elements[name] = evolve(element, values={**element.values, tuple(inner): value})
        elif isinstance(element, spec.Variable):
            elements[name] = evolve(element, value=value)
        else:
            initial_mode = value
    return Subject(evolve(root.kind, elements=elements), root.name, initial_mode)


def guard_function(kind: spec.Specification) -> dict[spec.Event, list[spec.Edge]]:
    """Each event that a condition causes, with the edges that wait for it."""
    waiting: dict[spec.Event, list[spec.Edge]] = {}
    for edge in kind.edges.values():
        for event in edge.events:
            if event.kind in ("guard", "becomes"):
                waiting.setdefault(event, []).append(edge)
    return waiting


def paths_read(*readers: object) -> list[Path]:
    """The names in some terms, elements or dicts of them: each once, in the order written."""
    parts = (part for term in spec.terms_of(readers) for part in terms.walk(term))
    return list(dict.fromkeys(part.value for part in parts if isinstance(part, terms.Name)))
