"""Lets the flows of an entity on fixed steps read other clocks only where each step begins."""

from habm.kernel import codes
from habm.lowering.facts import Facts
from habm.lowering.islands import Motion
from habm.lowering.layout import Role
from habm.lowering.mixing import stocks_read
from habm.lowering.nodes import Node, Stock


def hold_other_clocks(facts: Facts, role: Role, motion: Motion) -> None:
    """So the two need not move together, even if each feeds the other."""
    if all(other.clock.steps_with(role.clock) for other in facts.layout.roles):
        return
    graph, held = facts.graph, {}

    def rule(node: Node) -> Node | None:
        if not node.moves:
            return node
        if node.code not in (codes.STOCK, codes.SCAN):
            return None
        if all(stock.role.clock.steps_with(role.clock) for stock in stocks_read(node)):
            return node
        stock = Stock(role, facts.layout.curve(role.scope), -1, codes.HELD)
        held[stock], facts.held[stock] = graph.zero, node
        return graph.node(codes.STOCK, data=stock)

    rewrite = graph.rewriter(rule)
    motion.rates = {stock: rewrite(rate) for stock, rate in motion.rates.items()} | held
