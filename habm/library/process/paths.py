"""The graph that the paths of one network make, and the mistakes that show in its shape."""

from collections.abc import Callable
from typing import Any, TypeAlias

import networkx as nx

from habm.formalism.blocks import ClassBody
from habm.formalism.declarations import label
from habm.formalism.errors import listing
from habm.formalism.expressions import as_list
from habm.formalism.modes import Edge
from habm.library.process.stages import ONWARD, Holding, Path, Stage

Layers: TypeAlias = tuple[bool, ...]  # a yes or no about an item, and about each load around it
_NEEDS = {"balked": "capacity= or balk=", "timed_out": "timeout="}  # of a line, for it to have them


class Paths:
    def __init__(self, model: ClassBody) -> None:
        self.model = model
        self.stages = model.all(Stage)
        self.entries = [stage for stage in self.stages if not stage._takes_items]
        self.next: dict[tuple[Stage, str], Stage] = {}
        for path in model.all(Path):
            for way, target in path._steps:
                self.lay(path, model.current(way.stage), way.name, model.current(target))
        self.graph: nx.DiGraph[Any] = nx.DiGraph()
        self.graph.add_node("outside")
        self.graph.add_edges_from(("outside", entry) for entry in self.entries)
        self.graph.add_edges_from((stage, target) for (stage, _), target in self.next.items())
        self.check_ways()
        self.check_circles()
        self.processes = self.find_processes()

    def lay(self, path: Path, stage: Stage, way: str, target: Stage) -> None:
        start = _way_name(stage, way)
        if way not in stage._ways:
            advice = "Items end there."
            if way in _NEEDS:
                advice = f"Give '{stage._label}' {_NEEDS[way]}."
            elif stage._ways:
                advice = f"It has {listing(_way_name(stage, name) for name in stage._ways)}."
            raise path.mistake(f"goes on from '{start}', which is no way out. {advice}")
        if not target._takes_items:
            raise path.mistake(f"leads into '{target._label}', where items only begin.")
        if self.next.setdefault((stage, way), target) is not target:
            raise path.mistake(f"gives '{start}' a second way onward. Put a Branch after it.")

    def check_ways(self) -> None:
        for stage in self.stages:
            for way in stage._ways:
                if (stage, way) not in self.next and way not in stage._optional_ways:
                    raise stage.mistake(
                        f"has no way out{f' by {way!r}' if way else ''}. Lead its items to another "
                        f"stage, or to a Sink: some_name = {_way_name(stage, way)} >> ..."
                    )
        reached = nx.descendants(self.graph, "outside")
        for stage in self.stages:
            if stage not in reached:
                raise stage.mistake("has no way in. Lead to it from a Source or an Enter, with >>.")

    def check_circles(self) -> None:
        """A circle with no way out is a closed network, unless items come without end."""
        if not self.stages or any(map(_may_remove, self.model.all(Edge))):
            return
        pulled = {stage for puller in self.stages for stage in puller._pulls_from(self)}
        for circle in nx.attracting_components(self.graph):
            members = [stage for stage in self.stages if stage in circle]
            if self.is_end(members[0]) or circle & pulled:
                continue
            for entry in self.entries:
                if entry._piles_up() and nx.has_path(self.graph, entry, members[0]):
                    raise members[0].mistake(
                        f"is in a circle with no way out ({listing(map(label, members))}), which "
                        f"'{entry._label}' fills without end. Add a Branch that leads to a Sink, "
                        f"or, for a closed network, give '{entry._label}' a limit=."
                    )

    def find_processes(self) -> dict[Stage, list[Stage]]:
        """For each stage, those of its process: all that paths or a `Withdraw` join it to."""
        joined: nx.Graph[Any] = nx.Graph(self.graph.subgraph(self.stages))
        for puller in (stage for stage in self.stages if not self.is_end(stage)):
            joined.add_edges_from((puller, stage) for stage in puller._pulls_from(self))
        groups = ([s for s in self.stages if s in part] for part in nx.connected_components(joined))
        return {stage: group for group in groups for stage in group}

    def is_end(self, stage: Stage) -> bool:
        return not self.graph.out_degree(stage)

    def furthest_first(self) -> list[Holding]:
        return [s for s in nx.dfs_postorder_nodes(self.graph, "outside") if isinstance(s, Holding)]

    def waiting_before(self, stage: Stage) -> list[Holding]:
        """Where items wait whose turn it is to go on, with no stop, to this stage."""
        reached = [stage]
        for target in reached:
            if not isinstance(target, Holding) or target is stage:
                reached += [
                    source
                    for (source, way), end in self.next.items()
                    if end is target and way not in _NEEDS and source not in reached
                ]
        return [source for source in reached[1:] if isinstance(source, Holding)]

    def route(
        self,
        after: Callable[[Stage, Layers], Layers],
        is_sought: Callable[[Stage, Layers], bool],
        start: Stage | None = None,
    ) -> str:
        """A way for an item to reach a stage in a state that is sought; empty if there is none.

        It begins bare and with a no, at ``start`` or at any entry, and stages change that as
        ``after`` says. A `Withdraw` of loads is no entry, but another way on from their batch.
        """
        first: Layers = (False,)
        towing = {puller: puller._pulls_loads_of(self) for puller in self.entries}
        entries = [start] if start else [entry for entry in self.entries if not towing[entry]]
        pending = [(entry, first, [entry]) for entry in entries]
        seen = set()
        for stage, state, route in pending:
            if is_sought(stage, state):
                return " >> ".join(str(step._label) for step in route)
            if (stage, state) in seen:
                continue
            seen.add((stage, state))
            steps = [(way, self.next.get((stage, way))) for way in stage._ways]
            steps += [(ONWARD, puller) for puller, batches in towing.items() if stage in batches]
            for way, target in steps:
                if target is not None:
                    following = state if way in _NEEDS else after(stage, state)
                    pending.append((target, following, [*route, target]))
        return ""


def _may_remove(edge: Edge) -> bool:
    kinds = {getattr(operation, "kind", None) for operation in as_list(edge.do)}
    return edge.action is not None or bool(kinds & {"destroy", "move"})


def _way_name(stage: Stage, way: str) -> str:
    return f"{stage._label}.{way}" if way else str(stage._label)
