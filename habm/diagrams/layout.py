"""Has Graphviz lay out the graph of one panel."""

import cmath
import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import networkx as nx
from attrs import evolve

from habm.diagrams import styles
from habm.diagrams.graph import Arrow, Line, Node, Panel
from habm.diagrams.picture import POINTS_PER_INCH, Mark, Picture, Stroke, column, row, rows, wrapped
from habm.diagrams.rendering import run_graphviz
from habm.diagrams.symbols import HEIGHT, STACKED, SYMBOLS

PAGE_WIDTH = 760  # points; a panel is kept within this where it can be
_LARGE = 300  # nodes and arrows, from which speed counts for more than polish


def lone(node: Node) -> Picture:
    """The picture of one node."""
    return _place([node], [], {}, set(), "LR", {})


def text(*lines: Line) -> Picture:
    return lone(Node("text", lines))


def measured(nodes: Sequence[Node]) -> dict[Node, complex]:
    """The size of each node."""
    import graphviz

    dot = graphviz.Digraph(node_attr=styles.FONT)
    for number, node in enumerate(nodes):
        dot.node(f"n{number}", **styles.node_attributes(node))
    found = json.loads(run_graphviz(dot.source, "dot", "json0")).get("objects", [])
    return {node: _size(each) for node, each in zip(nodes, found, strict=True)}


def _size(found: Any) -> complex:
    return complex(float(found["width"]), float(found["height"])) * POINTS_PER_INCH


def lay_out(panel: Panel, insides: Mapping[Node, Picture], room: float = PAGE_WIDTH) -> Picture:
    """The picture of a panel's graph, with the given pictures in place of some nodes."""
    large = len(panel.nodes) + len(panel.arrows) >= _LARGE
    backward = _toward_roots(panel) if large else _backward(panel)
    beside = {} if large else panel.beside
    pieces: list[Picture] = []
    loose: list[Picture] = []  # nodes that no arrow touches
    for nodes, arrows in panel.pieces():
        piece = _place(nodes, arrows, insides, backward, "LR", beside)
        # Pipes run across, as is the custom. Anything else may run down if that suits the page.
        if panel.role != "continuous" and piece.width > room and arrows:
            options = [piece, _place(nodes, arrows, insides, backward, "TB", beside)]
            if not large and (halves := _cut(evolve(panel, nodes=nodes, arrows=arrows), piece)):
                options.insert(0, lay_out(halves, insides, room))
            fitting = [option for option in options if option.width <= room]
            piece = fitting[0] if fitting else min(options, key=lambda option: _bulk(option, room))
        (pieces if arrows else loose).append(piece)
    picture = _pack(pieces, loose, room)
    picture.panels.append(panel)
    return picture


def _cut(panel: Panel, picture: Picture) -> Panel | None:
    """A flowchart in two lines. Each names the stage on the other side of the cut."""
    graph: nx.MultiGraph[Node] = nx.MultiGraph([(a.tail, a.head) for a in panel.arrows])
    bridges = {frozenset(ends) for ends in cast(Iterable[tuple[Node, Node]], nx.bridges(graph))}
    across = {mark.key: mark.centre.real / picture.width for mark in picture.marks}

    def offset(arrow: Arrow) -> float:
        return abs((across[arrow.tail] + across[arrow.head]) / 2 - 0.5)

    cuts = [
        arrow
        for arrow in panel.arrows
        if arrow.role == "route"
        and arrow.tail.role == arrow.head.role == "block"
        and frozenset((arrow.tail, arrow.head)) in bridges
        and offset(arrow) < 0.25
    ]
    if not cuts:
        return None
    cut = min(cuts, key=offset)
    before, after = (Node("mention", end.lines[:1], tag=end.tag) for end in (cut.tail, cut.head))
    arrows = [arrow for arrow in panel.arrows if arrow is not cut]
    arrows += [evolve(cut, head=after), evolve(cut, tail=before)]
    nodes = sorted(panel.nodes, key=lambda node: across.get(node, 1) > across[cut.tail])
    return evolve(panel, nodes=[*nodes, before, after], arrows=arrows)


def _pack(pieces: Sequence[Picture], loose: Sequence[Picture], room: float) -> Picture:
    """The loose nodes stay together, beside the rest or below it."""
    area = sum((piece.width + 24) * (piece.height + 16) for piece in (*pieces, *loose))
    # Only what would be very many pages long grows sideways too.
    width = max(room, math.sqrt(area / 8), *(piece.width for piece in pieces))
    joined = rows(pieces, width, 24 + 16j, centred=True)
    lines = (row(line, 16, centred=False) for line in wrapped(loose, width, 16))
    apart = column(lines, 12, centred=True)
    if not pieces or not loose:
        return joined if pieces else apart
    beside = row([joined, column(loose, 10, centred=True)], 28)
    return min(column([joined, apart], 16, centred=True), beside, key=lambda p: _bulk(p, room))


