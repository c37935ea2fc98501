"""A model's differential equations, for sympy to work on."""

from collections.abc import Callable
from functools import cache

import sympy

from habm.formalism import terms
from habm.formalism.entity import Model
from habm.formalism.terms import Term
from habm.transform.definitions import Definitions, derivative
from habm.transform.reading import configured

_FUNCTIONS: dict[type, Callable[..., Term]] = {
    terms.Minimum: sympy.Min, terms.Maximum: sympy.Max, terms.AllOf: sympy.And,
    terms.AnyOf: sympy.Or,
    terms.Where: lambda test, a, b: sympy.Piecewise((a, test), (b, True)),
    terms.Indicator: lambda test: sympy.Piecewise((1, test), (0, True)),
}  # fmt: skip


def equations(model: Model) -> dict[str, Term]:
    """The derivative of each of a model's own stocks, with its auxiliaries and flows put in.

    Each other name is a plain ``sympy.Symbol``, time is ``now``, and decimals are exact.
    """
    kind = configured(model)
    exact = converter(Definitions(kind))
    return {stock: sympy.Add(*map(exact, derivative(kind, stock))) for stock in kind.flows_of}


def rational(number: Term) -> Term:
    """As it was written, so that 0.1 + 0.2 is 0.3."""
    return sympy.Rational(repr(float(number))) if isinstance(number, sympy.Float) else number


def converter(definitions: Definitions) -> Callable[[Term], Term]:
    @cache
    def exact(term: Term) -> Term:
        if (formula := definitions.formula(term)) is not None:
            return exact(formula)
        if isinstance(term, terms.Delayed):  # it may read itself
            return sympy.Function("delayed")(*(sympy.Symbol(str(part)) for part in term.args))
        if isinstance(term, terms.Leaf):
            return sympy.Symbol(term.name) if isinstance(term, terms.Labelled) else sympy.Dummy()
        parts = [exact(part) for part in term.args]
        if type(term) in _FUNCTIONS:
            return _FUNCTIONS[type(term)](*parts)
        return type(term)(*parts) if parts else rational(term)

    return exact
