"""The symbols of one model: its variables, its constants, and what may arrive at its ports."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path, Term
from habm.verification.functions import Functions
from habm.verification.interference import Interference
from habm.verification.logic import TRUE, Formula, all_of, any_of, at_least, equal, within
from habm.verification.places import Place, is_ref
from habm.verification.polynomials import ONE, ZERO, Polynomial, constant, decimal
from habm.verification.reading import MOST_DEPTH, Reading
from habm.verification.roles import Birth, Role, Route

FIRST_TEXT = 10**12  # strings are numbered from here
MOST_LISTED = 16  # values or senders that are told apart

Fields = dict[str, Polynomial]


class World:
    """With ``loose_ends``, an input or InPort that nothing is coupled to may get anything."""

    def __init__(self, root: Role, loose_ends: bool = False) -> None:
        self.root, self.loose_ends = root, loose_ends
        self.functions = Functions()
        self.texts: dict[str, Polynomial] = {}
        self.made: dict[Hashable, Polynomial] = {}
        self.states: dict[tuple[Role, str, bool, int], Polynomial] = {}
        self.fractional: dict[Role, set[str]] = {}
        self.may_fire: Callable[[Role, spec.Edge], bool] = lambda role, edge: True

    @cached_property
    def has_removals(self) -> bool:
        return any(role.component.is_population and role.may_lose for role in self.root.family())

    @cached_property
    def interference(self) -> Interference:
        return Interference(self.root)

    def once(self, key: Hashable, make: Callable[[], Polynomial]) -> Polynomial:
        if key not in self.made:
            self.made[key] = make()
        return self.made[key]

    @property
    def start(self) -> Polynomial:
        return decimal(self.root.kind.start or 0)

    def text(self, text: str) -> Polynomial:
        return self.texts.setdefault(text, constant(FIRST_TEXT + len(self.texts)))

    def state(self, role: Role, name: str, is_before: bool = False, copy: int = 0) -> Polynomial:
        """Beside variables: ``mode``, the root's ``time``, ``#count`` and the ``#`` of a timer."""
        is_before = is_before and name != "time"
        kind = role.kind.variables[name].kind if name in role.kind.variables else name
        has_floor = role.is_never_negative(name)

        def define(y: Polynomial) -> Formula:
            if kind == "mode":
                return any_of(equal(y, self.text(mode)) for mode in role.kind.modes)
            if kind == "#count" and not (role.may_gain and role.may_lose):
                size = self.size(role, copy)
                return at_least(y) & (at_least(y, size) if role.may_gain else at_least(size, y))
            if kind == "ref":
                return equal(y) | equal(y, 1)
            if kind == "var" and name in role.unfollowed_variables:
                return self.one_of_its_values(y, role, name)
            if kind == "time":
                return at_least(y, self.start)
            return at_least(y) if has_floor or kind == "#count" else TRUE

        def make() -> Polynomial:
            is_timer = name[0] == "#" and name != "#count"
            moves = is_timer or name == "time" or name in role.kind.moving_stocks
            is_whole = not moves and name not in self.fractions_of(role)
            return self.functions.new(
                "state", define, role=role, name=name, is_before=is_before, copy=copy,
                moves=moves, is_whole=is_whole,
            )  # fmt: skip

        if (key := (role, name, is_before, copy)) not in self.states:
            made = make()  # which may have asked for this very symbol
            self.states.setdefault(key, made)
        return self.states[key]

    def one_of_its_values(self, y: Polynomial, role: Role, name: str) -> Formula:
        """Of a var that is only ever set afresh, from params and draws."""
        values = [edge.reset[name] for edge in role.kind.edges.values() if name in edge.reset]
        parts = (part for value in values for part in terms.walk(value))
        read = (role.kind.find(part.value) for part in parts if isinstance(part, terms.Name))
        if role.has_actions or any(getattr(element, "kind", "") != "param" for element in read):
            return TRUE
        other = Reading(self).other()
        first = self.initial(role, name, other.copy)
        return equal(y, first) | any_of(equal(y, other.number(v, Place(role))) for v in values)

    def fractions_of(self, role: Role) -> set[str]:
        """The stocks and vars that may hold something other than a whole number."""
        if role not in self.fractional:
            names = [variable.name for variable in role.kind.variables_of("stock", "var")]
            self.fractional[role] = set(names)  # in case an initial value asks
            found = {n for n in names if role.has_actions or not self.initial(role, n).is_whole}
            found.update(role.kind.moving_stocks)
            resets = [item for edge in role.kind.edges.values() for item in edge.reset.items()]
            while more := {
                name
                for name, value in resets
                if name in names and name not in found and not self.is_whole(value, role, found)
            }:
                found |= more
            self.fractional[role] = found
        return self.fractional[role]

    def is_whole(self, term: Term, role: Role, fractional: set[str]) -> bool:
        if isinstance(term, sympy.Add | sympy.Mul | terms.Minimum | terms.Maximum | sympy.Abs):
            return all(self.is_whole(part, role, fractional) for part in term.args)
        if isinstance(term, terms.Name) and len(term.value) == 1:
            if getattr(role.kind.find(term.value), "kind", "") in ("stock", "var"):
                return term.value[0] not in fractional
        if isinstance(term, terms.Where):
            test = Reading(self).other().truth(term.args[0], Place(role))
            if not any(Reading(self).moves(part.gap) for part in test.comparisons()):
                return all(self.is_whole(part, role, fractional) for part in term.args[1:])
        return Reading(self).other().number(term, Place(role)).is_whole

    def is_open(self, role: Role, variable: spec.Variable) -> bool:
        """Whether a param or input is checked over all its values, and not just for one."""
        given = role.given(variable.name)
        if (given and given[1]) or (variable.kind == "input" and role.couplings(variable.name)):
            return False
        if variable.range is not None:
            return not role.is_ready_made(variable.name)
        is_number = isinstance(variable.value, sympy.Number)
        is_loose = variable.kind == "input" and self.loose_ends and is_number and not given
        return is_loose and not spec.is_private(role.name_of(variable.name))

    def signal(self, role: Role, variable: spec.Variable, copy: int) -> Polynomial:
        """An open input, which may change in any way within its range."""
        low, high = map(decimal, variable.range or (-math.inf, math.inf))
        default = self.initial(role, variable.name, copy)
        return self.once(
            ("signal", role, variable.name, copy),
            lambda: self.functions.new(
                "free",
                lambda y: within(y, low, high) | equal(y, default),
                role=role, name=variable.name, copy=copy, moves=True, is_signal=True,
                is_chosen=True,
            ),
        )  # fmt: skip

    def size(self, population: Role, copy: int) -> Polynomial:
        """At the start."""
        assert population.parent and population.component.size is not None
        network, term = population.parent, population.component.size
        copy = copy if network.is_member else 0

        def make() -> Polynomial:
            size = _AtBirth(self, network.scope, copy).number(term, Place(network))
            if not size.symbols:
                return size
            return self.functions.new(
                "constant", lambda y: at_least(y) & at_least(size).implies(equal(y, size)),
                role=network, copy=copy,
            )  # fmt: skip

        return self.once(("size", population, copy), make)

    def initial(self, role: Role, name: str, copy: int = 0) -> Polynomial:
        """A param, or the first value of a variable, ``mode``, ``#index`` or ``#birth``."""
        copy = copy if role.is_member else 0
        key = "initial", role, name, copy
        if key not in self.made:
            self.made[key] = self.functions.new("constant", role=role)  # in case it asks for itself
            self.made[key] = self.first_value(role, name, copy)
        return self.made[key]

    def first_value(self, role: Role, name: str, copy: int) -> Polynomial:
        def named(define: Callable[[Polynomial], Formula], **facts: bool) -> Polynomial:
            return self.functions.new("constant", define, role=role, name=name, copy=copy, **facts)

        if name == "#birth":
            is_late = any(r.component.is_population and r.may_gain for r in role.lineage)
            return named(lambda y: at_least(y, self.start)) if is_late else self.start
        if name == "#index":
            size = ZERO if role.may_gain else self.size(role, copy)
            last = size - 1 if not size.symbols and size.offset else decimal(math.inf)
            return named(lambda y: within(y, ZERO, last), is_whole=True)
        variable = role.kind.variables.get(name)
        if role.takes_strangers or (variable and variable.kind == "ref" and role.is_member):
            is_count = bool(variable and variable.kind in ("ref", "queue"))
            return named(at_least if is_count else lambda _: TRUE, is_whole=is_count)
        if variable and variable.kind in ("ref", "queue"):
            return named(lambda y: within(y, ZERO, ONE)) if role.given(name) else ZERO
        births = (role.scope.births if role.is_member else []) or [Birth()]
        values = list(dict.fromkeys(self.value_at(role, name, birth, copy) for birth in births))
        if variable and variable.kind == "param" and self.is_open(role, variable):
            path = (*role.path[len(role.scope.path) :], name)
            if not all(path in (birth.values or ()) for birth in births):
                low, high = map(decimal, variable.range or ())
                return named(
                    lambda y: within(y, low, high) | any_of(equal(y, value) for value in values),
                    is_chosen=True,
                )
        is_fixed = all(symbol.nature == "constant" for symbol in values[0].symbols)
        if len(values) == 1 and is_fixed and not (role.is_member and values[0].symbols):
            return values[0]
        is_whole = all(value.is_whole for value in values)
        return named(lambda y: any_of(equal(y, value) for value in values), is_whole=is_whole)

    def value_at(self, role: Role, name: str, birth: Birth, copy: int) -> Polynomial:
        reading, scope = _AtBirth(self, role.scope, copy), role.scope
        for outer in role.lineage[1:]:  # a member of an outer population may bring its own values
            if outer.component.is_population and outer is not scope:
                path = (*role.path[len(outer.path) :], name)
                if any(path in (other.values or ()) for other in outer.births):
                    return reading.anything()
        path, fields = (*role.path[len(scope.path) :], name), None
        if birth.edge and birth.values and path in birth.values:
            term, network = birth.values[path], scope.parent
            if network and birth.edge.events[0].kind == "message":
                fields = self.contents(network, birth.edge.events[0].port, reading.depth)
        elif given := role.given(name):
            term, network = given
        elif name == "mode":
            return self.text(next(iter(role.kind.modes)))
        else:
            term, network = role.kind.variables[name].value, role
        if isinstance(term, terms.PerMember):
            return self.one_of(term.value, scope, copy)
        return reading.number(term, Place(network or self.root, fields, scope))

    def one_of(self, given: tuple[str, ...], population: Role, copy: int) -> Polynomial:
        """A sequence with a value for each member."""
        read = self.text if isinstance(given, tuple) else decimal
        distinct = sorted(set(given))
        is_whole = isinstance(given, tuple) or all(float(v).is_integer() for v in distinct)

        def define(y: Polynomial) -> Formula:
            if not distinct:
                return TRUE
            if len(given) <= MOST_LISTED and not population.may_gain:
                index = self.initial(population, "#index", copy)
                listed = any_of(equal(index, k) & equal(y, read(v)) for k, v in enumerate(given))
                return listed | at_least(index, len(given))
            if len(distinct) <= MOST_LISTED or isinstance(given, tuple):
                return any_of(equal(y, read(value)) for value in distinct)
            return within(y, read(distinct[0]), read(distinct[-1]))

        return self.functions.new("constant", define, is_whole=is_whole)

    # Messages

    def routes(self, role: Role, port: Path) -> list[Route]:
        return role.routes(port, self.loose_ends)

    def senders(self, route: Route) -> Iterator[tuple[spec.Edge, spec.Send | None]]:
        if route.sender:
            sendings = route.sender.sendings(route.port)
            yield from (item for item in sendings if self.may_fire(route.sender, item[0]))

    def arrival(
        self, role: Role, port: Path, routes: list[Route], depth: int = 0, is_sent: bool = True
    ) -> tuple[Fields, Formula]:
        """A message's fields, and what they meet. With `is_sent`, also that it can be sent."""
        declared = role.kind.find(port)
        assert isinstance(declared, spec.Port)
        ways = [(route, *sending) for route in routes for sending in self.senders(route)]
        is_open = any(route.sender is None for route in routes)
        fields = {
            name: self.functions.new(
                "free", role=role, name=".".join((*port, name)), is_chosen=is_open
            )
            for name in declared.fields
        }
        if is_open or depth >= MOST_DEPTH or len(ways) > MOST_LISTED or not (ways or is_sent):
            return fields, TRUE
        options = []
        for route, edge, send in ways:
            then = Reading(self).other()
            then.depth = depth + 1
            values, conditions = self.sent(then, route, edge, send)
            same = all_of(equal(fields[name], values[name]) for name in fields if name in values)
            options.append(same & conditions if is_sent else same)
        return fields, any_of(options)

    def contents(self, role: Role, port: Path, depth: int) -> Fields:
        fields, meet = self.arrival(role, port, self.routes(role, port), depth, is_sent=False)
        for value in fields.values():
            next(iter(value.symbols)).definition = meet
        return fields

    def sent(
        self, then: Reading, route: Route, edge: spec.Edge, send: spec.Send | None
    ) -> tuple[Fields, Formula]:
        """The fields at the end of a route, and the conditions for getting there."""
        assert route.sender
        if send is None:
            return {}, TRUE
        sender, event = route.sender, edge.events[0]
        has_message = len(edge.events) == 1 and event.kind == "message"
        place = Place(
            sender, self.contents(sender, event.port, then.depth) if has_message else None
        )
        met = [then.truth(edge.only_if, place)]
        if len(edge.events) == 1 and event.kind in ("guard", "becomes"):
            met.append(then.truth(event.arguments[0], place))
        conditions = [then.in_modes(sender, edge.source and [edge.source]), *map(then.holds, met)]
        values = {n: then.number(v, place) for n, v in send.fields.items() if not is_ref(v, place)}
        if not any(value.symbols for value in values.values()):
            conditions = []  # they would say no more than that the edge is live
        for network, coupling in route.hops:
            later = then.other()  # it may be another member, or after a delay
            place = Place(network, values, self.root)
            conditions.append(later.in_modes(network, coupling.during))
            conditions.append(later.holds(later.truth(coupling.where, place)))
            values = {
                name: later.number(term, place)
                for name, term in coupling.fields.items()
                if not is_ref(term, place)
            }
        return values, all_of(conditions)


class _AtBirth(Reading):
    """The state in which the entities of one scope come about."""

    draws = "constant"

    def __init__(self, world: World, scope: Role, copy: int) -> None:
        super().__init__(world)
        self.scope, self.copy, self.depth = scope, copy, int(bool(copy))
        self.around = self.other()

    def state(self, role: Role, name: str) -> Polynomial:
        if name == "time":
            return self.world.initial(self.scope, "#birth", self.copy)
        return self.world.initial(role, name, self.copy)

    def now(self) -> Polynomial:
        return self.state(self.scope, "time")

    def reader_of(self, role: Role) -> Reading:
        return self if role.scope is self.scope else self.around

    def input(self, role: Role, variable: spec.Variable) -> Polynomial:
        return self.around.input(role, variable)

    def delayed(self, term: Term, place: Place) -> Polynomial:
        return self.around.delayed(term, place)
