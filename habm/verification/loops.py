"""Rules out endless instants.

If an instant never ends, then from some transition on only edges fire that fire without end. So
begin with all edges, and strike out each that cannot do so given those that are left.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx
import sympy

from habm.formalism import specification as spec
from habm.verification.analysis import Analysis
from habm.verification.logic import TRUE, Formula, above, all_of, at_least, equal
from habm.verification.places import Place
from habm.verification.polynomials import Polynomial, Symbol, sources
from habm.verification.progress import LEAST_PROGRESS, Progress
from habm.verification.reach import Reach
from habm.verification.reading import Reading
from habm.verification.roles import Role
from habm.verification.solver import Example, GivenUp
from habm.verification.steps import Step

MOST_BORROWED = 6  # edges of library blocks in a loop that is still looked into
MOST_MEASURES = 12  # quantities that are tried for that


class Loops:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.world = analysis, analysis.world
        self.roles = list(self.world.root.family())
        self.left = {
            role: {
                e for e in role.kind.edges.values() if any(self.is_quick(v, role) for v in e.events)
            }
            for role in self.roles
        }
        self.examples: dict[Role, list[Example]] = defaultdict(list)
        self.progress = {
            role: Progress(self.world, analysis.solver, role)
            for role in self.roles
            if any(role.is_ready_made(edge.name) for edge in self.left[role])
        }

    def is_quick(self, event: spec.Event, role: Role) -> bool:
        """Whether it can occur twice in an instant."""
        if event.kind not in ("after", "rate"):
            return event.kind not in ("at", "every")
        value = Reading(self.world).number(event.arguments[0], Place(role))
        if event.kind == "rate":
            return value.is_infinite
        ask = self.analysis.solver.example
        is_drawn = all(s.draw is not None or s.nature == "derived" for s in sources(value))
        if is_drawn and (example := ask([above(value)], lambda _: TRUE)) and example.is_found:
            return False  # almost surely, sooner or later it is not 0
        return ask([equal(value)], lambda _: TRUE) is not None

    def narrow(self, looping: set[Role]) -> None:
        """Those that a run has shown to be ``looping`` need no closer look."""
        analysis = self.analysis
        for look in analysis.rough, analysis.alone, lambda role: analysis.together([role]):
            looked: dict[Role, object] = {}
            while roles := [r for r in self.roles if self.left[r] and looked.get(r) != self.size()]:
                for role in roles:
                    self.strike_by_modes()
                    borrowed = sum(role.is_ready_made(edge.name) for edge in self.left[role])
                    is_own = borrowed < min(len(self.left[role]), MOST_BORROWED)
                    if is_own and role not in looping and (reach := look(role)):
                        try:
                            self.strike(reach)
                        except GivenUp as reason:
                            analysis.reasons[role] = str(reason)
                    looked[role] = self.size()

    def size(self) -> int:
        return sum(map(len, self.left.values()))

    def strike_by_modes(self) -> None:
        size = None
        while size != (size := self.size()):
            for role in (role for role in self.roles if self.left[role]):
                graph: nx.DiGraph[str] = nx.DiGraph()
                entered = {target for edge in self.left[role] for target in edge.targets}
                fed = [
                    edge
                    for edge in self.left[role]
                    for event in edge.events
                    if self.recurs(role, event)
                    and (event.kind != "after" or edge.source in entered)
                ]
                sources = {edge: role.kind.sources_of(edge) for edge in fed}
                graph.add_edges_from((s, t) for e in fed for s in sources[e] for t in e.targets)
                self.left[role] = {
                    edge for edge in fed if any(_returns(edge, s, graph) for s in sources[edge])
                }
                self.strike_by_progress(role)

    def strike_by_progress(self, role: Role) -> None:
        if progress := self.progress.get(role):
            left, may_lose = self.left[role], any(map(self.is_renewed, self.roles))
            for edge in role.kind.edges.values():
                if edge in left and progress.ends(edge, left, may_lose):
                    left.remove(edge)

    def recurs(self, role: Role, event: spec.Event) -> bool:
        """Whether a message can be sent without end and arrive at once, or a Becomes flicker."""
        if event.kind == "becomes":
            return self.flickers(role, event)
        for route in role.routes(event.port) if event.kind == "message" else ():
            delays = [hop.delay for _, hop in route.hops if isinstance(hop.delay, sympy.Number)]
            if route.sender is None:
                if route.is_from_outside:
                    continue
                return True
            edges = (
                {edge for edge, _ in route.sender.sendings(route.port)}
                if not any(delays)
                else set()
            )
            if edges & self.left[route.sender]:
                return True
            if edges and self.is_renewed(route.sender) and edges & self.at_birth(route.sender):
                return True
        return event.kind != "message"

    def flickers(self, role: Role, event: spec.Event) -> bool:
        """Whether loops can change what its condition reads, or which way that is moving."""
        reading = Reading(self.world)
        condition = reading.truth(event.arguments[0], Place(role))
        pending = [comparison.gap for comparison in condition.comparisons()]
        jumps = any(symbol.surfaces for gap in pending for symbol in sources(gap))
        is_closed = condition == condition.closure() and not jumps  # on a threshold, it holds
        seen: set[Symbol] = set()
        while pending:
            for symbol in set(sources(pending.pop())) - seen:
                seen.add(symbol)
                if symbol.nature == "free" and not symbol.is_signal:
                    return True
                if symbol.nature != "state" or not (holder := symbol.role) or symbol.name == "time":
                    continue
                if symbol.name == "#count" or self.is_changed(holder, symbol.name, role):
                    return True
                if is_closed:
                    continue
                flows = holder.kind.flows_of.get(symbol.name, ())
                if holder.clock.is_fixed and symbol.moves and self.left[holder]:
                    return True  # a transition begins a step, with a new slope
                pending += [reading.named(holder, flow) for flow, _ in flows]
                for mode in holder.kind.modes.values():
                    if symbol.name in mode.rates:
                        pending.append(reading.number(mode.rates[symbol.name], Place(holder)))
                        pending.append(reading.state(holder, "mode"))
        return False

    def at_birth(self, role: Role) -> set[spec.Edge]:
        """The edges that a member can take in the instant in which it is created."""
        look = self.analysis.rough if role.kind.blocks or role.is_in_block else self.analysis.alone
        if role.takes_strangers or (reach := look(role)) is None:
            return set(role.kind.edges.values())
        steps = [step for step in reach.taken if not step.target.is_settled]
        graph: nx.DiGraph[object] = nx.DiGraph(
            (step.source or "start", step.target) for step in steps
        )
        early = nx.descendants(graph, "start") if steps else set()
        taken = {s.option.edge for s in steps if s.source in early and s.option and s.option.edge}
        return taken | role.unfollowed

    def operations(self, population: Role) -> Iterator[tuple[spec.Edge, spec.Operation | None]]:
        """What may be done to a population without end. An action may do anything."""
        for network in population.lineage[1:]:
            for edge in network.kind.edges.values():
                if edge in self.left[network] or self.is_renewed(network):
                    yield from [(edge, None)] * bool(edge.action)
                    for step in edge.do:
                        is_other = step.kind == "create" and step.subject not in population.path
                        yield from [] if is_other else [(edge, step)]

    def is_renewed(self, role: Role) -> bool:
        """Whether new members may come without end, each with its own few transitions."""
        return role.is_member and any(
            step is None or step.kind not in ("destroy", "link", "unlink", "rewire")
            for _, step in self.operations(role.scope)
        )

    def strike(self, reach: Reach) -> None:
        steps = [step for step in reach.taken if self.may_recur(step)]
        leaving = defaultdict(list)
        for step in steps:
            leaving[step.source].append(step)
        graph: nx.DiGraph[Step] = nx.DiGraph()
        graph.add_edges_from((step, then) for step in steps for then in leaving[step.target])
        while True:
            possible = self.possible_turns(reach, graph)
            parts = _cycles(possible)
            if not (falling := [step for part in parts for step in self.falling(reach, part)]):
                break
            graph.remove_nodes_from(falling)
        looping = [step for part in parts for step in part]
        examples = {step: turn["example"] for step, _, turn in possible.edges(data=True)}
        for role in reach.machine.roles:
            own = [step for step in looping if step.option and step.option.role is role]
            self.left[role] &= {step.option.edge for step in own if step.option} | role.unfollowed
            self.examples[role] = [examples[step] for step in own][:3] + self.examples[role]

    def possible_turns(self, reach: Reach, graph: nx.DiGraph[Step]) -> nx.DiGraph[Step]:
        """Enough of the pairs of steps that can follow each other to have the same cycles."""
        possible: nx.DiGraph[Step] = nx.DiGraph()
        possible.add_nodes_from(graph)
        part_of = {step: part for part in _cycles(graph) for step in part}
        for step, then in graph.edges:
            if step not in part_of or part_of.get(then) is not part_of[step]:
                continue
            if step is then or not nx.has_path(possible, step, then):
                if example := reach.ask(self.in_turn(reach, step, then)):
                    possible.add_edge(step, then, example=example)
        return possible

    def may_recur(self, step: Step) -> bool:
        if step.source is None or step.source.is_settled or step.target.is_settled:
            return False
        if (option := step.option) is None:  # a message is dropped, or an entity is removed
            return step.letter is not None or any(map(self.is_renewed, self.roles))
        is_fed = step.letter is not None or self.recurs(option.role, option.event)
        is_left = option.edge is None or option.edge in self.left[option.role]
        return is_left and is_fed and self.is_quick(option.event, option.role)

    def in_turn(self, reach: Reach, step: Step, then: Step) -> list[Formula]:
        formulas = reach.context(step)
        if then.option and then.option.event.kind != "message":
            reading = reach.machine.reading(step.target)
            formulas.append(reach.machine.enabled(step.target, then.option, reading)[0])
        return [*formulas, self.steady(reach, step)]

    def steady(self, reach: Reach, step: Step) -> Formula:
        """What others hold is the same for the next step, unless their loops can change it."""
        parts = []
        for (role, name, is_before, copy), value in list(self.world.states.items()):
            if not is_before or copy:
                continue
            if name == "#count":
                if self.only_grows(role, reach):
                    parts.append(self.counted(role, value, step))
            elif role not in reach.machine.roles and not self.is_changed(
                role, name, reach.machine.roles[0]
            ):
                parts.append(equal(self.world.state(role, name), value))
        near = {role for own in reach.machine.roles for role in _all_informers(own)}
        return all_of(
            p for p in parts if any(s.role in near or s.name == "#count" for s in p.symbols)
        )

    def is_changed(self, role: Role, name: str, viewer: Role) -> bool:
        if role.is_member and role.scope is not viewer.scope:
            return True
        is_held = getattr(role.kind.variables.get(name), "kind", "") in ("ref", "queue")
        return (is_held and any(map(self.is_renewed, self.roles))) or any(
            edge.action or name in edge.reset or (name == "mode" and edge.targets)
            for edge in self.left[role]
        )

    def only_grows(self, population: Role, reach: Reach) -> bool:
        """Whether members only come, and only by the steps of this group."""
        steps = [operation for _, operation in self.operations(population)]
        is_created = all(s and s.kind in ("create", "link", "unlink", "rewire") for s in steps)
        parent = population.parent
        is_ours = not steps or bool(
            parent and parent in reach.machine.roles and not parent.unfollowed
        )
        return is_created and is_ours and not (steps and population.can_stop)

    def counted(self, population: Role, before: Polynomial, step: Step) -> Formula:
        option = step.option
        if option and option.edge and option.role is population.parent:
            for operation in option.edge.do:
                if operation.kind == "create" and operation.subject == population.path[-1]:
                    other = Reading(self.world).other()
                    before += other.number(operation.amount, Place(option.role))
        return equal(self.world.state(population, "#count"), before)

    def falling(self, reach: Reach, steps: list[Step]) -> list[Step]:
        """Those that use up something of which there is only so much, and which none restores."""
        measures = [
            c.gap for step in steps for c in step.enabled.comparisons() if c.relation != "=="
        ]
        measures += [-gap for gap in measures]
        measures = [m for m in dict.fromkeys(measures) if all(map(_is_plain, m.symbols))]
        for measure in measures[:MOST_MEASURES]:
            now = {
                s: self.world.state(s.role, s.name)
                for s in measure.symbols
                if s.is_before and s.role
            }
            fall = measure - measure.substitute(now)

            def can(step: Step, formula: Formula) -> bool:
                return bool(reach.ask([*reach.context(step), self.steady(reach, step), formula]))

            if fall.symbols and not any(can(step, above(-fall)) for step in steps):
                progress = at_least(measure) & at_least(fall, LEAST_PROGRESS)
                if found := [step for step in steps if not can(step, ~progress)]:
                    return found
        return []


def _returns(edge: spec.Edge, source: str, graph: nx.DiGraph[str]) -> bool:
    """An edge that is taken without end almost surely gets to each likely target without end."""
    back = {target: nx.has_path(graph, target, source) for target in edge.targets}
    likely = [t for t, chance in edge.targets.items() if chance.is_Number and chance > 0]
    return not back or (any(back.values()) and all(back[target] for target in likely))


def _all_informers(role: Role) -> list[Role]:
    return [far for near in role.informers for far in (near, *near.informers)]


def _is_plain(symbol: Symbol) -> bool:
    return not symbol.copy and (symbol.nature in ("constant", "state") or symbol.is_signal)


def _cycles(graph: nx.DiGraph[Step]) -> list[list[Step]]:
    parts = ([s for s in graph if s in part] for part in nx.strongly_connected_components(graph))
    return [part for part in parts if len(part) > 1 or graph.has_edge(part[0], part[0])]
