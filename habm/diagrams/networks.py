"""The figure of a network: components, links, interface maps and the executive."""

from attrs import evolve

from habm.diagrams.blocks import block_name, block_panels
from habm.diagrams.entities import executive_figure, heading, ports, signals
from habm.diagrams.graph import ArrowRole, Figure, Line, Node, Panel, notes
from habm.diagrams.labels import say
from habm.diagrams.subjects import Subject, Titles, paths_read
from habm.formalism import specification as spec
from habm.formalism import terms

_ALL_EXECUTIVE = "All of this is its executive."


def network_figure(subject: Subject, titles: Titles) -> Figure:
    structure = _Structure(subject, titles)
    structure.add_operations()
    structure.add_links()
    for element in subject.shown.elements.values():
        if isinstance(element, spec.EventMap | spec.SignalMap):
            structure.add_coupling(element)
    structure.add_executive_interface()
    panel, blocks, executive = structure.panel, block_panels(subject), structure.executive
    if not blocks:
        return Figure(heading("Network", subject), [], [panel])
    # Beside its blocks, a network may have little else to show.
    assert executive.inside
    joined = {end for arrow in panel.arrows for end in (arrow.tail, arrow.head)}
    panel.nodes = [node for node in panel.nodes if node.role != "port" or node in joined]
    if panel.nodes == [executive] and not (panel.inlets or panel.outlets):
        body = executive.inside
        lines = [*heading("Network", subject), *notes(_ALL_EXECUTIVE * bool(body.panels))]
        return evolve(body, heading=lines, panels=[*blocks, *body.panels], is_executive=False)
    tables = executive.inside.tables
    if executive.inside.panels or executive in joined:
        tables = []
    else:
        panel.nodes.remove(executive)
    return Figure(heading("Network", subject), tables, [*blocks, panel])


def lone_executive_figure(subject: Subject, titles: Titles) -> Figure:
    """The executive with only the parts of its network that it changes, hears or reads."""
    structure = _Structure(subject, titles)
    structure.add_operations()
    structure.add_executive_interface()
    panel = structure.panel
    ends = {end for arrow in panel.arrows for end in (arrow.tail, arrow.head)}
    nodes = [node for node in panel.nodes if node in ends or node is structure.executive]
    panel = evolve(panel, title="The executive and what it touches", nodes=nodes)
    panels = [each for each in (*block_panels(subject), panel) if each.nodes]
    return Figure(heading("Network", subject), [], panels)


