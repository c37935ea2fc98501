"""Which facts survive the passing of time in one location.

All facts hold up to the first moment at which one of them fails, so they hold at that moment too.
It is enough to show that each goes on holding for a while. For ``gap >= 0`` there are three rules.

1. *No exit.* Wherever the gap is 0, it is not about to fall, or else time cannot pass there.
2. *No way down.* Wherever the gap is a little below 0, it does not fall.
3. *No push.* Wherever the gap is 0, it does not fall. This alone would be wrong: the slope of
   ``-t**3`` is 0 where it crosses. It is right if the gap and all that is assumed are linear and
   the rate has a bounded slope, for then the gap falls at most in proportion to its own size.

Rule 1 may assume all facts, and rule 2 those that are known to last. Rule 3 may also assume the
others that it is showing at the same time. A strict ``gap > 0`` must not get to 0 in the first
place: it lasts by rule 3, if it does not fall when near 0, or if it follows from the others.
It then still holds at that first moment and for a while, so rule 3 may assume it for the rest.
"""

from collections.abc import Callable
from fractions import Fraction

from habm.verification.logic import (
    FALSE,
    TRUE,
    Formula,
    above,
    all_of,
    any_of,
    at_least,
    equal,
)  # fmt: skip
from habm.verification.polynomials import ZERO, Polynomial, Symbol, constant, sources
from habm.verification.reading import Reading
from habm.verification.solver import Example

NEAR = constant(Fraction(1, 10**6))

Ask = Callable[[list[Formula]], Example | None]


class Flowing:
    def __init__(self, reading: Reading, domain: Formula, ask: Ask) -> None:
        self.reading, self.domain, self.ask = reading, domain, ask
        self.rates: dict[Polynomial, Polynomial] = {}

    def rate(self, gap: Polynomial) -> Polynomial:
        template = gap - gap.offset
        if template not in self.rates:
            rate = self.reading.derivative(template)
            assert rate is not None  # facts speak only of the group's own state
            self.rates[template] = rate
        return self.rates[template]

    def is_moving(self, symbol: Symbol) -> bool:
        return self.reading.is_own(symbol) and self.reading.rate_of(symbol) != ZERO

    def failing(self, facts: list[Formula]) -> list[Formula]:
        """None, if all last. Otherwise some that cannot be shown to, the most hopeless first."""
        still = [f for f in facts if all(self.rate(c.gap) == ZERO for c in f.comparisons())]
        moving = [fact for fact in facts if fact not in still]
        closed = [fact for fact in moving if fact == fact.closure()]
        open_ = [fact for fact in moving if fact not in closed]
        assumed = [*still, *(fact.closure() for fact in moving), self.domain]
        exits = {fact: self.exit(fact) for fact in closed}
        doubtful = self.some_possible(exits, assumed)
        if hopeless := [fact for fact in doubtful if self.is_hopeless(fact, assumed)]:
            return hopeless
        lasting = still + [fact for fact in closed if fact not in doubtful]
        pending = doubtful + open_
        if failed := [fact for fact in pending if not fact.is_comparison]:
            return failed
        while pending:
            shown = [fact for fact in pending if self.has_no_way_down(fact, lasting)]
            shown, weakest = (shown, pending) if shown else self.without_push(pending, lasting)
            if not shown:
                return [f for f in pending if self.is_hopeless(f, assumed)] or weakest[-1:]
            lasting += shown
            pending = [fact for fact in pending if fact not in shown]
        return []

    def exit(self, fact: Formula) -> Formula:
        if fact.is_comparison and fact.relation == ">=":
            return equal(fact.gap) & above(-self.reading.drift(fact.gap, 1))
        return self.reading.just(~fact)

    def some_possible(self, cases: dict[Formula, Formula], assumed: list[Formula]) -> list[Formula]:
        """The facts whose case cannot be ruled out. One question often rules out all."""
        if len(cases) > 1 and self.ask([*assumed, any_of(cases.values())]) is None:
            return []
        return [fact for fact, case in cases.items() if self.ask([*assumed, case])]

    def is_hopeless(self, fact: Formula, assumed: list[Formula]) -> bool:
        """Whether it falls through zero even if all else is assumed."""
        if not fact.is_comparison:
            return True
        falls = equal(fact.gap) & above(-self.rate(fact.gap))
        if fact.relation == ">":  # it may get to zero just as time stops passing
            assumed = [*assumed[:-1], self.domain.closure()]
        elif any(symbol.surfaces for symbol in sources(self.rate(fact.gap))):
            return False  # it may slide
        return self.ask([*assumed, falls]) is not None

    def has_no_way_down(self, fact: Formula, lasting: list[Formula]) -> bool:
        gap, falls = fact.gap, above(-self.rate(fact.gap))
        if fact.relation == ">=":
            return self.ask([*lasting, self.domain, above(-gap), above(gap + NEAR), falls]) is None
        if fact.relation != ">":
            return False
        closed = [other.closure() for other in lasting if any(map(self.is_moving, other.symbols))]
        still = [other for other in lasting if not any(map(self.is_moving, other.symbols))]
        return (
            self.ask([*lasting, equal(gap)]) is None
            or self.ask([*still, *closed, self.domain, above(gap), above(NEAR, gap), falls]) is None
        )

    def without_push(
        self, pending: list[Formula], lasting: list[Formula]
    ) -> tuple[list[Formula], list[Formula]]:
        """Those that rule 3 shows, and those that fail it even with the help of all the others."""

        def linear(comparison: Formula) -> Formula:
            if not any(map(self.is_moving, sources(comparison.gap))):
                return comparison
            return comparison.closure() if self.is_linear(comparison.gap) else TRUE

        known = all_of([*lasting, self.domain]).replace(linear)
        shown = [f for f in pending if f.relation in (">", ">=") and self.is_linear(f.gap)]
        weakest = [fact for fact in pending if fact not in shown]
        while shown:
            pushes = {fact: equal(fact.gap) & self.pushes(self.rate(fact.gap)) for fact in shown}
            strict = all_of(fact for fact in shown if fact.relation == ">")
            pushes |= {fact: pushes[fact] & strict for fact in shown if fact.relation == ">="}
            failed = self.some_possible(pushes, [known, *(fact.closure() for fact in shown)])
            if not failed:
                break
            shown, weakest = [fact for fact in shown if fact not in failed], weakest or failed
        return shown, weakest

    def is_linear(self, gap: Polynomial) -> bool:
        return all(map(self.reading.is_tame, gap.symbols)) and gap.degree(self.is_moving) <= 1

    def pushes(self, rate: Polynomial) -> Formula:
        """The rate is negative, or its slope may be unbounded."""
        cases = [above(-rate)]
        for symbol in sources(rate):
            inner = (source for argument in symbol.arguments for source in sources(argument))
            if symbol.nature != "constant" and any(map(self.is_moving, inner)):
                cases.append(TRUE if symbol.singular is None else symbol.singular)
                cases += [FALSE if self.is_linear(s) else equal(s) for s in symbol.surfaces]
        return any_of(cases)


def bound(template: Polynomial, level: Fraction, is_strict: bool) -> Formula:
    """That the template stays below a level."""
    return (above if is_strict else at_least)(constant(level), template)
