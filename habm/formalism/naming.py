"""Turns the objects that a class body mentions into names, once the class exists."""

from collections.abc import Sequence
from types import FunctionType
from typing import Any

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.errors import Location, ModelError, UnknownName, suggestion, with_article
from habm.formalism.expressions import Expr, Value, describe_value, formula
from habm.formalism.modes import Mode
from habm.formalism.structure import Links, Operation, Population, element_of
from habm.formalism.terms import Path, Term
from habm.formalism.variables import Aux, Input, Observations, Param, Queue, Ref, Stock, Var

SETTABLE = ("param", "draw", "stock", "var", "ref", "input")
RESETTABLE = Stock, Var, Ref, Queue, Observations
_LIKE = {RESETTABLE: Var, Stock: Stock, Input: Input}  # what to declare in place of a wrong one


def settable(kind: spec.Specification, name: str, location: Location) -> Path:
    """The path that a keyword of ``Kind(...)`` sets. Dots reach into components."""
    path = kind.path_of(name)
    owner = kind.owner(path)
    element = owner and owner.elements.get(path[-1])
    if owner and path[-1] == "mode":
        return path
    if isinstance(element, spec.Variable) and element.kind in SETTABLE:
        return path
    if isinstance(population := kind.find(kind.population_of(path) or path), spec.Component):
        if population.is_population and (
            element is population or path[-1] == "size" and not element
        ):
            raise ModelError(
                f"The size of '{population.name}' can be set only through a param. Declare "
                f"n = Param(...) in {kind.name}, write Population(..., size=n), and set that.",
                location,
            )
    if element:
        what = element.kind if isinstance(element, spec.Variable) else type(element).__name__
        raise ModelError(
            f"'{name}' of {kind.name} is {with_article(what.lower())}, which cannot be set. "
            "Params, initial values, input defaults and mode= can.",
            location,
        )
    choices = [
        ".".join((*prefix, choice))
        for prefix, holder in kind.kinds_by_place().items()
        for choice in [v.name for v in holder.variables_of(*SETTABLE)] + ["mode"]  # type: ignore[arg-type]
        if not spec.is_private(".".join((*prefix, choice)))
    ]
    inside = [choice for choice in choices if choice.endswith("." + name)]
    advice = f"Did you mean '{inside[0]}'?" if inside else suggestion(name, choices)
    advice = (owner or kind).loose.get(path[-1], advice)
    raise ModelError(f"{kind.name} has no '{name}' to set. {advice}", location)


class _Self:
    """The ``self`` of ``lambda self: ...``."""

    def __init__(self, kind: Any) -> None:
        self.__kind = kind

    def __getattr__(self, name: str) -> Declaration:
        if name not in self.__kind._declarations:
            advice = suggestion(name, self.__kind._declarations)
            raise UnknownName(f"{self.__kind.__name__} has no '{name}'. {advice}")
        return self.__kind._declarations[name]  # type: ignore[no-any-return]


