"""Rewrites flows that jump at a threshold as Filippov's mix of their branches.

The mix must be of whole flows: half of f(a) and half of f(b) is not f((a + b) / 2). So a jump is
moved outwards through everything that is not linear in it.
"""

import networkx as nx

from habm.kernel import codes
from habm.lowering.layout import Role
from habm.lowering.nodes import Graph, Node, Stock, walk

MOST_ENTANGLED = 6  # jumps that one nonlinear term may mix; each can triple its size


def stocks_read(*roots: Node) -> list[Stock]:
    return [node.data for node in walk(*roots) if node.code == codes.STOCK]


class Mixer:
    def __init__(self, graph: Graph, rates: dict[Stock, Node]) -> None:
        self.graph = graph
        self.owners: dict[Node, Role] = {}  # for each gap that flows can slide along: whose flows
        self.unmixed: set[Node] = set()
        self.jumps: dict[Node, tuple[tuple[Node, ...], bool]] = {}
        self.mixed: dict[Node, Node] = {}
        by_role: dict[Role, list[Node]] = {}
        for stock, rate in rates.items():
            by_role.setdefault(stock.role, []).append(rate)
        signs = {
            role: [node for node in walk(*nodes) if node.code == codes.SIGN]
            for role, nodes in by_role.items()
        }
        if not any(signs.values()):
            return
        feeds: nx.DiGraph[Role] = nx.DiGraph()
        feeds.add_nodes_from(by_role)
        for role, nodes in by_role.items():
            feeds.add_edges_from((stock.role, role) for stock in stocks_read(*nodes))
        loop_of = {role: loop for loop in nx.strongly_connected_components(feeds) for role in loop}
        for role, found in signs.items():
            for sign in found:
                if any(stock.role in loop_of[role] for stock in stocks_read(sign)):
                    self.owners[sign.args[0]] = role

    def jumps_in(self, node: Node) -> tuple[tuple[Node, ...], bool]:
        """The signs to mix at this level, inner ones first; and whether it has any at all."""
        if node not in self.jumps:
            found: dict[Node, None] = {}
            has_any = False
            for arg in node.args if node.moves else ():
                signs, has_some = self.jumps_in(arg)
                found.update(dict.fromkeys(signs))
                has_any |= has_some
            if node.code == codes.SIGN and node.args[0] in self.owners:
                found[node], has_any = None, True
            bound = node.data.scope.bit if node.code == codes.SCAN else 0
            self.jumps[node] = tuple(sign for sign in found if not sign.scopes & bound), has_any
        return self.jumps[node]

    def is_linear(self, node: Node) -> bool:
        sets = [set(self.jumps_in(arg)[0]) for arg in node.args]
        if node.code == codes.MULTIPLY:
            return not sets[0] & sets[1]
        if node.code in (codes.DIVIDE, codes.SELECT):
            return not sets[node.code == codes.DIVIDE]
        if node.code == codes.SCAN:
            return bool(node.data.kind <= codes.TOTAL)
        return node.code in (codes.ADD, codes.SUBTRACT, codes.NEGATE)

    def mix(self, node: Node) -> Node:
        signs, has_any = self.jumps_in(node) if self.owners else ((), False)
        if not has_any:
            return node
        if node not in self.mixed:
            if not signs or self.is_linear(node):
                self.mixed[node] = self.graph.rebuild(node, [self.mix(arg) for arg in node.args])
            elif len(signs) > MOST_ENTANGLED and not self.is_chain(node):
                self.unmixed.update(sign.args[0] for sign in signs)
                self.mixed[node] = node
            else:
                self.mixed[node] = self.split(node, signs[0])
        return self.mixed[node]

    def is_chain(self, node: Node) -> bool:
        """where(a, x, where(b, y, ...)) grows by a term for each jump, and no faster."""
        return node.code == codes.SELECT and len(self.jumps_in(node.args[0])[0]) <= MOST_ENTANGLED

    def split(self, node: Node, sign: Node) -> Node:
        branches = []
        for side in (1, -1, 0):
            substitute = self.graph.substituter(sign, self.graph.constant(side))
            for other in self.jumps_in(node)[0]:
                for part in (
                    walk(substitute(other)) if sign in self.jumps_in(other.args[0])[0] else ()
                ):
                    if part.code == codes.GAP:  # a threshold that reads the jump is a new one
                        self.owners.setdefault(part, self.owners[other.args[0]])
            branches.append(self.mix(substitute(node)))
        if branches[0] is branches[1] is branches[2]:
            return branches[0]
        return self.graph.node(codes.BLEND, sign, *branches)
