"""Rewrites functions as the few that have a recurrence, with a threshold at every kink."""

import itertools
import math
from collections.abc import Callable

from habm.formalism.terms import Table
from habm.kernel import codes
from habm.lowering.nodes import Graph, Node

HIGHEST_PRODUCT = 8  # whole powers up to this are products, which are sound at zero too
FENCE = 0.75  # an anchor or knot is chosen anew this far along the way to the next


def expander(graph: Graph) -> Callable[[Node], Node]:
    def rule(node: Node) -> Node | None:
        if not node.moves:
            return node
        if not node.smooth or node.code not in _EXPANSIONS:
            return None
        return _EXPANSIONS[node.code](graph, node, *[expand(arg) for arg in node.args])

    expand = graph.rewriter(rule)
    return expand


def _absolute(graph: Graph, node: Node, x: Node) -> Node:
    return graph.select(graph.apply(codes.LESS, x, graph.zero), graph.apply(codes.NEGATE, x), x)


def _extreme(graph: Graph, node: Node, a: Node, b: Node) -> Node:
    test = graph.apply(codes.LESS, *((b, a) if node.code == codes.MINIMUM else (a, b)))
    return graph.select(test, b, a)


def _tangent(graph: Graph, node: Node, x: Node) -> Node:
    return graph.apply(codes.DIVIDE, graph.apply(codes.SIN, x), graph.apply(codes.COS, x))


def _root(graph: Graph, node: Node, x: Node) -> Node:
    return graph.apply(codes.SQRT, graph.gap(x, graph.zero))


def _power(graph: Graph, node: Node, base: Node, exponent: Node) -> Node:
    if exponent.smooth:
        return graph.apply(
            codes.EXP, graph.apply(codes.MULTIPLY, exponent, graph.apply(codes.LOG, base))
        )
    n = exponent.data if exponent.is_constant else math.nan
    if not (abs(n) <= HIGHEST_PRODUCT and n == int(n)):
        return graph.apply(codes.POWER, graph.gap(base, graph.zero), exponent)
    product = graph.one
    for bit in bin(abs(int(n)))[2:]:
        product = graph.apply(codes.MULTIPLY, product, product)
        product = graph.apply(codes.MULTIPLY, product, base) if bit == "1" else product
    return product if n >= 0 else graph.apply(codes.DIVIDE, graph.one, product)


def _lookup(graph: Graph, node: Node, x: Node) -> Node:
    """The two straight pieces that meet at the nearest point of the table."""
    xs, ys = node.data.value
    knot = graph.node(codes.KNOT, x, data=node.data)
    slopes = [
        (y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in itertools.pairwise(zip(xs, ys, strict=True))
    ]
    corner, height, left, right = [
        entry(graph, knot, values) for values in (xs, ys, [0.0, *slopes], [*slopes, 0.0])
    ]
    slope = graph.select(graph.apply(codes.LESS, x, corner), left, right)
    return graph.apply(codes.ADD, height, graph.apply(codes.MULTIPLY, slope, graph.gap(x, corner)))


def entry(graph: Graph, position: Node, values: list[float]) -> Node:
    return graph.node(codes.ENTRY, position, data=Table(values))


def fences_of(graph: Graph, node: Node) -> list[Node]:
    """Values that stay above zero while an anchor or a knot is the right one."""
    x = node.args[0]
    if node.code == codes.ANCHOR:
        offset, reach = graph.apply(codes.SUBTRACT, x, node), graph.constant(FENCE)
        return [graph.apply(codes.ADD, reach, offset), graph.apply(codes.SUBTRACT, reach, offset)]
    pairs = list(itertools.pairwise(node.data.value[0]))
    low = entry(graph, node, [-math.inf, *(b + FENCE * (a - b) for a, b in pairs)])
    high = entry(graph, node, [*(a + FENCE * (b - a) for a, b in pairs), math.inf])
    return [graph.apply(codes.SUBTRACT, x, low), graph.apply(codes.SUBTRACT, high, x)]


_EXPANSIONS: dict[int, Callable[..., Node]] = {
    codes.ABS: _absolute,
    codes.MINIMUM: _extreme,
    codes.MAXIMUM: _extreme,
    codes.TAN: _tangent,
    codes.SQRT: _root,
    codes.POWER: _power,
    codes.LOOKUP: _lookup,
}
