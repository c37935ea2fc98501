"""The checks on behaviour. Each doubt is ruled out by the solver, shown by a run, or left open."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from habm.formalism import specification as spec
from habm.simulation.errors import InvariantError, ZenoError
from habm.verification import wording
from habm.verification.analysis import Analysis
from habm.verification.budgets import Budget
from habm.verification.doubts import Breach, Doubt, Doubting, Doubts, Overlap, possibly_broken
from habm.verification.evidence import Evidence, is_undefined, piled_up
from habm.verification.findings import Finding
from habm.verification.loops import Loops
from habm.verification.overlaps import Coincidence
from habm.verification.reach import Reach
from habm.verification.replay import NUMBER, Stage, State, Trial
from habm.verification.roles import Role
from habm.verification.scenarios import Scenario
from habm.verification.sites import Site, Sites
from habm.verification.solver import Example, GivenUp
from habm.verification.world import World

SAFETY = ("overlap", "reset_breaks_invariant", "invariant_escape", "instant_loop", "undefined")
LIVENESS = ("dead_edge", "unreachable_mode")
FIRST_POLLS = 100  # for the run of the model as it is configured


class Checks:
    def __init__(self, world: World, budget: Budget) -> None:
        self.world, self.roles = world, list(world.root.family())
        self.analysis = Analysis(world, budget, [], trusts_invariants=True)
        self.stage = Stage(world, budget)
        self.evidence = Evidence(self.stage)
        self.evidence.run(Scenario(), polls=FIRST_POLLS)
        self.analysis.seen_firing = self.evidence.fired

    @property
    def plain(self) -> Trial:
        """The run of the model as it is configured."""
        return self.evidence.trials[0]

    def why_open(self, role: Role) -> str:
        if reason := self.stage.budget.why_spent:
            return reason
        return self.analysis.reasons.get(role, "it could not be ruled out, but no run has shown it")

    def safety(self) -> list[Finding]:
        sites = Sites(self.world.root)
        doubts: dict[Role, Doubts | None] = {}
        for role in self.roles:
            with self.stage.budget.keeping(1 / 2):  # one hard entity must not starve the others
                doubts[role] = self.doubts(role, sites)
        if any(open_ != {} for open_ in doubts.values()):
            self.evidence.finish_one()
        found, inner = list(self.loops()), set()
        for role, open_ in doubts.items():
            if open_ is None:
                checks = [check for check in SAFETY if check != "instant_loop"]
                found += [wording.unfinished(c, role, self.why_open(role)) for c in checks]
            for doubt, examples in (open_ or {}).items():
                state = self.state_showing(role, doubt, examples)
                if not isinstance(doubt, Breach) or not (state or self.is_kept(role, doubt.mode)):
                    guess = state or self.guess(role, examples)
                    reason = None if state else self.why_open(role)
                    found.append(wording.doubt(role, doubt, guess, reason))
                    if isinstance(doubt, Site) and doubt.is_bookkeeping:
                        inner.add(found[-1].message)
        for (role, breach), state in self.evidence.breaches.items():
            is_in_time = float(state["time"]) <= self.stage.horizon  # type: ignore[arg-type]
            if is_in_time or any(isinstance(d, Breach) for d in doubts[role] or ()):
                found.append(wording.doubt(role, breach, state, None))
        return wording.with_inner_merged(_distinct([*found, *self.other_failures(found)]), inner)

    def doubts(self, role: Role, sites: Sites) -> Doubts | None:
        doubts: Doubts | None = None
        try:
            for reach in self.analysis.closer_and_closer(role):
                found = Doubting(role, reach, sites.of[role], doubts).found
                doubts = {
                    doubt: [*more, *(doubts or {}).get(doubt, ())] for doubt, more in found.items()
                }
                if not any(more and not _is_within_block(role, d) for d, more in doubts.items()):
                    break
        except GivenUp as reason:
            self.analysis.reasons[role] = str(reason)
        return doubts

    @cached_property
    def untrusting(self) -> Analysis:
        share = self.stage.budget.share(1 / 3)
        return Analysis(World(self.world.root, self.world.loose_ends), share, [], False)

    def is_kept(self, role: Role, mode: str) -> bool:
        """Whether an invariant follows from the facts if no invariant is assumed.

        This settles the flows that come to rest on a boundary, or slide along it.
        """
        if _is_within_block(role, Breach(mode)):
            return False
        with suppress(GivenUp):
            reaches = self.untrusting.closer_and_closer(role)
            return any(mode not in possibly_broken(role, reach) for reach in reaches)
        return False

    def state_showing(self, role: Role, doubt: Doubt, examples: list[Example]) -> State | None:
        if self.stage.budget.why_spent:
            return self.evidence.breaches.get((role, doubt))  # type: ignore[arg-type]
        if isinstance(doubt, Overlap):
            return Coincidence(self.evidence, role, doubt).state(examples)
        if not isinstance(doubt, Breach):
            return self.evidence.undefined(doubt, examples)
        self.evidence.search(examples, lambda: (role, doubt) in self.evidence.breaches)
        return self.evidence.breaches.get((role, doubt))

    def guess(self, role: Role, examples: list[Example]) -> State:
        """The solver's values, which may be of a state that no run reaches."""
        example = next((example for example in examples if example.is_found), None)
        symbols = sorted(example.symbols if example else (), key=lambda symbol: symbol.is_before)
        return {
            s.role.name_of(s.name): self.stage.scenarios.decoded(example(s))
            for s in symbols
            if example and s.role and s.name[:1] not in ("", "#") and not s.copy
            if not spec.is_private(s.role.name_of(s.name))
        }

    def loops(self) -> Iterator[Finding]:
        def shown() -> set[tuple[Role, spec.Edge]]:
            return {item for trial in self.evidence.endless() for item in self.named_by(trial)}

        try:
            loops = Loops(self.analysis)
            loops.narrow(set() if piled_up(self.plain) else {role for role, _ in shown()})
        except GivenUp as reason:
            yield wording.unfinished("instant_loop", self.world.root, str(reason))
            left, examples = {}, {}
        else:
            left, examples = loops.left, loops.examples
        unexplained = {(role, edge) for role, edges in left.items() for edge in edges}

        for role in (role for role in left if left[role]):
            self.evidence.search(examples[role], lambda r=role: any(r is at for at, _ in shown()))  # type: ignore[misc]
        for trial in self.evidence.endless():
            named = self.named_by(trial)
            role = named[0][0] if named else self.world.root
            has_piled = bool(piled_up(trial))
            if not has_piled or trial.run.end <= self.stage.horizon or unexplained:
                state = self.stage.state(role, trial)
                yield wording.loop(
                    named, state, trial.error, has_piled or not named, self.world.root
                )
        troubled = {role for role, _ in shown()}
        edges = [(r, e) for r in self.roles for e in r.kind.edges.values() if (r, e) in unexplained]
        if edges := [(role, edge) for role, edge in edges if role not in troubled]:
            yield wording.possible_loop(edges, self.why_open(edges[0][0]))

    def named_by(self, trial: Trial) -> list[tuple[Role, spec.Edge]]:
        edges = ((role, edge) for role in self.roles for edge in role.kind.edges.values())
        piled = piled_up(trial)
        names = ((role, edge, role.name_of(edge.name)) for role, edge in edges)
        return [(role, edge) for role, edge, name in names if trial.names(name) or name in piled]

    def other_failures(self, found: list[Finding]) -> Iterator[Finding]:
        """A run that fails is never passed over, even if no check foresaw it."""
        error = self.plain.error
        is_told = any(f.check == "undefined" and f.status == "fault" for f in found)
        is_told |= isinstance(error, InvariantError) and bool(
            self.evidence.breaches or piled_up(self.plain)
        )
        if error and not isinstance(error, ZenoError) and not is_told:
            if error.time <= self.stage.horizon:
                named = (
                    (role, element)
                    for role in self.roles
                    for element in role.kind.elements.values()
                    if self.plain.names(role.name_of(element.name))
                )
                role, element = next(named, (self.world.root, self.world.root.kind))
                is_breach = isinstance(error, InvariantError)
                yield Finding(
                    check="invariant_escape" if is_breach else "undefined",
                    status="fault" if is_breach or is_undefined(self.plain) else "note",
                    elements=(role.name_of(element.name),),
                    location=element.location,
                    message=f"A run fails. {str(error).removeprefix(f'{element.location}: ')}",
                    counterexample={"time": error.time},
                )

    def liveness(self) -> list[Finding]:
        evidence = self.evidence
        if self.any_untaken():
            evidence.finish_one()
        if self.any_untaken():
            evidence.finish(evidence.run(self.stage.scenarios.middling()))
        evidence.search([], lambda: len(evidence.trials) > 3 or not self.any_untaken())
        if self.any_untaken():
            evidence.finish_one()
        return [finding for role in self.roles for finding in self.lives_of(role)]

    def any_untaken(self) -> bool:
        return any(self.untaken(role) for role in self.roles)

    def untaken(self, role: Role) -> list[spec.Edge]:
        edges = (e for e in role.kind.edges.values() if not role.is_ready_made(e.name))
        return [edge for edge in edges if (role, edge) not in self.evidence.fired]

    def lives_of(self, role: Role) -> Iterator[Finding]:
        modes = [
            m for m in role.kind.modes.values() if m.declared and not role.is_ready_made(m.name)
        ]
        last: Reach | None = None
        live, reached = set(role.kind.edges.values()), set(role.kind.modes)
        for reach in self.analysis.closer_and_closer(role) if modes or self.untaken(role) else ():
            live, reached, last = live & reach.live_edges(role), reached & reach.modes(role), reach
            if reach.machine.is_fine and len(reach.machine.roles) == 1:
                self.try_edges(role, reach, live)
            unseen = reached.intersection(m.name for m in modes) - self.visited(role, reach)
            if not live.intersection(self.untaken(role)) and not unseen:
                break
        else:
            if last and (len(last.machine.roles) > 1 or not last.machine.is_fine):
                self.try_edges(role, last, live)
        wanted = reached.intersection(mode.name for mode in modes)
        self.evidence.search([], lambda: wanted <= self.visited(role, last))
        visited = self.visited(role, last)
        for mode in (mode for mode in modes if mode.name not in visited):
            yield wording.unreached(role, mode, self.why_unseen(role, mode.name in reached))
        for edge in self.untaken(role):
            is_stranded = edge.source is not None and edge.source not in reached | visited
            yield wording.untaken(role, edge, is_stranded, self.why_unseen(role, edge in live))

    def why_unseen(self, role: Role, is_possible: bool) -> str | None:
        if not is_possible:
            return None
        reason = self.why_open(role)
        return "nothing rules it out, but no run has shown it" if "no run" in reason else reason

    def try_edges(self, role: Role, reach: Reach, live: set[spec.Edge]) -> None:
        wanted = live.intersection(self.untaken(role))
        steps = ((step.option, example) for step, example in reach.taken.items())
        examples = {
            o.edge: e for o, e in steps if o and o.role is role and o.edge in wanted and o.edge
        }
        if examples:
            self.evidence.take(role, examples)

    def visited(self, role: Role, reach: Reach | None) -> set[str]:
        """The modes that a run can begin in, or was seen to enter or to leave."""
        edges = [edge for holder, edge in self.evidence.fired if holder is role]
        seen = {edge.source for edge in edges if edge.source}
        for edge in edges:
            seen |= {mode for mode, chance in edge.targets.items() if chance.is_positive}
        if any(not chance.is_Number for edge in edges for chance in edge.targets.values()):
            for trial in self.evidence.trials:
                events = trial.run.events
                is_own = events.entity.str.replace(NUMBER, "", regex=True) == repr(role)
                seen |= set(events.target[is_own])
        if reach and not role.takes_strangers:
            starts = (step.target for step in reach.taken if step.source is None)
            seen |= {reach.machine.reading(location).modes[role] for location in starts}
        return seen


