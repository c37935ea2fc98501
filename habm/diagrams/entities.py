"""The figure of an entity: its stocks and flows, its Guard function and its transition graph."""

import sympy
from attrs import evolve

from habm.diagrams.blocks import block_name, block_panels
from habm.diagrams.dynamics import ARRAYS
from habm.diagrams.graph import Figure, Line, Node, NodeRole, Panel, name_lines, notes
from habm.diagrams.labels import (
    definition,
    edge_labels,
    is_signal_of_block,
    mode_rates,
    say,
    variable_row,
)
from habm.diagrams.statecharts import transitions
from habm.diagrams.stocks import MOST_SKETCHED, sketches
from habm.diagrams.subjects import DISCRETE, Subject, guard_function, paths_read
from habm.formalism import specification as spec
from habm.formalism.terms import Term

MOST_INFLUENCES = 60  # more thin arrows than this would bury the pipes
_PORT_WIDTH = 12  # characters
_ELSEWHERE = ("inflow", "initial")  # settings of a block that send no arrow to its box
_OF_FLOWS = ("over", "along")


def entity_figure(subject: Subject) -> Figure:
    kind = subject.shown
    continuous, guard, discrete = _stocks_and_flows(subject), _guard(kind), _transitions(subject)
    continuous.inlets, continuous.outlets = signals(kind, "input"), signals(kind, "output")
    discrete.inlets, discrete.outlets = ports(kind, "in"), ports(kind, "out")
    panels = [continuous, guard, discrete, *block_panels(subject)]
    panels = [p for p in panels if p.nodes or p.inlets or p.outlets]
    return _figure(kind, heading("Entity", subject), panels)


def executive_figure(subject: Subject) -> Figure:
    """The executive as it stands within its network, which holds the ports."""
    kind = subject.shown
    panels = [_stocks_and_flows(subject), _guard(kind), _transitions(subject)]
    panels = [panel for panel in panels if panel.nodes]
    couplings: list[spec.Coupling] = [*kind.event_maps.values(), *kind.signal_maps.values()]
    switches = any(coupling.during is not None for coupling in couplings)
    acts = switches or any(edge.do or edge.action for edge in subject.kind.edges.values())
    role = "It governs the structure." if acts else "It adds and removes nothing."
    lines = [Line(f"Executive of {subject.title}", "name"), Line(role, "note")]
    return evolve(_figure(kind, lines, panels), is_executive=True)


def _figure(kind: spec.Specification, lines: list[Line], panels: list[Panel]) -> Figure:
    continuous = {v.name for v in kind.variables_of("stock", "input", "aux", "output")}
    reads = any(p[0] in continuous or p[0] in kind.flows for p in paths_read(kind.edges))
    return Figure(lines, _tables(kind), panels, _influence(kind), reads)


def heading(what: str, subject: Subject) -> list[Line]:
    horizon = [Line(text[0].upper() + text[1:] + ".", "note") for text in say.horizon(subject.kind)]
    return [Line(f"{what} {subject.title}", "title"), *notes(subject.kind.doc), *horizon]


def ports(kind: spec.Specification, direction: str) -> list[Node]:
    chosen = [port for port in kind.ports.values() if port.direction == direction]
    return [Node("port", [*_port_lines(port), *notes(port.doc)], is_narrow=True) for port in chosen]


def _port_lines(port: spec.Port) -> list[Line]:
    """What hangs over the border makes the whole page wider."""
    fields = [Line(f"({say.names(port.fields)})")] if port.fields else []
    return [*name_lines(port.name, "plain", _PORT_WIDTH), *fields]


def signals(kind: spec.Specification, role: spec.VariableKind) -> list[Node]:
    return [
        Node("signal", name_lines(v.name, "plain", _PORT_WIDTH)) for v in kind.variables_of(role)
    ]


def _tables(kind: spec.Specification) -> list[Node]:
    groups = {
        "Parameters": kind.variables_of("param", "draw"),
        "Discrete variables, at the start": kind.variables_of(*DISCRETE),
    }
    tables = []
    for title, variables in groups.items():
        rows = [variable_row(variable) for variable in variables]
        if rows:
            tables.append(Node("text", [Line(title, "name"), *rows]))
    return tables


def _influence(kind: spec.Specification) -> str:
    """How the discrete subsystem acts on the continuous one."""
    continuous = [flow.rate for flow in kind.flows.values()]
    continuous += [variable.value for variable in kind.variables_of("aux", "output")]
    continuous += [rate for mode in kind.modes.values() for rate in mode.rates.values()]
    read = {path[0] for path in paths_read(*continuous)}
    felt = read | {stock.name for stock in kind.variables_of("stock")}
    by_mode = (
        any(flow.during is not None for flow in kind.flows.values())
        or any(mode.rates or name in read for name, mode in kind.modes.items())
    )  # fmt: skip
    by_mode &= len(kind.modes) > 1
    by_reset = any(not felt.isdisjoint(edge.reset) for edge in kind.edges.values())
    return ", ".join(word for word, holds in [("mode", by_mode), ("Reset", by_reset)] if holds)


