"""Checks across couplings: what is computed from what, with no state between."""

import networkx as nx

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import ModelError, listing
from habm.formalism.terms import Path, Term

_TIME: Path = ("time",)  # a reserved name, so no element's


def check_feedthrough(kind: spec.Specification) -> None:
    timers = [event for event in kind.events if event.kind in ("at", "every")]
    if not kind.signal_maps and all(term.is_Number for e in timers for term in e.arguments):
        return
    graph = _dependencies(kind)
    if kind.signal_maps and not nx.is_directed_acyclic_graph(graph):
        loop = [step[0] for step in nx.find_cycle(graph)]
        coupling = next(c for c in kind.signal_maps.values() if c.target in loop)
        raise ModelError(
            f"{kind.name}.{coupling.name} closes a loop with no state in it: "
            f"{listing('.'.join(path) for path in loop)} would be computed from "
            f"{'each other' if len(loop) > 1 else 'itself'}. Put a Stock in the loop, or sample "
            "one of its couplings with every= or on=.",
            coupling.location,
        )
    for event in timers:
        read = [path for term in event.arguments for path in _read(term, ()) if path in graph]
        if any(nx.has_path(graph, path, _TIME) for path in read):
            edge = next((e.name for e in kind.edges.values() if event in e.events), "")
            raise moving_times(f"{kind.name}.{edge}" if edge else kind.name, event)


def moving_times(subject: str, event: spec.Event) -> ModelError:
    return ModelError(
        f"{subject} has times that change continuously. For a time counted from entering the "
        "mode, write After(delay); for a moving deadline, Guard(now >= deadline).",
        event.location,
    )


def _read(term: Term, prefix: Path) -> list[Path]:
    parts = list(terms.walk(term, skip=terms.Delayed))
    moves = any(
        part == terms.NOW or isinstance(part, terms.Delayed | terms.Noise) for part in parts
    )
    return [(*prefix, *part.value) for part in parts if isinstance(part, terms.Name)] + [
        _TIME
    ] * moves


def _dependencies(root: spec.Specification) -> "nx.DiGraph[Path]":
    """An edge from each value to those that it is computed from. A stock depends on time."""
    graph: nx.DiGraph[Path] = nx.DiGraph()
    graph.add_node(_TIME)
    for prefix, kind in root.kinds_by_place().items():
        sources: list[tuple[Path, Term]]
        sources = [((v.name,), v.value) for v in kind.variables_of("aux", "output")]
        sources += [((flow.name,), flow.rate) for flow in kind.flows.values()]
        sources += [(c.target, c.source) for c in kind.signal_maps.values() if not c.sampled]
        for path, term in sources:
            graph.add_edges_from(((*prefix, *path), read) for read in _read(term, prefix))
        graph.add_edges_from(((*prefix, stock), _TIME) for stock in kind.flows_of)
    return graph
