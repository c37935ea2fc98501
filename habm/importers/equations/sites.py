"""Turns the tree of an equation into a formula, for one cell of its variable."""

import copy
import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

from habm.formalism.errors import ModelError
from habm.formalism.expressions import Formula, Value, number
from habm.importers.equations import limits
from habm.importers.equations.arithmetic import OPERATORS, choose, constant, folded, plain, truth
from habm.importers.equations.draft import Cell, Draft, Sort
from habm.importers.equations.syntax import Call, Chain, Each, Listed, Name, Node, Text, Unary
from habm.importers.equations.tables import Table

Function = Callable[..., Any]
F = TypeVar("F", bound=Function)

# A formula past either gets a name, which keeps it well within the limits of the language.
_DEEP, _LARGE = 60, 2000


def takes_trees(function: F) -> F:
    """Marks a function that is given its arguments as they were written, and not their values."""
    vars(function)["takes_trees"] = True
    return function


def pure(function: Function) -> Function:
    """A function of formulas alone, as one that is given the site too."""

    def call(site: "Site", *arguments: Formula) -> Any:
        return function(*arguments)

    signature = inspect.signature(function)
    site = inspect.Parameter("site", inspect.Parameter.POSITIONAL_ONLY)
    parameters = [site, *signature.parameters.values()]
    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    return call


@functools.cache
def _arity(function: Function) -> tuple[int, float]:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    single = [each for each in parameters if each.kind < each.VAR_POSITIONAL]
    has_more = any(each.kind == each.VAR_POSITIONAL for each in parameters)
    return sum(each.default is each.empty for each in single), math.inf if has_more else len(single)


