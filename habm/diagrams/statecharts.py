"""The graph of an entity's modes and edges, and the statechart, which shows it alone."""

from collections.abc import Callable

import sympy

from habm.diagrams.graph import Figure, Line, Node, NodeRole, Panel, notes
from habm.diagrams.labels import edge_labels, say
from habm.diagrams.subjects import Subject
from habm.formalism import specification as spec
from habm.formalism import terms

MOST_TRACEABLE = 15  # among more edges than this, each label also names its two ends
_EFFECTS = {"Out": "/ send {}", "Reset": "/ {}", "Do": "/ {}", "Action": "/ {}"}


def statechart_figure(subject: Subject) -> Figure | None:
    panel = transitions(subject, "event", lambda edge: _label(edge, subject.kind))
    panel.title = ""
    return Figure(subject.heading("Statechart"), [], [panel]) if panel.nodes else None


def _label(edge: spec.Edge, kind: spec.Specification) -> list[Line]:
    """As in UML: event [condition] / effect."""
    labels = edge_labels(edge, kind)
    lines = [Line(text) for text in labels["Trans"]]
    lines += [Line(f"[{text}]") for text in labels.get("Only if", ())]
    for heading, template in _EFFECTS.items():
        lines += [Line(template.format(text)) for text in labels.get(heading, ())]
    return lines + [Line(f"order {text}", "note") for text in labels.get("Order", ())]


def transitions(
    subject: Subject, role: NodeRole, label: Callable[[spec.Edge], list[Line]]
) -> Panel:
    """The modes, and the edges with what is to be said of each."""
    kind = subject.shown
    has_modes = any(mode.declared for mode in kind.modes.values())
    panel = Panel("Modes and transitions" if has_modes else "Transitions", "discrete")
    modes: dict[str | None, Node] = {}

    def add(role: NodeRole, name: str, *lines: Line) -> Node:
        return panel.add(role, *lines, is_untaken=name in subject.untaken, tag=subject.tag(name))

    if has_modes:
        start = panel.add("start")
        for name, mode in kind.modes.items():
            lines = [Line(name, "name"), *notes(mode.doc)]
            if mode.invariant is not sympy.true:
                lines.append(Line(f"always {say.formula(mode.invariant)}"))
            modes[name] = add("final" if mode.final else "mode", name, *lines)
        initial = subject.initial_mode
        if isinstance(initial, terms.Text):
            panel.point(start, modes[initial.value], "transition")
        else:
            named = [part.value for part in terms.walk(initial) if isinstance(part, terms.Text)]
            possible = {modes[name]: "" for name in named if name in modes}
            possible = possible or dict.fromkeys(modes.values(), "")
            choice = panel.add("label", Line(say.modes(initial)))
            panel.connect([start], choice, possible, "transition")
    for edge in kind.edges.values():
        lines = [Line(edge.name, "name")]
        if modes and edge.source is None:
            lines.append(Line("in every mode", "note"))
        elif edge.targets and len(kind.edges) > MOST_TRACEABLE:
            lines.append(Line(f"{edge.source} → {say.names(edge.targets)}", "note"))
        card = add(role, edge.name, *lines, *label(edge))
        if edge.targets:
            targets = {modes[mode]: p and f"p = {p}" for mode, p in say.chances(edge).items()}
            panel.connect(
                [modes[mode] for mode in kind.sources_of(edge)], card, targets, "transition"
            )
        elif edge.source is not None:
            panel.point(modes[edge.source], card, "stay")
    for (block, source, target), names in _switches(subject).items():
        is_untaken = not subject.untaken.isdisjoint(names)
        via = panel.add(
            "mention", Line(block, "name"), is_untaken=is_untaken, tag=subject.tag(block)
        )
        panel.connect([modes[source]], via, {modes[target]: ""}, "transition")
    return panel


def _switches(subject: Subject) -> dict[tuple[str, str | None, str], list[str]]:
    """The changes of mode that folded blocks make: the block, from and to, and by which edges."""
    switches: dict[tuple[str, str | None, str], list[str]] = {}
    for name, edge in subject.kind.edges.items():
        for target in () if name in subject.shown.edges else edge.targets:
            for source in subject.kind.sources_of(edge):
                switches.setdefault((subject.standing_for(name), source, target), []).append(name)
    return switches
