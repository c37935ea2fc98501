"""The `units` check: do the units that a model states agree, in dimension and in scale?"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress

from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.conversions import conversions, is_converted
from habm.formalism.inference import CLOCK, Inference, Site, formula_of, once
from habm.formalism.measures import Measure, differ_in_dimension, disagreement
from habm.formalism.terms import Path, Term
from habm.formalism.topology import Topology, Within
from habm.lowering.nodes import large_graphs
from habm.units import Unit, UnreadableUnit
from habm.verification.findings import Finding, Status
from habm.verification.interface import public_name

Message = Mapping[str, Measure | None]  # by field

MOST_SENDERS = 20  # with distinct units that are followed to one port
_ANY_TIME = Measure(Unit({"[time]": 1}, words={"time": 1}), (CLOCK,))
_TIMERS = {"after": "a delay", "every": "a period or first time", "at": "a time"}


def check_units(root: spec.Component) -> list[Finding]:
    """A fault for each disagreement. A value with no unit, like a bare number, agrees with all."""
    model = _Model(root)
    if not model.has_units:
        return []
    with large_graphs():
        model.check()
    if model.findings or not model.compared:
        return list(model.findings.values())
    agreed = tuple(dict.fromkeys(map(public_name, model.compared)))
    message = "The units that are stated agree."
    return [
        Finding(
            check="units", status="ok", elements=agreed, location=root.location, message=message
        )
    ]


class _Model(Inference):
    """Each place in the tree is checked on its own, since it has its own senders."""

    def __init__(self, root: spec.Component) -> None:
        super().__init__(root.kind)
        self.root = root
        self.findings: dict[object, Finding] = {}
        self.compared: dict[str, None] = {}
        self.arrivals: dict[Path, list[Message]] = {}
        self.senders: dict[Path, list[tuple[Path, spec.Edge | spec.EventMap]]] = defaultdict(list)
        for path, kind in self.kinds.items():
            for edge in kind.edges.values():
                for port in dict.fromkeys(send.port for send in edge.out):
                    self.senders[(*path, port)].append((path, edge))
            for coupling in kind.event_maps.values():
                self.senders[(*path, *coupling.target)].append((path, coupling))

    def check(self) -> None:
        for path in self.kinds:
            self.read_time_unit(path)
        if self.clock is None:  # so that `now` has the implied unit wherever it stands
            self.check_elements()
            self.values, self.arrivals = {}, {}
        self.check_elements()
        _Site(self, (), self.root, skip=1).configuration((), self.root.values)

    def check_elements(self) -> None:
        for path, kind in self.kinds.items():
            for element in kind.elements.values():
                if isinstance(element, spec.Variable | spec.Flow):
                    self.value((*path, element.name))
                for message in self.messages_for(path, element):
                    _Site(self, path, element, message).check()

    def read_time_unit(self, path: Path) -> None:
        kind = self.kinds[path]
        holder = self.kinds[path[:-1]].components[path[-1]] if path else self.root
        site = _Site(self, path[:-1], holder)
        if not (stated := site.stated(kind.time_unit, CLOCK)):
            return
        self.clocks[path] = stated
        if self.clock is None:
            self.clock = stated
        elif differ_in_dimension(stated, self.clock):
            wording = "counts time in {}, but the model around it in {}"
            site.compare(stated, self.clock, wording, "Give both a unit of time, such as day.")

    def site(self, path: Path, element: spec.Element) -> "_Site":
        return _Site(self, path, element)

    def messages_for(self, path: Path, element: spec.Element) -> list[Message]:
        """Those that an element may have at hand."""
        port: Path = element.source if isinstance(element, spec.EventMap) else ()
        if isinstance(element, spec.Edge) and len(element.events) == 1:
            port = element.events[0].port
        return (port and self.messages_at((*path, *port))) or [{}]

    def messages_at(self, port: Path) -> list[Message]:
        def sent() -> Iterator[Message]:
            for path, sender in self.senders[port]:
                sends = [sender] if isinstance(sender, spec.EventMap) else sender.out
                for message in self.messages_for(path, sender):
                    site = _Site(self, path, sender, message)
                    for send in sends:
                        if isinstance(send, spec.EventMap) or send.port == port[-1]:
                            yield {name: site.passed(term) for name, term in send.fields.items()}

        def distinct() -> list[Message]:
            by_units = {tuple(m and str(m.unit) for m in each.values()): each for each in sent()}
            return list(by_units.values())[:MOST_SENDERS]

        return once(self.arrivals, port, [], distinct)


class _Site(Site):
    """One element, at one place in the model, with one message at hand."""

    model: _Model

    def __init__(
        self,
        model: _Model,
        path: Path,
        element: spec.Element,
        message: Message | None = None,
        skip: int = 0,
    ) -> None:
        super().__init__(model, path, element, skip)
        self.message = message or {}

    def leaf(self, term: Term) -> Measure | None:
        is_field = isinstance(term, terms.Field)
        return self.message.get(term.value[-1]) if is_field else super().leaf(term)

    def passed(self, term: Term) -> Measure | None:
        """A field's unit, which now rests on this sender too."""
        found = self.measure(term)
        return (
            evolve(found, sources=(*found.sources, self.name)) if found and found.sources else None
        )

    def cannot_read(self, text: str, reason: UnreadableUnit) -> None:
        problem = f"has the unit {text[:60]!r}, which cannot be checked: {reason}"
        self.report("unknown", problem, 'Write it like "kg", "1/day" or "$/(person*m**2)".')

    def compare(
        self, found: Measure | None, wanted: Measure | None, wording: str, remedy: str = ""
    ) -> bool:
        if not (found and wanted and found.sources and wanted.sources):
            return True
        self.model.compared[self.name] = None
        if advice := disagreement(found, wanted):
            problem = wording.replace("{}", str(found.unit), 1).replace("{}", str(wanted.unit), 1)
            self.report("fault", problem, remedy or advice, found=found, expected=wanted)
        return not advice

    def report(self, status: Status, problem: str, remedy: str, **sides: Measure) -> None:
        """The same mistake in several components of one kind is one finding that names them all."""
        kind, findings = self.model.kinds[self.path], self.model.findings
        subject = (
            kind.name
            if self.element is self.model.root
            else f"{kind.name}.{public_name(self.element.name)}"
        )
        sources = [name for measure in sides.values() for name in measure.sources if name != CLOCK]
        key = subject, self.element.location, problem
        earlier = findings[key].elements if key in findings else ()
        findings[key] = Finding(
            check="units",
            status=status,
            elements=tuple(dict.fromkeys(map(public_name, (*earlier, self.name, *sources)))),
            location=self.element.location,
            message=f"{subject} {problem}.",
            remedy=remedy,
            counterexample={side: str(measure.unit) for side, measure in sides.items()},
        )

    def definition(self, element: spec.Variable | spec.Flow) -> Measure | None:
        stated = self.stated(element.unit, self.name)
        if getattr(element, "kind", "") == "observations":
            return stated or self.observed(element.name)
        wording = "has a value in {}, but is declared in {}"
        self.compare(self.measure(formula_of(element)), stated, wording)
        return super().definition(element)

    def observed(self, name: str) -> Measure | None:
        """Observations that state no unit have that of the first value which has one."""
        for edge in self.model.kinds[self.path].edges.values():
            for message in self.model.messages_for(self.path, edge) if name in edge.reset else ():
                found = _Site(self.model, self.path, edge, message).measure(edge.reset[name])
                if found and found.sources:
                    return found
        return None

    def check(self) -> None:
        match element := self.element:
            case spec.Flow():
                self.flow(element)
            case spec.Mode():
                self.measure(element.invariant)
                for stock, rate in element.rates.items():
                    self.rate(self.measure(rate), stock)
            case spec.Edge():
                self.edge(element)
            case spec.Component():
                self.visit(element.size)
                self.configuration((element.name,), element.values)
            case spec.Links():
                self.graph(element.graph)
            case spec.EventMap():
                self.visit(element.where, *element.fields.values())
                if element.delay is not None:
                    self.duration(self.measure(element.delay), "a delay")
            case spec.SignalMap():
                self.coupling(element)
                for event in element.sampled:
                    self.event(event)

    def coupling(self, coupling: spec.SignalMap) -> None:
        """The fault is just what a run would refuse."""
        if not is_converted(coupling):
            return self.assign(coupling.source, coupling.target, "feeds")
        made, key = conversions(self.model.root.kind), (*self.path, coupling.name)
        if key in made.compared:
            self.model.compared[self.name] = None
        if wrong := made.mismatches.get(key):
            sides = {"found": wrong.found, "expected": wrong.wanted}
            self.report("fault", wrong.problem, wrong.remedy, **sides)

    def visit(self, *parts: Term | None) -> None:
        for part in parts:
            if part is not None:
                self.measure(part)

    def graph(self, graph: object) -> None:
        if isinstance(graph, Within):
            lengths = [graph.x, graph.y, graph.radius, *(graph.size or ())]
            self.alike([*map(self.measure, lengths)], "measures distance in both {} and {}")
        elif isinstance(graph, Topology):
            self.visit(*graph.arguments.values())

    def assign(self, value: Term, target: Path, verb: str) -> None:
        wording = f"{verb} '{'.'.join(target)}' a value in {{}}, where it needs {{}}"
        self.compare(self.measure(value), self.named(*target), wording)

    def configuration(self, component: Path, values: Mapping[Path, Term]) -> None:
        for path, value in values.items():
            self.assign(value, (*component, *path), "gives")

    def flow(self, flow: spec.Flow) -> None:
        stocks = [stock for stock in (flow.source, flow.target) if stock]
        ends = [self.named(stock) for stock in stocks]
        levels = [end and end.power(1) for end in ends]  # heat may flow from degC to K
        wording = "moves one amount out of {} and into {}"
        if len(stocks) == 1 or self.compare(levels[0], levels[1], wording):
            stock = stocks[0] if ends[0] else stocks[-1]
            self.rate(self.named(flow.name), stock)

    def rate(self, found: Measure | None, stock: str) -> None:
        level, time = self.named(stock), self.model.time(self.path)
        if not (level and found and found.sources):
            return
        wording = f"changes '{stock}' at a rate in {{}}, where it needs {{}}"
        with suppress(OverflowError):
            if time:
                self.compare(found, level.times(time.power(-1)), wording)
            elif not self.implies_time(level.times(found.power(-1))):
                self.without_clock(found, level.times(_ANY_TIME.power(-1)), wording)

    def without_clock(self, found: Measure, wanted: Measure, wording: str) -> None:
        """Any unit of time will do."""
        ratio = found.unit / wanted.unit
        wanted = evolve(wanted, unit=evolve(wanted.unit, scale=wanted.unit.scale * ratio.scale))
        self.compare(found, wanted, wording)

    def implies_time(self, found: Measure) -> bool:
        """Without a time_unit, the first use of time gives it. It may be a word such as tick."""
        dimensions = found.unit.dimensions
        is_word = dimensions == found.unit.counted and list(dimensions.values()) == [1]
        is_time = is_word or dimensions == {"[time]": 1}
        if is_time and not found.slack:
            self.model.clock = found
        return is_time

    def duration(self, found: Measure | None, what: str, power: int = 1) -> None:
        """It may be per thing, as a service time in minute/customer is."""
        if not (found and found.sources):
            return
        wording = f"has {what} in {{}}, where it needs {{}}"
        if time := self.model.time(self.path):
            self.compare(found, evolve(time.power(power), slack=1), wording)
        elif not self.implies_time(found.power(power)):
            self.without_clock(found, evolve(_ANY_TIME.power(power), slack=1), wording)

    def event(self, event: spec.Event) -> None:
        for argument in event.arguments:
            found = self.measure(argument)
            if event.kind in _TIMERS:
                self.duration(found, _TIMERS[event.kind])
            elif event.kind == "rate":
                self.duration(found, "a hazard", -1)

    def edge(self, edge: spec.Edge) -> None:
        for event in edge.events:
            self.event(event)
        self.visit(edge.only_if)
        for chance in edge.targets.values():
            self.require_pure(self.measure(chance), "has a probability in")
        for send in edge.out:
            self.visit(*send.fields.values(), send.to)
        for name, value in edge.reset.items():
            if self.model.kinds[self.path].variables[name].kind == "observations":
                self.measure(value)  # which compares what is added with what is there
            else:
                self.assign(value, (name,), "gives")
        for operation in edge.do:
            self.visit(*operation.refs, operation.amount, operation.where, operation.key)
            self.graph(operation.graph)
            self.configuration((operation.subject or "",), operation.values)
