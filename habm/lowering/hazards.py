"""Finds hazards that are a member's own factor times a signal that its population shares.

Such a hazard needs no timer for each member. The population has one, at the total of the factors
times the signal, and the member that it strikes is drawn by its factor.
"""

from habm.kernel import codes
from habm.lowering.layout import Role
from habm.lowering.meanings import Facts
from habm.lowering.nodes import Node, cells_read


def split_hazard(facts: Facts, role: Role, hazard: Node) -> list[tuple[Node, Node]]:
    """``[(own, shared)]``, or nothing if the hazard is not such a product or would gain nothing."""
    graph, members = facts.graph, role.scope
    if not members.outer:
        return []
    own, shared = graph.one, graph.one
    stack = [(hazard, codes.MULTIPLY)]
    while stack:
        node, code = stack.pop()
        if not node.scopes & members.bit:
            shared = graph.apply(code, shared, node)
        elif not is_shared_and_changing(facts, role, node) and not node.moves:
            own = graph.apply(code, own, node)
        elif node.code in (codes.MULTIPLY, codes.DIVIDE):
            inverse = codes.MULTIPLY + codes.DIVIDE - code
            stack += [
                (node.args[1], code if node.code == codes.MULTIPLY else inverse),
                (node.args[0], code),
            ]
        else:
            return []
    if own.scopes & ~members.chain or not facts.aggregates.keeps_tallies:
        return []
    return [(own, shared)] if shared.moves or is_shared_and_changing(facts, role, shared) else []


def is_shared_and_changing(facts: Facts, role: Role, node: Node) -> bool:
    """Whether it reads anything outside the member but params."""
    for (scope, cell), within in cells_read(node).items():
        if not role.scope.encloses(within):
            params = (r.cells[v.name] for r in scope.roles for v in r.kind.variables_of("param"))
            if within is not scope or cell not in params:
                return True
    return False
