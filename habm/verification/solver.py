"""Asks z3 whether formulas can hold together, with a limit on the work for each question."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import z3

from habm.verification.budgets import ASSERTION, TRANSLATION, UNANSWERED, Budget
from habm.verification.logic import FALSE, TRUE, Formula
from habm.verification.polynomials import Polynomial, Symbol

# In z3's own units, which do not depend on the machine or on its load.
LINEAR_WORK, NONLINEAR_WORK = 500_000, 150_000
MILLISECONDS = 1500  # for the rare work that z3 does not count
PATIENCE = 20  # times as long with no time limit, so that a busy machine gives the same answers


class GivenUp(Exception):
    """An analysis has reached a limit. The message says which."""


class Example:
    """Values that meet some formulas. If the solver could not tell, there are none."""

    def __init__(self, solver: "Solver", model: Any, symbols: Iterable[Symbol]) -> None:
        self.solver, self.model, self.symbols = solver, model, sorted(symbols)
        self.is_found, self.is_exact = model is not None, True
        self.values: dict[Symbol, Fraction] = {}

    def __call__(self, symbol: Symbol) -> Fraction:
        if symbol not in self.values:
            value = self.model.eval(self.solver.real(symbol), model_completion=True)
            if not isinstance(value, z3.RatNumRef):
                value, self.is_exact = value.approx(40), False
            self.values[symbol] = Fraction(value.as_string())
        return self.values[symbol]

    def value(self, polynomial: Polynomial) -> Fraction:
        """Of irrational numbers it is rounded, so that a root's square is what it should be."""
        value = polynomial.evaluate(self)
        return value if self.is_exact else value.limit_denominator(10**12)

    def breaks(self, formula: Formula) -> bool:
        is_met = formula.evaluate(self)
        if self.is_exact:
            return not is_met
        return bool(z3.is_false(self.model.eval(self.solver.write(formula)[0], True)))


class Solver:
    def __init__(self, budget: Budget) -> None:
        self.context = z3.Context()
        self.parser = z3.ParserContext(self.context)
        self.budget = budget
        self.questions = self.failures = 0
        self.bulk = 0  # how many formulas were new in the last question
        self.linear = self.limited(z3.SimpleSolver(ctx=self.context), LINEAR_WORK)
        steps = ("simplify", "propagate-values", "solve-eqs", "qfnra-nlsat")
        self.nonlinear = self.limited(z3.Then(*steps, ctx=self.context).solver(), NONLINEAR_WORK)
        self.reals: dict[Symbol, Any] = {}
        self.written: dict[Formula, tuple[Any, bool]] = {}
        self.answers: dict[frozenset[Formula], Example | None] = {}

    def limited(self, solver: Any, work: int) -> Any:
        patience = 1 if self.budget.deadline < math.inf else PATIENCE
        solver.set(rlimit=work, timeout=patience * MILLISECONDS)
        return solver

    def example(
        self, formulas: Iterable[Formula], known: Callable[[Symbol], Formula]
    ) -> Example | None:
        """None only if there is none. `known` says what else is true of a symbol."""
        if reason := self.budget.why_spent:
            raise GivenUp(reason)
        asked, self.bulk = dict.fromkeys(formulas), 0
        if FALSE in asked:
            return None
        symbols = {symbol for formula in asked for symbol in formula.symbols}
        pending = sorted(symbols)
        while pending:
            symbol = pending.pop()
            for formula in symbol.definition or TRUE, known(symbol):
                if formula is not TRUE and formula not in asked:
                    asked[formula] = None
                    pending += sorted(formula.symbols - symbols)
                    symbols |= formula.symbols
        key = frozenset(asked)
        self.budget.spend(ASSERTION * len(asked))
        written = len(self.written)  # only now, as `known` may have run a whole analysis
        if key not in self.answers:
            self.answers[key] = self.decide([self.write(f) for f in asked], symbols)
        self.bulk = len(self.written) - written
        return self.answers[key]

    def decide(self, written: list[tuple[Any, bool]], symbols: set[Symbol]) -> Example | None:
        self.questions += 1
        solver = self.linear if all(is_linear for _, is_linear in written) else self.nonlinear
        solver.push()
        try:
            for expression, _ in written:
                z3.Z3_solver_assert(self.context.ref(), solver.solver, expression.ast)
            answer = solver.check()
            if answer == z3.unsat:
                return None
            self.failures += answer != z3.sat
            self.budget.spend(UNANSWERED * (answer != z3.sat))
            return Example(self, solver.model() if answer == z3.sat else None, symbols)
        finally:
            solver.pop()

    def real(self, symbol: Symbol) -> Any:
        if symbol not in self.reals:
            self.reals[symbol] = z3.Real(f"s{symbol:d}", self.context)
            self.parser.add_decl(self.reals[symbol].decl())
        return self.reals[symbol]

    def write(self, formula: Formula) -> tuple[Any, bool]:
        """As z3's expression, and whether it is linear."""
        if formula not in self.written:
            self.budget.spend(TRANSLATION)
            if formula.is_comparison:
                for symbol in sorted(formula.symbols):
                    self.real(symbol)
                expression = self.parser.from_string(f"(assert {_comparison(formula)})")[0]
                self.written[formula] = expression, formula.gap.degree() < 2
            else:
                parts = [self.write(part) for part in formula.parts]
                array = (z3.Ast * len(parts))(*(expression.ast for expression, _ in parts))
                join = z3.Z3_mk_and if formula.relation == "and" else z3.Z3_mk_or
                joined = z3.BoolRef(join(self.context.ref(), len(parts), array), self.context)
                self.written[formula] = joined, all(is_linear for _, is_linear in parts)
        return self.written[formula]


def _comparison(formula: Formula) -> str:
    """Whole numbers are reals to z3, so that it can multiply them. Their bounds are rounded."""
    gap, relation = formula.gap, formula.relation
    if all(symbol.is_whole for symbol in gap.symbols):
        gap *= math.lcm(*(factor.denominator for m, factor in gap.terms.items() if m))
        left, bound = _sum(gap - gap.offset), -gap.offset
        more, less = _number(math.floor(bound) + 1), _number(math.ceil(bound) - 1)
        if relation in (">", ">="):
            return f"(>= {left} {more if relation == '>' else _number(math.ceil(bound))})"
        differs = f"(or (>= {left} {more}) (<= {left} {less}))"
        if relation == "!=":
            return differs
        return f"(= {left} {_number(bound)})" if bound.denominator == 1 else "false"
    operator = {"==": "=", "!=": "distinct"}.get(relation, relation)
    return f"({operator} {_sum(gap)} 0.0)"


def _sum(polynomial: Polynomial) -> str:
    products = (
        f"(* {_number(factor)} {' '.join(f's{symbol:d}' for symbol in monomial)})"
        if monomial
        else _number(factor)
        for monomial, factor in polynomial.terms.items()
    )
    return f"(+ 0.0 {' '.join(products)})"


def _number(value: Fraction | int) -> str:
    size = f"(/ {abs(value.numerator)}.0 {value.denominator}.0)"
    return size if value >= 0 else f"(- {size})"
