"""Expressions as a graph in which equal parts are one node, over cells instead of names."""

from __future__ import annotations

import gc
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from habm.formalism import terms
from habm.kernel import codes
from habm.kernel import program as kernel
from habm.kernel.arithmetic import compute
from habm.lowering.layout import Role, Scope

# Besides the kernel's codes. HOLD is a continuous value as it was when the step began. OWN is one
# for the member whose neighbours are being gone over.
CONSTANT, HOLD, OWN = -1, -2, -3

_CONDITIONS = (codes.LESS, codes.AT_MOST, codes.EQUAL, codes.AND, codes.OR, codes.NOT)
_STEPWISE = (*_CONDITIONS, codes.SIGN, codes.ANCHOR, codes.KNOT, codes.ENTRY, HOLD)
_MOVING = {codes.STOCK, codes.NOW, codes.BLEND}
_OF_THE_MOMENT = {codes.FIELD, codes.SENDER, codes.ARGUMENT, codes.ORDINAL, codes.LINK_WEIGHT, OWN}


@dataclass(frozen=True, eq=False)
class Stock:
    """A continuous state: a stock that flows move, a hazard's integral, or a memory."""

    role: Role
    cell: int
    label: int
    kind: int = codes.LEVEL
    has_floor: bool = False
    is_hazard: bool = False


@dataclass(frozen=True)
class Over:
    """What an aggregate goes over."""

    kind: int
    scope: Scope
    via: kernel.LinkSet | None
    is_weighted: bool = False  # each share counts times the weight of its link


@dataclass(frozen=True)
class Peek:
    """What is read of an entity, if a ref holds one with this role.

    The value is no argument of the node, because its cells are those of another instance.
    """

    role: Role
    value: Node
    attribute: terms.Attribute


class Node:
    """An operation and its arguments.

    ``moves``: it changes between events. ``smooth``: it does so other than by jumps at thresholds.
    ``scopes``: a bit for each scope whose instance it depends on.
    """

    __slots__ = (
        "args", "code", "data", "draws", "is_constant", "is_costly", "is_momentary", "moves",
        "number", "scopes", "smooth",
    )  # fmt: skip

    def __init__(self, number: int, code: int, args: tuple[Node, ...], data: Any) -> None:
        self.number, self.code, self.args, self.data = number, code, args, data
        self.is_constant = code == CONSTANT
        self.moves = self.smooth = code in _MOVING
        self.draws = code >= codes.UNIFORM or code == codes.PICK
        self.is_momentary = code in _OF_THE_MOMENT
        self.is_costly = self.draws or code in (codes.SCAN, codes.CALL)
        self.scopes = 0
        for arg in args:
            self.moves |= arg.moves
            self.smooth |= arg.smooth and code not in _STEPWISE
            self.draws |= arg.draws
            self.is_momentary |= arg.is_momentary
            self.is_costly |= arg.is_costly
            self.scopes |= arg.scopes
        if code in (codes.LOAD, codes.SELF, codes.INDEX, codes.LINK_WEIGHT):
            self.scopes = data[0].bit
        elif code == codes.STOCK:
            self.scopes = data.role.scope.bit
        elif code == codes.PEEK:
            self.moves |= data.value.moves
            self.smooth |= data.value.smooth
            self.draws |= data.value.draws
            self.is_costly = True
        elif code == codes.SCAN:
            self.draws |= data.kind == codes.ANYONE
            self.scopes = self.scopes & ~data.scope.bit | data.scope.outer.bit
            self.scopes |= data.scope.bit if data.via else 0

    @property
    def is_condition(self) -> bool:
        if self.code == CONSTANT:
            return self.data in (0, 1)
        return self.code in _CONDITIONS or self.code in (codes.CHANCE, codes.ALIVE, codes.HOLDS)


def walk(*roots: Node) -> Iterator[Node]:
    """Each node once, after its arguments."""
    seen: set[Node] = set()
    path: list[tuple[Node, Iterator[Node]]] = []
    rest = iter(roots)
    while True:
        for node in rest:
            if node not in seen:
                seen.add(node)
                path.append((node, rest))
                rest = iter(node.args)
                break
        else:
            if not path:
                return
            node, rest = path.pop()
            yield node


