"""The stocks that take the place of a population, and how many start in each."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Term, build
from habm.transform import probing
from habm.transform.arithmetic import ONE, ZERO, minus, over, plus, times
from habm.transform.averaging import Averages, NoMeanField, Situation, lifted
from habm.transform.definitions import name
from habm.transform.means import is_random

STOCKS = "Stocks"
Shares = dict[str, Term]  # by mode


def is_at_once(event: spec.Event) -> bool:
    return event.kind == "after" and event.arguments[0].is_Number and not event.arguments[0]


def is_memoryless(delay: Term) -> bool:
    if isinstance(delay, sympy.Mul):
        draws = [factor for factor in delay.args if is_random(factor)]
        return len(draws) == 1 and is_memoryless(draws[0])
    is_exponential = isinstance(delay, terms.Random) and delay.args[0].value == "exponential"
    return is_exponential and not is_random(delay.args[1])


class Census:
    """``most_stages`` is the length of the chain that stands for a fixed delay."""

    def __init__(self, averages: Averages, owner: str, most_stages: int) -> None:
        self.averages, self.owner, self.most_stages = averages, owner, most_stages
        self.population, self.account = averages.populations[owner], averages.account
        self.kind = self.population.kind
        self.passages = {  # the modes that are left as soon as they are entered
            edge.source: edge
            for edge in reversed([*self.kind.edges.values()])
            if edge.source and edge.targets and edge.only_if is sympy.true
            if any(map(is_at_once, edge.events))
        }
        self.modes = [
            n for n, m in self.kind.modes.items() if not m.final and n not in self.passages
        ]
        self.aliases = {mode: found for mode in self.modes if (found := self.alias(mode))}
        self.counts = averages.counts[owner] = {mode: self.title(mode) for mode in self.modes}
        self.stages: dict[str, list[str]] = {}
        self.timers: dict[str, spec.Event] = {}  # the delay that each chain stands for
        if not probing.first_values(averages.params_alone(), {"size": self.size})["size"]:
            averages.starts_empty.add(owner)

    @property
    def size(self) -> Term:
        assert self.population.size is not None
        return self.population.size

    def alias(self, mode: str) -> spec.Variable | None:
        """The network's own name for the count in a mode."""
        for variable in self.averages.kind.variables_of("aux", "output"):
            if isinstance(variable.value, terms.Aggregate):
                how, _, _, where, via = variable.value.args
                is_plain_count = how.value == "count" and via == terms.ABSENT
                if is_plain_count and where == terms.Name((self.owner, mode)):
                    return variable
        return None

    def title(self, mode: str) -> str:
        builder = self.averages.builder
        if mode in self.aliases:
            return self.aliases[mode].name
        if len(self.modes) == 1:
            return self.owner
        is_shared = len(self.averages.populations) > 1 or mode in builder.taken
        return builder.fresh(f"{self.owner}_{mode}" if is_shared else mode)

    def at(self, mode: str) -> Situation:
        return Situation({self.owner: mode})

    def delay(self, event: spec.Event, mode: str) -> Term:
        at = Situation({self.owner: mode}, keeps_spread=True)
        return self.averages.plain(lifted(self.owner, event.arguments[0]), at)

    def divide(self, mode: str, edges: list[spec.Edge]) -> None:
        """Into a chain of stocks, if its members leave after a delay that has a memory."""
        count, length = self.counts[mode], 1
        for edge in edges:
            for event in (event for event in edge.events if event.kind == "after"):
                with self.averages.blaming(edge, self.owner):
                    if not (edge.source and edge.targets):
                        raise NoMeanField("fires only once. Let it lead from one mode to another.")
                    if is_at_once(event):
                        raise NoMeanField("may happen at once. Choose by a random target.")
                    if is_memoryless(delay := self.delay(event, mode)):
                        continue
                    if self.timers.setdefault(mode, event) is not event:
                        raise NoMeanField(
                            f"is a second delay in '{mode}', and one chain of stocks can stand "
                            "for only one. Make it a Rate, or an exponential delay."
                        )
                    length = self.length(delay, f"'{self.owner}.{edge.name}'")
        stages = [self.averages.builder.fresh(f"{count}_{n}") for n in range(1, length + 1)]
        self.stages[mode] = stages if length > 1 else [count]

    def length(self, delay: Term, title: str) -> int:
        """A chain of n stocks has a variance of 1/n of the square of its mean."""
        is_drawn, wanted = is_random(delay), math.inf
        if is_drawn:
            draws = self.averages.sample(delay)
            wanted = np.mean(draws) ** 2 / np.var(draws) if np.var(draws) else math.inf
        length = max(1, round(min(wanted, self.most_stages)))
        self.account._admit(
            f"The {'random' if is_drawn else 'fixed'} delay of {title} is "
            f"{f'a chain of {length} stocks' if length > 1 else 'one stock'}. That has the same "
            f"mean, and a spread of {length**-0.5:.0%} of it in place of {wanted**-0.5:.0%}."
        )
        return length

    def landing(self, mode: str, passed: tuple[str, ...] = ()) -> Shares:
        """Where those who enter a mode come to rest. A final mode is there too."""
        if mode not in self.passages:
            return {mode: ONE}
        edge = self.passages[mode]
        with self.averages.blaming(edge, self.owner):
            is_alone = all(e is edge for e in self.kind.edges.values() if e.source == mode)
            if edge.out or mode in passed or not is_alone:
                raise NoMeanField(
                    "happens at once, and does more than lead on to a mode. Give it a Rate, or "
                    "start its members in the next mode."
                )
            self.account._say(STOCKS, f"'{self.owner}.{mode}' is left at once, so needs no stock.")
            return self.landings(self.targets(edge, self.at(mode)), (*passed, mode))

    def landings(self, entered: Shares, passed: tuple[str, ...] = ()) -> Shares:
        parts = defaultdict(list)
        for mode, amount in entered.items():
            for rest, share in self.landing(mode, passed).items():
                parts[rest].append(times(share, amount))
        return {mode: plus(amounts) for mode, amounts in parts.items()}

    def targets(self, edge: spec.Edge, at: Situation) -> Shares:
        return {m: self.averages.mean(lifted(self.owner, p), at) for m, p in edge.targets.items()}

    def first_mode(self, values: dict[tuple[str, ...], Term] | None = None) -> Term:
        given = {**self.population.values, **(values or {})}
        return given.get(("mode",), terms.Text(next(iter(self.kind.modes))))

    def initial(self) -> Shares:
        mode = self.first_mode()
        try:
            return self.landings(self.spread(mode, ZERO, self.size))
        except NoMeanField:
            self.account._admit(
                f"The first counts of '{self.owner}' are those of one run, and follow no param."
            )
            counted = Counter(self.averages.sample(mode, self.size))
            return self.landings({mode: sympy.Integer(n) for mode, n in counted.items()})

    def spread(self, mode: Term, first: Term, end: Term, at: Situation | None = None) -> Shares:
        """Of those with an index from ``first`` to ``end``, how many ``mode=`` puts in each."""
        if isinstance(mode, terms.Text):
            return {mode.value: minus(end, first)}
        parts = defaultdict(list)
        for weight, shares in self.branches(mode, first, end, at):
            for each, amount in shares.items():
                parts[each].append(times(weight, amount))
        return {each: plus(amounts) for each, amounts in parts.items()}

    def branches(
        self, mode: Term, first: Term, end: Term, at: Situation | None
    ) -> Iterator[tuple[Term, Shares]]:
        """``at`` is the situation of a create(), whose members may have any index."""
        if isinstance(mode, terms.Random) and mode.args[0].value == "choice":
            half = len(mode.args) // 2 + 1
            weights = [self.averages.mean(w, at or Situation()) for w in mode.args[half:]]
            whole = sympy.Add(*weights) if all(w.is_Number for w in weights) else plus(weights)
            for option, weight in zip(mode.args[1:half], weights, strict=True):
                yield over(weight, whole), self.spread(option, first, end, at)
        elif isinstance(mode, terms.Where):
            test, then, otherwise = mode.args
            if at is None and (bound := _index_below(test)) is not None:
                cut = build(terms.Minimum, self.averages.mean(bound, Situation()), end)
                if not (first == ZERO and bound.is_Number and bound >= 0):
                    cut = build(terms.Maximum, cut, first)
                yield ONE, self.spread(then, first, cut)
                yield ONE, self.spread(otherwise, cut, end)
            else:
                chance = self.averages.chance(test, at or Situation())
                yield chance, self.spread(then, first, end, at)
                yield minus(ONE, chance), self.spread(otherwise, first, end, at)
        else:
            raise NoMeanField("needs a mode, a where() or a choice() for mode=.")

    def variables(self) -> Iterator[spec.Variable]:
        with self.averages.blaming(self.population):
            initial = self.initial()
        for mode, (head, *rest) in self.stages.items():
            alias, count = self.aliases.get(mode), self.counts[mode]
            found = self.kind.modes[mode]
            label = None if count == self.owner else f"{self.owner}.{mode}"
            whole = spec.Variable(
                name=count, location=found.location, kind="stock", value=initial.get(mode, ZERO),
                unit=alias.unit if alias else None, doc=(alias and alias.doc) or found.doc,
                label=alias.label if alias else label,
            )  # fmt: skip
            if rest:
                for stage in head, *rest:
                    value = whole.value if stage == head else ZERO
                    yield _variable(stage, "stock", value, whole)
                yield _variable(count, "output", plus(map(name, self.stages[mode])), whole, True)
            else:
                yield whole
            self.account._say(STOCKS, f"'{count}' holds the members of '{self.owner}' in '{mode}'.")
        if self.owner not in self.counts.values():
            yield spec.Variable(
                name=self.owner, location=self.population.location, kind="output", unit=None,
                value=plus(map(name, self.counts.values())), doc=self.population.doc,
            )  # fmt: skip


def _variable(
    title: str, kind: spec.VariableKind, value: Term, like: spec.Variable, is_named: bool = False
) -> spec.Variable:
    return spec.Variable(
        name=title, location=like.location, kind=kind, value=value, unit=like.unit,
        doc=like.doc if is_named else None, label=like.label if is_named else None,
    )  # fmt: skip


def _index_below(test: Term) -> Term | None:
    """The first index that fails a test such as ``index < 10``, or None for any other test."""
    if isinstance(test, sympy.Rel) and test.args[0] == terms.INDEX and not is_random(test):
        bound = test.args[1]
        if isinstance(test, sympy.Lt):
            return sympy.ceiling(bound) if bound.is_Number else build(sympy.ceiling, bound)
        if isinstance(test, sympy.Le) or (isinstance(test, sympy.Eq) and bound == ZERO):
            is_plain = bound.is_Number
            return sympy.floor(bound) + 1 if is_plain else plus([build(sympy.floor, bound), ONE])
    return None
