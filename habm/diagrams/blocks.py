"""The panels of a model's blocks: a flowchart and the rest, each block beside what it touches."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
from attrs import evolve

from habm.diagrams.graph import ArrowRole, Figure, Line, Node, NodeRole, Panel, notes
from habm.diagrams.labels import say
from habm.diagrams.subjects import Subject, is_connector, paths_read
from habm.formalism import specification as spec
from habm.formalism.terms import Path, Text
from habm.phrasing.phrases import event_given

_VARIABLES: dict[str, NodeRole] = {"stock": "stock", "input": "signal", "output": "signal"}
_FLOWCHART = "Flowchart"
_OF_ALL_STAGES = ("WarmUp", "Withdraw")  # they belong to a flowchart without any arrow


class _Tie(NamedTuple):
    """One element acts on another. Each is given by its path."""

    tail: Path
    head: Path
    role: ArrowRole
    remark: str = ""


def block_name(block: spec.Block) -> Node:
    """A block where it is only mentioned."""
    return Node("mention", [Line(block.name, "name")])


def block_panels(subject: Subject) -> list[Panel]:
    """The flowchart and the other blocks, each if there is any."""
    kind = subject.kind
    panel = Panel("Blocks", "blocks")
    outermost = [block for block in kind.blocks.values() if not kind.block_of(block.name)]
    untaken = {block.name for name in subject.untaken if (block := kind.block_of(name))}
    nodes = {
        block.name: panel.add(
            "block",
            *_lines(kind, block),
            is_untaken=block.name in untaken,
            symbol=block.kind,
            tag=subject.tag(block.name),
        )
        for block in outermost
        if not is_connector(kind, block) and block.name not in subject.redrawn
    }
    _add_arrows(kind, panel, nodes)
    _add_ties(subject, panel, nodes)
    chart = _in_flowchart(panel)
    parts = _part(panel, _FLOWCHART, chart), _part(panel, panel.title, {*panel.nodes} - chart)
    return [part for part in parts if part.nodes]


def flowchart_figure(subject: Subject) -> Figure | None:
    panels = [evolve(p, title="") for p in block_panels(subject) if p.title == _FLOWCHART]
    return Figure(subject.heading("Process"), [], panels) if panels else None


def _in_flowchart(panel: Panel) -> set[Node]:
    """All that arrows join to a route, and the blocks that act on every stage."""
    graph = nx.Graph((arrow.tail, arrow.head) for arrow in panel.arrows)
    seeds = {arrow.tail for arrow in panel.arrows if arrow.role == "route"}
    if seeds:
        seeds |= {node for node in panel.nodes if node.symbol in _OF_ALL_STAGES}
    return seeds.union(*(part for part in nx.connected_components(graph) if part & seeds))


def _part(panel: Panel, title: str, nodes: set[Node]) -> Panel:
    return evolve(
        panel,
        title=title,
        nodes=[node for node in panel.nodes if node in nodes],
        arrows=[arrow for arrow in panel.arrows if arrow.tail in nodes],
        beside={node: other for node, other in panel.beside.items() if node in nodes},
    )


def _lines(kind: spec.Specification, block: spec.Block) -> list[Line]:
    settings = map(Line, say.settings(block, kind))
    return [Line(block.name, "name"), Line(block.kind, "note"), *settings, *notes(block.doc)]


def _add_arrows(kind: spec.Specification, panel: Panel, nodes: dict[str, Node]) -> None:
    arrows: dict[tuple[Node, Node, ArrowRole, str], None] = {}
    for block in kind.blocks.values():
        role: ArrowRole = "route" if is_connector(kind, block) else "serves"
        for start, label, end in block.arrows:
            tail, head = (nodes[name.partition(".")[0]] for name in (start, end))
            if tail is not head or "." not in start + end:  # else it is folded away
                arrows[tail, head, role, label] = None
    on_route = {end for arrow in arrows if arrow[2] == "route" for end in arrow[:2]}
    for tail, head, _, _ in arrows:
        if head in on_route and tail not in on_route:
            panel.beside.setdefault(tail, head)
    for tail, head, role, label in sorted(arrows, key=lambda arrow: arrow[2] != "route"):
        if tail in on_route and head in panel.beside:  # back to a pool, from far along the line
            head = _beside(panel, tail, block_name(kind.blocks[head.lines[0].text]))
        panel.point(tail, head, role, label)


def _add_ties(subject: Subject, panel: Panel, nodes: dict[str, Node]) -> None:
    """Whatever touches a block stands anew beside it, which saves long arrows."""
    kind = subject.kind
    switching = {name.partition(".")[0] for name, edge in kind.edges.items() if edge.targets}
    found: dict[tuple[str, str, ArrowRole, bool], dict[str, None]] = {}
    for tie in _ties(kind):
        tail, head = (end[0].partition(".")[0] for end in (tie.tail, tie.head))
        is_inward = head in nodes
        block, (name, *inner) = (head, tie.tail) if is_inward else (tail, tie.head)
        is_fixed = getattr(kind.elements.get(name), "kind", "") in ("param", "draw")
        is_in_graph = name in kind.modes and block in switching  # among the transitions
        if block in nodes and tail != head and not (is_fixed or is_in_graph):
            name, *part = name.split(".", 1)
            remarks = found.setdefault((block, name, tie.role, is_inward), {})
            remarks[tie.remark or ".".join((*part, *inner))] = None
    for (block, name, role, is_inward), remarks in found.items():
        changes = (block, name, "change", not is_inward) in found
        if role == "influence" and changes:  # what changes a value mostly reads it too
            continue
        element = kind.elements.get(name)
        lines = [Line(name, "name"), *(Line(remark) for remark in remarks if remark)]
        other = _beside(panel, nodes[block], Node(_role_of(element), lines, tag=subject.tag(name)))
        panel.point(*((other, nodes[block]) if is_inward else (nodes[block], other)), role)


def _beside(panel: Panel, block: Node, other: Node) -> Node:
    """A stage has two free sides. Anything more, and all else, is laid out as usual."""
    panel.nodes.append(other)
    is_stage = any(a.role == "route" and block in (a.tail, a.head) for a in panel.arrows)
    if is_stage and [*panel.beside.values()].count(block) < 2:
        panel.beside[other] = block
    return other


def _role_of(element: spec.Element | None) -> NodeRole:
    match element:
        case spec.Component():
            return "population" if element.is_population else "component"
        case spec.Variable():
            return _VARIABLES.get(element.kind, "auxiliary")
        case spec.Block():
            return "mention"
        case spec.Mode():
            return "mode"
        case spec.Port():
            return "port"
        case spec.Links():
            return "links"
    return "auxiliary" if isinstance(element, spec.Flow) else "label"


def _ties(kind: spec.Specification) -> Iterator[_Tie]:
    """One edge may do the work of several blocks, so their settings say best who reads what."""
    stated = [tie for block in kind.blocks.values() for tie in _stated_by(kind, block)]
    yield from stated
    read = {tie.tail for tie in stated if tie.role == "influence"}
    reached = {tie.head for tie in stated if tie.role != "influence"}
    for name, element in kind.elements.items():
        for tie in _ties_of(element):
            is_stated = (
                tie.tail in read | reached if tie.role == "influence" else tie.head in reached
            )
            # Blocks that are wired together read and change each other's parts all the time.
            is_wiring = all(kind.is_in_block(end) for end in (tie.tail, tie.head))
            is_ref = tie.role == "influence" and isinstance(kind.find(tie.tail), spec.Component)
            if not (kind.block_of(name) and (is_stated or is_wiring or is_ref)):
                yield tie


def _stated_by(kind: spec.Specification, block: spec.Block) -> Iterator[_Tie]:
    for name, value in block.settings.items():
        changed = name.removeprefix("reset ")
        if changed != name and changed in kind.variables:
            yield _Tie((block.name,), (changed,), "change")
        port = kind.ports.get(value.value) if isinstance(value, Text) else None
        if port and port.direction == "out":
            yield _Tie((block.name,), (port.name,), "message")
        event = event_given(kind, block, value)
        read = paths_read(event or value)
        yield from (_Tie(path, (block.name,), "influence") for path in read)


def _ties_of(element: spec.Element) -> Iterator[_Tie]:
    own: Path = (element.name,)
    read = paths_read(element)
    if isinstance(element, spec.SignalMap):
        is_inward = "." in element.target[0] and element.name.startswith(element.target[0])
        role: ArrowRole = "influence" if is_inward else "signal"  # a block's own input merely reads
        yield from (_Tie(path, element.target, role) for path in read)
    else:
        yield from (_Tie(path, own, "influence") for path in read)
    match element:
        case spec.EventMap():
            yield _Tie(element.source, element.target, "message")
        case spec.Flow():
            stocks = [stock for stock in (element.source, element.target) if stock]
            yield from (_Tie(own, (stock,), "change") for stock in stocks)
        case spec.Edge():
            yield from (_Tie(event.port, own, "message") for event in element.events if event.port)
            yield from (_Tie(own, (send.port,), "message") for send in element.out)
            yield from (_Tie(own, (name,), "change") for name in element.reset)
            for step in element.do:
                if step.subject:
                    yield _Tie(own, (step.subject,), "operation", step.kind)
                if step.into:
                    yield _Tie(own, (step.into,), "change")
