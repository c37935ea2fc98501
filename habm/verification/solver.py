"""Asks z3 whether formulas can hold together, with a limit on the work for each question."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import z3

from habm.verification.budgets import ASSERTION, TRANSLATION, UNANSWERED, Budget
from habm.verification.logic import FALSE, TRUE, Formula, any_of
from habm.verification.polynomials import Polynomial, Symbol
from habm.verification.questions import Known, Part, parts_of

# In z3's own units, which do not depend on the machine or on its load.
LINEAR_WORK, NONLINEAR_WORK = 500_000, 150_000
HASTY_WORK = 20_000  # for linear reasoning about products, which settles most and is far quicker
MILLISECONDS = 1500  # for the rare work that z3 does not count
PATIENCE = 20  # times as long with no time limit, so that a busy machine gives the same answers


class GivenUp(Exception):
    """An analysis has reached a limit. The message says which."""


class Answer:
    """z3's values for one part of a question. If it could not tell, there are none."""

    def __init__(self, solver: "Solver", model: Any, symbols: frozenset[Symbol]) -> None:
        self.solver, self.model, self.symbols = solver, model, symbols
        self.is_exact = True
        self.values: dict[Symbol, Fraction] = {}

    def value(self, symbol: Symbol) -> Fraction:
        if symbol not in self.values:
            value = self.model.eval(self.solver.real(symbol), model_completion=True)
            if not isinstance(value, z3.RatNumRef):
                value, self.is_exact = value.approx(40), False
            self.values[symbol] = Fraction(value.as_string())
        return self.values[symbol]


class Example:
    """Values that meet some formulas. If the solver could not tell, there are none."""

    def __init__(self, answers: list[Answer]) -> None:
        self.answers = {symbol: answer for answer in answers for symbol in answer.symbols}
        self.symbols = sorted(self.answers)
        self.is_found = all(answer.model is not None for answer in answers)

    def __call__(self, symbol: Symbol) -> Fraction:
        return self.answers[symbol].value(symbol) if symbol in self.answers else Fraction(0)

    def rounded(self, symbols: frozenset[Symbol]) -> Answer | None:
        """An answer that has given an irrational number."""
        answers = (self.answers[symbol] for symbol in symbols if symbol in self.answers)
        return next((answer for answer in answers if not answer.is_exact), None)

    def value(self, polynomial: Polynomial) -> Fraction:
        """Of irrational numbers it is rounded, so that a root's square is what it should be."""
        value = polynomial.evaluate(self)
        return value.limit_denominator(10**12) if self.rounded(polynomial.symbols) else value

    def meets(self, wish: Formula) -> bool:
        is_met = wish.evaluate(self)
        if answer := self.rounded(wish.symbols):
            return bool(z3.is_true(answer.model.eval(answer.solver.write(wish)[0], True)))
        return is_met


class Solver:
    def __init__(self, budget: Budget) -> None:
        self.context = z3.Context()
        self.parser = z3.ParserContext(self.context)
        self.budget = budget
        self.questions = 0
        self.bulk = 0  # how many formulas were new in the last question
        steps = ("simplify", "propagate-values", "solve-eqs", "qfnra-nlsat")
        self.linear = [self.limited(z3.SimpleSolver(ctx=self.context), LINEAR_WORK)]
        self.nonlinear = [
            self.limited(z3.SimpleSolver(ctx=self.context), HASTY_WORK),
            self.limited(z3.Then(*steps, ctx=self.context).solver(), NONLINEAR_WORK),
        ]
        self.reals: dict[Symbol, Any] = {}
        self.written: dict[Formula, tuple[Any, bool]] = {}
        self.answers: dict[tuple[frozenset[Formula], Formula], Answer | None] = {}

    def limited(self, solver: Any, work: int) -> Any:
        patience = 1 if self.budget.deadline < math.inf else PATIENCE
        solver.set(rlimit=work, timeout=patience * MILLISECONDS)
        return solver

    def example(
        self, formulas: Iterable[Formula], known: Known, wishes: Iterable[Formula] = (TRUE,)
    ) -> Example | None:
        """It meets all the formulas, and one of the wishes or more. None only if there is none."""
        if reason := self.budget.why_spent:
            raise GivenUp(reason)
        parts = parts_of(formulas, list(wishes), known)
        self.budget.spend(ASSERTION * sum(len(part.given) for part in parts))
        written = len(self.written)  # only now, as `known` may have run a whole analysis
        example = self.combined(parts)
        self.bulk = len(self.written) - written
        return example

    def combined(self, parts: list[Part]) -> Example | None:
        if any(self.answers.get((frozenset(part.given), TRUE), True) is None for part in parts):
            return None
        granted = [self.answer(part.given, any_of(part.wishes)) for part in parts]
        if not any(granted):
            return None
        answers = []
        for part, answer in zip(parts, granted, strict=True):
            if not (answer := answer or self.answer(part.given, TRUE)):
                return None
            answers.append(answer)
        return Example(answers)

    def answer(self, given: list[Formula], wish: Formula) -> Answer | None:
        if wish is FALSE:
            return None
        if (key := (frozenset(given), wish)) not in self.answers:
            self.answers[key] = None if FALSE in key[0] else self.decide(given, wish)
        return self.answers[key]

    def decide(self, given: list[Formula], wish: Formula) -> Answer | None:
        self.questions += 1
        expressions, linear = zip(*map(self.write, [*given, wish]), strict=True)
        whole = self.joined("and", expressions)
        for solver in self.linear if all(linear) else self.nonlinear:
            verdict, model = self.check(solver, whole)
            if verdict != z3.unknown:
                break
        else:
            self.budget.spend(UNANSWERED)
        symbols = wish.symbols.union(*(formula.symbols for formula in given))
        return None if verdict == z3.unsat else Answer(self, model, symbols)

    def check(self, solver: Any, expression: Any) -> tuple[Any, Any]:
        """The verdict, and a model if there is one."""
        solver.push()
        try:
            z3.Z3_solver_assert(self.context.ref(), solver.solver, expression.ast)
            verdict = solver.check()
            return verdict, solver.model() if verdict == z3.sat else None
        finally:
            solver.pop()

    def joined(self, relation: str, expressions: Sequence[Any]) -> Any:
        array = (z3.Ast * len(expressions))(*(expression.ast for expression in expressions))
        join = z3.Z3_mk_and if relation == "and" else z3.Z3_mk_or
        return z3.BoolRef(join(self.context.ref(), len(expressions), array), self.context)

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
                joined = self.joined(formula.relation, [expression for expression, _ in parts])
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