class _Structure:
    def __init__(self, subject: Subject, titles: Titles) -> None:
        self.subject = subject
        self.kind = kind = subject.shown
        self.panel = panel = Panel("Components and couplings", "structure")
        panel.inlets = ports(kind, "in") + signals(kind, "input")
        panel.outlets = ports(kind, "out") + signals(kind, "output")
        self.executive = panel.add("text", inside=executive_figure(subject))
        self.nodes: dict[str, Node] = {}
        for name, component in kind.components.items():
            title = titles.get(component.kind, component.kind.name)
            self.nodes[name] = self.add_component(component, title)
        for name, links in kind.links.items():
            lines = Line(name, "name"), *map(Line, say.linking(links)), *notes(links.doc)
            self.nodes[name] = panel.add("links", *lines, tag=subject.tag(name))
        for name, port in kind.ports.items():
            self.nodes[name] = panel.add("port", Line(say.port(port)), tag=subject.tag(name))
        for variable in kind.variables_of("input", "output"):
            self.nodes[variable.name] = panel.add(
                "signal", Line(variable.name), tag=subject.tag(variable.name)
            )

    def node(self, name: str) -> Node:
        """That of an element. A block appears once a part of it that is folded away is needed."""
        name = name if name in self.kind.elements else name.partition(".")[0]
        if name in self.kind.blocks and name not in self.nodes:
            self.nodes[name] = block_name(self.kind.blocks[name])
            self.panel.nodes.append(self.nodes[name])
        return self.nodes.get(name, self.executive)

    def add_component(self, component: spec.Component, title: str) -> Node:
        what = f"network {title}" if component.kind.is_network else title
        lines = [Line(component.name, "name")]
        if component.size is None:
            lines.append(Line(f"one {what}"))
        else:
            lines += [
                Line(f"population of {what}"),
                Line(f"{say.formula(component.size)} at the start"),
            ]
        lines += [*map(Line, say.values(component.values)), *notes(component.doc)]
        tag = self.subject.tag(component.name)
        return self.panel.add(
            "population" if component.is_population else "component", *lines, tag=tag
        )

    def join(self, tails: list[Node], lines: list[Line], head: Node, role: ArrowRole) -> None:
        self.panel.connect(tails, self.panel.add("label", *lines), {head: ""}, role)

    def add_links(self) -> None:
        for name, links in self.kind.links.items():
            self.panel.point(self.node(links.population), self.nodes[name], "among")

    def add_operations(self) -> None:
        changes: dict[str, dict[str, None]] = {}
        for edge in self.kind.edges.values():
            for step in edge.do:
                for changed in self.changed_by(step, edge):
                    changes.setdefault(changed, {})[f"{edge.name}: {step.kind}"] = None
        for changed, steps in changes.items():
            self.join([self.executive], [*map(Line, steps)], self.node(changed), "operation")

    def changed_by(self, step: spec.Operation, edge: spec.Edge) -> list[str]:
        """The subject of an operation; for ``destroy(ref)``, wherever the member may be."""
        if step.subject:
            return [step.subject]
        match ref := step.refs[0]:
            case terms.Created():
                return self.changed_by(edge.do[ref.value], edge)
            case terms.Aggregate():
                return [ref.args[1].value[0]]
            case terms.Numbered():
                return [ref.args[0].value[0]]
            case terms.Field() if ref.value[-1] == "sender" and ref.value[2:]:
                return [ref.value[0]]
        return [name for name, part in self.kind.components.items() if part.is_population]

    def add_coupling(self, coupling: spec.Coupling) -> None:
        start, end = say.ends(coupling)
        lines = [Line(coupling.name, "name"), *notes(coupling.doc)]
        lines += [Line(start, heading="from"), Line(end, heading="to")]
        lines += [Line(option, heading="") for option in say.options(coupling)]
        target = self.node(coupling.target[0])
        if isinstance(coupling, spec.EventMap):
            self.join([self.node(coupling.source[0])], lines, target, "message")
        else:
            sources = self.sources(coupling)  # that it also reads its receiver needs no arrow
            self.join([n for n in sources if n is not target] or sources, lines, target, "signal")

    def sources(self, coupling: spec.SignalMap) -> list[Node]:
        """Whose values a coupling reads. The executive counts for its params only if alone."""
        fixed = {param.name for param in self.kind.variables_of("param")} | set(self.kind.links)
        names = [path[0] for path in paths_read(coupling.source) if path[0] not in fixed]
        return list(dict.fromkeys(map(self.node, names))) or [self.executive]

    def add_executive_interface(self) -> None:
        """What the executive hears, reads and sends without a coupling."""
        kind, edges = self.kind, self.kind.edges.values()
        for path in dict.fromkeys(e.port for edge in edges for e in edge.events if e.port):
            if path[1:]:
                self.join([self.node(path[0])], [Line(say.name(*path))], self.executive, "message")
            else:
                self.panel.point(self.node(path[0]), self.executive, "message")
        for name in dict.fromkeys(send.port for edge in edges for send in edge.out):
            self.panel.point(self.executive, self.node(name), "message")
        outputs = [output.name for output in kind.variables_of("output")]
        coupled = {arrow.tail for arrow in self.panel.arrows}
        for node in (self.nodes[name] for name in outputs):
            if node in coupled:
                self.panel.point(self.executive, node, "signal")
            else:  # it stands in the executive, and on the border
                self.panel.nodes.remove(node)
        read = paths_read(kind.variables, kind.flows, kind.modes, kind.edges)
        for name in dict.fromkeys(path[0] for path in read):
            if name in self.nodes and name not in outputs:
                self.panel.point(self.nodes[name], self.executive, "influence")
