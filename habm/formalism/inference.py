"""The unit of each value in a model: the one that it states, or that of its formula."""

from collections.abc import Callable
from typing import TypeVar

from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.measures import PURE, Measure, Measuring, disagreement
from habm.formalism.terms import Path, Term
from habm.units import Unit, UnreadableUnit, parse

T = TypeVar("T")

CLOCK = "time_unit"  # the source of a measure that rests on the model's unit of time


class Inference:
    """Each place in the tree has its own units, since it may inherit its unit of time."""

    def __init__(self, root: spec.Specification, read: Callable[[str], Unit] = parse) -> None:
        self.kinds = root.kinds_by_place()
        self.read = read
        self.values: dict[Path, Measure | None] = {}
        self.clocks: dict[Path, Measure] = {}  # of the kinds that state a time_unit
        self.clock: Measure | None = None  # the first that is stated, or else implied

    @property
    def has_units(self) -> bool:
        """Whether there are any that could differ."""
        kinds = set(self.kinds.values())
        stated = any(e.unit for k in kinds for e in k.variables.values())
        stated = stated or any(flow.unit for k in kinds for flow in k.flows.values())
        return stated or len({kind.time_unit for kind in kinds} - {None}) > 1

    def site(self, path: Path, element: spec.Element) -> "Site":
        return Site(self, path, element)

    def time(self, path: Path) -> Measure | None:
        stated = (self.clocks.get(path[:end]) for end in range(len(path), -1, -1))
        return next(filter(None, stated), self.clock)

    def value(self, path: Path) -> Measure | None:
        def define() -> Measure | None:
            element = self.kinds[path[:-1]].elements[path[-1]]
            if isinstance(element, spec.Variable | spec.Flow):
                return self.site(path[:-1], element).definition(element)
            return PURE if isinstance(element, spec.Mode) else None

        return once(self.values, path, None, define)

    def attribute(self, name: str) -> Measure | None:
        """A ref may hold any entity that has such an element, so they must all agree."""
        found = [self.value((*path, name)) for path, k in self.kinds.items() if name in k.elements]
        return found[0] if len({m and str(m.unit) for m in found}) == 1 else None


def once(known: dict[Path, T], path: Path, meanwhile: T, compute: Callable[[], T]) -> T:
    """What is computed from itself, as a message that circles is, finds ``meanwhile``."""
    if path not in known:
        known[path] = meanwhile
        known[path] = compute()
    return known[path]


class Site(Measuring):
    """One element, at one place in the model. It tells nobody of what disagrees."""

    def __init__(
        self,
        model: Inference,
        path: Path,
        element: spec.Element,
        skip: int = 0,  # the root's values begin their paths with its name
    ) -> None:
        super().__init__()
        self.model, self.path, self.element, self.skip = model, path, element, skip
        self.name = ".".join((*path, element.name))

    def leaf(self, term: Term) -> Measure | None:
        if isinstance(term, terms.Name):
            return self.named(*term.value[self.skip :])
        if isinstance(term, terms.Noise) and (time := self.model.time(self.path)):
            return evolve(time.power(-0.5), slack=1)  # it may scale the root of a count
        return self.model.time(self.path) if term == terms.NOW else None

    def attribute(self, name: str) -> Measure | None:
        return self.model.attribute(name)

    def is_observations(self, name: Term) -> bool:
        variable = self.model.kinds[self.path].find(name.value[self.skip :])
        return getattr(variable, "kind", None) == "observations"

    def named(self, *path: str) -> Measure | None:
        is_element = path and self.model.kinds[self.path].find(path)
        return self.model.value((*self.path, *path)) if is_element else None

    def stated(self, text: str | None, source: str) -> Measure | None:
        if not text or text.isspace():
            return None
        try:
            return Measure(self.model.read(text), (source,))
        except UnreadableUnit as reason:
            self.cannot_read(text, reason)
            return None

    def cannot_read(self, text: str, reason: UnreadableUnit) -> None:
        """Such a unit counts as none."""

    def duration(self, found: Measure | None, what: str) -> None:
        """No unit depends on it."""

    def compare(self, found: Measure | None, wanted: Measure | None, wording: str) -> bool:
        if not (found and wanted and found.sources and wanted.sources):
            return True
        return not disagreement(found, wanted)

    def definition(self, element: spec.Variable | spec.Flow) -> Measure | None:
        is_flow = isinstance(element, spec.Flow)
        if stated := self.stated(element.unit, self.name):
            return stated
        if is_flow or getattr(element, "kind", "") in ("aux", "output"):
            return self.measure(formula_of(element))
        return None


def formula_of(element: spec.Variable | spec.Flow) -> Term:
    return element.rate if isinstance(element, spec.Flow) else element.value
