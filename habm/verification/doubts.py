"""What the inferred facts cannot rule out. A doubt is no fault until a run bears it out."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import sympy

from habm.formalism import specification as spec
from habm.verification.interference import Move
from habm.verification.locations import Location
from habm.verification.logic import FALSE, TRUE, Formula, all_of, any_of, equal
from habm.verification.places import Place, condition_of
from habm.verification.polynomials import Polynomial
from habm.verification.reach import Reach
from habm.verification.reading import Reading
from habm.verification.roles import Role
from habm.verification.sites import Site
from habm.verification.solver import Example
from habm.verification.stepping import Elsewhere
from habm.verification.steps import Step
from habm.verification.triggers import CONDITIONS, Option

MOST_EXAMPLES = 3  # of one doubt


class Overlap(NamedTuple):
    first: spec.Edge
    first_event: spec.Event
    second: spec.Edge
    second_event: spec.Event
    mode: str
    is_indirect: bool = False  # the two end alike in either sequence, unless others come between


class Breach(NamedTuple):
    """Of a mode's invariant: by an edge that lands outside it, or else by a flow."""

    mode: str
    edge: spec.Edge | None = None


Doubt = Overlap | Breach | Site
Doubts = dict[Doubt, list[Example]]


class Doubting:
    """With ``earlier``, only what a rougher analysis has left open is looked at."""

    def __init__(self, role: Role, reach: Reach, sites: list[Site], earlier: Doubts | None) -> None:
        self.role, self.reach, self.machine, self.sites = role, reach, reach.machine, sites
        self.earlier = earlier
        self.found: Doubts = {}
        for location in reach.facts:
            self.overlaps(location)
        for location, step, facts in self.states():
            self.breaches(location, step, facts)
        for site in sites:
            if site.hazard.condition is None:
                self.found[site] = []
            elif self.is_wanted(site) and not self.is_impossible(site):
                for formulas in self.occasions(site):
                    self.consider(site, formulas)

    def is_wanted(self, doubt: Doubt) -> bool:
        is_open = self.earlier is None or doubt in self.earlier or isinstance(doubt, Breach)
        most = MOST_EXAMPLES if self.machine.is_fine else 1
        return is_open and len(self.found.get(doubt, ())) < most

    def consider(self, doubt: Doubt, formulas: list[Formula]) -> None:
        if self.is_wanted(doubt) and (example := self.reach.ask(formulas)):
            self.found.setdefault(doubt, []).append(example)

    def states(self) -> Iterator[tuple[Location, Step | None, list[Formula]]]:
        """Each way to be somewhere: just after a step, or after time has passed."""
        for step in self.reach.taken:
            if not step.target.is_settled:
                yield step.target, step, self.reach.context(step)
        for location in self.reach.facts:
            if location.is_settled:
                yield location, None, self.reach.holding(location)

    def breaches(self, location: Location, step: Step | None, facts: list[Formula]) -> None:
        reading = self.machine.reading(location)
        mode, invariant = reading.modes[self.role], self.machine.invariant(self.role, reading)
        if invariant is TRUE:
            return
        at_rest = [*facts, self.machine.is_quiet(location)]
        edge = step.option.edge if step and step.option and step.option.role is self.role else None
        if edge and (edge.targets or edge.reset or edge.action):
            self.consider(Breach(mode, edge), [*at_rest, ~invariant])
            at_rest.append(invariant)
        self.consider(Breach(mode), [*at_rest, reading.holds(~invariant)])

    def overlaps(self, location: Location) -> None:
        machine, reading = self.machine, self.machine.reading(location)
        guards = [
            option
            for option in machine.waiting(location)
            if option.role is self.role and option.edge and option.rank[1] == CONDITIONS
        ]
        guards.sort(key=lambda option: option.rank)
        for first, second in itertools.combinations(guards, 2):
            assert first.edge and second.edge
            if first.rank[0] != second.rank[0] or first.edge is second.edge:
                continue
            # To share an event is the way to write "if, else", and rule 2 ranks an On edge last.
            is_shared = first.event is second.event
            if is_shared and (not first.is_certain or first.edge.source != second.edge.source):
                continue
            mode = reading.modes[self.role]
            doubt = Overlap(first.edge, first.event, second.edge, second.event, mode)
            indirect = doubt._replace(is_indirect=True)
            if not (self.is_wanted(doubt) or self.is_wanted(indirect)):
                continue
            watched = [self.watched(first, reading), self.watched(second, reading, is_shared)]
            if all(map(reading.is_tame, all_of(watched).symbols)):
                at_once = all_of(map(reading.holds, watched))
            else:  # that another's signal is on a threshold just as the mode begins is left out
                at_once = reading.holds(all_of(watched))
            formulas = [*self.reach.holding(location), at_once]
            if self.reach.ask(formulas):
                formulas.append(machine.enabled(location, first, reading)[0])
                if second.event.kind == "becomes":
                    formulas.append(machine.becomes(location, second, reading))
                unlike, clash = self.conflict(first, second, reading)
                self.consider(doubt, [*formulas, unlike, clash])
                moves = Move(self.role, first.edge), Move(self.role, second.edge)
                is_own = not all(self.role.is_ready_made(edge.name) for _, edge in moves)
                if is_own and clash is not TRUE and machine.world.interference.is_possible(*moves):
                    self.consider(indirect, [*formulas, unlike, ~clash])

    def watched(self, option: Option, reading: Reading, is_alone: bool = False) -> Formula:
        if option.event.kind == "guard" and not is_alone:
            return option.guard(reading)
        return option.condition(reading) & option.only_if(reading)

    def conflict(self, first: Option, second: Option, reading: Reading) -> tuple[Formula, Formula]:
        """Where they do not do the same, and where they cannot both be taken to the same end."""
        one, other = first.edge, second.edge
        assert one and other
        if any(edge.action or edge.do or len(edge.targets) > 1 for edge in (one, other)):
            return TRUE, TRUE
        after_one, after_other = self.after(first, reading), self.after(second, reading)
        has_same_effects = list(one.targets) == list(other.targets) and _sent(one) == _sent(other)
        unlike = self.differ(after_one, after_other) if has_same_effects else TRUE
        if first.event is second.event:
            return unlike, TRUE
        cases = [self.differ(self.after(second, after_one), self.after(first, after_other))]
        for option, later in (second, after_one), (first, after_other):
            assert option.edge
            mode = later.modes[self.role]
            if option.edge.source not in (None, mode) or self.role.kind.modes[mode].final:
                return unlike, TRUE
            cases.append(~later.holds(self.watched(option, later)))
            for value in (value for send in option.edge.out for value in send.fields.values()):
                place = Place(self.role)
                cases.append(~equal(later.number(value, place), reading.number(value, place)))
        return unlike, any_of(cases)

    def after(self, option: Option, reading: Reading) -> Reading:
        assert option.edge
        values = self.machine.assigned(option, reading, Place(self.role))
        modes = {**reading.modes, self.role: [*option.edge.targets, reading.modes[self.role]][0]}
        return Reading(self.machine.world, modes, {**reading.known, **values})

    def differ(self, one: Reading, other: Reading) -> Formula:
        if one.modes != other.modes:
            return TRUE
        keys = {**one.known, **other.known}
        return any_of(~equal(one.state(*key), other.state(*key)) for key in keys)

    def is_impossible(self, site: Site) -> bool:
        """In any state at all. So are most sites, such as a division by a param."""
        failing = Reading(self.machine.world).truth(site.hazard.condition, Place(self.role))
        if failing is FALSE or self.is_in_stages(site):  # a trial state may be outside all ranges
            return failing is FALSE
        return self.reach.solver.example([failing], lambda _: TRUE) is None

    def occasions(self, site: Site) -> Iterator[list[Formula]]:
        """Ways for its expression to be computed while it has no value."""
        machine, reach, place = self.machine, self.reach, Place(self.role)

        def fails(reading: Reading, place: Place = place) -> Formula:
            return reading.truth(site.hazard.condition, place)

        if site.owner in self.role.unfollowed:
            for location in reach.facts:
                reading = machine.reading(location)
                is_taken = isinstance(site.owner, spec.Edge) and site.moment == "taking"
                met = condition_of(site.owner) if is_taken else sympy.true
                enabled = reading.holds(reading.truth(met, place))
                yield [*reach.holding(location), enabled, fails(reading)]
        elif site.moment in ("flowing", "watching"):
            for location, _, facts in self.states():
                if (failing := fails(machine.reading(location))) is not FALSE:
                    yield [*facts, self.rest(location, site), failing]
                    if self.is_in_stages(site):
                        trial = Elsewhere(machine.reading(location), is_reached=False)
                        yield [*facts, self.rest(location, site), trial.truth(failing)]
        elif site.moment == "passing":
            met, fields = self.passing(site)
            for location in reach.facts:
                failing = fails(machine.reading(location), Place(self.role, fields))
                yield [*reach.holding(location), met, failing]
        elif site.moment == "offer":
            for location in reach.facts:
                yield from self.offers(site, location)
        for step in reach.taken if site.moment in ("taking", "arming", "birth") else ():
            edge = step.option.edge if step.option and step.option.role is self.role else None
            if site.moment == "taking" and step.source and step.place and edge is site.owner:
                yield [*reach.context(step), fails(machine.reading(step.source, True), step.place)]
            after, source = machine.reading(step.target), site.mode
            is_entered = after.modes[self.role] == source and bool(edge and edge.targets)
            is_start = step.source is None and source in (None, after.modes[self.role])
            if site.moment != "taking" and (is_start or is_entered):
                yield [*reach.context(step), fails(after)]

    def is_in_stages(self, site: Site) -> bool:
        """Whether the method of Runge and Kutta may compute it at its trial states."""
        near = [*self.role.family(), *self.role.lineage]
        return site.moment == "flowing" and any(role.clock.method == "rk4" for role in near)

    def rest(self, location: Location, site: Site) -> Formula:
        """The instant ends here. A condition that itself may have no value cannot prevent that."""
        reading = self.machine.reading(location)
        if location.mail or reading.running(self.role) is FALSE:
            return FALSE
        unsure = [s.event for s in self.sites if s.moment == "watching"]
        return all_of(
            ~self.machine.is_due(option, location, reading)
            for option in self.machine.waiting(location)
            if site.moment == "flowing" or option.event not in unsure
        )

    def offers(self, site: Site, location: Location) -> Iterator[list[Formula]]:
        machine, reading = self.machine, self.machine.reading(location)
        for option in machine.waiting(location):
            if (option.role, option.edge, option.event) != (self.role, site.owner, site.event):
                continue
            for letter in machine.letters_for(location, option):
                if option.event.kind == "message":
                    occurs, place = machine.message(location, option, reading, letter)
                else:
                    occurs, place = machine.occurs(location, option, reading), Place(self.role)
                declined = all_of(
                    ~earlier.only_if(reading, place)
                    for earlier in option.before
                    if not earlier.draws
                )
                failing = reading.truth(site.hazard.condition, place)
                yield [*self.reach.holding(location), occurs, declined, failing]

    def passing(self, site: Site) -> tuple[Formula, dict[str, Polynomial]]:
        if not isinstance(site.owner, spec.EventMap):
            return TRUE, {}
        world, port = self.machine.world, site.owner.source
        fields, met = world.arrival(self.role, port, world.routes(self.role, port))
        return met, fields


def possibly_broken(role: Role, reach: Reach) -> Iterator[str]:
    """The modes in which time may pass outside the invariant."""
    for location in (location for location in reach.facts if location.is_settled):
        reading = reach.machine.reading(location)
        outside = ~reach.machine.invariant(role, reading)
        if reach.ask([*reach.holding(location), reach.machine.domain(location), outside]):
            yield reading.modes[role]


def _sent(edge: spec.Edge) -> list[object]:
    return [(send.port, send.fields, send.to) for send in edge.out]
