"""Writes a term as the Python expression that builds it."""

import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import NamedTuple

import sympy

from habm.formalism import terms
from habm.formalism.terms import Term
from habm.writing.lines import quoted
from habm.writing.names import Names


class Level(IntEnum):
    """Python's own order of operations."""

    COMPARISON = auto()
    LOGIC = auto()
    SUM = auto()
    PRODUCT = auto()
    UNARY = auto()
    POWER = auto()
    ATOM = auto()


class Code(NamedTuple):
    text: str
    level: Level = Level.ATOM
    is_plain: bool = False  # Python works it out by itself

    def at(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


class Unwritable(Exception):
    """Says what has no spelling."""


_FUNCTIONS = {
    sympy.exp: "exp", sympy.log: "log", sympy.sin: "sin", sympy.cos: "cos", sympy.tan: "tan",
    sympy.asin: "arcsin", sympy.acos: "arccos", sympy.atan: "arctan", sympy.tanh: "tanh",
    sympy.floor: "floor", sympy.ceiling: "ceil", terms.Minimum: "minimum",
    terms.Maximum: "maximum", terms.Where: "where", terms.Delayed: "delayed",
    terms.Lookup: "lookup",
}  # fmt: skip
_ATTRIBUTES = {
    terms.IsEmpty: "empty", terms.Length: "length", terms.First: "first", terms.Rest: "rest",
    terms.Weight: "weight",
}  # fmt: skip
_METHODS = {
    terms.Plus: "plus", terms.Ahead: "ahead", terms.Due: "after", terms.Without: "without",
    terms.Holds: "holds", terms.Key: "key", terms.Observe: "plus", terms.Quantile: "quantile",
    terms.Own: "own",
}  # fmt: skip


class Formulas:
    """``mentioned`` writes the leaves that belong to a class."""

    def __init__(self, names: Names, mentioned: Callable[[Term], Code]) -> None:
        self.names, self.mentioned = names, mentioned

    def call(self, function: str, *arguments: str, module: str = "habm") -> Code:
        return Code(f"{self.names.imported(function, module)}({', '.join(arguments)})")

    def number(self, value: float) -> Code:
        text = self.names.imported("inf", "math") if math.isinf(value) else repr(abs(value))
        return Code(f"-{text}", Level.UNARY, True) if value < 0 else Code(text, is_plain=True)

    def code(self, term: Term) -> Code:
        kind, parts = type(term), term.args
        if not parts:
            return self.leaf(term)
        if kind in _FUNCTIONS:
            return self.call(_FUNCTIONS[kind], *self.texts(*parts))
        if kind in _ATTRIBUTES or kind in (terms.Summary, terms.Peek):
            return Code(f"{self.code(parts[0]).text}.{_ATTRIBUTES.get(kind) or parts[1].value}")
        if kind in _METHODS:
            holder, *arguments = self.texts(*parts)
            return Code(f"{holder}.{_METHODS[kind]}({', '.join(arguments)})")
        match term:
            case sympy.Add():
                return self.sum(*parts)
            case sympy.Mul():
                return self.product(*parts)
            case sympy.Pow() if parts[1] is sympy.S.Half:
                return self.call("sqrt", *self.texts(parts[0]))
            case sympy.Pow():
                return self.risky(self.code(parts[0]), "**", self.code(parts[1]), Level.POWER)
            case sympy.Mod():
                return self.risky(self.code(parts[0]), "%", self.code(parts[1]), Level.PRODUCT)
            case sympy.Abs():
                inner = self.code(parts[0])
                return Code(f"abs({inner.text})", is_plain=inner.is_plain)
            case sympy.Rel():
                return self.joined(term.rel_op, parts, Level.SUM, Level.COMPARISON)
            case terms.AllOf() | terms.AnyOf():
                sign = "&" if kind is terms.AllOf else "|"
                return self.joined(sign, parts, Level.UNARY, Level.LOGIC)
            case sympy.Not():
                inner = self.code(parts[0])
                if inner.is_plain:  # ~True is -2
                    return self.call("where", inner.text, "False", "True")
                return Code(f"~{inner.at(Level.UNARY)}", Level.UNARY)
            case terms.Indicator():
                return self.code(parts[0])
            case terms.Numbered():
                return Code("{}[{}]".format(*self.texts(*parts)))
            case terms.Random():
                return self.random(parts[0].value, self.texts(*parts[1:]))
            case terms.Aggregate():
                return self.aggregate(*parts)
        raise Unwritable("a Python function")

    def texts(self, *parts: Term) -> list[str]:
        return [self.code(part).text for part in parts if part != terms.ABSENT]

    def leaf(self, term: Term) -> Code:
        match term:
            case sympy.Number():
                return self.number(int(term) if term.is_Integer else float(term))
            case sympy.logic.boolalg.BooleanAtom():
                return Code(str(bool(term)), is_plain=True)
            case terms.Text():
                return Code(quoted(term.value), is_plain=True)
            case terms.Builtin() if term == terms.NOBODY:
                return Code("None", is_plain=True)
            case terms.Builtin():
                module = "habm.library" if term == terms.ITEM else "habm"
                return Code(self.names.imported(term.value, module))
            case terms.Table():
                return Code(", ".join(map(str, map(list, term.value))))
        return self.mentioned(term)

    def joined(self, sign: str, parts: tuple[Term, ...], inner: Level, level: Level) -> Code:
        codes = [self.code(part) for part in parts]
        text = f" {sign} ".join(code.at(inner) for code in codes)
        return Code(text, level, all(code.is_plain for code in codes))

    def operation(self, left: Code, sign: str, right: Code, level: Level) -> Code:
        """Floats round by their grouping, so brackets on the right all stay."""
        tight = level + (level == Level.POWER)
        text = f"{left.at(tight)} {sign} {right.at(level + 1)}"
        return Code(text, level, left.is_plain and right.is_plain)

    def risky(self, left: Code, sign: str, right: Code, level: Level) -> Code:
        """Python would fail at once on 1 / 0, which a model may have in a branch not taken."""
        is_safe = all(side.text.replace(".", "", 1).isdigit() for side in (left, right))
        if left.is_plain and right.is_plain:
            divisor = float(right.text) if is_safe else 0
            if not divisor or (sign == "**" and (divisor > 10 or float(left.text) > 1e30)):
                left = self.call("where", "True", left.text, "0")
        return self.operation(left, sign, right, level)

    def sum(self, first: Term, *rest: Term) -> Code:
        code = self.code(first)
        for term in rest:
            if terms.is_negation(term) and not terms.is_divisor(term.args[1]):
                code = self.operation(code, "-", self.product(*term.args[1:]), Level.SUM)
            else:
                code = self.operation(code, "+", self.code(term), Level.SUM)
        return code

    def product(self, first: Term, *rest: Term) -> Code:
        code = self.code(first)
        if first is sympy.S.NegativeOne and rest and not terms.is_divisor(rest[0]):
            inner, rest = self.code(rest[0]), rest[1:]
            code = Code(f"-{inner.at(Level.POWER)}", Level.UNARY, inner.is_plain)
        for factor in rest:
            if terms.is_divisor(factor):
                code = self.risky(code, "/", self.code(factor.args[0]), Level.PRODUCT)
            else:
                code = self.operation(code, "*", self.code(factor), Level.PRODUCT)
        return code

    def random(self, distribution: str, parameters: list[str]) -> Code:
        if distribution == "choice":
            half = len(parameters) // 2
            parameters = [
                f"[{', '.join(parameters[:half])}]",
                f"p=[{', '.join(parameters[half:])}]",
            ]
        return self.call(distribution, *parameters, module="habm.random")

    def aggregate(self, kind: Term, members: Term, value: Term, where: Term, via: Term) -> Code:
        options = {"where": where, "by": value, "via": via}
        if members == terms.ABSENT:
            subject = options.pop("where" if kind.value == "count" else "by")
        else:
            subject = members
        keywords = [
            f"{name}={self.code(part).text}"
            for name, part in options.items()
            if part not in (terms.ABSENT, sympy.true)
        ]
        return self.call(kind.value, self.code(subject).text, *keywords)
