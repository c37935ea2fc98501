"""Finds the flows in derivatives: what one stock loses and others gain is a flow between them."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping

import sympy

from habm.formalism.terms import Term
from habm.transform.equations import converter
from habm.transform.monomials import Monomials

Ends = tuple[str | None, str | None]
_MOST_COMBINED = 6  # of more terms than this, only each alone and all together are tried


def paired(monomials: Monomials, derivatives: Mapping[str, Term]) -> dict[Ends, list[Term]]:
    """The terms of each flow. One that matches nothing keeps its sign, and has only a target."""
    atoms, to_sympy = monomials.atoms, converter(monomials.definitions)

    def exact(product: Term) -> Term:
        return to_sympy(atoms.formula(product)._term)

    def is_same(a: tuple[Term, ...], b: tuple[Term, ...]) -> bool:
        return bool(sympy.expand(sympy.Add(*map(exact, a + b)), deep=True, power_exp=False) == 0)

    alike: defaultdict[Term, defaultdict[str, list[Term]]] = defaultdict(lambda: defaultdict(list))
    for stock, derivative in derivatives.items():
        for product in monomials.of(derivative):
            _, changing = monomials.separate(product, monomials.reads_stock)
            alike[exact(changing)][stock].append(product)

    flows: defaultdict[Ends, list[Term]] = defaultdict(list)
    for by_stock in alike.values():
        losses: dict[str, list[Term]] = {}
        gains: list[tuple[str, tuple[Term, ...]]] = []
        for stock, products in by_stock.items():
            negative = [p for p in products if monomials.sign(p) < 0]
            if negative != products and not all(monomials.vanishes(p, stock) for p in negative):
                gains.append((stock, tuple(products)))  # as in s*E - p*s*E, which is one gain
            else:
                losses[stock] = negative
                gains += [(stock, (p,)) for p in products if p not in negative]
        for source, lost in losses.items():
            while match := next(
                (
                    (taken, given)
                    for taken in _combinations(lost)
                    for given in _combinations([gain for gain in gains if gain[0] != source])
                    if is_same(taken, sum((products for _, products in given), ()))
                ),
                None,
            ):
                for product in match[0]:
                    lost.remove(product)
                for target, parts in match[1]:
                    gains.remove((target, parts))
                    flows[source, target] += parts
            flows[None, source] += lost
        for target, parts in gains:
            flows[None, target] += parts
    return {ends: products for ends, products in flows.items() if products}


def _combinations(items: list[Term]) -> Iterator[tuple[Term, ...]]:
    sizes = range(1, len(items) + 1) if len(items) <= _MOST_COMBINED else (1, len(items))
    return (chosen for size in sizes for chosen in itertools.combinations(items, size))
