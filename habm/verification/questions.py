"""Cuts a question into parts that share no symbol.

Each part can be answered by itself. Most are small and linear, and come up again and again.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from habm.verification.logic import TRUE, Formula, above, equal
from habm.verification.polynomials import Symbol, single

MOST_COMPARED = 4  # uses of one function

Known = Callable[[Symbol], Formula]  # what else is true of a symbol


class Part(NamedTuple):
    given: list[Formula]  # all are true
    wishes: list[Formula]  # one is sought


def parts_of(given: Iterable[Formula], wishes: list[Formula], known: Known) -> list[Part]:
    """With the definitions of their symbols, and what is known of these."""
    facts = dict.fromkeys(part for formula in given for part in _conjuncts(formula))
    symbols: set[Symbol] = set().union(*(formula.symbols for formula in (*facts, *wishes)))
    pending = sorted(symbols)
    while pending:
        symbol = pending.pop()
        for formula in symbol.definition or TRUE, known(symbol):
            if formula is not TRUE:
                facts.update(dict.fromkeys(_conjuncts(formula)))
                pending += sorted(formula.symbols - symbols)
                symbols |= formula.symbols
    facts.update(dict.fromkeys(_agreements(symbols)))
    leaders = _leaders({formula.symbols for formula in (*facts, *wishes)})
    parts: dict[Symbol | None, Part] = {}
    for side, formulas in enumerate((facts, wishes)):
        for formula in formulas:
            leader = leaders[next(iter(formula.symbols))] if formula.symbols else None
            if leader not in parts:
                parts[leader] = Part([], [])
            parts[leader][side].append(formula)
    return list(parts.values())


def _agreements(symbols: set[Symbol]) -> Iterator[Formula]:
    """A function has one value for each argument, as before an edge and after it."""
    uses = defaultdict(list)
    for symbol in sorted(symbol for symbol in symbols if symbol.function is not None):
        uses[symbol.function].append(symbol)
    for alike in (alike for alike in uses.values() if len(alike) <= MOST_COMPARED):
        for one, other in itertools.combinations(alike, 2):
            rise, gain = one.arguments[0] - other.arguments[0], single(one) - single(other)
            yield equal(rise).implies(equal(gain))
            if one.is_rising and one.singular and other.singular:
                is_wrong = above(rise) & ~above(gain) | above(-rise) & ~above(-gain)
                yield one.singular | other.singular | ~is_wrong


def _conjuncts(formula: Formula) -> tuple[Formula, ...]:
    return formula.parts if formula.relation == "and" else (formula,)


def _leaders(sets: Iterable[frozenset[Symbol]]) -> dict[Symbol, Symbol]:
    """For each symbol, the least of all that a chain of these sets joins it to."""
    joined: list[frozenset[Symbol]] = []
    for symbols in sets:
        if not any(symbols <= group for group in joined):
            met = [group for group in joined if not group.isdisjoint(symbols)]
            joined = [group for group in joined if group not in met] + [symbols.union(*met)]
    return {
        symbol: least for group in joined if group for least in [min(group)] for symbol in group
    }
