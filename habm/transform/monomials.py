"""Takes a rate apart into terms, each a product in which the stocks stand as factors."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import cache, reduce

import sympy

from habm.feedback import intervals
from habm.formalism import terms
from habm.formalism.terms import Term, build
from habm.transform.algebra import Atoms
from habm.transform.arithmetic import ZERO
from habm.transform.bounds import Bounds, sign_of
from habm.transform.definitions import Definitions, name
from habm.transform.equations import rational

MOST_TERMS = 200  # a product that would have more is left whole


class Monomials:
    """``is_opened`` tells which auxiliaries, beside those that read the stocks, to look into."""

    def __init__(
        self, bounds: Bounds, stocks: Collection[str], is_opened: Callable[[Term], bool]
    ) -> None:
        self.definitions: Definitions = bounds.definitions
        self.bounds, self.is_opened, self.atoms = bounds, is_opened, Atoms()
        for param in self.definitions.params:  # so that they come first in a product
            self.atoms(name(param))
        self.stocks = {self.atoms(name(stock)): stock for stock in stocks}
        self.reads_stock = self.definitions.reader(stocks.__contains__)
        self.of = cache(self._of)
        self.emptied = cache(
            lambda stock: Bounds(self.definitions, {stock: intervals.ZERO}, bounds)
        )

    def sign(self, product: Term) -> int:
        return sign_of(self.bounds(self.atoms.formula(product)._term))

    def vanishes(self, product: Term, stock: str) -> bool:
        """Whether it is zero when the stock is, whatever the params."""
        return self.emptied(stock)(self.atoms.formula(product)._term) == intervals.ZERO

    def factors(self, product: Term) -> list[str]:
        """The stocks that it is a multiple of, each as often as its power."""
        powers = sorted(product.as_powers_dict().items(), key=str)
        return [self.stocks[base] for base, n in powers if base in self.stocks for _ in range(n)]

    def product(self, stocks: list[str]) -> Term:
        return sympy.Mul(*(self.atoms(name(stock)) for stock in stocks))

    def common(self, products: list[Term]) -> Term:
        """The stocks that all are multiples of."""
        return reduce(sympy.gcd, [self.product(self.factors(p)) for p in products] or [sympy.S.One])

    def rest(self, products: list[Term], divisor: Term) -> Term:
        return self.atoms.term(sympy.Add(*(product / divisor for product in products)))

    def separate(self, product: Term, is_chosen: Callable[[Term], bool]) -> tuple[Term, Term]:
        """Its factors that are not chosen, and those that are. Either may be 1."""
        chosen = [atom for atom in product.free_symbols if is_chosen(self.atoms.terms[atom])]
        rest, factor = product.as_independent(*chosen, as_Add=False)
        return rest, factor

    def _of(self, term: Term) -> list[Term]:
        parts = term.args
        if isinstance(term, sympy.Number) and term.is_finite:
            return [rational(term)] if float(term) else []
        if (formula := self.definitions.formula(term)) is not None:
            if self.reads_stock(term) or self.is_opened(term):
                opened = self.of(formula)
                is_whole = len(opened) > MOST_TERMS or opened == [self.atoms.symbols.get(formula)]
                return [self.atoms(term)] if is_whole and opened[0] not in self.stocks else opened
        elif isinstance(term, sympy.Add) and self.is_spread(term):
            return [product for part in parts for product in self.of(part)]
        elif isinstance(term, sympy.Mul):
            factors = [self.of(part) for part in parts]
            if math.prod(map(len, factors)) > MOST_TERMS:
                factors = [
                    f if len(f) < 2 else [self.atoms(p)]
                    for f, p in zip(factors, parts, strict=True)
                ]
            return reduce(lambda left, right: [a * b for a in left for b in right], factors)
        elif (
            isinstance(term, sympy.Pow) and parts[1].is_Number and float(parts[1]) in range(-9, 10)
        ):
            base = self.of(parts[0])
            return [(base[0] if len(base) == 1 else self.atoms(parts[0])) ** int(parts[1])]
        elif isinstance(term, terms.Where) and self.reads_stock(term):
            return self.of_choice(term)
        elif isinstance(term, terms.Minimum | terms.Maximum):  # no stock is negative
            options = [self.of(part) for part in parts]
            if (common := self.common([p for option in options for p in option])) != 1:
                return [
                    common * self.atoms(build(type(term), *(self.rest(o, common) for o in options)))
                ]
        return [self.atoms(term)]

    def is_spread(self, total: Term) -> bool:
        """A difference whose sign is known stays whole, as 1 - share does, unless it is b - d."""
        if len({sign_of(self.bounds(part)) for part in total.args}) == 1:
            return True
        is_of_rates = not self.definitions.changes(total) and not any(
            p.is_Number for p in total.args
        )
        return is_of_rates or (not sign_of(self.bounds(total)) and self.definitions.changes(total))

    def of_choice(self, choice: Term) -> list[Term]:
        """The stocks come out in front, and the condition goes on protecting the rest."""
        test, *branches = choice.args
        groups: defaultdict[tuple[Term, int], tuple[list[Term], list[Term]]]
        groups = defaultdict(lambda: ([], []))
        for side, branch in enumerate(branches):
            for product in self.of(branch):
                groups[self.product(self.factors(product)), self.sign(product) or 1][side].append(
                    product
                )
        if self.reads_stock(test) and len({sign for _, sign in groups}) > 1:
            return [self.atoms(choice)]
        products = []
        for (stocks, sign), sides in groups.items():
            rests = (self.rest(side, sign * stocks) if side else ZERO for side in sides)
            products.append(sign * stocks * self.atoms(build(terms.Where, test, *rests)))
        return products