def _bulk(picture: Picture, room: float) -> float:
    """Width costs more than height: a reader scrolls down, but a wide page is shrunk."""
    return max(picture.width, room) ** 6 * picture.height


def _backward(panel: Panel) -> set[Arrow]:
    """The arrows to lay out against the reading direction, so that no cycle is left.

    Left to Graphviz, the halves of a labelled arrow would be turned separately, and its label
    would lie beyond its ends and not between them.
    """
    arrows = panel.arrows
    tails: dict[Node, list[Node]] = {}
    heads: dict[Node, list[Node]] = {}
    for arrow in arrows:
        if not arrow.pointed:
            tails.setdefault(arrow.head, []).append(arrow.tail)
        elif arrow.tail in tails and arrow.role != "influence":
            heads.setdefault(arrow.tail, []).append(arrow.head)
    order: nx.DiGraph[Node] = nx.DiGraph()
    order.add_nodes_from(panel.nodes)
    governed = [node for node in panel.nodes if node.role in ("component", "population")]
    order.add_edges_from((node, part) for node in panel.nodes if node.inside for part in governed)
    backward = set()
    for arrow in arrows:
        tail, head = arrow.tail, arrow.head
        if tail in panel.beside or head in panel.beside:
            continue
        ends = [head] if arrow.pointed else [h for h in heads.get(head, []) if h is not tail]
        turned = bool(ends) and all(nx.has_path(order, end, tail) for end in ends)
        if arrow.pointed and not turned and tail in tails and arrow.role != "influence":
            turned = all(order.has_edge(tail, start) for start in tails[tail])
        if nx.has_path(order, *((tail, head) if turned else (head, tail))):
            turned = not turned
        order.add_edge(*((head, tail) if turned else (tail, head)))
        if turned:
            backward.add(arrow)
    return backward


def _toward_roots(panel: Panel) -> set[Arrow]:
    """The arrows to turn so that all lead away from the first node of their piece.

    Then hardly any arrow spans several ranks, and those are what Graphviz spends its time on.
    """
    graph = panel.undirected()
    depths: dict[Node, tuple[int, int]] = {}
    for root in panel.nodes:
        if root not in depths:
            for node, depth in nx.single_source_shortest_path_length(graph, root).items():
                depths[node] = depth, len(depths)
    return {arrow for arrow in panel.arrows if depths[arrow.head] < depths[arrow.tail]}


def _place(
    nodes: Sequence[Node],
    arrows: Sequence[Arrow],
    insides: Mapping[Node, Picture],
    backward: set[Arrow],
    direction: str,
    beside: Mapping[Node, Node],
) -> Picture:
    import graphviz

    dot = graphviz.Digraph(node_attr=styles.FONT, edge_attr=styles.FONT)
    roomy = any(arrow.role in ("message", "operation", "pipe", "route") for arrow in arrows)
    dot.attr(rankdir=direction, nodesep="0.22", ranksep="0.48" if roomy else "0.34")
    if any(node in beside for node in nodes):
        dot.attr(nodesep="0.42", ranksep="0.36")
    if len(nodes) + len(arrows) >= _LARGE:
        dot.attr(nslimit="1", mclimit="0.2", splines="polyline", ranksep="1.2")
    names = {node: f"n{number}" for number, node in enumerate(nodes)}
    for node in nodes:
        attributes = styles.node_attributes(node)
        if node in insides:
            inches = insides[node].size / POINTS_PER_INCH
            attributes |= {"width": f"{inches.real}", "height": f"{inches.imag}"}
        dot.node(names[node], **attributes)
    for node in nodes:
        if node in beside:
            dot.body.append(f"{{rank=same; {names[node]}; {names[beside[node]]}}}\n")
    taken: Counter[Node] = Counter()  # sides of a node, by what stands beside it
    pipes = {(a.tail, a.head) for a in arrows if a.role == "pipe"}
    piped = set(map(frozenset, pipes))
    for number, arrow in enumerate(arrows):
        first, second = (arrow.head, arrow.tail) if arrow in backward else (arrow.tail, arrow.head)
        attributes = _arrow_attributes(arrow) | {"id": f"{number}"}
        for other, node in (first, second), (second, first):
            if beside.get(other) is node:  # on one side and the other in turn
                taken[node] += 1
                if (taken[node] % 2 == 1) != (other is arrow.tail):
                    first, second, backward = arrow.head, arrow.tail, backward | {arrow}
            elif other in beside and node not in beside:  # a pool's further users
                attributes["constraint"] = "false"
        if not arrow.pointed:
            attributes["dir"] = "none"
        elif arrow in backward:
            attributes |= {"dir": "back", "arrowtail": attributes.get("arrowhead", "normal")}
        if arrow.role == "pipe":
            attributes |= {"tailport": "e"} if first.role == "valve" else {"headport": "w"}
            attributes["weight"] = "20"
            if arrow.pointed and (arrow.head, arrow.tail) in pipes:  # back into the same array
                attributes |= {"headport": "e", "weight": "1"}
        elif arrow.role == "route":
            attributes["weight"] = "10" if arrow.label else "30"
        elif frozenset((first, second)) in piped:  # arch over the pipe, not along it
            attributes |= {"tailport": "ne", "headport": "nw"}
        elif arrow.role != "influence":
            attributes["weight"] = "3"
        dot.edge(names[first], names[second], **attributes)
    placed = json.loads(run_graphviz(dot.source, "dot", "json0"))
    return _read(placed, nodes, arrows, insides, backward)


