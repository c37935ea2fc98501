"""What the names of one entity stand for."""

from collections.abc import Callable, Mapping

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Term, build
from habm.transform.arithmetic import ZERO


def name(text: str) -> Term:
    return terms.Name((text,))


def in_modes(modes: tuple[str, ...]) -> Term:
    return name(modes[0]) if len(modes) == 1 else build(terms.AnyOf, *map(name, modes))


def rate_of(flow: spec.Flow) -> Term:
    if flow.during is None:
        return flow.rate
    return build(terms.Where, in_modes(flow.during), flow.rate, ZERO) if flow.during else ZERO


def derivative(kind: spec.Specification, stock: str) -> list[Term]:
    """The terms whose sum it is."""
    parts = [build(sympy.Mul, sympy.Integer(sign), name(f)) for f, sign in kind.flows_of[stock]]
    rates = {mode: found.rates.get(stock, ZERO) for mode, found in kind.modes.items()}
    if len(set(rates.values())) == 1:
        return [*parts, *{*rates.values()} - {ZERO}]
    return parts + [build(terms.Where, name(m), r, ZERO) for m, r in rates.items() if r != ZERO]


class Definitions:
    def __init__(self, kind: spec.Specification) -> None:
        self.kind = kind
        self.formulas: dict[str, Term] = {n: rate_of(flow) for n, flow in kind.flows.items()}
        self.formulas |= {v.name: v.value for v in kind.variables_of("aux", "output")}
        self.params: Mapping[str, Term] = {v.name: v.value for v in kind.variables_of("param")}
        self.changes = self.reader(
            lambda text: text not in self.params and text not in self.formulas,
            lambda part: part == terms.NOW or isinstance(part, terms.Delayed | terms.Noise),
        )

    def formula(self, term: Term) -> Term | None:
        """That of the auxiliary or flow which the term names, if it does."""
        return self.formulas.get(term.name) if isinstance(term, terms.Name) else None

    def reader(
        self, is_name: Callable[[str], bool], is_part: Callable[[Term], bool] = lambda _: False
    ) -> Callable[[Term], bool]:
        """Tells whether a term has such a name or part, itself or in the formulas that it reads."""
        known: dict[str, bool] = {}

        def through(text: str) -> bool:
            if text not in known:
                known[text] = is_name(text)  # for a loop through a delay, too
                known[text] |= text in self.formulas and reads(self.formulas[text])
            return known[text]

        def reads(term: Term) -> bool:
            parts = terms.walk(term)
            return any(through(p.name) if isinstance(p, terms.Name) else is_part(p) for p in parts)

        return reads