class Site(ABC):
    """One cell's equation. Each format says what its names and subscripts mean there."""

    operators: Mapping[str, Callable[[Formula, Formula], Formula]] = OPERATORS
    functions: Mapping[str, Function]

    def __init__(self, draft: Draft, cell: Cell, equation: Node, copies: int) -> None:
        self.draft, self.cell, self.equation = draft, cell, equation
        self.copies = copies  # how often the part at hand is worked out, over all cells and sums
        self.called: Call | None = None

    @abstractmethod
    def name(self, node: Name) -> Formula: ...

    @abstractmethod
    def table(self, node: Node) -> Table:
        """The graphical function or data that a name stands for."""

    @abstractmethod
    def own_function(self, node: Call) -> Formula | None:
        """A call of one of the model's macros or graphical functions, if that is what it is."""

    @abstractmethod
    def each(self, *nodes: Node) -> Iterator[Self]:
        """The same site, for each element that a sum of these would run over."""

    @abstractmethod
    def quotient_or_zero(self, a: Formula, b: Formula) -> Formula:
        """The tools differ in which divisors they take for zero."""

    def marked(self, node: Each) -> Formula:
        """The number of the element that a sum is at."""
        raise self.mistake("has a range of subscripts where a number is needed.")

    def define(self) -> None:
        value, cell = self.value(self.equation), self.cell
        if not cell.holds_result:
            cell.value = number(value)
            cell.is_constant = plain(cell.value) is not None and cell.at_start is None
            cell.sort = "param" if cell.is_constant else "aux"

    def value(self, node: Node) -> Formula:
        match node:
            case float():
                return constant(node)
            case Name():
                return self.name(node)
            case Each():
                return self.marked(node)
            case Unary():
                operand = self.value(node.operand)
                value = ~truth(operand) if node.operator == "not" else -operand
            case Chain():
                value = self.value(node.operands[0])
                for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                    value = self._bounded(self.operators[operator](value, self.value(operand)))
            case Call():
                value = self._call(node)
            case _:
                what = {Text: "a text", Listed: "a list"}.get(type(node), "a range of subscripts")
                raise self.mistake(f"has {what} where a number is needed.")
        return self._bounded(folded(value))

    def _bounded(self, value: Formula) -> Formula:
        return self.named("part", value) if value._depth > _DEEP or value._size > _LARGE else value

    def _call(self, node: Call) -> Formula:
        if (value := self.own_function(node)) is not None:
            return value
        title = node.function.text.upper()
        function = self.functions.get(node.function.key)
        if function is None or node.function.subscripts:
            raise self.mistake(
                f"calls {title}, which is neither a function that habm can import nor a lookup or "
                "macro of the model."
            )
        fewest, most = _arity(function)
        if not fewest <= len(node.arguments) <= most:
            wanted = f"{fewest} or more" if most == math.inf else f"{fewest} to {most}"
            raise self.mistake(
                f"gives {title} {len(node.arguments)} arguments, but it takes "
                f"{fewest if fewest == most else wanted}."
            )
        site = copy.copy(self)
        site.called = node
        if hasattr(function, "takes_trees"):
            return number(function(site, *node.arguments))
        return number(function(site, *map(self.value, node.arguments)))

    def repeated(self, times: int) -> Self:
        """A copy for a part that is worked out so many times."""
        site = copy.copy(self)
        site.copies *= times
        self.afford(site.copies)
        return site

    def afford(self, terms: int) -> None:
        if terms > limits.TERMS:
            raise self.mistake(f"goes over more than {limits.TERMS:,} terms, which is the limit.")

    def across(self, node: Node) -> list[Formula]:
        return [site.value(node) for site in self.each(node)]

    def part(self, role: str, sort: Sort, value: Value = 0) -> Cell:
        return self.draft.part(self.cell, role, sort, value)

    def result(self, role: str, sort: Sort, value: Value = 0) -> Cell:
        """Holds what a function gives: the variable itself, if the call is its whole equation."""
        if self.called is not self.equation:
            return self.part(role, sort, value)
        self.cell.sort, self.cell.value, self.cell.holds_result = sort, number(value), True
        return self.cell

    def named(self, role: str, value: Value) -> Formula:
        """For a value that is read more than once."""
        value = folded(number(value))
        return self.part(role, "aux", value).mention if value._term.args else value

    def common(self, role: str, value: Formula) -> Formula:
        """Likewise, for one that other cells need too."""
        return self.draft.shared((role, value._term), lambda: self.named(role, value))

    def fixed(self, role: str, value: Value) -> Formula:
        """Its value at the start."""
        value = folded(number(value))
        return self.part(role, "param", value).mention if plain(value) is None else value

    def settled(self, value: Formula, what: str) -> float:
        """A number that decides the model's structure, and so may not change."""
        self._refuse_change(value, what)
        return float(self.draft.before_run(value))

    def require_unvarying(self, value: Formula, what: str) -> None:
        """Checked once all is defined, since the value may depend on the cell that asks."""
        self.draft.afterwards.append(lambda: self._refuse_change(value, what))

    def _refuse_change(self, value: Formula, what: str) -> None:
        if self.draft.varies(value):
            raise self.mistake(f"has {what} that changes during the run, which habm cannot import.")

    def whole(self, value: Formula, what: str, low: int, high: int) -> int:
        """A whole number that decides the structure. It is read once, at the start."""
        found = float(self.draft.before_run(value))
        if not low <= found < high + 1:
            raise self.mistake(
                f"gives {self.function} {found:g} for {what}. It must be from {low} to {high:,}."
            )
        return int(found)

    @property
    def function(self) -> str:
        return self.called.function.text.upper() if self.called else "its equation"

    def refuse_subscripts(self, argument: Name) -> None:
        """A macro is given one value for each argument, and never an array."""
        if argument.subscripts:
            raise self.mistake(
                f"calls a macro that gives its argument '{argument.text}' subscripts, which habm "
                "cannot import."
            )

    def warn_once(self, problem: str) -> None:
        """And not for each cell of an array."""
        self.draft.shared(problem, lambda: self.cell.warn(problem))

    def mistake(self, problem: str) -> ModelError:
        return self.cell.mistake(problem)


@takes_trees
def if_then_else(site: Site, condition: Node, then: Node, otherwise: Node) -> Formula:
    """A side that the subscripts rule out is never read, so it may name a missing cell."""
    test = site.value(condition)
    if (known := plain(test)) is not None:
        return site.value(then if known else otherwise)
    return choose(test, site.value(then), site.value(otherwise))
