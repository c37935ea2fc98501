"""The graph that the paths of one network make, and the mistakes that show in its shape."""

from collections.abc import Callable
from typing import Any, TypeAlias

import networkx as nx

from habm.formalism.blocks import ClassBody
from habm.formalism.errors import listing
from habm.library.process.stages import Holding, Path, Stage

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
        ``after`` says.
        """
        first: Layers = (False,)
        pending = [(entry, first, [entry]) for entry in ([start] if start else self.entries)]
        seen = set()
        for stage, state, route in pending:
            if is_sought(stage, state):
                return " >> ".join(str(step._label) for step in route)
            for way in stage._ways if (stage, state) not in seen else ():
                if (target := self.next.get((stage, way))) is not None:
                    following = state if way in _NEEDS else after(stage, state)
                    pending.append((target, following, [*route, target]))
            seen.add((stage, state))
        return ""


def _way_name(stage: Stage, way: str) -> str:
    return f"{stage._label}.{way}" if way else str(stage._label)
