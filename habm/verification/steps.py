"""All that can happen next in a location, as formulas on the state before it and after it.

Each run of the engine is a sequence of these steps and of flows in settled locations. The reverse
is not so: what the group does not follow is left free.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Literal

import sympy
from attrs import frozen

from habm.formalism import specification as spec
from habm.formalism.terms import Path
from habm.verification.locations import Group, Letter, Location
from habm.verification.logic import (
    FALSE,
    TRUE,
    Formula,
    above,
    all_of,
    any_of,
    at_least,
    equal,
    within,
)  # fmt: skip
from habm.verification.places import Place
from habm.verification.polynomials import ZERO, Polynomial, sources
from habm.verification.reading import Reading
from habm.verification.roles import Role, Route
from habm.verification.solver import GivenUp
from habm.verification.triggers import CONDITIONS, Option
from habm.verification.world import Fields, World

MOST_MAIL = 6  # messages under way at once
FEW_EDGES = 60  # up to here, the state just after each may have facts of its own

# What is told apart: modes; also values; also the edge that has just been taken.
Detail = Literal["modes", "values", "edges"]
Values = dict[tuple[Role, str], Polynomial]


@frozen(eq=False, repr=False)  # networkx writes out the nodes between which it finds no path
class Step:
    source: Location | None  # None for the start
    target: Location
    formula: Formula
    values: Values  # what it assigns, in the state before it
    option: Option | None = None
    enabled: Formula = TRUE
    place: Place | None = None  # with the fields of its message
    letter: Letter | None = None


class Machine(Group):
    """With ``trusts_invariants``, a run is taken to end where it breaks one."""

    def __init__(
        self, world: World, roles: list[Role], detail: Detail, trusts_invariants: bool
    ) -> None:
        super().__init__(world, roles, is_fine=detail != "modes")
        self.trusts_invariants = trusts_invariants
        self.is_small = followed_edges(roles) <= FEW_EDGES
        self.recalls_edges = detail == "edges"
        self.known_steps: dict[Location, list[Step]] = {}
        self.arrivals: dict[object, tuple[Fields, Formula]] = {}
        self.domains: dict[tuple[Location, bool], Formula] = {}
        self.listeners: dict[tuple[Role, str], list[tuple[Role, Path, Route]]] = {}
        self.open_routes: dict[tuple[Role, Path], list[Route]] = {}
        for role in self.roles:
            for port in (event.port for event in role.kind.events if event.kind == "message"):
                self.open_routes[role, port] = []
                for route in world.routes(role, port):
                    if route.sender and self.is_followed(route):
                        key = route.sender, route.port
                        self.listeners.setdefault(key, []).append((role, port, route))
                    else:
                        self.open_routes[role, port].append(route)
        for listeners in self.listeners.values():
            if len({receiver for receiver, _, _ in listeners}) < len(listeners):
                raise GivenUp("one message reaches an entity in two ways")

    def is_followed(self, route: Route) -> bool:
        """Whether each message is sure to arrive, at once, from within the group."""
        sender = route.sender
        if not self.is_fine or sender is None or sender not in self.roles:
            return False
        sendings = sender.sendings(route.port)
        is_plain = all(s and s.to is None and e not in sender.unfollowed for e, s in sendings)
        return is_plain and all(
            network.at(end[:-1]).scope is network.scope is sender.scope
            and (hop.where, hop.delay, hop.via, hop.to) == (sympy.true, None, None, "all")
            and hop.during is None
            and not any(holder.can_stop for holder in network.at(end[:-1]).lineage)
            for network, hop in route.hops
            for end in (hop.source, hop.target)
        )

    def domain(self, location: Location, is_before: bool = False) -> Formula:
        """What is true in a settled location for as long as time goes on passing."""
        if (location, is_before) not in self.domains:
            reading = self.reading(location, is_before)
            parts = [self.is_quiet(location, is_before)]
            for option in self.watched(location):
                if option.event not in location.primed:
                    parts.append(reading.just(option.condition(reading)))
            for role in self.roles if self.trusts_invariants else ():
                parts.append(~reading.holds(~self.invariant(role, reading)))
            self.domains[location, is_before] = all_of(parts)
        return self.domains[location, is_before]

    def starts(self) -> Iterator[Step]:
        world, scope = self.world, self.roles[0].scope
        if scope.is_member and not scope.takes_strangers and not scope.births:
            return
        choices = [
            [(mode, equal(world.initial(r, "mode"), world.text(mode))) for mode in r.kind.modes]
            for r in self.roles
        ]
        possible = ([item for item in choice if item[1] is not FALSE] for choice in choices)
        for chosen in itertools.product(*possible):
            flags = tuple(world.initial(*flag) for flag in self.flags)
            fresh = frozenset() if scope.takes_strangers else frozenset(self.memories)
            target = Location(tuple(mode for mode, _ in chosen), flags, fresh=fresh)
            after = self.reading(target)
            values = {key: world.initial(*key) for key in self.variables}
            parts = [test for _, test in chosen] + [
                equal(after.now(), world.initial(scope, "#birth"))
            ]
            for (role, event), name in self.running_timers(target).items():
                values[role, name] = self.first_wait(role, event, after)
            parts += [equal(after.state(*key), value) for key, value in values.items()]
            yield Step(None, target, all_of(parts), values)

    def first_wait(self, role: Role, event: spec.Event, reading: Reading) -> Polynomial:
        if role.takes_strangers:
            return self.world.functions.new("free")
        period, *first = (reading.number(time, Place(role)) for time in event.arguments)
        if event.kind == "after":
            return period
        start = first[0] if first else self.world.start * role.pace + period
        birth = self.world.initial(role.scope, "#birth") * role.pace
        if not (birth.symbols or start.symbols) and start.offset >= birth.offset:
            return start - birth

        def define(y: Polynomial) -> Formula:
            is_ahead = at_least(start, birth)
            later = above(period).implies(within(y, ZERO, period))
            return (is_ahead & equal(y, start - birth)) | (~is_ahead & later)

        return self.world.functions.new("free", define)

    def steps(self, location: Location) -> list[Step]:
        if location not in self.known_steps:
            found = [*self.transitions(location), *self.settlings(location)]
            found += self.removals(location)
            self.known_steps[location] = [step for step in found if step.formula is not FALSE]
        return self.known_steps[location]

    def step(
        self, source: Location, target: Location, test: Formula, values: Values, **labels: object
    ) -> Step:
        before, after = self.reading(source, True), self.reading(target)
        timers = [(role, name) for (role, _), name in self.running_timers(target).items()]
        values = {key: values.get(key) or before.state(*key) for key in self.variables + timers}
        changes = all_of(_assigns(after, *key, value) for key, value in values.items())
        return Step(source, target, test & changes, values, enabled=test, **labels)  # type: ignore[arg-type]

    def settlings(self, location: Location) -> Iterator[Step]:
        """The instant ends or, as time passes, the condition of a Becomes turns false."""
        unsure = [o.event for o in self.watched(location) if o.event not in location.primed]
        for count in range(int(location.is_settled), len(unsure) + 1):
            for primed in itertools.combinations(unsure, count):
                target = Location(
                    location.modes, location.flags, location.primed.union(primed),
                    spent=location.spent, is_settled=True,
                )  # fmt: skip
                if not location.mail:
                    yield self.step(location, target, self.domain(target), {})

    def removals(self, location: Location) -> Iterator[Step]:
        """A removed entity leaves each queue and each ref."""
        held = [(r, n) for r, n in self.variables if r.kind.variables[n].kind in ("ref", "queue")]
        if held and self.world.has_removals:
            before = self.reading(location, True)
            values = {key: self.world.functions.new("free", is_whole=True) for key in held}
            fewer = [within(value, ZERO, before.state(*key)) for key, value in values.items()]
            some = any_of(above(before.state(*key), value) for key, value in values.items())
            target = location._replace(fresh=frozenset(), last=None, is_settled=False)
            yield self.step(location, target, all_of(fewer) & some, values)

    def transitions(self, location: Location) -> Iterator[Step]:
        before, waiting = self.reading(location, True), self.waiting(location)
        for option in waiting:
            for letter in self.letters_for(location, option):
                enabled, place = self.enabled(location, option, before, letter)
                if enabled is not FALSE:
                    yield from self.outcomes(location, option, enabled, place, letter)
        for letter in _next_letters(location.mail):
            if not any((o.role, o.event.port) == (letter.receiver, letter.port) for o in waiting):
                target = location._replace(mail=_without(location.mail, letter))
                yield self.step(location, target, TRUE, {}, letter=letter)

    def letters_for(self, location: Location, option: Option) -> list[Letter | None]:
        """None stands for any other cause of its event."""
        port = option.role, option.event.port
        return [None, *(m for m in _next_letters(location.mail) if (m.receiver, m.port) == port)]

    def enabled(
        self, location: Location, option: Option, reading: Reading, letter: Letter | None = None
    ) -> tuple[Formula, Place]:
        """Where an option can be the next transition."""
        role, event, place = option.role, option.event, Place(option.role)
        order, kind, *_ = option.rank
        if kind == CONDITIONS and any(waiting.order <= order for waiting in location.mail):
            return FALSE, place
        if event.kind == "message":
            occurs, place = self.message(location, option, reading, letter)
        else:
            occurs = self.occurs(location, option, reading)
        if occurs is FALSE:
            return FALSE, place
        waiting, parts = self.waiting(location), [occurs]
        if event.kind != "guard":
            parts.append(reading.holds(option.only_if(reading, place)))
            for earlier in option.before:
                is_next = event.kind == "message" or not _is_interrupted(earlier, option, waiting)
                if earlier.is_certain or (is_next and not earlier.draws):
                    parts.append(~earlier.only_if(reading, place))
        if event.kind != "message":  # a message has the order of its sender
            for rival in waiting:
                turns = [o.rank for o in waiting if (o.role, o.event) == (rival.role, rival.event)]
                latest = rival.rank if rival.event.kind == "guard" else max(turns)
                if latest < option.rank and (rival.role, rival.event) != (role, event):
                    parts.append(~self.is_due(rival, location, reading))
        return all_of(parts), place

    def occurs(self, location: Location, option: Option, reading: Reading) -> Formula:
        role, event, place = option.role, option.event, Place(option.role)
        if event.kind == "guard" or (role, event) in self.timers:
            return self.is_due(option, location, reading)
        if event.kind == "becomes":
            return self.becomes(location, option, reading)
        if event.kind == "rate":
            hazard = reading.number(event.arguments[0], place)
            if hazard.is_infinite:
                return TRUE
            between = self.domain(location, reading.is_before) if location.is_settled else FALSE
            return between & above(hazard)  # almost surely nothing else happens at that time
        if event.kind not in ("at", "every"):
            return TRUE
        if location.last and (location.last.role, location.last.event) == (role, event):
            return FALSE
        times = [reading.number(time, place) * (1 / role.pace) for time in event.arguments]
        if event.kind == "every":
            return at_least(reading.now(), times[1] if times[1:] else self.world.start + times[0])
        if len(times) > MOST_MAIL**2:
            return TRUE
        return any_of(equal(reading.now(), time) for time in times)

    def becomes(self, location: Location, option: Option, reading: Reading) -> Formula:
        condition = option.condition(reading)
        is_tame = all(map(reading.is_tame, condition.symbols))
        read = (symbol for part in condition.comparisons() for symbol in sources(part.gap))
        is_own = all(symbol.nature == "derived" or reading.is_tame(symbol) for symbol in read)
        if is_own and option.event in location.fresh:
            return FALSE
        if is_tame and location.is_settled:
            return reading.holds(condition) & (reading.just(~condition, -1) | ~condition)
        return reading.holds(condition)

    def message(
        self, location: Location, option: Option, reading: Reading, letter: Letter | None
    ) -> tuple[Formula, Place]:
        role, port = option.role, option.event.port
        routes = self.open_routes[role, port]
        if letter:
            routes = [route for route in self.world.routes(role, port) if self.is_followed(route)]
        elif not location.is_settled:
            routes = [route for route in routes if not route.is_between_instants]
        key = role, port, letter is None, location.is_settled
        if key not in self.arrivals:
            self.arrivals[key] = self.world.arrival(role, port, routes, is_sent=letter is None)
        fields, occurs = self.arrivals[key]
        if letter:
            return occurs, Place(role, fields | dict(letter.fields))
        if routes and all(route.is_between_instants for route in routes):
            occurs &= self.domain(location, reading.is_before)
        return occurs, Place(role, fields)

    def outcomes(
        self, source: Location, option: Option, test: Formula, place: Place, letter: Letter | None
    ) -> Iterator[Step]:
        role, event, edge, before = (
            option.role,
            option.event,
            option.edge,
            self.reading(source, True),
        )
        values = self.assigned(option, before, place)
        is_once = event.kind == "after" and self.is_fine or self.is_single_time(role, event)
        is_on_grid = event.kind in ("at", "every")
        middle = Location(
            source.modes,
            tuple(values.get(flag) or before.state(*flag) for flag in self.flags),
            source.primed - {event},
            frozenset({event}.intersection(self.memories)),
            source.spent | {(role, event)} if is_once else source.spent,
            _without(source.mail, letter) + tuple(self.letters(option, before, place)),
            option if self.recalls_edges or (self.is_fine and is_on_grid) else None,
        )
        if len(middle.mail) > MOST_MAIL:
            raise GivenUp("too many messages can be under way at once")
        if event.kind == "every" and (role, event) in self.timers:
            values[role, self.timers[role, event]] = before.number(event.arguments[0], place)
        labels = {"option": option, "place": place, "letter": letter}
        if not edge or not edge.targets:
            yield self.step(source, middle, test, values, **labels)
            return
        anew = role.renewed_on_entry
        for mode, chance in edge.targets.items():
            at = self.roles.index(role)
            target = middle._replace(
                modes=(*source.modes[:at], mode, *source.modes[at + 1 :]),
                primed=middle.primed - anew,
                fresh=middle.fresh | anew.intersection(self.memories),
                spent=frozenset(
                    (holder, e)
                    for holder, e in middle.spent
                    if not (holder is role and e in anew and e.kind == "after")
                ),
            )
            delays = {
                (role, name): self.reading(target).number(timer.arguments[0], Place(role))
                for (holder, timer), name in self.running_timers(target).items()
                if holder is role and timer in anew
            }
            is_possible = test & above(before.number(chance, place))
            yield self.step(source, target, is_possible, values | delays, **labels)

    def assigned(self, option: Option, reading: Reading, place: Place) -> Values:
        role, edge, values = option.role, option.edge, {}
        for name, term in edge.reset.items() if edge else ():
            read = reading.ref if role.kind.variables[name].kind == "ref" else reading.number
            values[role, name] = read(term, place)
        for queue in (step.into for step in (edge.do if edge else ()) if step.into):
            old = values.get((role, queue)) or reading.state(role, queue)
            values[role, queue] = old + self.world.functions.new("free", at_least, is_whole=True)
        for holder, name in self.variables if edge and edge.action else ():
            if holder is role:
                is_count = role.kind.variables[name].kind in ("ref", "queue")
                values[role, name] = self.world.functions.new(
                    "free", at_least if is_count else None
                )
        return values

    def letters(self, option: Option, reading: Reading, place: Place) -> Iterator[Letter]:
        for send in option.edge.out if option.edge else ():
            for receiver, port, route in self.listeners.get((option.role, send.port), ()):
                fields = {name: reading.number(term, place) for name, term in send.fields.items()}
                for network, hop in route.hops:
                    at = Place(network, fields)
                    fields = {name: reading.other().number(v, at) for name, v in hop.fields.items()}
                fixed = tuple(
                    (name, value)
                    for name, value in fields.items()
                    if all(s.nature == "constant" and not s.copy for s in value.symbols)
                )
                yield Letter(option.rank[0], receiver, port, fixed)


def followed_edges(roles: list[Role]) -> int:
    return sum(len(role.kind.edges) - len(role.unfollowed) for role in roles)


def _assigns(after: Reading, role: Role, name: str, value: Polynomial) -> Formula:
    """A reset below a stock's floor fails the run. It must stay possible, so that it is found."""
    new = after.state(role, name)
    has_floor = name in role.kind.variables and role.kind.variables[name].non_negative
    return equal(new, value) | (above(-value) & equal(new) if has_floor else FALSE)


def _next_letters(mail: tuple[Letter, ...]) -> list[Letter]:
    """For each port, the first of the lowest order. Ports of one receiver keep their turns too.

    Which receiver is next is left open.
    """
    lowest = min((letter.order for letter in mail), default=0)
    first: dict[Role, Letter] = {}
    for letter in mail:
        if letter.order == lowest:
            first.setdefault(letter.receiver, letter)
    return list(first.values())


def _without(mail: tuple[Letter, ...], letter: Letter | None) -> tuple[Letter, ...]:
    at = mail.index(letter) if letter else len(mail)
    return mail[:at] + mail[at + 1 :]


def _is_interrupted(earlier: Option, later: Option, waiting: list[Option]) -> bool:
    """Whether another transition can come between an event's turns at these two edges."""
    low, high = sorted((earlier.rank, later.rank))
    others = (option for option in waiting if option.event is not later.event)
    return low[0] != high[0] or any(low < option.rank < high for option in others)
