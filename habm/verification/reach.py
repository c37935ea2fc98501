"""Infers facts about each location that hold in every run.

It begins with the strongest guesses and weakens whichever a step or a flow can break, until none
can be. What is left holds by induction.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import cache

from habm.formalism import specification as spec
from habm.formalism.terms import Term
from habm.verification.flows import Flowing, bound
from habm.verification.locations import Location
from habm.verification.logic import FALSE, TRUE, Formula
from habm.verification.places import Place
from habm.verification.polynomials import INFINITY, Polynomial, Symbol
from habm.verification.roles import Role
from habm.verification.solver import Example, GivenUp, Solver
from habm.verification.steps import Machine, Step
from habm.verification.templates import Levels, Templates

MOST_FAILURES = 12  # questions that the solver may fail to answer
OWN_TRIES = 2  # times that a bound may move to just the value that broke it
BORROWED_TRIES = 5  # and to a number taken from other bounds
USUAL_SIZE = 60  # new formulas in a question. Aggregates of aggregates bring far more,
BULK_COST = 8  # each of which counts as this many questions in the checks, which are to be quick
MOST_TRIES = 24  # after which it is given up
FAR = Fraction(10**30)  # a template that can be larger is not worth bounding

Bound = tuple[Fraction, bool]  # an upper one, and whether it may be reached
Bounding = Callable[[Polynomial, Fraction, bool], Formula]


class Facts:
    """Upper bounds on templates, and the claims that may be true throughout."""

    def __init__(self, levels: Levels, claims: list[Formula], bound: Bounding) -> None:
        self.bound = bound
        self.levels = levels | {-t: {-n for n in numbers} for t, numbers in levels.items()}
        self.bounds: dict[Polynomial, Bound] = {}
        self.claims = claims
        self.tries: Counter[Polynomial] = Counter()
        self.written: dict[Polynomial, Formula] = {}  # each bound, as a formula

    def formulas(self) -> dict[Formula, Polynomial | None]:
        return dict.fromkeys(self.claims) | {self.written[t]: t for t in self.bounds}

    def begin(self, example: Example) -> None:
        for template in self.levels:
            if example.is_found:
                self.bounds[template] = -INFINITY, True
                self.weaken(template, example.value(template), ())

    def weaken(
        self, template: Polynomial, value: Fraction | None, hints: Iterable[Fraction]
    ) -> None:
        """To the next bound, or to the first that admits a value."""
        self.tries[template] += 1
        tries, levels = self.tries[template], self.levels[template]
        choices = [(level, True) for level in levels]
        if not template.is_whole:
            choices += [(level, False) for level in levels]
        if tries <= BORROWED_TRIES:
            choices += [(level, True) for level in hints]
        if tries <= OWN_TRIES and value is not None and value.denominator < 10**9:
            choices.append((value, True))
        least = max(self.bounds[template], (-INFINITY if value is None else value, False))
        if weaker := [choice for choice in choices if choice > least and tries < MOST_TRIES]:
            self.bounds[template] = level, is_reached = min(weaker)
            self.written[template] = self.bound(template, level, not is_reached)
        else:
            del self.bounds[template]

    def drop(self, fact: Formula, template: Polynomial | None) -> None:
        if template is None:
            self.claims.remove(fact)
        else:
            del self.bounds[template]


class Reach:
    """``known`` says what is true of the symbols of other entities."""

    def __init__(
        self,
        machine: Machine,
        solver: Solver,
        known: Callable[[Symbol], Formula],
        goals: list[Term],
        most_questions: int,
    ) -> None:
        self.machine, self.solver, self.known, self.goals = machine, solver, known, goals
        self.templates = Templates(machine, goals) if machine.is_fine else None
        self.facts: dict[Location, Facts] = {}
        self.taken: dict[Step, Example] = {}
        # The same few formulas come up in every location, and one object is quick to recognise.
        self.bound: Bounding = cache(bound)
        self.shifted: dict[Formula, Formula] = {}
        self.images: dict[Polynomial, Polynomial] = {}
        self.questions, self.failures = -most_questions, -MOST_FAILURES
        self.is_complete = False
        self.ranks: dict[object, int] = {}
        pending: list[Location] = []
        steps: Iterable[Step] = machine.starts()
        while True:
            for step in steps:
                if self.absorb(step) and step.target not in pending:
                    pending.append(step.target)
            if not pending:
                break
            location = min(pending, key=self.turn_of)
            pending.remove(location)
            if location.is_settled:
                self.let_time_pass(location)
            steps = machine.steps(location)
        self.is_complete, self.asked = True, self.questions + most_questions

    def turn_of(self, location: Location) -> tuple[int, bool]:
        """What was reached first comes to rest first. A visit to a settled location costs most."""
        state = location.modes, location.flags
        return self.ranks.setdefault(state, len(self.ranks)), location.is_settled

    def ask(self, formulas: list[Formula], wishes: Iterable[Formula] = (TRUE,)) -> Example | None:
        def known(symbol: Symbol) -> Formula:
            is_own = symbol.role in self.machine.roles and not symbol.copy
            return TRUE if is_own else self.known(symbol)

        if not self.is_complete and (self.questions > 0 or self.failures > 0):
            raise GivenUp("the model is too hard for the solver")
        example = self.solver.example(formulas, known, wishes)
        bulk = self.solver.bulk - USUAL_SIZE
        self.questions += 1 + (0 if self.goals else BULK_COST * max(bulk, 0))
        self.failures += example is not None and not example.is_found
        return example

    def holding(self, location: Location | None, is_before: bool = False) -> list[Formula]:
        facts = list(self.facts[location].formulas()) if location else []
        return [self.earlier(fact) for fact in facts] if is_before else facts

    def earlier(self, fact: Formula) -> Formula:
        if fact not in self.shifted:
            self.shifted[fact] = fact.replace(lambda c: Formula(c.relation, self.before(c.gap)))
        return self.shifted[fact]

    def before(self, value: Polynomial) -> Polynomial:
        if value not in self.images:
            state = self.machine.world.state
            own = [(s, s.role) for s in value.symbols if s.nature == "state" and s.role]
            self.images[value] = value.substitute({s: state(role, s.name, True) for s, role in own})
        return self.images[value]

    def context(self, step: Step) -> list[Formula]:
        return [*self.holding(step.source, True), step.formula]

    def absorb(self, step: Step) -> bool:
        """Make the target's facts true after a step. True if that changed them."""
        context = self.context(step)
        if step not in self.taken:
            if (example := self.ask(context)) is None:
                return False
            self.taken[step] = example
        is_changed = step.target not in self.facts
        if is_changed:
            self.facts[step.target] = self.new_facts(step.target)
            self.facts[step.target].begin(self.taken[step])
        facts, has_leapt = self.facts[step.target], False
        while doubtful := self.not_carried_over(step, facts.formulas()):
            example = self.ask(context, [~fact for fact in doubtful])
            if example is None:
                break
            broken = {f: example for f in doubtful if example.is_found and example.meets(~f)}
            if not broken:  # the solver has no values, or they are not whole
                alone = {fact: self.ask([*context, ~fact]) for fact in doubtful}
                if not (broken := {fact: answer for fact, answer in alone.items() if answer}):
                    break
            is_changed = True
            for fact, answer in broken.items():
                if (template := doubtful[fact]) is None or not answer.is_found:
                    facts.drop(fact, template)
                else:
                    facts.weaken(template, answer.value(template), self.hints(step, template))
            if not has_leapt:
                has_leapt = True
                self.drop_unbounded(step, context)
        return is_changed

    def drop_unbounded(self, step: Step, context: list[Formula]) -> None:
        """The solver breaks a bound by as little as it can, so to climb level by level is slow."""
        bounds = self.facts[step.target].bounds
        old = self.facts[step.source].bounds if step.source else {}
        while far := {~self.bound(t, FAR, False): t for t in bounds if t not in old}:
            example = self.ask(context, far)
            if not (example and example.is_found and (met := list(filter(example.meets, far)))):
                return
            for wish in met:
                del bounds[far[wish]]

    def new_facts(self, location: Location) -> Facts:
        if not self.templates:
            return Facts({}, [], self.bound)
        reading, root = self.machine.reading(location), self.machine.world.root
        claims = [reading.truth(goal, Place(root)) for goal in self.goals]
        parts = [
            p for claim in claims for p in (claim.parts if claim.relation == "and" else [claim])
        ]
        kept = [
            part
            for part in dict.fromkeys(parts)
            if part is not FALSE
            and part.relation in ("or", "!=")
            and all(map(reading.is_tame, part.symbols))
        ]
        return Facts(self.templates.at(location), kept, self.bound)

    def not_carried_over(
        self, step: Step, facts: dict[Formula, Polynomial | None]
    ) -> dict[Formula, Polynomial | None]:
        """Most steps leave most templates alone, which takes no solver to see."""
        if step.source is None:
            return facts
        old, new = self.facts[step.source].bounds, self.facts[step.target].bounds
        state = self.machine.world.state
        changed = {
            symbol
            for key, value in step.values.items()
            if value != state(*key, True)
            for symbol in state(*key).symbols
        }
        return {
            fact: template
            for fact, template in facts.items()
            if template is None
            or template not in old
            or old[template] > new[template]
            or template.symbols & changed
        }

    def hints(self, step: Step, template: Polynomial) -> Iterator[Fraction]:
        """The bounds before the step, moved as the step moves the template."""
        if step.source is None:
            return
        source, state = self.facts[step.source], self.machine.world.state
        values = {next(iter(state(*key).symbols)): value for key, value in step.values.items()}
        after = template.substitute(values)
        for old, (level, _) in source.bounds.items() if after.symbols else ():
            if (earlier := self.before(old)).symbols == after.symbols:
                scale = after.leading / earlier.leading
                if scale > 0 and earlier * scale == after - after.offset:
                    yield level * scale + after.offset
                    if after != earlier:
                        yield from (n * scale + after.offset for n in source.levels[old])

    def let_time_pass(self, location: Location) -> None:
        facts, machine = self.facts[location], self.machine
        flowing = Flowing(machine.reading(location), machine.domain(location), self.ask)
        while failing := flowing.failing(list(formulas := facts.formulas())):
            steady = {t: b for t, (b, _) in facts.bounds.items() if not flowing.rate(t).terms}
            for fact in failing:
                if (template := formulas[fact]) is None:
                    facts.drop(fact, None)
                    continue
                related = [
                    b for t, b in steady.items() if template.terms.items() <= t.terms.items()
                ]
                facts.weaken(template, None, related)

    # What was found

    def live_edges(self, role: Role) -> set[spec.Edge]:
        options = (step.option for step in self.taken)
        taken = {
            option.edge for option in options if option and option.role is role and option.edge
        }
        return taken | role.unfollowed

    def modes(self, role: Role) -> set[str]:
        return {location.modes[self.machine.roles.index(role)] for location in self.facts}
