"""Equations as trees, and the part of their parsing that XMILE and Vensim share."""

import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import lark
from attrs import frozen

from habm.formalism.errors import Location, ModelError
from habm.importers.equations import limits

Node: TypeAlias = Any  # a float, or one of the classes below


def key_of(name: str) -> str:
    """Both formats ignore case and quotes in names, and take an underscore for a space."""
    return re.sub(r"[\s_]+", " ", unquoted(name)).strip().casefold()


def unquoted(name: str) -> str:
    name = name.strip()
    return name[1:-1] if len(name) > 1 and name[0] == name[-1] == '"' else name


@frozen
class Name:
    text: str
    subscripts: tuple[Node, ...] = ()
    is_transposed: bool = False

    @functools.cached_property
    def key(self) -> str:
        return key_of(self.text)


@frozen
class Each:
    """A subscript that a sum runs over: ``age!``, ``*`` or ``*:young``."""

    range: str | None = None


@frozen
class Span:
    """Likewise, from one element to another: ``first:last``."""

    first: Node
    last: Node


@frozen
class Position:
    """``@2``: the element that the second subscript on the left has."""

    number: int


@frozen
class Text:
    value: str


@frozen
class Call:
    function: Name
    arguments: tuple[Node, ...]
    outputs: tuple[Name, ...] = ()  # further variables that a macro of Vensim's defines


@frozen
class Chain:
    """Operands with an operator between each two, to be taken from the left."""

    operators: tuple[str, ...]
    operands: tuple[Node, ...]


@frozen
class Unary:
    operator: str
    operand: Node


@frozen
class Listed:
    """Values with commas or semicolons between them: the cells of an array, or a table's points."""

    items: tuple[Node, ...]


def _children(node: Node) -> tuple[Node, ...]:
    match node:
        case Name():
            return node.subscripts
        case Call():
            return (node.function, *node.arguments)
        case Chain():
            return node.operands
        case Unary():
            return (node.operand,)
        case Listed():
            return node.items
    return ()


def walk(
    *nodes: Node, skip: Callable[[Node], bool] = lambda node: False
) -> Iterator[tuple[Node, int]]:
    """Each part as it was written, with its depth. It does not go into those that it skips."""
    stack = [(node, 1) for node in reversed(nodes)]
    while stack:
        part, depth = stack.pop()
        if not skip(part):
            yield part, depth
            stack.extend((child, depth + 1) for child in reversed(_children(part)))


ARITHMETIC = r"""
    ?expression: conjunction | conjunction (OR conjunction)+ -> chain
    ?sum: product | product ((PLUS | MINUS) product)+ -> chain
    ?product: unary | unary (TIMES unary)+ -> chain
    ?power: atom | atom POWER unary -> chain
    number: NUMBER

    NUMBER: /(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?/
    PLUS: "+"
    MINUS: "-"
    POWER: "^"
    %ignore /\s+/
    %ignore /\{([^{}]|\{[^{}]*\})*\}/
"""


class Trees(lark.Transformer[lark.Token, Node]):
    """Builds the nodes as the parser goes, so that nothing recurses."""

    def number(self, parts: list[Any]) -> float:
        if not math.isfinite(value := float(parts[0])):
            raise ValueError(f"{parts[0][:30]} is too large a number")
        return value

    def chain(self, parts: list[Any]) -> Chain:
        return Chain(tuple(each.strip(":").lower() for each in parts[1::2]), tuple(parts[::2]))

    def prefixed(self, parts: list[Any]) -> Node:
        operator, operand = parts[0].strip(":").lower(), parts[1]
        if operator == "-" and isinstance(operand, float):
            return -operand
        return operand if operator == "+" else Unary(operator, operand)

    def listed(self, parts: list[Any]) -> Node:
        return parts[0] if len(parts) == 1 else Listed(tuple(parts))

    def several(self, parts: list[Any]) -> tuple[Node, ...]:
        return tuple(parts)


class Parser:
    def __init__(self, grammar: str, trees: Trees) -> None:
        self.grammar, self.trees = grammar + ARITHMETIC, trees

    @functools.cached_property
    def _lark(self) -> lark.Lark:
        return lark.Lark(self.grammar, parser="lalr", transformer=self.trees)

    def parse(self, text: str, subject: str, location: Location) -> Any:
        try:
            return self._lark.parse(text)
        except lark.UnexpectedInput as error:
            is_at_end = getattr(getattr(error, "token", None), "type", "") == "$END"
            rest = " ".join(text[error.pos_in_stream or 0 :][:30].split())
            problem = "it ends too soon" if is_at_end else f"it goes wrong at '{rest}'"
        except ValueError as error:
            problem = str(error)
        raise ModelError(f"The equation of {subject} cannot be read: {problem}.", location)


def check_nesting(node: Node, subject: str, location: Location) -> None:
    if any(depth > limits.NESTING for _, depth in walk(node)):
        raise ModelError(
            f"The equation of {subject} nests more than {limits.NESTING} operations, which is the "
            "limit. Give a part of it a variable of its own.",
            location,
        )
