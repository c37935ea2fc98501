"""The `interface` check: messages that nothing can take, and ends that nothing is coupled to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import networkx as nx
import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import listing
from habm.formalism.terms import Path, Term
from habm.formalism.topology import Within
from habm.verification.findings import Finding, Status


def check_interfaces(root: spec.Component) -> list[Finding]:
    """A fault for each coupling whose messages are all dropped, and a note for each loose end."""
    wiring = _Wiring(root)
    return [*wiring.couplings(), *wiring.encounters(), *wiring.loose_ends()]


def public_name(name: str) -> str:
    """A block answers for its private parts."""
    return name.partition("._")[0]


def _rule_ports(links: spec.Links) -> list[Path]:
    """Those at which members hear of each other, with no coupling."""
    ports = (links.graph.meet, links.graph.part) if isinstance(links.graph, Within) else ()
    return [port.value for port in ports if port is not None]


def _finding(
    status: Status, paths: list[Path], element: spec.Element, message: str, remedy: str = ""
) -> Finding:
    return Finding(
        check="interface",
        status=status,
        elements=tuple(dict.fromkeys(public_name(".".join(path)) for path in paths)),
        location=element.location,
        message=message,
        remedy=remedy,
    )


class _Wiring:
    """All paths here start at the root."""

    def __init__(self, root: spec.Component) -> None:
        self.root = root
        self.kinds = root.kind.kinds_by_place()
        self.fed: set[Path] = set()  # the ports and inputs at which a coupling ends
        self.heard: set[Path] = set()  # the ports that a coupling or an executive listens to
        self.given: dict[Path, list[Term]] = defaultdict(list)
        self.add_values((), root.values)
        for path, kind in self.kinds.items():
            couplings: list[spec.Coupling] = [*kind.event_maps.values(), *kind.signal_maps.values()]
            self.fed |= {path + coupling.target for coupling in couplings}
            self.fed |= {path + p for links in kind.links.values() for p in _rule_ports(links)}
            self.heard |= {path + coupling.source for coupling in kind.event_maps.values()}
            self.heard |= {path + event.port for event in kind.events if event.port[1:]}
            for name, component in kind.components.items():
                self.add_values((*path, name), component.values)
            for operation in (step for edge in kind.edges.values() for step in edge.do):
                self.add_values((*path, operation.subject or ""), operation.values)

    def add_values(self, path: Path, values: Mapping[Path, Term]) -> None:
        for inner, value in values.items():
            self.given[path + inner].append(value)

    def couplings(self) -> Iterator[Finding]:
        sound = []
        for path, kind in self.kinds.items():
            for name, coupling in kind.event_maps.items():
                source, target = path + coupling.source, path + coupling.target
                subject = f"{kind.name}.{public_name(name)}"
                if problem := self.why_dropped(target):
                    message = f"{subject} delivers to '{'.'.join(coupling.target)}', but {problem}."
                    remedy = (
                        f"Every message is dropped. Add an edge such as On({target[-1]}, ...) to "
                        f"{self.kinds[target[:-1]].name}, or couple another port."
                    )
                    yield _finding(
                        "fault", [(*path, name), target, source], coupling, message, remedy
                    )
                    continue
                sound.append((*path, name))
                if self.is_silent(source) and not kind.block_of(name):
                    message = (
                        f"{subject} starts at '{'.'.join(coupling.source)}', which never sends."
                    )
                    remedy = f"Give an edge out={source[-1]}, or take the coupling away."
                    yield _finding("note", [(*path, name), source], coupling, message, remedy)
        if sound and len(sound) == sum(len(kind.event_maps) for kind in self.kinds.values()):
            yield _finding("ok", sound, self.root, "An edge or a port awaits each coupled message.")

    def encounters(self) -> Iterator[Finding]:
        for path, kind in self.kinds.items():
            for name, links in kind.links.items():
                for port in _rule_ports(links):
                    if problem := self.why_dropped(path + port):
                        message = f"{kind.name}.{name} tells '{'.'.join(port)}', but {problem}."
                        remedy = (
                            f"Every message is dropped. Add an edge such as On({port[-1]}, ...)."
                        )
                        yield _finding(
                            "fault", [(*path, name), path + port], links, message, remedy
                        )

    def why_dropped(self, port: Path) -> str | None:
        """A port that passes messages on is not to blame for where they end."""
        kind = self.kinds[port[:-1]]
        samples = (event for coupling in kind.signal_maps.values() for event in coupling.sampled)
        if kind.ports[port[-1]].direction == "out" or port in self.heard:
            return None
        if any(event.port == port[-1:] for event in samples):
            return None
        waiting = [e for e in kind.edges.values() if any(v.port == port[-1:] for v in e.events)]
        if not waiting:
            return f"no edge of {kind.name} waits for it in any mode"
        modes = self.possible_modes(port[:-1])
        if any(e.only_if != sympy.false and e.source in (None, *modes) for e in waiting):
            return None
        names = listing(edge.name for edge in waiting)
        return f"{kind.name} is never in a mode in which {names} can take it"

    def possible_modes(self, path: Path) -> set[str]:
        """Those to which some chain of edges leads, whatever their conditions."""
        kind = self.kinds[path]
        starts = {next(iter(kind.modes))}
        for value in self.given[(*path, "mode")]:
            starts |= {value.value} if isinstance(value, terms.Text) else set(kind.modes)
        around = [e for end in range(len(path)) for e in self.kinds[path[:end]].edges.values()]
        may_bring = any(e.action or any(step.kind == "move" for step in e.do) for e in around)
        if may_bring and self.root.kind.population_of(path):  # members in any mode
            return set(kind.modes)
        graph = kind.transition_graph()
        return starts.union(*(nx.descendants(graph, start) for start in starts))

    def is_silent(self, port: Path) -> bool:
        kind = self.kinds[port[:-1]]
        if kind.ports[port[-1]].direction == "in" or port in self.fed:
            return False
        edges = kind.edges.values()
        return not any(e.action or any(send.port == port[-1] for send in e.out) for e in edges)

    def loose_ends(self) -> Iterator[Finding]:
        """One finding for an element, which names each place where it is loose."""
        places: dict[tuple[spec.Specification, spec.Port | spec.Variable], list[Path]] = {}
        for path, kind in self.kinds.items():
            ends: list[spec.Port | spec.Variable] = [
                *kind.variables_of("input"),
                *kind.ports.values(),
            ]
            for end in ends:
                full = (*path, end.name)
                if any(self.kinds[full[:n]].block_of(step) for n, step in enumerate(full)):
                    continue  # a block offers more than most models use
                is_outward = isinstance(end, spec.Port) and end.direction == "out"
                if full not in (self.heard if is_outward else self.fed) and not self.given[full]:
                    places.setdefault((kind, end), []).append(full)
        for (_, end), paths in places.items():
            names = listing(".".join(path) for path in paths)
            if isinstance(end, spec.Variable):
                message = f"Nothing is coupled to the input {names}, so it keeps its default."
                remedy = "Couple an expression to it, or give it a value."
            elif end.direction == "in":
                message = f"Nothing is coupled to the InPort {names}, so no entity sends to it."
                remedy = "Couple an OutPort to it, unless it is for Simulation.send."
            else:
                message = (
                    f"Nothing is coupled to the OutPort {names}, so its messages reach nobody."
                )
                remedy = "Couple it to an InPort, or let an executive's edge wait for it."
            yield _finding("note", paths, end, message, remedy)
