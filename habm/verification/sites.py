"""Finds each place where an expression could have no value, and the condition under which."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Literal

import sympy
from attrs import evolve, frozen
from sympy.core.relational import Relational

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.chance import VALID
from habm.formalism.structure import clustering, components
from habm.formalism.terms import Path, Term, build
from habm.kernel.codes import OVERDRAFT
from habm.verification.claims import for_some
from habm.verification.logic import FALSE
from habm.verification.places import Place, both, part_named
from habm.verification.reading import Reading
from habm.verification.roles import Role
from habm.verification.world import World

# When the expression is computed: all along, for a guard or an invariant, as an event is offered
# to an edge, as the edge is taken, as a timer starts, at creation, or as a message passes.
Moment = Literal["flowing", "watching", "offer", "taking", "arming", "birth", "passing"]

ZERO = sympy.S.Zero
_DEFINED = (
    sympy.Add, sympy.Mul, sympy.Pow, sympy.Mod, sympy.Abs, sympy.exp, sympy.log, sympy.sin,
    sympy.cos, sympy.tan, sympy.tanh, sympy.floor, sympy.ceiling, Relational, sympy.Not,
    terms.AllOf, terms.AnyOf, terms.IsEmpty, terms.Indicator, terms.Where, terms.Minimum,
    terms.Maximum, terms.Lookup, terms.Random, terms.Aggregate, terms.Length, terms.First,
    terms.Rest, terms.Plus, terms.Without, terms.Ahead, terms.Due, terms.Holds, terms.Observe,
    terms.Summary, terms.Key, terms.Peek, terms.Numbered, terms.Weight, sympy.asin, sympy.acos,
    sympy.atan, terms.Own,
)  # fmt: skip
_KEEPS_INFINITY = (sympy.Add, sympy.Mul, sympy.Abs, terms.Where)
_PROTECT = "Protect it with where(...), only_if= or a guard, or narrow a range."


@frozen(eq=False)
class Hazard:
    """A part of an expression that has no value if ``condition`` is true."""

    problem: str
    condition: Term | None  # None: it cannot be told
    gap: Term | None = None  # about zero where the trouble begins
    within: tuple[Path, ...] = ()  # the Aux and Output variables that it is read through
    remedy: str = _PROTECT
    is_infinity: bool = False  # which does harm only as a flow, or less another
    refusal: str = ""  # in the engine's message, if it finds this as it makes the entity


@frozen(eq=False)
class Site:
    role: Role
    owner: spec.Element
    moment: Moment
    hazard: Hazard
    event: spec.Event | None = None

    @property
    def mode(self) -> str | None:
        """On whose entry it is computed. None if that is at the entity's creation."""
        is_armed = self.moment == "arming" and isinstance(self.owner, spec.Edge)
        return self.owner.source if is_armed else None  # type: ignore[attr-defined]

    @property
    def is_bookkeeping(self) -> bool:
        """Whether it is about the queues and refs of a library block, and not about a number."""
        is_empty = "an empty" in self.hazard.problem
        return is_empty and self.role.is_ready_made(self.owner.name)


def negative(problem: str, value: Term, remedy: str = _PROTECT) -> Hazard:
    return Hazard(problem, build(sympy.Lt, value, ZERO), value, remedy=remedy)


