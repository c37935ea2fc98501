"""Interfaces between stocks and agents, numbered as by Nguyen, Howick and Megiddo (2024).

The designs that are missing here need no block: a coupling or an edge says them.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from habm.formalism import specification as spec
from habm.formalism.aggregates import count, pick, total
from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import Declaration, label, trail
from habm.formalism.events import Guard, InPort, OutPort
from habm.formalism.expressions import Expr, Formula, Value, as_ref, describe_value, formula
from habm.formalism.functions import floor, index, maximum, minimum, now, where
from habm.formalism.items import item, substitute
from habm.formalism.modes import On
from habm.formalism.structure import Couple, Links, Population, create, destroy, rewire
from habm.formalism.terms import ITEM, Aggregate, Mention, Peek, Term, walk
from habm.formalism.variables import Aux, Param, Stock, Var
from habm.library.parts import LibraryBlock, equals, is_fixed, is_number, is_random

_HAIR = 1e-9  # relative: well above rounding and the width of an instant, and below all else


class _Design(LibraryBlock):
    """What the blocks of the interface designs share: checks of their arguments."""

    def _expect(self, value: Value, wanted: type, role: str) -> None:
        if not isinstance(value, wanted):
            raise self.mistake(f"needs {role}, but was given {describe_value(value)}.")

    def _expect_own_stock(self, stock: Value, keyword: str) -> None:
        self._expect(stock, Stock, f"a Stock for {keyword}=")
        if len(trail(stock)) > 1 and not isinstance(trail(stock)[0], Block):
            raise self.mistake(
                f"cannot change '{label(stock)}', which belongs to a component. Declare the stock "
                "in the network that has the population, or in a base class of it."
            )

    def _members_with(self, port: Value, wanted: type, role: str) -> Population:
        """The population that a port is reached through."""
        self._expect(port, wanted, role)
        people = trail(port)[0]
        if not isinstance(people, Population):
            raise self.mistake(f"needs {role}, but '{label(port)}' is no port of a population.")
        return people


class Generate(_Design):
    """Design 1b: turns part of a stock into agents. Each takes ``each`` out of the stock.

    Without ``on``, an agent is made as soon as the stock holds enough for one. With it, ``n`` are
    made at each occurrence, or as many as the stock has if that is fewer. Other keywords are the
    newcomers' values, as in `create`. ``made`` counts them.
    """

    shown = ("made",)

    def __init__(
        self,
        people: Population,
        /,
        *,
        source: Stock,
        on: Value = None,
        n: Value = None,
        each: Value = 1,
        only_if: Value = True,
        order: float = 0,
        **values: Value,
    ) -> None:
        self._expect(people, Population, "a population to add to")
        self._expect_own_stock(source, "source")
        if is_number(each) and not 0 < float(each) < math.inf:
            raise self.mistake(f"needs a number above 0 for each=, not {each}.")
        if is_random(each):
            raise self.mistake(
                "cannot draw each=, which it reads to tell whether the stock has enough. For one "
                "draw in a run, give it a Param; for one after another, a Var that an edge resets."
            )
        if n is not None and on is None:
            raise self.mistake("has n=, but no moment at which to make them. Add on=Every(...).")
        self._show({"source": source, "to": people, "on": on, "n": n, "each": _unless_one(each)})
        self.made = Var(0)
        self._each = Param(each) if is_fixed(each) else Aux(each)
        whole = floor(source / self._each)
        if on is None:
            # At a located crossing the stock may be a rounding error short of a whole unit.
            due, number, done = (source >= self._each) & only_if, maximum(whole, 1), {}
        else:
            # A random n is drawn once, here, since the stock and the population both need it.
            self._wanted = Var(0)
            asked = maximum(whole, 0) if n is None else floor(n)
            more = {self._wanted: self._wanted + asked}
            self._ask = On(on, only_if=only_if, reset=more, order=order)
            due, done = self._wanted != 0, {self._wanted: 0}
            number = minimum(self._wanted, maximum(whole, 0))
        left = where(number > 0, maximum(source - number * self._each, 0), source)
        self.make = On(
            Guard(due),
            reset={source: left, self.made: self.made + number, **done},
            do=create(people, number, **values),
            order=order,
        )


class Absorb(_Design):
    """Design 7: removes agents, and adds ``each`` to a stock for every one.

    ``who`` is an `OutPort` of the members, whose sender is absorbed, or a condition on them. Those
    that meet a condition go at once, or with ``on`` at each occurrence. ``each`` may read the
    member, as in ``each=fish.mass``. ``taken`` counts them.
    """

    shown = ("taken",)

    def __init__(
        self, who: Value, /, *, target: Stock, on: Value = None, each: Value = 1, order: float = 0
    ) -> None:
        self._expect_own_stock(target, "target")
        if not isinstance(who, OutPort | Expr | Population):
            raise self.mistake(
                "needs an OutPort of the members or a condition on them, such as people.cured, "
                f"but was given {describe_value(who)}."
            )
        if isinstance(who, OutPort) and on is not None:
            raise self.mistake("has both a port and on=. With on=, give it a condition.")
        self._show({"who": who, "target": target, "on": on, "each": _unless_one(each)})
        self._given = who, target, on, each, order
        self.taken = Var(0)

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        who, target, on, each, order = self._given
        name = model.name_of(self)
        if isinstance(who, OutPort):
            people = model.current(self._members_with(who, OutPort, "an OutPort of the members"))
            # One that says so twice in an instant is gone by its second message.
            is_there = True if self._is_last_word(people, who) else ~who.sender.empty
            return {f"{name}.take": self._take_one(model, who, who.sender, is_there)}
        people = who if isinstance(who, Population) else self._population_in(who)
        chosen = True if isinstance(who, Population) else who
        number = count(people, where=chosen)
        if on is None:  # one at a time, which needs no scan of the population
            first = pick(people, where=chosen, by=index)
            return {f"{name}.take": self._take_one(model, Guard(number > 0), first, True)}

        amount = each * number
        if model.reads_item(each) or is_random(each):  # then each member has its own
            is_member = ~as_ref(formula(people)).empty  # a draw alone names no population
            among = is_member if chosen is True else chosen
            amount = total(_per_member(model, each, people), where=among)
        reset = {target: target + amount, self.taken: self.taken + number}
        return {f"{name}.take": On(on, reset=reset, do=destroy(people, where=chosen), order=order)}

    def _take_one(
        self, model: ClassBody, event: Value, member: Value, only_if: Value
    ) -> Declaration:
        _, target, _, each, order = self._given
        reset = {target: target + model.for_item(each, member), self.taken: self.taken + 1}
        return On(event, only_if=only_if, reset=reset, do=destroy(member), order=order)

    def _population_in(self, condition: Value) -> Population:
        leaves = walk(formula(condition)._term, skip=Aggregate)
        mentioned = [leaf.value for leaf in leaves if isinstance(leaf, Mention)]
        firsts = [trail(found)[0] for found in mentioned if isinstance(found, Declaration)]
        populations = {id(first): first for first in firsts if isinstance(first, Population)}
        if len(populations) != 1:
            raise self.mistake("needs a condition on one population, such as people.cured.")
        return populations.popitem()[1]

    def _is_last_word(self, people: Population, port: OutPort) -> bool:
        """Whether members remove themselves, by a final mode, as they send on the port."""
        kind: spec.Specification = type(people._member)._specification
        name = label(port).partition(".")[2]
        endings = {
            bool(target) and kind.modes[target].final
            for edge in kind.edges.values()
            if any(send.port == name for send in edge.out)
            for target in edge.targets or [""]
        }
        if len(endings) > 1:
            raise self.mistake(
                f"hears '{label(port)}' both from members that enter a final mode and from others, "
                "so it could count one twice. Take final= away: Absorb removes them."
            )
        return endings == {True}


class Bound(_Design):
    """Design 3: keeps the agents that are ``holding`` within the level of a stock.

    Each holder takes up ``each``. Of those that are ``asking``, the one with the lowest
    ``priority`` is sent ``admit`` as soon as there is room for it, and must then be holding. When
    the level falls below what is ``used``, the holder with the highest is sent ``evict``, and must
    then stop. By default the oldest member comes first.
    """

    shown = ("used",)

    def __init__(
        self,
        level: Value,
        /,
        *,
        asking: Value,
        holding: Value,
        admit: InPort,
        evict: InPort,
        each: Value = 1,
        priority: Value = None,
        order: float = 0,
    ) -> None:
        people = self._members_with(admit, InPort, "an InPort of the members for admit=")
        if self._members_with(evict, InPort, "an InPort of the members for evict=") is not people:
            raise self.mistake("needs admit= and evict= to be ports of the same population.")
        shown = {"level": level, "asking": asking, "holding": holding, "each": _unless_one(each)}
        self._show({**shown, "priority": priority})
        rank = index if priority is None else priority
        self._given = people, level, asking, holding, each, rank, order
        self.used = Aux(
            count(people, where=holding) if equals(each, 1) else total(each, where=holding)
        )
        self._admitted, self._evicted = Var(-math.inf), Var(-math.inf)  # when, and a hair later
        self._yes, self._no = OutPort(), OutPort()
        self._admitting, self._evicting = Couple(self._yes, admit), Couple(self._no, evict)

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        people, level, asking, holding, each, rank, order = self._given
        first, last = pick(people, where=asking, by=rank), pick(people, where=holding, by=-rank)
        is_asked = count(people, where=asking) > 0
        used, wanted = self.used, self.used + where(is_asked, model.for_item(each, first), 0)
        # Where the level passes a threshold, there is both just enough room and just too little.
        # So a decision is reversed within its instant only by a clear margin.
        is_over = (used > level) & ((now >= self._admitted) | (used * (1 - _HAIR) > level))
        fits = (wanted <= level) & ((now >= self._evicted) | (wanted * (1 + _HAIR) <= level))
        soon, name = now + _HAIR * maximum(abs(now), 1), model.name_of(self)
        return {
            f"{name}.evict": On(
                Guard((count(people, where=holding) > 0) & is_over),
                out=self._no(to=last), reset={self._evicted: soon}, order=order,
            ),
            f"{name}.admit": On(
                Guard(is_asked & fits),
                out=self._yes(to=first), reset={self._admitted: soon}, order=order,
            ),
        }  # fmt: skip


class Rewiring(_Design):
    """Design 4: gives links the topology that belongs to the level of a stock.

    ``above`` is ``{threshold: topology}``. Below all thresholds, the links have the graph that they
    were declared with. The level must fall ``slack`` below a threshold to undo its change.
    ``stage`` is the number of thresholds that are passed.
    """

    shown = ("stage",)

    def __init__(
        self,
        links: Links,
        /,
        *,
        by: Value,
        above: Mapping[Any, Any],
        slack: Value = 0,
        order: float = 0,
    ) -> None:
        self._expect(links, Links, "the Links to rewire")
        if not isinstance(above, Mapping) or not above:
            raise self.mistake("needs thresholds and topologies, as in above={100: ring(2)}.")
        fixed = [float(level) for level in above if is_number(level)]
        if any(low >= high for low, high in pairwise(fixed)):
            raise self.mistake("needs its thresholds in rising order.")
        if is_number(slack) and not float(slack) >= 0:
            raise self.mistake(f"needs 0 or more for slack=, not {slack}.")
        self._show({"links": links, "by": by, "above": list(above)})
        self._given = links, by, above, slack, order
        self.stage = Var(0)

    def wire(self, model: ClassBody) -> Mapping[str, Declaration]:
        links, level, above, slack, order = self._given
        graphs = [model.current(links).graph, *above.values()]

        def change(old: int, new: int, condition: Value) -> Declaration:
            event, graph = Guard((self.stage == old) & condition), graphs[new]
            return On(event, reset={self.stage: new}, do=rewire(links, graph), order=order)

        name, edges = model.name_of(self), {}
        for k, threshold in enumerate(above, start=1):
            edges[f"{name}.rise{k}"] = change(k - 1, k, level > threshold)
            edges[f"{name}.fall{k}"] = change(k, k - 1, level < threshold - slack)
        return edges


def _unless_one(each: Value) -> Value:
    return None if equals(each, 1) else each


def _per_member(model: ClassBody, value: Value, people: Population) -> Formula:
    """With ``people.x`` for each ``item.x``."""

    def rule(part: Term) -> Term | None:
        is_read = isinstance(part, Peek) and part.args[0] == ITEM
        return formula(getattr(people, part.args[1].value))._term if is_read else None

    return substitute(model.for_item(value, item), rule)