def _distinct(findings: list[Finding]) -> list[Finding]:
    """One for each check and set of elements, which is a fault if any is."""
    kept: dict[Any, Finding] = {}
    for finding in sorted(findings, key=lambda finding: finding.status != "fault"):
        kept.setdefault((finding.check, finding.elements), finding)
    return list(kept.values())


def _is_within_block(role: Role, doubt: Doubt) -> bool:
    """Following the edges of library blocks closely takes long, and seldom settles a doubt."""
    if isinstance(doubt, Overlap):
        names = [doubt.first.name, doubt.second.name]
    else:
        names = [doubt.mode if isinstance(doubt, Breach) else doubt.owner.name]
    return all((role.is_in_block or role.kind.block_of(n)) and role.is_ready_made(n) for n in names)


def passed(check: str, root: Role) -> Finding:
    kinds = {"unreachable_mode": "modes", "invariant_escape": "modes"}
    elements = [
        role.name_of(name)
        for role in root.family()
        for name in getattr(role.kind, kinds.get(check, "edges"))
        if name in role.kind.elements and not (check in LIVENESS and role.is_ready_made(name))
    ]
    return Finding(
        check=check,
        status="ok",
        elements=tuple(elements) if check != "undefined" else (),
        location=root.kind.location,
        message=wording.PASSED[check],
    )