class Sites:
    def __init__(self, root: Role) -> None:
        self.read: set[tuple[Role, str]] = set()
        self.named = cache(self.hazards_of_name)
        self.of = {role: list(self.sites(role)) for role in root.family()}
        for role in root.family():
            shown = role.kind.variables_of("aux", "output")
            inner = {v.name: self.hazards(v.value, role) for v in shown}
            self.of[role] += [
                Site(role, variable, "flowing", hazard)
                for variable in shown
                for hazard in inner[variable.name]
                if (role, variable.name) not in self.read and not role.is_ready_made(variable.name)
                if "no members" not in hazard.problem  # it only fails a run that uses it
            ]

    def sites(self, role: Role) -> Iterator[Site]:
        kind = role.kind

        def at(
            owner: spec.Element,
            moment: Moment,
            term: Term | None,
            when: Term = sympy.true,
            also: Hazard | None = None,
            members: Path = (),
            event: spec.Event | None = None,
        ) -> Iterator[Site]:
            for hazard in [*(self.hazards(term, role) if term is not None else ()), also]:
                is_rate = moment == "flowing" and isinstance(owner, spec.Flow | spec.Mode)
                if hazard and (is_rate or not hazard.is_infinity):
                    yield Site(role, owner, moment, _under(hazard, when, members), event)

        def during(modes: tuple[str | None, ...] | None) -> Term:
            names = [terms.Name((m,)) for m in modes or () if m and kind.modes[m].declared]
            return build(terms.AnyOf, *names) if len(names) > 1 else both(*names)

        for variable in kind.variables_of("param", "stock", "var", "input"):
            if not role.given(variable.name):
                yield from at(variable, "birth", variable.value)
        for memory, holder in kind.memories.items():
            if isinstance(memory, terms.Delayed):  # it records its signal even while none reads it
                signal, time, initial = memory.args
                is_instant = build(sympy.Le, time, ZERO)
                instant = Hazard("have a delay of 0 or less", is_instant, time, refusal="a length")
                yield from at(holder, "flowing", signal)
                yield from at(holder, "birth", time, also=instant)
                yield from at(holder, "birth", initial)
        for flow in kind.flows.values():
            yield from at(flow, "flowing", flow.rate, during(flow.during))
        for name, mode in kind.modes.items():
            yield from at(mode, "watching", mode.invariant, during((name,)))
            for rate in mode.rates.values():
                yield from at(mode, "flowing", rate, during((name,)))
        for edge in kind.edges.values():
            active = during((edge.source,))
            for event in edge.events:
                moment: Moment = "arming" if event.kind == "after" else "watching"
                for argument in event.arguments:
                    sign = _wrong_sign(event, argument) if argument is event.arguments[0] else None
                    when = active if moment == "watching" else sympy.true
                    yield from at(edge, moment, argument, when, sign, event=event)
                if event.kind == "guard":
                    when = both(active, event.arguments[0])
                    yield from at(edge, "watching", edge.only_if, when, event=event)
                else:
                    yield from at(edge, "offer", edge.only_if, event=event)
            computed = [*edge.reset.values(), *edge.targets.values()]
            computed += [v for send in edge.out for v in (*send.fields.values(), send.to)]
            for step in edge.do:
                computed += [*step.refs, step.amount, step.key, *step.values.values()]
                yield from at(edge, "taking", step.where, members=(step.subject or "",))
                if step.kind == "create":
                    yield from at(edge, "taking", None, also=_too_few(step.amount))
            for term in computed:
                yield from at(edge, "taking", term)
            if not all(chance.is_Number for chance in edge.targets.values()):
                yield from at(edge, "taking", None, also=_no_distribution([*edge.targets.values()]))
            for name, value in edge.reset.items():
                if kind.variables[name].non_negative:
                    yield from at(edge, "taking", None, also=_overdraft(name, value))
        for component in kind.components.values():
            yield from at(component, "birth", component.size, also=_too_few(component.size))
            for path, value in component.values.items():
                if getattr(component.kind.find(path), "kind", "") != "draw":
                    members = kind.population_of((component.name, *path))
                    yield from at(component, "birth", value, members=members)
        for link in kind.signal_maps.values():
            members = kind.population_of(link.target)
            moment = "passing" if link.sampled else "flowing"
            yield from at(link, moment, link.source, during(link.during), members=members)
        for route in kind.event_maps.values():
            yield from at(route, "passing", route.where, during(route.during))
            delivered = both(during(route.during), route.where)
            for value in route.fields.values():
                yield from at(route, "passing", value, delivered)
            if route.delay is not None:
                yield from at(route, "passing", route.delay, delivered, _early(route.delay))

    def hazards(self, term: Term, role: Role) -> list[Hazard]:
        parts = term.args
        if isinstance(term, terms.Name):
            return self.named(role, term.value)
        if isinstance(term, terms.Delayed):
            return []
        if isinstance(term, terms.Aggregate) and len(parts) == 5:
            kind, population, value, where, via = parts
            inner = self.hazards(where, role) + [
                _under(h, where) for h in self.hazards(value, role)
            ]
            found = [_under(hazard, sympy.true, population.value, via) for hazard in inner]
            nobody = build(sympy.Not, for_some(population.value, where, via))
            if kind.value in ("mean", "smallest", "largest"):
                problem = f"take the {kind.value} of no members"
                found.append(Hazard(problem, nobody, is_infinity=kind.value != "mean"))
            return found
        inside = [self.hazards(part, role) for part in parts]
        if not isinstance(term, _KEEPS_INFINITY):
            inside = [[h for h in hazards if not h.is_infinity] for hazards in inside]
        elif (
            isinstance(term, sympy.Add) and sum(any(h.is_infinity for h in hs) for hs in inside) > 1
        ):
            inside = [[evolve(h, is_infinity=False) for h in hazards] for hazards in inside]
        if isinstance(term, terms.Where):
            inside[1] = [_under(hazard, parts[0]) for hazard in inside[1]]
            inside[2] = [_under(hazard, build(sympy.Not, parts[0])) for hazard in inside[2]]
        elif isinstance(term, terms.AllOf | terms.AnyOf):  # any one part can settle the matter
            plain = [part for part, hazards in zip(parts, inside, strict=True) if not hazards]
            if isinstance(term, terms.AnyOf):
                plain = [build(sympy.Not, part) for part in plain]
            inside = [[_under(hazard, both(*plain)) for hazard in hazards] for hazards in inside]
        found = [*(hazard for hazards in inside for hazard in hazards), *_own_hazards(term, role)]
        return list({(h.problem, h.condition): h for h in found}.values())

    def hazards_of_name(self, role: Role, path: Path) -> list[Hazard]:
        owner, name = role.at(path[:-1]), path[-1]
        variable = owner.kind.variables.get(name)
        if variable is None or variable.kind not in ("aux", "output", "draw"):
            return []
        self.read.add((owner, name))
        value, origin = owner.given(name) or (variable.value, owner)
        origin = origin or owner.lineage[-1]
        found = self.hazards(value, origin)
        if not role.contains(origin):  # a Draw that is configured from further out
            return [Hazard(h.problem, None) for h in found if not _is_never(h.condition, origin)]
        prefix, pace = origin.path[len(role.path) :], origin.pace / role.pace

        def seen_from_outside(part: Term) -> Term | None:
            if part == terms.NOW and pace != 1:
                return build(sympy.Mul, sympy.Float(float(pace)), part)
            is_named = isinstance(part, terms.Name | terms.Whole)
            return type(part)(prefix + part.value) if is_named else None

        def moved(term: Term | None) -> Term | None:
            if term is None or not prefix:
                return term
            if any(isinstance(part, terms.Delayed | terms.Noise) for part in terms.walk(term)):
                return None  # only the entity itself can read these
            return terms.rewrite(term, seen_from_outside)

        return [
            evolve(
                hazard,
                condition=moved(hazard.condition),
                gap=moved(hazard.gap),
                within=(path, *(prefix + inner for inner in hazard.within)),
            )
            for hazard in found
        ]