@contextmanager
def large_graphs() -> Iterator[None]:
    """A long sum, or a long chain of auxiliaries, is a deep graph.

    Its many nodes all last, so to look for garbage as often as usual would waste up to a fifth.
    """
    limit, (young, *older) = sys.getrecursionlimit(), gc.get_threshold()
    sys.setrecursionlimit(max(limit, 5_000_000))
    gc.set_threshold(young and max(young, 100_000), *older)
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)
        gc.set_threshold(young, *older)


class Graph:
    """Makes nodes, and folds what is constant. It never reorders arithmetic."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[int, tuple[Node, ...], Any], Node] = {}
        self.zero, self.one = self.constant(0), self.constant(1)
        self.now = self.node(codes.NOW)

    def node(self, code: int, *args: Node, data: Any = None) -> Node:
        key = (code, args, data)
        node = self.nodes.get(key)
        if node is None:
            node = self.nodes[key] = Node(len(self.nodes), code, args, data)
        return node

    def constant(self, value: float) -> Node:
        return self.node(CONSTANT, data=math.nan if math.isnan(value) else value + 0.0)

    def load(self, scope: Scope, cell: int) -> Node:
        return self.node(codes.LOAD, data=(scope, cell))

    def draw(self, code: int, *args: Node, data: Any = None) -> Node:
        """A node that no other equals."""
        return self.node(code, *args, data=(len(self.nodes), data))

    def apply(self, code: int, *args: Node) -> Node:
        """An operation on values."""
        a, b = args[0], args[-1]
        if code == codes.SELECT:
            if a.is_constant and not math.isnan(a.data):
                return args[1] if a.data else b
            if args[1] is self.one and b is self.zero:
                return a
        elif a.is_constant and b.is_constant:
            return self.constant(compute(code, a.data, b.data, 0.0))
        elif code in (codes.LESS, codes.AT_MOST, codes.EQUAL) and (a.smooth or b.smooth):
            return self.apply(code, self.sign(a, b), self.zero)
        elif code in (codes.AND, codes.OR):
            deciding = self.zero if code == codes.AND else self.one
            if a.is_constant or b.is_constant:
                return deciding if deciding in args else b if a.is_constant else a
        elif code == codes.ADD and self.zero in args:
            return b if a is self.zero else a
        elif code == codes.SUBTRACT and self.zero in args:
            return a if b is self.zero else self.apply(codes.NEGATE, b)
        elif code == codes.MULTIPLY and self.one in args:
            return b if a is self.one else a
        elif code in (codes.DIVIDE, codes.POWER) and b is self.one:
            return a
        elif code in (codes.NEGATE, codes.NOT) and a.code == code:
            return a.args[0]
        elif code == codes.FLOOR and a.smooth:
            anchor = self.node(codes.ANCHOR, a)
            return self.apply(codes.SUBTRACT, anchor, self.apply(codes.LESS, a, anchor))
        elif code == codes.MODULO and (a.smooth or b.smooth):
            return self.modulo(a, b)
        return self.node(code, *args)

    def modulo(self, a: Node, b: Node) -> Node:
        multiple = self.apply(
            codes.MULTIPLY, b, self.node(codes.ANCHOR, self.apply(codes.DIVIDE, a, b))
        )
        is_short = self.apply(
            codes.LESS,
            self.apply(codes.MULTIPLY, self.sign(a, multiple), self.sign(b, self.zero)),
            self.zero,
        )
        return self.apply(codes.ADD, self.gap(a, multiple), self.select(is_short, b, self.zero))

    def gap(self, a: Node, b: Node) -> Node:
        """``a - b``, which is exactly zero at a located crossing. Each pair has one threshold."""
        if not a.smooth and not b.smooth:
            return self.apply(codes.SUBTRACT, a, b)
        if b is self.zero and a.code in (codes.SUBTRACT, codes.GAP):
            return self.gap(*a.args)
        if not a.smooth or (b.smooth and b.number < a.number):
            return self.apply(codes.NEGATE, self.gap(b, a))
        return self.node(codes.GAP, a, b)

    def sign(self, a: Node, b: Node) -> Node:
        """The sign of ``a - b``."""
        if not a.smooth and not b.smooth:
            return self.apply(
                codes.SUBTRACT, self.apply(codes.LESS, b, a), self.apply(codes.LESS, a, b)
            )
        for side, other, turn in (a, b, 1), (b, a, -1):  # so that an entity's own time is time too
            if side.code == codes.MULTIPLY and side.args[0] is self.now and not other.smooth:
                if side.args[1].is_constant and side.args[1].data > 0:
                    time = self.apply(codes.DIVIDE, other, side.args[1])
                    return self.sign(*(self.now, time)[::turn])
        gap = self.gap(a, b)
        if gap.code == codes.NEGATE:
            return self.apply(codes.NEGATE, self.node(codes.SIGN, gap.args[0]))
        return self.node(codes.SIGN, gap)

    def select(self, condition: Node, then: Node, otherwise: Node) -> Node:
        return self.apply(codes.SELECT, condition, then, otherwise)

    def condition(self, node: Node) -> Node:
        """A flag counts as true unless it is 0."""
        if node.is_condition:
            return node
        return self.apply(codes.NOT, self.apply(codes.EQUAL, node, self.zero))

    def fold(self, code: int, nodes: Iterable[Node], start: Node) -> Node:
        for node in nodes:
            start = self.apply(code, start, node)
        return start

    def all_of(self, *conditions: Node) -> Node:
        return self.fold(codes.AND, conditions, self.one)

    def rebuild(self, node: Node, args: list[Node]) -> Node:
        """The same operation on other arguments."""
        if tuple(args) == node.args:
            return node
        if 0 <= node.code <= codes.SELECT:
            return self.apply(node.code, *args)
        if node.code == codes.GAP:
            return self.gap(*args)
        if node.code == codes.SIGN:
            gap = args[0]
            is_flipped = gap.code == codes.NEGATE
            sign = self.sign(gap.args[0] if is_flipped else gap, self.zero)
            return self.apply(codes.NEGATE, sign) if is_flipped else sign
        return self.node(node.code, *args, data=node.data)

    def rewriter(self, rule: Callable[[Node], Node | None]) -> Callable[[Node], Node]:
        """A function that replaces the outermost nodes for which ``rule`` gives one."""
        done: dict[Node, Node] = {}

        def rewrite(node: Node) -> Node:
            if node not in done:
                done[node] = rule(node) or self.rebuild(node, [rewrite(arg) for arg in node.args])
            return done[node]

        return rewrite

    def substituter(self, old: Node, new: Node) -> Callable[[Node], Node]:
        def rule(node: Node) -> Node | None:
            is_of_other_members = node.code == codes.SCAN and node.data.scope.bit & old.scopes
            return new if node is old else node if is_of_other_members else None

        return self.rewriter(rule)


def cells_read(*roots: Node, through_refs: bool = True) -> dict[tuple[Scope, int], Scope]:
    """Each cell that the nodes load, and the scope within which they may load any instance's."""
    read: dict[tuple[Scope, int], Scope] = {}

    def note(scope: Scope, cell: int, within: Scope) -> None:
        read[scope, cell] = within.shared_with(read.get((scope, cell), within))

    for node in walk(*roots):
        if node.code == codes.LOAD:
            note(node.data[0], node.data[1], node.data[0])
        elif node.code == codes.PEEK and through_refs:
            scope, cells = node.data.role.scope, list(cells_read(node.data.value))
            while scope.outer:  # the entity may be removed
                cells.append((scope.outer, scope.record.census))
                scope = scope.outer
            for holder, cell in cells:
                note(holder, cell, scope)
        elif node.code == codes.SCAN:
            over: Over = node.data
            assert over.scope.outer
            note(over.scope.outer, over.scope.record.census, over.scope.outer)
            if over.via:
                note(over.scope.outer, over.via.version, over.scope.outer)
            for (scope, cell), within in cells_read(*node.args, through_refs=through_refs).items():
                note(scope, cell, over.scope.outer if over.scope.encloses(within) else within)
    return read