def _stocks_and_flows(subject: Subject) -> Panel:
    kind = subject.shown
    stocks = kind.variables_of("stock")
    panel = Panel("Stocks and flows" if stocks else "Continuous variables", "continuous")
    if len(kind.variables) + len(kind.flows) <= MOST_SKETCHED:
        panel.narrower = lambda: sketches(subject, is_alone=False)
    nodes: dict[str, Node] = {}
    definitions: dict[Node, Term] = {}

    def node_for(name: str) -> Node:
        """A param or a block stands anew beside each formula that reads it: no arrow is long."""
        if name in nodes:
            return nodes[name]
        block = kind.blocks.get(subject.standing_for(name))
        panel.nodes.append(block_name(block) if block else Node("constant", [Line(name)]))
        return panel.nodes[-1]

    def pipe(source: str | None, valve: Node, target: str | None, rate: Term) -> None:
        tail, head = (
            panel.add("cloud") if end is None else node_for(end) for end in (source, target)
        )
        panel.connect([tail], valve, {head: ""}, "pipe")
        definitions[valve] = rate

    def add_block(role: NodeRole, variable: spec.Variable) -> None:
        block = subject.redrawn[variable.name]
        node = nodes[block.name] = panel.add(
            role, *_block_lines(subject, variable), symbol=block.kind, tag=subject.tag(block.name)
        )
        settings = block.settings.items()
        definitions[node] = sympy.Tuple(*(v for key, v in settings if key not in _ELSEWHERE))

    for stock in stocks:
        if stock.name in subject.redrawn:
            add_block("stock", stock)
            continue
        start = Line(say.with_unit(f"starts at {say.formula(stock.value)}", stock.unit))
        floor = [Line("stops at 0", "note")] * stock.non_negative
        nodes[stock.name] = panel.add(
            "stock",
            Line(stock.name, "name"),
            start,
            *floor,
            *notes(stock.doc),
            tag=subject.tag(stock.name),
        )
    for flow in kind.flows.values():
        during = [] if flow.during is None else [Line(say.during(flow.during), "note")]
        rate = Line(say.with_unit(say.formula(flow.rate), flow.unit))
        title = flow.name.partition("._")[0]  # a private one goes by the name of its block
        if block := subject.redrawn.get(flow.name):
            during += [
                Line(f"{k} {block.settings[k]}", "note") for k in _OF_FLOWS if k in block.settings
            ]
        valve = panel.add(
            "valve",
            Line(title, "name"),
            *during,
            rate,
            *notes(flow.doc),
            tag=subject.tag(flow.name),
        )
        nodes[flow.name] = valve
        pipe(flow.source, valve, flow.target, flow.rate)
    for (name, text), (term, modes) in mode_rates(kind).items():
        during = [Line(say.during(tuple(modes)), "note")] if len(kind.modes) > 1 else []
        valve = panel.add("valve", Line(f"change of {name}", "name"), *during, Line(text))
        pipe(None, valve, name, term)
    for variable in kind.variables_of("input", "aux", "output"):
        if variable.name in subject.redrawn:
            add_block("auxiliary", variable)
            continue
        value = say.with_unit(say.formula(variable.value), variable.unit)
        text = f"{value} unless coupled" if variable.kind == "input" else definition(variable)
        lines = Line(variable.name, "name"), Line(text), *notes(variable.doc)
        nodes[variable.name] = panel.add(
            "auxiliary" if variable.kind == "aux" else "signal",
            *lines,
            tag=subject.tag(variable.name),
        )
        definitions[nodes[variable.name]] = variable.value
    reads = dict.fromkeys(
        (subject.standing_for(path[0]), node)
        for node, term in definitions.items()
        for path in paths_read(term)
        if path[0] in subject.kind.variables
        or path[0] in subject.kind.flows
        or path[0] in subject.redrawn
    )
    if len(reads) > MOST_INFLUENCES:
        panel.title += " (without arrows for what each formula reads)"
        return panel
    for name, node in reads:
        panel.point(node_for(name), node, "influence")
    return panel


def _block_lines(subject: Subject, variable: spec.Variable) -> list[Line]:
    block = subject.redrawn[variable.name]
    told = {key: value for key, value in block.settings.items() if key not in ("inflow", "over")}
    what = f"over {block.settings['over']}" if block.kind in ARRAYS else block.kind
    settings = say.settings(evolve(block, settings=told), subject.kind)
    floor = [Line("stops at 0", "note")] * (variable.non_negative and block.kind in ARRAYS)
    note = Line(say.with_unit(what, variable.unit), "note")
    return [Line(block.name, "name"), note, *map(Line, settings), *floor, *notes(variable.doc)]


def _guard(kind: spec.Specification) -> Panel:
    panel = Panel("Guard function", "guard")
    waiting = guard_function(kind).items()
    cases = [say.guard(event, edges) for event, edges in waiting if not is_signal_of_block(event)]
    if cases:
        rows = [Line(when, heading=modes, remark=f"→ {event}") for modes, when, event in cases]
        panel.add("text", *rows)
    return panel


def _transitions(subject: Subject) -> Panel:
    return transitions(subject, "edge", lambda edge: [*notes(edge.doc), *_rows(edge, subject.kind)])


def _rows(edge: spec.Edge, kind: spec.Specification) -> list[Line]:
    return [
        Line(text, heading="" if position else label)
        for label, lines in edge_labels(edge, kind).items()
        for position, text in enumerate(lines or ["–"])
    ]
