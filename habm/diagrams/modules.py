"""The modules of a model, and the information that passes between them."""

import re
from collections.abc import Mapping

from habm.diagrams.graph import Figure, Line, Node, Panel, Tag, notes, tables
from habm.diagrams.scoping import Scope
from habm.formalism.entity import Model, specify
from habm.formalism.errors import suggestion
from habm.formalism.terms import Path
from habm.linking import Link, LinkTable, links
from habm.linking.crossings import NO_DESIGN
from habm.linking.modules import Method, Module, Modules
from habm.linking.moments import UNKNOWN
from habm.phrasing.notation import BRIEF

METHODS: dict[Method, str] = {
    "SD": "system dynamics", "ABM": "agents", "DES": "discrete-event process",
    "executive": "executive",
}  # fmt: skip
_MOST_TOLD = 5  # links on one arrow, beyond which they are told in a table


def module_figures(
    title: str, model: Model, scope: Scope, titles: Mapping[str, str]
) -> list[Figure]:
    table, boxes = links(model), _Boxes(Modules(specify(model)), scope, titles)
    bundles: dict[tuple[Node, Node], list[Link]] = {}
    for link in table:
        ends = link.sender, link.receiver
        is_near = not scope.part or any(boxes.is_inside(end) for end in ends)
        if is_near and (UNKNOWN in ends or boxes.key(link.sender) != boxes.key(link.receiver)):
            sender = boxes.node(link.sender, "sender")
            bundles.setdefault((sender, boxes.node(link.receiver, "receiver")), []).append(link)
    nodes = boxes.panel.nodes
    if any(len(bundle) > _MOST_TOLD for bundle in bundles.values()):
        panel = _numbered(nodes, bundles)
    else:
        panel = Panel("", "structure", [*nodes], narrower=lambda: [_numbered(nodes, bundles)])
        for (sender, receiver), bundle in bundles.items():
            label = panel.add("label", *_told(bundle))
            panel.connect([sender], label, {receiver: ""}, "information")
    shown = LinkTable(table.model_name, tuple(link for b in bundles.values() for link in b))
    panel.below += tables([Line(text, "note") for text in shown.legend])
    return [Figure([Line(title, "title")], [], [panel])] if bundles else []


def _numbered(nodes: list[Node], bundles: Mapping[tuple[Node, Node], list[Link]]) -> Panel:
    """Each arrow has a number, its designs and its rule. A table below tells the rest."""
    panel, rows = Panel("", "structure", [*nodes]), []
    for number, ((sender, receiver), bundle) in enumerate(bundles.items(), start=1):
        facts = sorted({fact for link in bundle for fact in _facts(link)})
        label = panel.add("label", Line(f"{number}", "name"), *map(Line, facts))
        panel.connect([sender], label, {receiver: ""}, "information")
        ends = (_called(end) for end in (sender, receiver))
        rows.append(Line("From {} to {}".format(*ends), "name", heading=f"{number}"))
        rows += [Line(f"{information_of(link)} ({_how(link)})", heading="") for link in bundle]
    panel.below += tables(rows)
    return panel


def _called(box: Node) -> str:
    name, *more = (line.text for line in box.lines)
    return f"{name} ({more[0]})" if more else name


def _told(bundle: list[Link]) -> list[Line]:
    """Links with the same design, rule and moments stand together."""
    groups: dict[str, list[Line]] = {}
    for link in bundle:
        groups.setdefault(_how(link), []).append(Line(information_of(link), "name"))
    return [line for how, names in groups.items() for line in (*names, Line(how))]


def information_of(link: Link) -> str:
    """What a link passes on. A name that is the same at both ends is given once."""
    sent, _, received = link.information.partition(" → ")
    return sent if sent == received else link.information


def _facts(link: Link) -> list[str]:
    facts = [] if link.design == NO_DESIGN else [f"design {link.design}"]
    facts += [] if link.rule == "continuous" else [f"rule {link.rule}"]
    return [fact.replace(f" {UNKNOWN}", " ?") for fact in facts]


def _how(link: Link) -> str:
    when = re.sub(r"\d+\.\d+", lambda number: BRIEF.digits(number[0]), link.when)
    return ": ".join(filter(None, [", ".join(_facts(link)), when]))


class _Boxes:
    """One for each module, or for all those in a component that is closed."""

    def __init__(self, modules: Modules, scope: Scope, titles: Mapping[str, str]) -> None:
        self.modules, self.scope, self.titles = modules, scope, titles
        self.panel = Panel("", "structure")
        self.nodes: dict[object, Node] = {}
        self.known = {
            modules.title(module): module
            for place in modules.kinds
            for module in (Module(place, method) for method in METHODS)
        }
        for name in titles:
            if name not in self.known:
                advice = suggestion(str(name), self.known)
                raise ValueError(f"There is no module {name!r} to give a title. {advice}")

    def is_inside(self, name: str) -> bool:
        return name in self.known and self.scope.holds(self.known[name].place)

    def key(self, name: str) -> Module | Path:
        module = self.known[name]
        is_closed = self.scope.holds(module.place) and not self.scope.opens(module.place)
        return self.scope.folded(module.place) if is_closed else module

    def node(self, name: str, end: str) -> Node:
        key = end if name == UNKNOWN else self.key(name)
        if key not in self.nodes:
            self.nodes[key] = (
                self.panel.add("shadow", Line(f"unknown {end}", "note"))
                if isinstance(key, str)
                else self._box(key)
            )
        return self.nodes[key]

    def _box(self, key: Module | Path) -> Node:
        place = key.place if isinstance(key, Module) else key
        kind, dotted = self.modules.kinds[place], ".".join(self.modules.visible(place))
        name, method, what = dotted or kind.name, "", "closed"
        if isinstance(key, Module):
            name, method = self.titles.get(self.modules.title(key), name), key.method
            what = METHODS[key.method]
        members = self.modules.root.kind.population_of(place)
        symbol, what = ("agent", "agent") if method == "ABM" and not members else (method, what)
        lines = [Line(name, "name"), Line(what)]
        if members == place and place:
            lines.append(Line(f"population of {kind.name}"))
        elif place:
            each = f" in each of {'.'.join(members)}" if members else ""
            lines.append(Line(f"one {kind.name}{each}"))
        is_main = not isinstance(key, Module) or key == self.modules.main(place)
        lines += notes(kind.doc and kind.doc.partition("\n\n")[0]) if is_main else []
        return self.panel.add("module", *lines, symbol=symbol, tag=Tag("module", (dotted,), method))
