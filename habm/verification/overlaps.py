"""Looks for a run in which two edges are due at once, and in which their sequence matters."""

from __future__ import annotations

import itertools

import numpy as np
import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Term, build
from habm.verification.doubts import Overlap
from habm.verification.evidence import Evidence
from habm.verification.interference import Move
from habm.verification.places import both, draws
from habm.verification.replay import State, Trial, probe
from habm.verification.roles import Role
from habm.verification.scenarios import Scenario
from habm.verification.solver import Example

TOLERANCE = 1e-6  # relative. Two runs that differ by less may differ by rounding alone.
FIRST_TURNS = 3  # runs in which it is enough that the two are first due at the same moment


class Coincidence:
    """A probe takes the first edge's turn if the second holds too."""

    def __init__(self, evidence: Evidence, role: Role, doubt: Overlap) -> None:
        self.evidence, self.stage, self.role, self.doubt = evidence, evidence.stage, role, doubt
        is_there = terms.Name((doubt.mode,)) if role.kind.modes[doubt.mode].declared else sympy.true
        self.allowed = both(is_there, doubt.first.only_if, doubt.second.only_if)
        self.swapped = evidence.probed(role, doubt.second, before=doubt.first.name)

    def state(self, examples: list[Example]) -> State | None:
        one, other = self.doubt.first_event, self.doubt.second_event
        moves = Move(self.role, self.doubt.first), Move(self.role, self.doubt.second)
        is_blurred = self.doubt.is_indirect and self.stage.world.interference.swaps_draws(*moves)
        if is_blurred or draws(self.allowed, self.role):
            return None
        models = [self.ahead(one, other.arguments[0])]
        if other.kind == "becomes":  # to hold is not enough for it
            models.append(self.ahead(other, one.arguments[0]))
        # One may hold only at an instant and the other only just after it, as x == 5 and x > 5 do.
        apart = [self.ahead(event, sympy.true) for event in (one, other)]
        tries = itertools.chain(
            ((scenario, models) for scenario in self.evidence.scenarios(examples)),
            ((s, apart) for s in itertools.islice(self.evidence.scenarios(examples), FIRST_TURNS)),
        )
        for scenario, probed in tries:
            if (trial := self.caught(scenario, probed)) and trial.caught:
                if not self.doubt.is_indirect or self.matters(scenario, trial.run.end):
                    return self.stage.in_context(trial.caught.state, trial)
        return None

    def ahead(self, event: spec.Event, condition: Term) -> spec.Component:
        first, only_if = self.doubt.first, both(self.allowed, condition)
        catcher = probe(self.role, event, only_if, source=first.source, order=first.order)
        return self.evidence.probed(self.role, catcher, before=first.name)

    def caught(self, scenario: Scenario, models: list[spec.Component]) -> Trial | None:
        """If the probes of all the models catch one entity in one state."""
        first = self.stage.run(scenario, models[0])
        for model in models[1:] if first.caught else ():
            other = self.stage.run(scenario, model)
            if other.run.end != first.run.end or _catch(other) != _catch(first):
                return None
        return first

    def matters(self, scenario: Scenario, time: float) -> bool:
        """Whether a run is different with the second edge declared first.

        By then a random model may have used its draws differently, so it is not run on.
        """
        waits = [0] if self.stage.scenarios.is_random else [0, self.stage.span]
        for wait in waits:
            stop = build(sympy.Ge, terms.NOW, sympy.Float(time + wait + 1e-9 * (1 + abs(time))))
            one, other = (self.stage.run(scenario, m, stop=stop) for m in (None, self.swapped))
            if all(trial.is_stopped or trial.error for trial in (one, other)):
                if bool(one.error) != bool(other.error) or not (one.error or _alike(one, other)):
                    return True
        return False


def _catch(trial: Trial) -> object:
    if not trial.caught:
        return None
    state = trial.caught.state.items()
    return trial.caught.entity, [f"{v:.9g}" if isinstance(v, float) else v for _, v in state]


def _alike(one: Trial, other: Trial) -> bool:
    pairs = [(one.run.times(edge), other.run.times(edge)) for edge in one.run.fired]
    pairs += [(value, other.run.final[name]) for name, value in one.run.final.items()]
    for a, b in ((np.asarray(a), np.asarray(b)) for a, b in pairs):
        if a.shape != b.shape:
            return False
        is_number = a.dtype.kind == b.dtype.kind == "f"
        if not (np.allclose(a, b, TOLERANCE, equal_nan=True) if is_number else np.all(a == b)):
            return False
    return True
