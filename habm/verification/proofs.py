"""Proves that a condition always holds, or finds a run in which it does not."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import sympy
from sympy.core.relational import Relational

from habm.formalism import sorts, terms
from habm.formalism.entity import Model, specify
from habm.formalism.errors import here, listing
from habm.formalism.expressions import Value
from habm.formalism.terms import Path, Term, build
from habm.lowering.nodes import large_graphs
from habm.verification.analysis import Analysis
from habm.verification.budgets import Budget
from habm.verification.claims import for_some, members_of, read_claim
from habm.verification.findings import Proof
from habm.verification.places import Place, is_ref
from habm.verification.reach import Reach
from habm.verification.replay import Stage, Trial
from habm.verification.roles import Role
from habm.verification.scenarios import Scenario
from habm.verification.sites import Sites
from habm.verification.solver import Example, GivenUp
from habm.verification.world import World

MARGIN = 1e-7  # relative. A claim that a run misses by less is within the solver's tolerance.
RUNS = 40  # at random, in search of a refutation
POLLS = 400  # of work for the first of them
SAMPLES = 250  # of the run that is handed back


def prove(
    model: Model, claim: Value, using: Iterable[Value], until: float | None, time_limit: float
) -> Proof:
    root = Role(specify(model), None, model if isinstance(model, type) else type(model))
    goals = [read_claim(model, goal, "The claim") for goal in (claim, *using)]
    with large_graphs():
        return Prover(World(root), goals, until, time_limit).proof()


class Prover:
    def __init__(
        self, world: World, goals: list[Term], until: float | None, time_limit: float
    ) -> None:
        self.world, self.root, self.goals = world, world.root, goals
        self.analysis = Analysis(world, Budget(time_limit), goals, trusts_invariants=False)
        self.stage = Stage(world, Budget(1.25 * time_limit), until)

    def proof(self) -> Proof:
        claim, *lemmas = self.goals
        # A run outranks a proof, which is about real numbers and not about floats.
        plain = self.violation(claim, Scenario(), POLLS, is_clear=True)
        if plain and not plain.error:
            return self.refutation(claim, plain)
        examples = self.objections(claim)
        if examples is None:
            if problem := self.lack_of_value(claim):
                return Proof("unknown", f"The claim may have no value: it may {problem}.")
            for number, lemma in enumerate(lemmas, 1):
                if (objections := self.objections(lemma)) is not None:
                    trial = self.search(lemma, objections)
                    outcome = f"fails at time {trial.run.end:.6g}" if trial else "was not proved"
                    return Proof("unknown", f"Lemma {number} of using= {outcome}.")
            return Proof("proved", self.conditions(plain))
        if trial := self.search(claim, examples):
            return self.refutation(claim, trial)
        reason = next(iter(self.analysis.reasons.values()), "it is not inductive")
        message = (
            f"No run up to time {self.stage.horizon:g} breaks the claim, but {reason}. A lemma in "
            "using= may help: a bound or a conserved quantity that explains why it holds. If it "
            "may fail later, give a longer until=."
        )
        return Proof("unknown", f"{message} A run fails: {plain.error}" if plain else message)

    def lack_of_value(self, claim: Term) -> str | None:
        """The solver takes the root of a negative number to be 0, where a run has no number."""
        for hazard in Sites(self.root).hazards(claim, self.root):
            if hazard.is_infinity:
                continue
            if (
                hazard.condition is None
                or self.objections(build(sympy.Not, hazard.condition)) is not None
            ):
                return hazard.problem
        return None

    def conditions(self, failure: Trial | None) -> str:
        loose = World(self.root, loose_ends=True)
        fixed = [
            role.name_of(variable.name)
            for role in self.root.family()
            for variable in role.kind.variables_of("input")
            if loose.is_open(role, variable) and not self.world.is_open(role, variable)
        ]
        message = "The claim holds at all times"
        message += f", while the input {listing(fixed)} keeps its default." if fixed else "."
        return f"{message} But a run fails: {failure.error}" if failure else message

    def objections(self, claim: Term) -> list[Example] | None:
        """States that break the claim and that cannot be ruled out. None if it is proved."""
        examples: list[Example] = []
        for reach in self.reaches(claim):
            try:
                found = list(self.breaking(claim, reach))
            except GivenUp as reason:
                self.analysis.reasons[self.root] = str(reason)
                break
            if not found:
                return None
            examples = found[:4] + examples
        return examples

    def reaches(self, claim: Term) -> Iterator[Reach]:
        """Of those that the claim speaks of, and then of those that inform them as well."""
        scope = self.root.at(members_of(claim, self.root.kind))
        named = [self.root.at(path[:-1]) for path in _paths(claim, self.root)]
        roles = [role for role in dict.fromkeys(named) if role.scope is scope] or [scope]
        if reach := self.analysis.together(roles, with_informers=False):
            yield reach
        if wider := self.analysis.together(roles):
            yield from [wider] * (wider is not reach)

    def breaking(self, claim: Term, reach: Reach) -> Iterator[Example]:
        machine, scope = reach.machine, reach.machine.roles[0].scope
        # A network around a member may stop it in the middle of an instant.
        may_stop = any(network.can_stop for network in scope.lineage[1:])
        for location in reach.facts:
            reading = machine.reading(location)
            if may_stop and any(part == terms.NOW for part in terms.walk(claim)):
                raise GivenUp("a network can stop its members while time goes on")
            is_removed = scope.is_member and scope in reading.modes
            is_removed = is_removed and scope.kind.modes[reading.modes[scope]].final
            if (location.is_settled or may_stop) and not is_removed:
                broken = ~reading.truth(claim, Place(self.root, member=scope))
                lasting = [] if may_stop else [machine.domain(location)]
                if example := reach.ask([*reach.holding(location), *lasting, broken]):
                    yield example

    def search(self, claim: Term, examples: list[Example]) -> Trial | None:
        for scenario in [Scenario(), *self.stage.scenarios.suggested(examples, RUNS)]:
            if self.stage.budget.why_spent:
                break
            trial = self.violation(claim, scenario, POLLS // 8, is_clear=False)
            if trial and not trial.error:
                return trial
        return None

    def violation(
        self, claim: Term, scenario: Scenario, polls: int, is_clear: bool
    ) -> Trial | None:
        """A run that breaks the claim or that fails; None if it does neither."""
        stop = self.breach(claim, MARGIN, is_clear)
        trial = self.stage.run(scenario, far=False, polls=polls, stop=stop)
        return trial if trial.error or trial.is_stopped else None

    def breach(self, claim: Term, margin: float, is_clear: bool = False) -> Term:
        broken = _negation(claim, Place(self.root), margin, is_clear)
        return for_some(members_of(claim, self.root.kind), broken)

    def refutation(self, claim: Term, trial: Trial) -> Proof:
        """The run goes on until the claim is plainly false. The time is when it began to be."""
        end, scenario = trial.run.end, trial.scenario
        options: dict[str, Any] = {"far": False, "polls": 10**6, "is_timed": False}
        exact = self.stage.run(scenario, stop=self.breach(claim, 0), **options).run.end
        span = end - self.stage.start
        time = exact if 0 <= end - exact <= 1e-2 * max(span, 1) else end
        dt = span / SAMPLES if span > self.stage.span / 1e4 else None
        shown = self.stage.run(scenario, stop=trial.stop, record=None, dt=dt, **options)
        roles = [self.root.at(path[:-1]) for path in _paths(claim, self.root)]
        state = self.stage.in_context({}, shown)
        for role in (role for role in dict.fromkeys(roles) if not role.is_member):
            state |= self.stage.state(role, shown)
        message = f"The claim fails at time {time:.10g}."
        return Proof("refuted", message, float(time), shown.run, state | {"time": float(time)})


def _paths(term: Term, root: Role, origin: Path = ()) -> list[Path]:
    """Of the variables and modes that a term reads, also through Aux and Output variables."""
    found = []
    for part in terms.walk(term, skip=(terms.Aggregate, terms.Delayed)):
        if isinstance(part, terms.Name):
            found.append(path := origin + part.value)
            if getattr(element := root.kind.find(path), "kind", "") in ("aux", "output"):
                found += _paths(element.value, root, path[:-1])  # type: ignore[union-attr]
    return list(dict.fromkeys(found))


def _negation(term: Term, place: Place, margin: float, is_clear: bool, is_so: bool = False) -> Term:
    """With ``is_so``, the term itself. Either way, it must hold by a margin if that can be asked.

    To touch a bound breaks a strict claim, so that needs no margin unless it ``is_clear``.
    """
    if isinstance(term, sympy.Not):
        return _negation(term.args[0], place, margin, is_clear, not is_so)
    if isinstance(term, terms.AllOf | terms.AnyOf):
        join = terms.AllOf if isinstance(term, terms.AllOf) == is_so else terms.AnyOf
        return build(join, *(_negation(p, place, margin, is_clear, is_so) for p in term.args))
    plain = term if is_so else build(sympy.Not, term)
    if not isinstance(term, Relational) or not margin:
        return plain
    origin = sorts.Place(place.role.kind, "", here(), members=(members_of(term, place.role.kind),))
    if is_ref(term.args[0], place) or origin.sort(term.args[0]) != "number":
        return plain
    opposite = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
    relation = term.rel_op if is_so else opposite[term.rel_op]
    if relation == "==" or (relation in ("<=", ">=") and not is_clear):
        return plain if not is_clear else sympy.false
    low, high = term.args if relation[0] == "<" else term.args[::-1]
    gap = build(sympy.Add, high, build(sympy.Mul, sympy.S.NegativeOne, low))
    size = build(terms.Minimum, build(sympy.Abs, low), build(sympy.Abs, high))
    allowed = build(sympy.Mul, sympy.Float(margin), build(sympy.Add, sympy.S.One, size))
    return build(sympy.Gt, build(sympy.Abs, gap) if relation == "!=" else gap, allowed)