class Resolver:
    """Resolves what one element of a class mentions, and words its mistakes."""

    def __init__(self, kind: Any, subject: str, location: Location, root: Any = None) -> None:
        self.kind, self.subject, self.location, self.root = kind, subject, location, root
        self.configured: tuple[str, Any] | None = None  # a component whose own names may be used
        self.operations: Sequence[Operation] = ()  # those before it in the same do=

    def error(self, problem: str) -> ModelError:
        return ModelError(f"{self.subject} {problem}", self.location)

    def force(self, value: Value) -> Value:
        if not isinstance(value, FunctionType):
            return value
        if value.__code__.co_argcount - len(value.__defaults__ or ()) != 1:
            raise self.error(
                "is given a Python function. Write an expression, or 'lambda self: self.later' "
                "for something declared further down."
            )
        return value(_Self(self.kind))

    def locate(self, declaration: Declaration) -> tuple[Path, Declaration]:
        """A declaration's path, and what stands there once subclasses have overridden it."""
        steps = trail(declaration)
        steps = steps[1:] if steps[0] is self.root and len(steps) > 1 else steps
        kind: Any = self.kind
        path: list[str] = []
        if id(steps[0]) not in kind._names and self.configured:
            path, kind = [self.configured[0]], self.configured[1]
        holder = kind
        for step in steps:
            name = kind._names.get(id(step))
            if name == "":
                raise self.error("mentions one object that serves as two components. Make two.")
            if name is None or name not in holder._declarations:
                raise self.foreign(declaration)
            path.append(name)
            found = holder._declarations[name]
            kind, holder = kind_of(step), kind_of(found)
            if step is not steps[-1] and not hasattr(holder, "_declarations"):
                raise self.error(f"reaches into '{name}', which is no longer a component.")
        return tuple(path), found

    def foreign(self, declaration: Declaration) -> ModelError:
        first, kind = trail(declaration)[0], self.kind.__name__
        advice = (
            "Declare it there under a name, reach it through a component, or bring its value in "
            "with an Input and a Couple."
        )
        if isinstance(first, Mode):
            advice = (
                "An entity has only its own modes. Declare one there; to change another's, send "
                "it a message, and to read another's, couple it to an Input."
            )
        for name, found in self.kind._declarations.items():
            if id(first) in getattr(kind_of(found), "_names", ()):
                advice = f"Reach it through the component: {name}.{label(declaration)}."
                break
        return self.error(
            f"mentions {describe_value(declaration)}, which is not part of {kind}. {advice}"
        )

    def path(self, value: Value, wanted: Any, role: str) -> Path:
        """The path of something that must be a declaration of a certain class."""
        value = self.force(value)
        if isinstance(value, Declaration):
            path, found = self.locate(value)
            if isinstance(found, wanted):
                return path
        advice = ""
        if isinstance(value, str) and value in self.kind._declarations:
            advice = " Write it without the quotes."
        elif isinstance(value, Param | Var | Aux) and (like := _LIKE.get(wanted)):
            advice = f" Declare it as {with_article(like.__name__)}."
        raise self.error(f"needs {role}, but was given {describe_value(value)}.{advice}")

    def own(
        self, value: Value, wanted: Any, role: str, advice: str = "Send it a message instead."
    ) -> str:
        path = self.path(value, wanted, role)
        if len(path) > 1:
            raise self.error(
                f"needs {role}, and one of {self.kind.__name__} itself, but '{'.'.join(path)}' "
                f"belongs to a component. {advice}"
            )
        return path[0]

    def term(self, value: Value) -> Term:
        try:
            written = formula(value)._term
        except ModelError as error:
            raise self.error(f"has a wrong value. {error.problem}") from None
        return terms.rewrite(written, self._resolve)

    def _resolve(self, part: Term) -> Term | None:
        if isinstance(part, terms.Deferred):
            return self.term(self.force(part.value))
        if isinstance(part, terms.Aggregate):
            return self._aggregate(part)
        if isinstance(part, terms.WholeMention):
            return terms.Whole(self.path(part.value, Population | Links, "a population or links"))
        if not isinstance(part, terms.Mention):
            return None
        if isinstance(part.value, tuple):
            port, field = part.value
            return terms.Field((*self.locate(port)[0], field))
        if isinstance(part.value, Operation):
            return self._created(part.value)
        path, found = self.locate(part.value)
        if not isinstance(found, Expr | Population) and not hasattr(found, "_values"):
            raise self.error(
                f"uses {describe_value(part.value)} as a value. An expression may use variables, "
                "flows, modes and the fields of a message."
            )
        return terms.Name(path)

    def _created(self, operation: Operation) -> Term:
        for position, earlier in enumerate(self.operations):
            if earlier is operation and operation.kind == "create":
                return terms.Created(position)
        raise self.error("uses an operation as a ref, but it is no earlier create() of its do=.")

    def _aggregate(self, aggregate: Term) -> Term:
        kind, members, value, where, via = aggregate.args
        value, where = terms.rewrite(value, self._resolve), terms.rewrite(where, self._resolve)
        population: Path = ()
        if via != terms.ABSENT:
            via = terms.Name(self.path(_mentioned(via), Links, "Links for via="))
            links = self.declaration_at(via.value)
            holder = kind_of(self.declaration_at(via.value[:-1])) if via.value[:-1] else self.kind
            linked = Resolver(holder, self.subject, self.location)
            population = (*via.value[:-1], linked.own(links.population, Population, "a population"))
        if members != terms.ABSENT:
            named = self.path(_mentioned(members), Population, f"a population for {kind}()")
            if population and named != population:
                raise self.error(f"uses via={via}, which does not link '{'.'.join(named)}'.")
            population = named
        population = population or self._population_read(str(kind), value, where)
        return terms.build(terms.Aggregate, kind, terms.Name(population), value, where, via)

    def _population_read(self, kind: str, *parts: Term) -> Path:
        """The population that the value reads, or failing that the condition."""
        for part in parts:
            read = {
                self._population_of(leaf.value)
                for leaf in terms.walk(part, skip=terms.Aggregate)
                if isinstance(leaf, terms.Name)
            } | {
                self._population_of(inner.args[1].value)
                for inner in terms.walk(part, skip=terms.Aggregate)
                if isinstance(inner, terms.Aggregate) and inner.args[4] != terms.ABSENT
            }
            deepest = max(read, key=len, default=())
            if any(path != deepest[: len(path)] for path in read):
                raise self.error(
                    f"has a {kind}() that reads two populations, so it is unclear which to go "
                    "over. Name it first: count(people, where=...)."
                )
            if deepest:
                return deepest
        raise self.error(
            f"has a {kind}() of something that is not per member. Aggregates go over a "
            "population, as in total(people.wealth); for two values, use minimum() or maximum()."
        )

    def declaration_at(self, path: Path) -> Any:
        found: Any = None
        kind = self.kind
        if self.configured and path[0] not in kind._declarations:  # the root, by its own name
            path, kind = path[1:], self.configured[1]
        for name in path:
            found = element_of(found, kind, name)
            kind = kind_of(found)
        return found

    def _population_of(self, path: Path) -> Path:
        ends = range(len(path), 0, -1)
        return next(
            (path[:n] for n in ends if isinstance(self.declaration_at(path[:n]), Population)), ()
        )


def kind_of(holder: Any) -> Any:
    return type(holder._member if isinstance(holder, Population) else holder)


def _mentioned(term: Term) -> Value:
    return term.value if isinstance(term, terms.Mention | terms.Deferred) else term
