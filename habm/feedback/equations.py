"""A whole model as equations between quantities, each known by its path from the root.

An edge is the quantity "how often it is taken", and a port how many messages pass it.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator

import sympy
from attrs import define

from habm.feedback.algebra import cancelled
from habm.feedback.intervals import EVERYTHING, NON_NEGATIVE, TRUTH, Interval
from habm.feedback.quantities import (
    KEYS,
    NOTHING,
    Between,
    Elsewhere,
    Fixed,
    Given,
    Late,
    Quantities,
    minus,
    plus,
    rising,
    times,
    unknown,
)
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.conversions import Conversions
from habm.formalism.floors import floored
from habm.formalism.terms import Name, Path, Term, build


@define
class State:
    """A stock or a var."""

    values: list[Term]  # at the start, and after each reset
    rate: Term = NOTHING


class Equations(Quantities):
    def __init__(self, root: spec.Component, start: float) -> None:
        super().__init__(root.kind, start)
        self.definitions: dict[Path, Term] = {}
        self.constants: set[Path] = set()
        self.states: dict[Path, State] = {}
        self.limits: dict[Path, Interval] = {}  # as the modeller or the language states them
        self.causes: dict[Path, list[Term]] = defaultdict(list)  # each rises with its terms
        self.opaque: list[Path] = []  # edges with a Python action
        self._configured = root.values
        self._created: dict[Path, list[Term]] = defaultdict(list)
        self._sources: dict[Path, list[Term]] = defaultdict(list)  # of inputs, fields and keys
        self._resets: dict[Path, list[Term]] = defaultdict(list)
        self._coupled: set[Path] = set()  # inputs that never fall back to their default
        conversions = Conversions(root.kind)
        for place, kind in self.kinds.items():
            for edge in kind.edges.values():
                self._add_edge(place, edge)
            for event_map in kind.event_maps.values():
                self._add_event_map(place, event_map)
            for signal_map in kind.signal_maps.values():
                self._add_signal_map(place, signal_map, conversions.source(place, signal_map))
            for links in kind.links.values():
                self._add_links(place, links)
        for place, kind in self.kinds.items():
            for flow in kind.flows.values():
                self._add_flow(place, flow)
            for variable in kind.variables.values():
                self._add_variable(place, variable)
            self.limits |= {(*place, mode): TRUTH for mode in kind.modes}
            self.limits |= {(*place, name): NON_NEGATIVE for name in (*kind.edges, *kind.ports)}
            self.limits |= {
                (*place, name): NON_NEGATIVE for name in (*kind.components, *kind.links)
            }
        for path, values in self._sources.items():
            self._define(path, build(Elsewhere, *values))

    def _define(self, path: Path, term: Term) -> None:
        self.definitions[path] = term
        self.causes[path].append(term)

    def _add_flow(self, place: Path, flow: spec.Flow) -> None:
        rate = self.of(place, flow.rate)
        if any(floored(self.kinds[place], stock) for stock in (flow.source, flow.target)):
            rate = times(rate, Between(TRUTH))
        if flow.during is not None:
            rate = build(terms.Where, _in_modes(place, flow.during), rate, NOTHING)
        self._define((*place, flow.name), rate)

    def _add_variable(self, place: Path, variable: spec.Variable) -> None:
        path, kind = (*place, variable.name), self.kinds[place]
        limits = Interval(*variable.range) if variable.range else EVERYTHING
        self.limits[path] = limits & NON_NEGATIVE if variable.non_negative else limits
        if variable.kind in ("ref", "queue", "observations"):
            self.limits[path] = TRUTH if variable.kind == "ref" else NON_NEGATIVE
            return
        first = [self._given(path, variable.value), *self._created[path]]
        match variable.kind:
            case "aux" | "output":
                self._define(path, first[0])
            case "draw":
                self._define(path, build(Elsewhere, *first))
            case "input":
                self._sources[path] += [] if path in self._coupled else first
            case "param":
                self.constants.add(path)
                is_off = first == [NOTHING] or first == [sympy.Float(0)]
                first += [Between(limits)] * bool(is_off and variable.range)
                self.definitions[path] = build(Elsewhere, *first)
            case _:
                values = [build(Elsewhere, *first), *self._resets[path]]
                values += [Between(EVERYTHING)] * any(edge.action for edge in kind.edges.values())
                self.states[path] = State(values, self._rate(place, variable.name))
                self.causes[path].append(self.states[path].rate)

    def _given(self, path: Path, default: Term) -> Term:
        """The outermost value that is set for an element."""
        if path in self._configured:  # its names begin with that of the root
            inward = terms.rewrite(
                self._configured[path], lambda t: Name(t.value[1:]) if isinstance(t, Name) else None
            )
            return self.of((), inward)
        for depth in range(len(path) - 1):
            values = self.kinds[path[:depth]].components[path[depth]].values
            if path[depth + 1 :] in values:
                return self.of(path[:depth], values[path[depth + 1 :]])
        return self.of(path[:-1], default)

    def _rate(self, place: Path, stock: str) -> Term:
        kind = self.kinds[place]
        flows = kind.flows_of.get(stock, ())
        parts = [times(sympy.Integer(sign), Name((*place, flow))) for flow, sign in flows]
        for mode in (mode for mode in kind.modes.values() if stock in mode.rates):
            rate = self.of(place, mode.rates[stock])
            during = build(terms.Where, Name((*place, mode.name)), rate, NOTHING)
            parts.append(during if len(kind.modes) > 1 else rate)
        return plus(*parts)

    def _add_signal_map(self, place: Path, coupling: spec.SignalMap, source: Term) -> None:
        target, value = (*place, *coupling.target), self.of(place, source)
        if coupling.during is None:
            self._coupled.add(target)
        else:
            default = self._given(target, self.kinds[target[:-1]].variables[target[-1]].value)
            value = build(terms.Where, _in_modes(place, coupling.during), value, default)
        self._sources[target].append(value)

    def _add_event_map(self, place: Path, coupling: spec.EventMap) -> None:
        target = (*place, *coupling.target)
        causes = [Name((*place, *coupling.source)), self.of(place, coupling.where)]
        causes += [_in_modes(place, coupling.during)] if coupling.during else []
        causes += [Name((*place, coupling.via))] if coupling.via else []
        fields = {name: self.of(place, value) for name, value in coupling.fields.items()}
        if coupling.delay is not None:
            causes = [build(Late, *causes), minus(self.of(place, coupling.delay))]
            fields = {name: build(Late, value) for name, value in fields.items()}
        self.causes[target] += causes
        for name, value in fields.items():
            self._sources[*target, name].append(value)

    def _add_links(self, place: Path, links: spec.Links) -> None:
        """Those that go by distance follow their members."""
        path, rule = (*place, links.name), links.graph
        if hasattr(rule, "radius"):
            x, y, radius = (self.of(place, term) for term in (rule.x, rule.y, rule.radius))
            self.causes[path] += [unknown(x, y), radius]
            for port in filter(None, (rule.meet, rule.part)):
                self.causes[*place, *port.value].append(Name(path))

    def _add_edge(self, place: Path, edge: spec.Edge) -> None:
        kind, path = self.kinds[place], (*place, edge.name)
        self.causes[path] += self._occasions(place, edge)
        guards = [e.arguments[0] for e in edge.events if e.kind == "guard" and len(edge.events) < 2]
        holds = self.of(place, build(terms.AllOf, edge.only_if, *guards))
        for name, value in edge.reset.items():
            self._add_reset(path, kind.variables[name], value, holds)
        self._add_change_of_mode(place, edge)
        for send in edge.out:
            address = [] if send.to is None else [self.of(place, send.to)]
            self.causes[*place, send.port] += [Name(path), *address]
            for name, value in send.fields.items():
                self._sources[*place, send.port, name].append(self.of(place, value))
        for step in edge.do:
            self._add_operation(place, edge, step)
        if edge.action:
            self.opaque.append(path)
            for port in (port for port in kind.ports.values() if port.direction == "out"):
                for name in port.fields:
                    self._sources[*place, port.name, name].append(Between(EVERYTHING))

    def _occasions(self, place: Path, edge: spec.Edge) -> Iterator[Term]:
        """What makes an edge be taken more often."""
        kind, members = self.kinds[place], self.root.population_of(place)
        if (edge.source or edge.targets) and len(kind.modes) > 1:
            yield from (Name((*place, source)) for source in kind.sources_of(edge))
        elif members and (edge.out or edge.do) and not all(e.port for e in edge.events):
            yield Name(members)
        yield self.of(place, edge.only_if)
        for event in edge.events:
            if event.port:
                yield Name((*place, *event.port))
            for argument in (self.of(place, argument) for argument in event.arguments):
                yield minus(argument) if event.kind in ("after", "every", "at") else argument
        for rival in _going_before(kind, edge):
            takes_it = self.of(place, rival.only_if)
            if rival.source and not edge.source and len(kind.modes) > 1:
                takes_it = build(terms.AllOf, Name((*place, rival.source)), takes_it)
            yield minus(takes_it)

    def _add_reset(self, edge: Path, variable: spec.Variable, value: Term, holds: Term) -> None:
        place = edge[:-1]
        path, new = (*place, variable.name), self.of(place, value)
        jump = _jump(Name(path), new, variable.kind == "ref")
        self.causes[path].append(build(Given, holds, times(Name(edge), jump)))
        self._resets[path].append(build(Given, holds, new))
        for part in terms.walk(value):
            if isinstance(part, terms.Plus | terms.Ahead | terms.Due | terms.Observe):
                key = self.of(place, part.args[-1])
                is_due = isinstance(part, terms.Due)
                self._sources[*path, KEYS].append(
                    plus(key, Between(NON_NEGATIVE)) if is_due else key
                )

    def _add_change_of_mode(self, place: Path, edge: spec.Edge) -> None:
        taken = Name((*place, edge.name))
        sources = self.kinds[place].sources_of(edge)
        for source, (target, chance) in itertools.product(sources, edge.targets.items()):
            if target != source:
                share = rising(taken, self.of(place, chance))
                self.causes[*place, target].append(share)
                # Whichever other mode it goes to, it leaves this one.
                left = share if source in edge.targets else taken
                self.causes[*place, source].append(minus(left))
                if self.kinds[place].modes[target].final and self._is_population(place):
                    self.causes[place].append(minus(share))

    def _is_population(self, place: Path) -> bool:
        return bool(place) and self.root.population_of(place) == place

    def _add_operation(self, place: Path, edge: spec.Edge, step: spec.Operation) -> None:
        taken, subject = Name((*place, edge.name)), (*place, step.subject or "")
        match step.kind:
            case "create":
                born = rising(taken, self.of(place, step.amount))
                counts = [subject, *self._first_modes(subject, step)]
                counts += [(*place, step.into)] if step.into else []
                for path in counts:
                    self.causes[path].append(born)
                for inner, value in step.values.items():
                    if inner[-1] != "mode":
                        self._created[*subject, *inner].append(self.of(place, value))
                        self.causes[*subject, *inner].append(self.of(place, value))
                if step.into and step.key is not None:
                    self._sources[*place, step.into, KEYS].append(self.of(place, step.key))
            case "destroy" | "move":
                chosen = [] if step.where is None else [self.of(place, step.where)]
                homes = [subject] if not step.refs else self._homes(place, edge, step)
                for path in (path for home in homes for path in self._counts(home)):
                    self.causes[path].append(minus(rising(taken, *chosen)))
                for path in self._counts(subject) if step.kind == "move" else ():
                    self.causes[path].append(taken)
            case "rewire":
                self.causes[subject].append(unknown(taken))
            case _:
                self.causes[subject].append(taken if step.kind == "link" else minus(taken))

    def _homes(self, place: Path, edge: spec.Edge, step: spec.Operation) -> list[Path]:
        """The populations that a member which is moved or destroyed may come from."""
        ref = step.refs[0]
        if isinstance(ref, terms.Created):
            return [(*place, edge.do[ref.value].subject or "")]
        homes = dict.fromkeys(map(self.root.population_of, self.holders(place, ref)))
        homes.pop((), None)
        if step.kind == "move":
            goal = (*place, step.subject or "")
            return [at for at in homes if at != goal and self.kinds[at] is self.kinds[goal]]
        return [at for at in homes if at[:-1] == place] or list(homes)

    def _counts(self, population: Path) -> list[Path]:
        """A population, and the modes that its members can be in."""
        modes = self.kinds[population].modes
        running = [name for name, mode in modes.items() if not mode.final and len(modes) > 1]
        return [population, *((*population, name) for name in running)]

    def _first_modes(self, population: Path, step: spec.Operation) -> list[Path]:
        modes = self.kinds[population].modes
        usual = self.kinds[population[:-1]].components[population[-1]].values.get(("mode",))
        given = step.values.get(("mode",), usual)
        texts = [] if given is None else [t for t in terms.walk(given) if isinstance(t, terms.Text)]
        names = [text.value for text in texts if text.value in modes] or [next(iter(modes))]
        return [(*population, name) for name in names if len(modes) > 1]


def _going_before(kind: spec.Specification, edge: spec.Edge) -> list[spec.Edge]:
    """The edges to which one of its events may be offered first. An event takes only one."""
    sharing = (
        other
        for other in kind.edges.values()
        if not set(other.events).isdisjoint(edge.events)
        and (other.source == edge.source or None in (other.source, edge.source))
    )
    in_turn = sorted(sharing, key=lambda other: other.precedence)
    return list(itertools.takewhile(lambda other: other is not edge, in_turn))


def _in_modes(place: Path, modes: Iterable[str]) -> Term:
    return build(terms.AnyOf, sympy.false, *(Name((*place, mode)) for mode in modes))


def _jump(old: Term, new: Term, is_ref: bool) -> Term:
    """By how much a reset changes a variable."""
    if new == old:
        return NOTHING
    if isinstance(new, terms.Where):
        return build(terms.Where, new.args[0], *(_jump(old, arm, is_ref) for arm in new.args[1:]))
    if is_ref:
        return Between(-TRUTH if new == NOTHING else TRUTH)
    reading = [part for part in new.args if old in terms.walk(part)]
    if isinstance(new, sympy.Add) and len(reading) == 1:
        rest = [part for part in new.args if part is not reading[0]]
        return plus(_jump(old, reading[0], is_ref), *rest)
    if isinstance(new, terms.Maximum | terms.AnyOf) and old in new.args:
        return rising(*(part for part in new.args if part != old))
    if isinstance(new, terms.Minimum | terms.AllOf) and old in new.args:
        return minus(rising(*(minus(part) for part in new.args if part != old)))
    # Being overwritten is no feedback.
    return cancelled(plus(new, minus(old))) if reading else plus(new, minus(build(Fixed, old)))
