"""Looks for runs, from the model's own start, that bear out a doubt or take an edge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import sympy
from attrs import evolve

from habm.formalism import altering, terms
from habm.formalism import specification as spec
from habm.formalism.errors import ModelError
from habm.formalism.sorts import SORTS
from habm.formalism.terms import Term, build
from habm.simulation.errors import InvariantError, ZenoError
from habm.verification.doubts import Breach
from habm.verification.places import both, draws
from habm.verification.replay import (
    HIDDEN,
    Stage,
    State,
    Trial,
    fired,
    live_state,
    probe,
    unnumbered,
    with_port,
)  # fmt: skip
from habm.verification.roles import Role
from habm.verification.scenarios import Scenario
from habm.verification.sites import Site
from habm.verification.solver import Example

TRIES = 12  # runs at random for one doubt
MOST_RUNS = 60  # for all of them. Later doubts get only the runs that the solver suggests.
CHEAP_TRIES, CHEAP = 120, 0.15  # more of them for a small model, until they have taken this work
MOST_POLLS = 3000  # for each of the two runs that are to get to the horizon
MOST_IN_VAIN = 6  # runs in a row that are cut short and take no new edge
FIRST, LAST = -1e300, 1e300  # orders
NEAR_ZERO = 1e-5  # of a divisor or a root, where the solver gives up on its way to zero
NOISE = sympy.Float(-1e-9)  # a stock that touches zero may be this far below it
_GAP, _INSIDE, _BEFORE = HIDDEN + "gap", HIDDEN + "inside", HIDDEN + "before "
_SIGNS = (
    "no value",
    "negative",
    "empty queue",
    "needs a period",
    "asks for -",
    "blows up",
)  # in the engine's messages


class Evidence:
    def __init__(self, stage: Stage) -> None:
        self.stage, self.roles = stage, list(stage.world.root.family())
        self.fired: set[tuple[Role, spec.Edge]] = set()
        self.trials: list[Trial] = []  # of the model as it is
        self.breaches: dict[tuple[Role, Breach], State] = {}
        self.spare_runs, self.spare_work = MOST_RUNS, 3 * CHEAP
        self.finished: list[Scenario] = []

    def run(self, scenario: Scenario, **options: Any) -> Trial:
        if known := [trial for trial in self.trials if trial.scenario == scenario]:
            return known[0]
        self.trials.append(trial := self.stage.run(scenario, **options))
        return self.noted(trial)

    def is_cut_short(self, trial: Trial) -> bool:
        return not trial.error and trial.run.end < self.stage.horizon

    def finish(self, trial: Trial) -> None:
        """Repeat a run that was cut short. A whole one shows more than many beginnings."""
        if self.is_cut_short(trial) and trial.scenario not in self.finished:
            self.finished.append(trial.scenario)
            whole = self.stage.run(trial.scenario, far=False, polls=MOST_POLLS)
            if whole.error or whole.run.end > trial.run.end:  # or else the time was up
                self.trials[self.trials.index(trial)] = self.noted(whole)

    def finish_one(self) -> None:
        if not self.finished and (trial := next(filter(self.is_cut_short, self.trials), None)):
            self.finish(trial)

    def noted(self, trial: Trial) -> Trial:
        self.fired |= fired(trial, self.roles)
        if isinstance(trial.error, InvariantError) and not piled_up(trial):
            self.explain_breach(trial)
        return trial

    def scenarios(self, examples: Iterable[Example], tries: int = TRIES) -> Iterator[Scenario]:
        """The model as it is, what the solver suggests, and then runs at random."""
        yield Scenario()
        examples, budget = list(examples), self.stage.budget
        before, guided = budget.spent, len(list(self.stage.scenarios.suggested(examples, 0)))
        for number, scenario in enumerate(self.stage.scenarios.suggested(examples, CHEAP_TRIES)):
            is_extra, spent = number >= guided + tries, budget.spent
            if is_extra:
                is_over = spent - before > CHEAP or self.spare_work < 0
            else:
                self.spare_runs -= number >= guided
                is_over = number >= guided and self.spare_runs < 0
            if is_over or budget.why_spent:
                return
            yield scenario
            self.spare_work -= (budget.spent - spent) * is_extra

    def search(self, examples: Iterable[Example], is_done: Callable[[], object]) -> None:
        for scenario in self.scenarios(examples):
            if is_done():
                return
            self.run(scenario)

    def take(self, role: Role, examples: dict[spec.Edge, Example]) -> None:
        """Try to make each of these edges fire."""

        def untaken() -> list[spec.Edge]:
            return [edge for edge in examples if (role, edge) not in self.fired]

        self.spare_runs += TRIES // 2
        favoured: dict[int, Any] = {}
        in_vain = 0
        for number, scenario in enumerate(
            self.scenarios(list(examples.values())[:TRIES], 2 * TRIES)
        ):
            if not (wanted := untaken()) or in_vain >= MOST_IN_VAIN:
                return
            trial = self.run(scenario)
            if number < 3 or number % 4 == 0:  # each new choice has to be lowered
                favoured = self.stage.scenarios.favouring(role, untaken()[number % 2 :])
            if favoured:
                self.run(evolve(scenario, stand_ins={**scenario.stand_ins, **favoured}))
            in_vain = in_vain + 1 if self.is_cut_short(trial) and untaken() == wanted else 0

    def probed(self, role: Role, *new: spec.Element, before: str | None = None) -> spec.Component:
        return altering.extended(self.stage.root, role.path, *new, before=before)

    def explain_breach(self, trial: Trial) -> None:
        """Run it again, to see whether an edge had just landed outside the invariant."""
        for role, mode in ((r, m) for r in self.roles for m in r.kind.modes.values()):
            block = unnumbered(trial.entity)  # a block's rule has words of its own
            is_rule = (
                repr(role).startswith(f"{block}._") and mode.doc and mode.doc in str(trial.error)
            )
            if is_rule or trial.names(role.name_of(mode.name)):
                break
        else:
            return
        landings: list[tuple[spec.Edge, State]] = []

        def recording(edge: spec.Edge) -> spec.Edge:
            def note(entity: Any, event: Any) -> None:
                is_it = repr(entity) == f"<{trial.entity}>" and trial.error
                if is_it and abs(event.time - trial.run.end) <= 1e-12 * abs(event.time):
                    old = {role.name_of(n): getattr(entity, _BEFORE + n) for n in kept}
                    landings.append(
                        (edge, with_port(live_state(role, entity, event), role, edge) | old)
                    )
                if edge.action:
                    edge.action(entity, event)

            kept = [name for name in edge.reset if name in shadows]
            reset = {_BEFORE + name: terms.Name((name,)) for name in kept}
            return evolve(edge, reset={**edge.reset, **reset}, action=note)

        shadows = {
            v.name: altering.variable(
                _BEFORE + v.name, terms.Name((v.name,)), "var", SORTS[v], v.location
            )
            for v in role.kind.variables_of("stock", "var")
        }
        edges = [recording(e) for e in role.kind.edges.values() if e.targets or e.reset or e.action]
        inside = altering.variable(_INSIDE, mode.invariant, "aux", location=mode.location)
        model = self.probed(role, *edges, *shadows.values(), inside)
        again = self.stage.run(trial.scenario, model, polls=10**6)
        if again.error and landings and not again.final(role, _INSIDE):
            entries = [landing for landing in landings if landing[0].targets][-1:]
            read = {p.value[0] for p in terms.walk(mode.invariant) if isinstance(p, terms.Name)}
            later = landings[landings.index(entries[0]) + 1 :] if entries else landings
            culprits = entries + [item for item in later if read & set(item[0].reset)]
            is_indirect = not read <= set(shadows) | {
                v.name for v in role.kind.variables_of("param")
            }
            culprits = culprits or [item for item in later if is_indirect or item[0].action]
            if culprits:
                edge, state = culprits[-1]
                key = role, Breach(mode.name, edge)
                self.breaches.setdefault(key, self.stage.in_context(state, trial))
                return
        self.breaches.setdefault((role, Breach(mode.name)), self.stage.state(role, trial))

    def undefined(self, site: Site, examples: list[Example]) -> State | None:
        """A probe finds the condition true, or the engine fails there before it can."""
        role, gap = site.role, site.hazard.gap
        if site.is_bookkeeping:  # there are many, and the engine names them without a probe

            def failed() -> Trial | None:
                return next((t for t in self.trials if self.fails_at(site, t, False)), None)

            self.search(examples, failed)
            return self.stage.state(role, shown) if (shown := failed()) else None
        added: list[spec.Element] = []
        if gap is not None and not (
            draws(gap, role) or _reads(gap, terms.Field) or _reads_members(gap, role)
        ):
            added.append(altering.variable(_GAP, gap, "aux", location=site.owner.location))
        catcher = self.catcher(site)
        before = site.owner.name if site.moment in ("offer", "taking") else None
        model = self.probed(role, *added, *([catcher] if catcher else []), before=before)
        # An edge that fails after its probe has let the event pass fails for another reason.
        is_cleared = bool(catcher and before and not draws(catcher.only_if, role))
        for scenario in self.scenarios(examples):
            try:
                trial = self.stage.run(scenario, model)
            except ModelError:  # the engine cannot watch for this condition
                model, is_cleared = self.probed(role, *added), False
                trial = self.stage.run(scenario, model)
            if trial.caught:
                return self.stage.in_context(trial.caught.state, trial)
            if trial.error and not isinstance(trial.error, InvariantError | ZenoError):
                if (added or not is_cleared) and self.fails_at(site, trial, has_gap=bool(added)):
                    return self.stage.state(role, trial)
            if site.moment == "birth" and (values := self.refused(site)):
                return values
        return None

    def refused(self, site: Site) -> State | None:
        """The values with which the engine would not even make the entity, for this very reason."""
        name = site.role.name_of(site.owner.name)
        for scenario, error in self.stage.refusals if site.hazard.refusal else ():
            if f"'{name}'" in str(error) and site.hazard.refusal in str(error):
                values = {".".join(p): float(v) for p, v in scenario.values.items() if v.is_Number}
                return {"time": float(self.stage.start), **values}
        return None

    def catcher(self, site: Site) -> spec.Edge | None:
        role, owner, condition = site.role, site.owner, site.hazard.condition
        if condition is None or site.moment == "passing" or _reads_members(condition, role):
            return None
        is_altered = any(
            isinstance(part, terms.Length) and not isinstance(part.args[0], terms.Name)
            for part in terms.walk(condition)
        )
        if is_altered or _reads(condition, terms.PerMember | terms.Created):
            return None
        if isinstance(owner, spec.Edge) and site.moment in ("offer", "taking"):
            only_if = condition if site.moment == "offer" else both(owner.only_if, condition)
            if draws(only_if, role) and any(event.kind == "guard" for event in owner.events):
                return None
            catcher = probe(role, owner.events[0], only_if, source=owner.source, order=owner.order)
            return evolve(catcher, events=(site.event,) if site.event else owner.events)
        if site.moment in ("arming", "birth"):
            at_once = spec.Event(kind="after", arguments=(sympy.S.Zero,), location=owner.location)
            return probe(role, at_once, condition, source=site.mode, order=FIRST)
        if "negative" in site.hazard.problem and site.hazard.gap is not None:
            condition = both(condition, build(sympy.Lt, site.hazard.gap, NOISE))
        guard = spec.Event(kind="guard", arguments=(condition,), location=owner.location)
        return probe(role, guard, sympy.true, order=LAST)

    def fails_at(self, site: Site, trial: Trial, has_gap: bool) -> bool:
        role, owner = site.role, site.owner
        names = [owner.name, *getattr(owner, "rates", ())]
        names += [
            getattr(owner, end, None)
            for end in ("source", "target")
            if isinstance(owner, spec.Flow)
        ]
        names += [name for name, edge in role.kind.edges.items() if site.event in edge.events]
        is_named = any(name and trial.names(role.name_of(name)) for name in names)
        if has_gap and (gap := trial.final(role, _GAP)) is not None:
            is_wrong = gap < 0 and "divide" not in site.hazard.problem
            return bool(abs(gap) < NEAR_ZERO or (is_wrong and is_named))
        return is_named and is_undefined(trial)

    def endless(self) -> Iterator[Trial]:
        """Runs that got stuck in time. With a draw held at one value, that would show nothing."""
        for trial in self.trials:
            is_stuck = isinstance(trial.error, InvariantError) and piled_up(trial)
            if (is_stuck or isinstance(trial.error, ZenoError)) and not trial.scenario.is_rigged:
                yield trial


def is_undefined(trial: Trial) -> bool:
    return any(sign in str(trial.error).partition(" at time ")[2][:200] for sign in _SIGNS)


def piled_up(trial: Trial) -> list[str]:
    """The edges whose firings came ever faster at the end. Past that, floats mean nothing."""
    found = []
    for edge in (edge for edge, count in trial.run.fired.items() if count > 5):
        times = np.unique(trial.run.times(edge))
        waits, scale = np.diff(times[-6:]), max(trial.run.end, 1e-3)
        if len(waits) == 5 and trial.run.end - times[-3] < 1e-6 * scale and waits[0] > waits[-1]:
            found.append(edge)
    return found


def _reads(term: Term, kind: Any) -> bool:
    return any(isinstance(part, kind) for part in terms.walk(term))


def _reads_members(term: Term, role: Role) -> bool:
    parts = terms.walk(term, skip=terms.Aggregate)
    return any(isinstance(p, terms.Name) and role.kind.population_of(p.value) for p in parts)
