"""What a diagram shows, with nothing yet said about shapes, colours or positions."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

import networkx as nx
from attrs import Factory, define, evolve, frozen

NodeRole = Literal[
    "stock", "valve", "cloud", "auxiliary", "constant", "start", "mode", "final", "edge",
    "component", "population", "links", "port", "signal", "label", "text", "block", "mention",
    "event", "module", "quantity", "shadow", "loop", "tap", "table",
]  # fmt: skip
ArrowRole = Literal[
    "pipe", "influence", "transition", "stay", "message", "signal", "operation", "among", "call",
    "route", "serves", "change", "cause", "information", "conduit", "transfer",
]  # fmt: skip
Tone = Literal["title", "name", "plain", "note", "rate", "small"]

MOST_ROWS = 60  # of one box
_NAME_WIDTH = 16  # characters
_MOST_BUNDLED = 6  # labels on one arrow


@frozen
class Line:
    """One line of text, or a row of a table if it has a heading or a remark."""

    text: str
    tone: Tone = "plain"
    heading: str | None = None
    remark: str | None = None


@frozen
class Tag:
    """The element that a node stands for. A kind is drawn once, so it may have several names."""

    kind: str
    names: tuple[str, ...]  # dotted, from the root
    method: str = ""  # of a module


@frozen(eq=False)
class Node:
    role: NodeRole
    lines: Sequence[Line] = ()
    inside: "Figure | None" = None  # drawn in place of the lines
    is_untaken: bool = False  # a mode or an edge that no test took
    symbol: str = ""  # the kind of a block
    tag: Tag | None = None
    is_narrow: bool = False  # its text is wrapped sooner than usual


@frozen(eq=False)
class Arrow:
    tail: Node
    head: Node
    role: ArrowRole
    label: str = ""
    pointed: bool = True  # False for the half that leads up to a label or a valve
    is_delayed: bool = False


@define(eq=False)
class Panel:
    """A graph, and the ports on the border of the figure that lead into and out of it."""

    title: str
    role: Literal["continuous", "guard", "discrete", "structure", "blocks", "sketch", "causal"]
    nodes: list[Node] = Factory(list)
    arrows: list[Arrow] = Factory(list)
    inlets: list[Node] = Factory(list)
    outlets: list[Node] = Factory(list)
    below: list[Node] = Factory(list)  # tables
    rounds: dict[Node, list[Node]] = Factory(dict)  # the badge of each loop, and what it passes
    narrower: "Callable[[], list[Panel]] | None" = None  # the same, should this one be too wide
    beside: dict[Node, Node] = Factory(dict)  # nodes that stand off the main line, and next to what

    def add(
        self,
        role: NodeRole,
        *lines: Line,
        inside: "Figure | None" = None,
        is_untaken: bool = False,
        symbol: str = "",
        tag: Tag | None = None,
    ) -> Node:
        self.nodes.append(Node(role, lines, inside, is_untaken, symbol, tag))
        return self.nodes[-1]

    def point(self, tail: Node, head: Node, role: ArrowRole, label: str = "") -> None:
        self.arrows.append(Arrow(tail, head, role, label))

    def connect(
        self, tails: Sequence[Node], middle: Node, heads: Mapping[Node, str], role: ArrowRole
    ) -> None:
        """Draw one arrow through a node that labels it. It may fork on either side."""
        self.arrows += [Arrow(tail, middle, role, pointed=False) for tail in tails]
        self.arrows += [Arrow(middle, head, role, label) for head, label in heads.items()]

    def undirected(self) -> "nx.Graph[Node]":
        graph: nx.Graph[Node] = nx.Graph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from((arrow.tail, arrow.head) for arrow in self.arrows)
        return graph

    def pieces(self) -> Iterator[tuple[list[Node], list[Arrow]]]:
        """The nodes and arrows of each part that no arrow joins to another."""
        for members in nx.connected_components(self.undirected()):
            nodes = [node for node in self.nodes if node in members]  # a set has no lasting order
            yield nodes, [arrow for arrow in self.arrows if arrow.tail in members]

    def bundled(self) -> "Panel":
        """The same, with one arrow and one label for those that have the same ends and role."""
        ways: dict[Node, list[object]] = {n: [] for n in self.nodes if n.role == "label"}
        for arrow in self.arrows:
            ways.get(arrow.head, []).append((arrow.role, arrow.tail, None))
            ways.get(arrow.tail, []).append((arrow.role, None, arrow.head))
        bundles: dict[tuple[object, ...], list[Node]] = {}
        for label, way in ways.items():
            bundles.setdefault(tuple(way), []).append(label)
        nodes = {node: node for node in self.nodes if node not in ways}
        for labels in bundles.values():
            for start in range(0, len(labels), _MOST_BUNDLED):
                lines = [line for each in labels[start:][:_MOST_BUNDLED] for line in each.lines]
                nodes[labels[start]] = evolve(labels[start], lines=lines)
        return self._replaced(nodes)

    def squeezed(self) -> "Panel":
        """The same, with its text in shorter lines."""
        return self._replaced({n: n if n.inside else evolve(n, is_narrow=True) for n in self.nodes})

    def for_graphviz(self) -> "Panel":
        """A sketch of stocks and flows, in those symbols that Graphviz can join."""

        def valve(tap: Node) -> Node:
            names = (evolve(line, tone="name") for line in tap.lines)
            return evolve(tap, role="valve", lines=[*names, Line("")])

        panel = self._replaced({n: valve(n) if n.role == "tap" else n for n in self.nodes})
        arrows = [evolve(a, role="pipe") if a.role == "conduit" else a for a in panel.arrows]
        return evolve(panel, role="continuous", arrows=arrows)

    def _replaced(self, nodes: Mapping[Node, Node]) -> "Panel":
        """With these nodes for those, and without any other."""
        arrows = [
            evolve(arrow, tail=nodes[arrow.tail], head=nodes[arrow.head])
            for arrow in self.arrows
            if arrow.tail in nodes and arrow.head in nodes
        ]
        beside = {nodes[a]: nodes[b] for a, b in self.beside.items() if a in nodes}
        kept = [nodes[node] for node in self.nodes if node in nodes]
        return evolve(self, nodes=kept, arrows=arrows, beside=beside)


@frozen(eq=False)
class Figure:
    """An entity, a network or an executive, in a frame."""

    heading: Sequence[Line]
    tables: Sequence[Node]
    panels: Sequence[Panel]
    resets: str = ""  # what the transitions do to the stocks and flows, if anything
    reads: bool = False  # whether the transitions read the stocks and flows
    is_executive: bool = False

    def all_panels(self) -> Iterator[Panel]:
        for panel in self.panels:
            yield panel
            for node in panel.nodes:
                yield from node.inside.all_panels() if node.inside else ()


def name_lines(name: str, tone: Tone, width: int = _NAME_WIDTH) -> list[Line]:
    """A long name is broken between its words."""
    lines = [""]
    for word in re.findall(r"[^\s_.]+[\s_.]*|[\s_.]+", name):
        if lines[-1] and len(lines[-1] + word.rstrip()) > width:
            lines.append("")
        lines[-1] += word
    return [Line(line.rstrip(" "), tone) for line in lines]


def shadow_of(node: Node) -> Node:
    """Its name once more, in angle brackets, as is the custom in system dynamics."""
    if node.role in ("shadow", "constant"):
        return evolve(node)
    lines = [line.text for line in node.lines]
    lines[0] = "‹" + lines[0]
    lines[-1] += "›"
    return Node("shadow", [*map(Line, lines)])


def tables(rows: Sequence[Line]) -> list[Node]:
    """As many as it takes to hold all the rows."""
    return [Node("table", rows[n : n + MOST_ROWS]) for n in range(0, len(rows), MOST_ROWS)]


def notes(doc: str | None) -> list[Line]:
    return [Line(" ".join(doc.split()), "note")] if doc and doc.strip() else []