def _is_never(condition: Term | None, origin: Role) -> bool:
    reading = Reading(World(origin.lineage[-1]))
    return condition is not None and reading.truth(condition, Place(origin)) is FALSE


def _under(hazard: Hazard, when: Term, members: Path = (), via: Term = terms.ABSENT) -> Hazard:
    if hazard.condition is None:
        return hazard
    condition = both(when, hazard.condition)
    if members:
        return evolve(hazard, condition=for_some(members, condition, via), gap=None)
    return evolve(hazard, condition=condition)


def _early(delay: Term) -> Hazard:
    remedy = "Write maximum(delay, 0) if that means now, or use a distribution that is positive."
    return negative("have a negative delay", delay, remedy)


def _too_few(number: Term | None) -> Hazard | None:
    if number is None or isinstance(number, sympy.Number):
        return None
    remedy = "Write maximum(number, 0) if that means none."
    return negative("ask for a negative number of members", number, remedy)


def _of_nothing(what: str, length: Term) -> Hazard:
    remedy = "Test its .length first, in the guard or with only_if=."
    return Hazard(f"take .{what} of an empty queue", build(sympy.Le, length, ZERO), remedy=remedy)


def _overdraft(stock: str, value: Term) -> Hazard:
    remedy = "Test with only_if= that it has enough, or write maximum(..., 0)."
    problem = f"make the non_negative stock '{stock}' negative"
    return Hazard(problem, build(sympy.Lt, value, sympy.Float(-OVERDRAFT)), remedy=remedy)


def _wrong_sign(event: spec.Event, value: Term) -> Hazard | None:
    if event.kind == "rate":
        remedy = "Write maximum(hazard, 0) if that means none."
        return negative("have a negative hazard", value, remedy)
    if event.kind == "every":
        return Hazard("have a period of 0 or less", build(sympy.Le, value, ZERO), value)
    return _early(value) if event.kind == "after" else None


