"""Decides which entities to follow how closely, and tells each what is known of the others."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from habm.formalism import specification as spec
from habm.formalism.terms import Term
from habm.verification.budgets import Budget
from habm.verification.flows import bound
from habm.verification.logic import TRUE, Formula, all_of, any_of, equal
from habm.verification.polynomials import Polynomial, Symbol, single
from habm.verification.reach import Bound, Reach
from habm.verification.roles import Role
from habm.verification.solver import GivenUp, Solver
from habm.verification.steps import FEW_EDGES, Detail, Machine, followed_edges
from habm.verification.world import World

MOST_NESTED = 8  # analyses that wait for each other's results
MOST_TOGETHER = 8  # entities in a group
MOST_COMBINATIONS = 64  # of their modes
QUESTIONS_PER_EDGE, LEAST_QUESTIONS = 400, 6000  # to the solver, about one entity or one claim
QUESTIONS_PER_GROUP, QUESTIONS_FOR_GROUPS = 1500, 3000  # in the checks, which are to be quick
HANDFUL = 10  # of edges. With more, the checks first find out what it costs to tell them apart.
AFFORDABLE, AFFORDABLE_PER_EDGE = 1500, 100  # questions for that


class Analysis:
    """Results are kept. While an entity is being analysed, nothing is known of it to others."""

    def __init__(
        self, world: World, budget: Budget, goals: list[Term], trusts_invariants: bool
    ) -> None:
        self.world, self.solver, self.goals = world, Solver(budget), goals
        self.trusts_invariants = trusts_invariants
        self.results: dict[tuple[frozenset[Role], bool], Reach | None] = {}
        self.summaries: dict[tuple[Role, bool, int], Formula] = {}
        self.busy: list[Role] = []
        self.seen_firing: set[tuple[Role, spec.Edge]] = set()
        self.reasons: dict[Role, str] = {}  # why an analysis was given up
        self.is_hasty = False  # then any edge of another entity may fire
        self.spare_questions = QUESTIONS_FOR_GROUPS
        world.may_fire = self.may_fire

    def reach(self, roles: list[Role], is_fine: bool) -> Reach | None:
        key = frozenset(roles), is_fine
        if key not in self.results:
            self.results[key] = None
            self.busy.append(roles[0])
            was_hasty, self.is_hasty = self.is_hasty, not is_fine
            asked = self.solver.questions
            try:
                self.results[key] = self.finest(roles) if is_fine else self.follow(roles, "modes")
            except GivenUp as reason:
                self.reasons[roles[0]] = str(reason)
            finally:
                self.busy.pop()
                self.spare_questions -= (self.solver.questions - asked) * bool(roles[1:])
                self.is_hasty = was_hasty
        return self.results[key]

    def follow(self, roles: list[Role], detail: Detail) -> Reach:
        machine = Machine(self.world, roles, detail, self.trusts_invariants)
        most = max(LEAST_QUESTIONS, QUESTIONS_PER_EDGE * sum(len(r.kind.edges) for r in roles))
        if roles[1:] and not self.goals:
            most = min(QUESTIONS_PER_GROUP, self.spare_questions)
        known = self.known if machine.is_fine else lambda _: TRUE
        return Reach(machine, self.solver, known, self.goals, most)

    def finest(self, roles: list[Role]) -> Reach:
        """To tell edges apart can take the square of the work, if many can follow each other."""
        edges = followed_edges(roles)
        if edges > FEW_EDGES:
            return self.follow(roles, "values")
        if edges <= HANDFUL or self.goals:
            return self.follow(roles, "edges")
        coarse = self.follow(roles, "values")
        if coarse.asked * _growth(coarse) <= max(AFFORDABLE, AFFORDABLE_PER_EDGE * edges):
            with suppress(GivenUp):
                return self.follow(roles, "edges")
        return coarse

    def rough(self, role: Role) -> Reach | None:
        """By its modes alone, which is quick and often enough."""
        return self.reach([role], False)

    def alone(self, role: Role) -> Reach | None:
        is_idle = role not in self.busy and len(self.busy) < MOST_NESTED
        return self.reach([role], True) if is_idle else self.results.get((frozenset([role]), True))

    def together(self, roles: list[Role], with_informers: bool = True) -> Reach | None:
        """With as many of those that inform them as is affordable, the nearest first."""
        group: list[Role] = []
        scope, pending = roles[0].scope, list(roles)
        while pending:
            role = pending.pop(0)
            stoppers = [r for r in role.lineage[1:] if r.can_stop and r.scope is scope]
            larger = list(dict.fromkeys([*group, role, *stoppers]))
            combinations = math.prod(len(member.kind.modes) for member in larger)
            is_affordable = len(larger) <= MOST_TOGETHER and combinations <= MOST_COMBINATIONS
            is_affordable &= bool(self.goals) or role not in self.reasons  # too hard even alone
            if role not in group and role.scope is scope and (is_affordable or role in roles):
                group = larger
                pending += [
                    other for member in group for other in member.informers
                ] * with_informers
        return self.reach(group, True)

    def closer_and_closer(self, role: Role) -> Iterator[Reach]:
        looks = self.rough, self.alone, lambda role: self.together([role])
        seen = []
        for look in looks:
            if (reach := look(role)) and reach not in seen:
                seen.append(reach)
                yield reach

    def may_fire(self, role: Role, edge: spec.Edge) -> bool:
        if (role, edge) in self.seen_firing or self.is_hasty or role.is_ready_made(edge.name):
            return True
        reach = self.alone(role)
        return reach is None or edge in reach.live_edges(role)

    def known(self, symbol: Symbol) -> Formula:
        role = symbol.role
        if symbol.nature != "state" or role is None or symbol.name in ("time", "#count"):
            return TRUE
        key = role, symbol.is_before, symbol.copy
        if key not in self.summaries:
            if (reach := self.alone(role)) is None:
                return TRUE
            self.summaries[key] = self.summary(reach, *key)
        return self.summaries[key]

    def summary(self, reach: Reach, role: Role, is_before: bool, copy: int) -> Formula:
        """For each mode, the linear bounds that all its locations share."""
        world = self.world

        def renamed(symbol: Symbol) -> Polynomial | None:
            if symbol.nature == "state":
                is_hidden = symbol.name == "time" or symbol.name.startswith("#")
                return None if is_hidden else world.state(role, symbol.name, is_before, copy)
            if not (copy and role.is_member):
                return single(symbol)
            return (
                world.initial(symbol.role, symbol.name, copy)
                if symbol.role and symbol.name
                else None
            )

        shared: dict[tuple[str, tuple[Polynomial, ...]], dict[Polynomial, Bound]] = {}
        for location, facts in reach.facts.items():
            others = shared.get((location.modes[0], location.flags), facts.bounds)
            shared[location.modes[0], location.flags] = {
                t: max(b, others[t]) for t, b in facts.bounds.items() if t in others
            }
        cases = []
        for (mode, flags), bounds in shared.items():
            parts = [equal(world.state(role, "mode", is_before, copy), world.text(mode))]
            for (_, name), value in zip(reach.machine.flags, flags, strict=True):
                parts.append(equal(world.state(role, name, is_before, copy), value))
            for template, (level, is_reached) in bounds.items():
                values = {s: new for s in template.symbols if (new := renamed(s))}
                if len(values) == len(template.symbols) and template.degree() == 1:
                    parts.append(bound(template.substitute(values), level, not is_reached))
            cases.append(all_of(parts))
        return any_of(cases) if cases else TRUE


def _growth(coarse: Reach) -> float:
    """How many times as many steps there are if each edge leads to a location of its own."""
    leaving = Counter(step.source for step in coarse.taken)
    arrivals = {(step.option, step.target) for step in coarse.taken}
    return sum(leaving[target] for _, target in arrivals) / max(len(coarse.taken), 1)