def _arrow_attributes(arrow: Arrow) -> styles.Attributes:
    label = {"label": styles.arrow_label(arrow.label)} if arrow.label else {}
    return styles.ARROWS[arrow.role] | label


def _read(
    placed: Any,
    nodes: Sequence[Node],
    arrows: Sequence[Arrow],
    insides: Mapping[Node, Picture],
    backward: set[Arrow],
) -> Picture:
    left, bottom, right, top = map(float, placed["bb"].split(","))
    picture = Picture(right - left, top - bottom)

    def point(pair: str) -> complex:
        x, y = map(float, pair.split(",")[-2:])
        return complex(x - left, top - y)

    objects = {found["name"]: found for found in placed["objects"]}
    for number, node in enumerate(nodes):
        found = objects[f"n{number}"]
        centre, size = point(found["pos"]), _size(found)
        paint_node(picture, node, centre, size)
        if node in insides:
            picture.put(insides[node], centre - size / 2)
    for found in sorted(placed.get("edges", []), key=lambda edge: int(edge["id"])):
        arrow = arrows[int(found["id"])]
        points = found["pos"].split()
        tip = point(points.pop(0)) if points[0][0] in "se" else None
        curve = [point(pair) for pair in (points[::-1] if arrow in backward else points)]
        label_at = point(found["lp"]) if found.get("lp") else None
        ends = arrow.tail, arrow.head
        picture.strokes.append(Stroke(curve, _arrow_attributes(arrow), tip, label_at, ends))
    return picture


def paint_node(picture: Picture, node: Node, centre: complex, size: complex) -> None:
    """Add a node, with those shapes that Graphviz lacks."""
    mark = Mark(node, centre, size, styles.node_attributes(node))
    outline = {"color": styles.BLUE, "penwidth": "1.2"}
    if node.role == "population" or node.symbol in STACKED:
        size, step = mark.size - (8 + 8j), 4 - 4j
        for offset in step, 0:
            picture.rectangle(centre + offset - size / 2, size, mark.attributes)
        mark = Mark(node, centre - step, size, mark.attributes | {"margin": "0,0"})
    elif node.role == "valve":
        reach = mark.size.real / 2 + 1
        corners = [-7 - 9j, 7 - 9j, -7 + 9j, 7 + 9j, -7 - 9j]
        picture.line([centre - reach, centre + reach], styles.ARROWS["pipe"])
        picture.line([centre + corner for corner in corners], outline | {"penwidth": "1.6"})
    elif node.role == "cloud":
        curve = [centre + complex(1.35 * p.real, 0.9 * p.imag) for p in _cloud()]
        picture.strokes.append(Stroke(curve, outline))
    if node.symbol in SYMBOLS:
        middle = mark.centre + 1j * (HEIGHT / 2 + 7 - mark.size.imag / 2)
        colour = {"block": styles.TEAL, "module": styles.INK}.get(node.role, styles.BLUE)
        ink = {"color": colour, "penwidth": "1.5"}
        for curve in SYMBOLS[node.symbol]:
            picture.strokes.append(Stroke([middle + point for point in curve], ink))
    picture.marks.append(mark)


def _cloud(puffs: int = 7) -> list[complex]:
    """A ring of Bézier curves that each bulge outward."""
    radii = [10, 15.5, 15.5] * puffs + [10]
    turns = [puff + part for puff in range(puffs) for part in (0, 0.1, 0.9)] + [puffs]
    return [cmath.rect(r, math.tau * turn / puffs) for r, turn in zip(radii, turns, strict=True)]
