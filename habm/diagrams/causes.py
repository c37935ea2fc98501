"""The causal loop diagram: all of a small model, and the loops of a large one, sheet by sheet."""

from collections import Counter

from attrs import Factory, define

from habm.diagrams.graph import Arrow, Figure, Line, Node, Panel, Tag, Tone, name_lines, tables
from habm.diagrams.scoping import Scope
from habm.diagrams.subjects import tag_of
from habm.feedback import Loop, Loops
from habm.feedback.cycles import links_of
from habm.feedback.influences import Graph, add
from habm.formalism import specification as spec
from habm.formalism.terms import Path

MOST_NAMES, MOST_LINKS = 32, 50  # in a model that is drawn whole
_SHEET_NAMES, _SHEET_LINKS = 22, 32  # on one of several sheets, unless one loop has more
MOST_SHEETS, LONGEST_LOOP = 5, 60
_MOST_LISTED = 14  # loops below one sheet, if some are made of the links of others

Ring = tuple[Path, ...]
Link = tuple[Path, Path]


def causal_figures(
    title: str, root: spec.Specification, loops: Loops, scope: Scope
) -> list[Figure]:
    folding = _Folding(root, loops, scope)
    links = [(cause, affected) for cause in folding.graph for affected in folding.graph[cause]]
    if not links:
        return []
    remarks = (
        [*loops.caveats, _summary(loops)] if loops.is_cut else [_summary(loops), *loops.caveats]
    )
    if len(folding.graph) <= MOST_NAMES and len(links) <= MOST_LINKS:
        sheets = [_Sheet(dict.fromkeys(links), list(folding.rings))]
    else:
        sheets = _dealt(list(folding.rings))
        if not sheets:
            remarks.append(f"Its {len(links):,} links are too many to draw. Try depth= or part=.")
        else:
            remarks.append(f"Of its {len(links):,} links, only those in these loops are drawn.")
        drawn = sum(len(folding.rings[ring]) for sheet in sheets for ring in sheet.rings)
        if rest := sum(map(len, folding.rings.values())) - drawn:
            remarks.append(f"There is no room for {rest} of the loops. habm.loops lists them.")
    panels = [folding.panel(sheet) for sheet in sheets]
    heading = [Line(title, "title"), Line(" ".join(remarks), "note")]
    return [Figure(heading, [], panels)]


def _summary(loops: Loops) -> str:
    counts = Counter(loop.polarity for loop in loops)
    kinds = [f"{counts[k]} {k}" for k in ("reinforcing", "balancing", "varying") if counts[k]]
    which = "Loops in the list" if loops.is_cut else "Loops in the model"
    return f"{which}: {', '.join(kinds)}." if kinds else "No loop was found in the model."


@define
class _Sheet:
    links: dict[Link, None] = Factory(dict)
    rings: list[Ring] = Factory(list)
    title: str = ""

    def fill(self, rings: list[Ring]) -> None:
        """With each of these in turn that there is room for, so with the first in any case."""
        for ring in rings:
            links = self.links | dict.fromkeys(links_of(ring))
            fits = len({cause for cause, _ in links}) <= _SHEET_NAMES and len(links) <= _SHEET_LINKS
            if fits or not self.rings:
                self.links = links
                self.rings.append(ring)

    def listed(self) -> list[Ring]:
        """If there are many, only those that have a link which no shorter one has."""
        listed, seen = [], set[Link]()
        for ring in self.rings:
            if len(self.rings) <= _MOST_LISTED or not seen.issuperset(links_of(ring)):
                listed.append(ring)
                seen.update(links_of(ring))
        return listed


def _dealt(rings: list[Ring]) -> list[_Sheet]:
    """A sheet for the loops that join entities, and one for those within each; then any others."""
    groups: dict[str, list[Ring]] = {"Loops across entities": []}
    for ring in (ring for ring in rings if len(ring) <= LONGEST_LOOP):
        first, *others = {path[:-1] for path in ring}
        within = f"Loops within {'.'.join(first)}" if first else "Loops"
        groups.setdefault("Loops across entities" if others else within, []).append(ring)
    sheets: list[_Sheet] = []
    for turn in range(MOST_SHEETS):
        for title, left in groups.items():
            # A level and its drain say little, so they alone do not earn a further sheet.
            if len(sheets) < MOST_SHEETS and any(len(ring) > 2 or not turn for ring in left):
                sheet = _Sheet(title=title + ", continued" * bool(turn))
                sheet.fill(sorted(left, key=lambda ring: len(ring) < 3))
                sheet.rings.sort(key=rings.index)
                left[:] = [ring for ring in left if ring not in sheet.rings]
                sheets.append(sheet)
    return sorted(sheets, key=lambda s: [*groups].index(s.title.removesuffix(", continued")))


