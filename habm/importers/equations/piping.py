"""Makes flows of what fills and drains each stock, and stops non-negative stocks at zero."""

from collections import defaultdict

import networkx as nx

from habm.formalism.expressions import Formula
from habm.formalism.functions import maximum, minimum
from habm.formalism.terms import Term
from habm.importers.equations.arithmetic import constant
from habm.importers.equations.draft import Cell, Draft


def connect(draft: Draft) -> None:
    """A term that one stock subtracts and another adds is one flow between the two."""
    ends: dict[tuple[Term, int], list[Cell]] = defaultdict(list)
    stocks = [cell for cell in draft.cells.values() if cell.pipes]
    for stock in stocks:
        for sign, rate in stock.pipes:
            ends[rate._term, sign].append(stock)
    flows: dict[Term, Cell] = {}
    for stock in stocks:
        for position, (sign, rate) in enumerate(stock.pipes):
            sharing = ends[rate._term, sign]
            # What one stock's floor cuts back must not be cut back for the others.
            is_apart = len(sharing) > 1 and any(other.is_non_negative for other in sharing)
            flow = flows.get(rate._term) or draft.mentioned(rate._term)
            if flow is None or is_apart or not _is_free(flow, sign, stock):
                is_one_way = flow is not None and flow.sort == "flow" and flow.is_non_negative
                flow = draft.pipe(stock, "inflow" if sign > 0 else "outflow", rate)
                flow.is_non_negative = is_one_way
            if not is_apart:
                flows.setdefault(rate._term, flow)
            flow.sort = "flow"
            flow.source, flow.target = (flow.source, stock) if sign > 0 else (stock, flow.target)
            stock.pipes[position] = sign, flow.mention
    for cell in draft.cells.values():
        if cell.sort == "flow" and not cell.source and not cell.target:
            cell.sort = "aux"


def _is_free(flow: Cell, sign: int, stock: Cell) -> bool:
    """Whether it can be a flow with this stock at that end."""
    end, other_end = (flow.target, flow.source) if sign > 0 else (flow.source, flow.target)
    is_rate = flow.sort in ("aux", "flow") or flow.is_constant
    return is_rate and end is None and other_end is not stock


def keep_floors(draft: Draft) -> None:
    """As in Stella: outflows are served in their order, from the stock and what flows in.

    The language's own ``non_negative`` shares what there is, and does not count on inflows.
    """
    stocks = [cell for cell in draft.cells.values() if cell.is_non_negative and cell.pipes]
    if not stocks:
        return
    readers = dependencies(draft, ("aux", "flow"))
    asked: dict[Cell, Formula] = {}
    for stock in stocks:
        available = stock.mention / constant(draft.step)
        served: list[Cell] = []
        for flow in _in_turn(draft, stock, readers):
            is_inflow = flow.target is stock
            if not (is_inflow and flow.is_non_negative):
                asked.setdefault(flow, flow.value)
                most = maximum(available, 0)
                flow.value = maximum(flow.value, -most) if is_inflow else minimum(flow.value, most)
                readers.add_edges_from((before, flow) for before in served)
            available = available + flow.mention if is_inflow else available - flow.mention
            served.append(flow)
    # A stock may start from what its own outflow asks for.
    at_start = dependencies(draft, ("aux", "flow", "stock", "param"))
    for loop in nx.strongly_connected_components(at_start):
        for flow in loop & asked.keys() if len(loop) > 1 else ():
            flow.at_start = asked[flow] if flow.at_start is None else flow.at_start


def _in_turn(draft: Draft, stock: Cell, readers: "nx.DiGraph[Cell]") -> list[Cell]:
    """Inflows first, but each flow after those from which it is computed."""
    flows = [flow for _, rate in stock.pipes for flow in draft.read_by(rate)]
    turn = {
        flow: (flow.source is stock, flow.target is stock and not flow.is_non_negative, position)
        for position, flow in enumerate(flows)
    }
    order: nx.DiGraph[Cell] = nx.DiGraph()
    order.add_nodes_from(flows)
    for flow in flows:
        order.add_edges_from((flow, later) for later in nx.descendants(readers, flow) & turn.keys())
    if not nx.is_directed_acyclic_graph(order):
        return flows  # the class will refuse the loop, and name it
    return list(nx.lexicographical_topological_sort(order, key=turn.__getitem__))


def dependencies(draft: Draft, sorts: tuple[str, ...]) -> "nx.DiGraph[Cell]":
    """An edge to each cell of these sorts, from those that it reads."""
    graph: nx.DiGraph[Cell] = nx.DiGraph()
    graph.add_nodes_from(draft.cells.values())
    for cell in draft.cells.values():
        if cell.sort in sorts:
            graph.add_edges_from((read, cell) for read in draft.read_by(cell.value))
    return graph