def _own_hazards(term: Term, role: Role) -> Iterator[Hazard]:
    parts = term.args
    if isinstance(term, terms.GraphMeasure) and parts[1].value in (components, clustering):
        return
    if parts and not isinstance(term, _DEFINED):
        functions = (part for part in parts if isinstance(part, terms.PythonFunction))
        what = next((f"the function '{function}'" for function in functions), type(term).__name__)
        yield Hazard(f"get no value from {what}", None, remedy="Cover it with a test.")
    elif isinstance(term, sympy.Mod):
        yield Hazard("divide by zero", build(sympy.Eq, parts[1], ZERO), parts[1])
    elif isinstance(term, sympy.Pow):
        base, exponent = parts
        is_known = isinstance(exponent, sympy.Number)
        if not is_known or exponent < 0:
            inverts = sympy.true if is_known else build(sympy.Lt, exponent, ZERO)
            yield Hazard("divide by zero", both(inverts, build(sympy.Eq, base, ZERO)), base)
        if not is_known or not float(exponent).is_integer():
            is_root = build(sympy.Ne, exponent, build(sympy.floor, exponent))
            root = negative("take a root of a negative number", base)
            yield root if is_known else _under(root, is_root)
    elif isinstance(term, sympy.asin | sympy.acos):
        excess = build(sympy.Add, build(sympy.Abs, parts[0]), sympy.S.NegativeOne)
        yield Hazard("take an arcsin or arccos beyond -1 to 1", build(sympy.Gt, excess, ZERO))
    elif isinstance(term, sympy.log):
        problem = "take the log of a number that is not positive"
        yield Hazard(problem, build(sympy.Le, parts[0], ZERO), parts[0])
    elif isinstance(term, terms.First | terms.Rest):
        what = "first" if isinstance(term, terms.First) else "rest"
        yield _of_nothing(what, build(terms.Length, parts[0]))
    elif isinstance(term, terms.Due):
        yield _early(parts[2])
    elif isinstance(term, terms.Peek) and (part := part_named(parts[0], role)):
        if (part, parts[1].value) == ("queue", "first"):
            length = terms.Attribute("length")
            length.location = parts[1].location
            yield _of_nothing("first", build(terms.Peek, parts[0], length))
    elif isinstance(term, terms.Peek):
        yield Hazard(f"read '{parts[1]}' through an empty ref", build(terms.IsEmpty, parts[0]))
    elif isinstance(term, terms.Random):
        yield from _impossible_parameters(parts[0].value, parts[1:])
    elif isinstance(term, sympy.tan):
        cosine = build(sympy.cos, parts[0])
        yield Hazard("take the tan of a right angle", build(sympy.Eq, cosine, ZERO), cosine)


def _impossible_parameters(name: str, given: Sequence[Term]) -> Iterator[Hazard]:
    for value, rule in zip(given, VALID.get(name, ""), strict=False):
        if rule in "0p":
            yield negative(f"give {name}() a negative parameter", value)
        if rule in "+q":
            yield Hazard(f"give {name}() a parameter of 0 or less", build(sympy.Le, value, ZERO))
        if rule in "pq":
            problem, remedy = f"give {name}() a probability above 1", "Write minimum(p, 1)."
            yield Hazard(problem, build(sympy.Gt, value, sympy.S.One), remedy=remedy)
    if name in ("uniform", "triangular", "integers"):
        passes = sympy.Ge if name == "integers" else sympy.Gt
        crossed = [build(passes, *pair) for pair in itertools.pairwise(given)]
        yield Hazard(f"give {name}() bounds that are out of order", _either(crossed))
    elif name == "choice":
        yield _no_distribution(given[len(given) // 2 :])


def _no_distribution(chances: Sequence[Term]) -> Hazard:
    excess = build(sympy.Abs, build(sympy.Add, *chances, sympy.S.NegativeOne))
    wrong = [build(sympy.Lt, chance, sympy.Float(-1e-12)) for chance in chances]  # as the engine
    wrong.append(build(sympy.Gt, excess, sympy.Float(1e-9)))
    problem = "have probabilities that are negative or do not add up to 1"
    return Hazard(problem, _either(wrong), remedy="Write one as 1 less the others.")


def _either(conditions: list[Term]) -> Term:
    return build(terms.AnyOf, *conditions) if conditions[1:] else conditions[0]