class _Folding:
    """The influences within a scope. An entity that is not open in it is one box."""

    def __init__(self, root: spec.Specification, loops: Loops, scope: Scope) -> None:
        self.root, self.scope = root, scope
        self.graph: Graph = {}
        for cause, effects in loops.graph.items():
            for affected, effect in effects.items():
                tail, head = self.folded(cause), self.folded(affected)
                is_near = scope.holds(cause) or scope.holds(affected)
                is_exit = getattr(root.find(affected), "final", False) and not loops.graph[affected]
                if is_near and not (tail == head and _is_box(tail)) and not is_exit:
                    add(self.graph, tail, head, effect)
        self.order = {self.folded(path): n for n, path in reversed([*enumerate(loops.graph)])}
        paths = {".".join(path): path for path in loops.graph}
        self.rings: dict[Ring, list[Loop]] = {}
        for loop in loops:
            ring = [self.folded(paths[name]) for name in loop.names]
            ring = [a for a, b in links_of(ring) if a != b or not _is_box(a)]
            if ring and all(b in self.graph.get(a, ()) for a, b in links_of(ring)):
                first = min(range(len(ring)), key=lambda n: self.order[ring[n]])
                self.rings.setdefault((*ring[first:], *ring[:first]), []).append(loop)

    def folded(self, path: Path) -> Path:
        """A box is known by its place and then an empty name."""
        place = path if isinstance(self.root.find(path), spec.Component) else path[:-1]
        if self.scope.opens(place):
            return path
        return (*(self.scope.folded(place) if self.scope.holds(place) else place), "")

    def panel(self, sheet: _Sheet) -> Panel:
        panel = Panel(sheet.title, "causal")
        paths = sorted({end for link in sheet.links for end in link}, key=self.order.__getitem__)
        owners = {path[:-1] for path in paths if not _is_box(path)}
        nodes = {path: self.node(path, is_alone=len(owners) < 2) for path in paths}
        panel.nodes += nodes.values()
        if len(owners) == 1 and not sheet.title and (owner := ".".join(*owners)):
            panel.below.append(Node("text", [Line(f"The names are those of {owner}.", "note")]))
        for cause, affected in sheet.links:
            sign, is_delayed = self.graph[cause][affected]
            label = sign * (not _is_box(cause) and not _is_box(affected))  # no more or less
            panel.arrows.append(
                Arrow(nodes[cause], nodes[affected], "cause", label, True, is_delayed)
            )
        for ring in sheet.listed():
            if not any(map(_is_box, ring)):
                label = self.rings[ring][0].label
                badge = Node("loop", [Line(label)], tag=Tag("loop", (label,)))
                panel.rounds[badge] = [nodes[path] for path in ring]
        panel.below += tables(self.listing(sheet, paths))
        return panel

    def name(self, path: Path) -> str:
        if _is_box(path):
            return ".".join(path[:-1]) or self.root.name
        return getattr(self.root.find(path), "label", None) or path[-1]

    def node(self, path: Path, is_alone: bool) -> Node:
        if _is_box(path):
            component = self.root.find(path[:-1]) if path[:-1] else None
            tag = tag_of(component, [path[:-1]]) if component else None
            role = "population" if tag and tag.kind == "population" else "component"
            return Node(role, [Line(self.name(path), "name")], tag=tag)  # type: ignore[arg-type]
        element = self.root.find(path)
        assert element
        owner = [] if is_alone or not path[:-1] else [Line(".".join(path[:-1]), "small")]
        lines = [*owner, *name_lines(self.name(path), _tone(element))]
        return Node("quantity", lines, tag=tag_of(element, [path]))

    def listing(self, sheet: _Sheet, paths: list[Path]) -> list[Line]:
        uses, rings, listed = Counter(map(self.name, paths)), sheet.rings, sheet.listed()
        lines = []
        for ring in listed:
            names = [self.name(p) if uses[self.name(p)] < 2 else ".".join(p) for p in ring]
            labels = ", ".join(loop.label for loop in self.rings[ring])
            lines.append(Line(" → ".join([*names, names[0]]), heading=labels))
        rest = [loop.label for ring in rings if ring not in listed for loop in self.rings[ring]]
        return lines + [Line(f"Made of the same links: {', '.join(rest)}.", "note")] * bool(rest)


def _is_box(path: Path) -> bool:
    return not path[-1]


def _tone(element: spec.Element) -> Tone:
    if isinstance(element, spec.Flow | spec.Edge):
        return "rate"
    return "plain" if getattr(element, "kind", "") in ("aux", "output", "input") else "name"
