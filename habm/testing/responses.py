"""`assert_response`: within some time of one thing, another."""

import math
from typing import Any

import sympy
from attrs import evolve, frozen

from habm.formalism import altering, terms
from habm.formalism import specification as spec
from habm.formalism.altering import Kind
from habm.formalism.entity import Model
from habm.formalism.errors import here
from habm.formalism.expressions import Value
from habm.formalism.modes import Edge
from habm.formalism.terms import Path, Term, build
from habm.simulation.options import require_number
from habm.testing import deriving as make
from habm.testing.deriving import NO, YES, all_of, named, negated
from habm.testing.trials import Trial, edge_path, words

__tracebackhide__ = True

_WAITING, _BEGUN, _ANSWERING = "(waiting)", "(begun)", "(answering)"  # truth values
_SINCE, _RISEN, _ENDED = "(since)", "(risen)", "(ended)"  # times


@frozen
class _Sign:
    """A trigger or a response: an edge, or else a condition."""

    text: str
    population: Path
    edge: Path = ()
    condition: Term = sympy.false


def assert_response(
    model: Model,
    trigger: Value,
    response: Value,
    within: float,
    until: float | None = None,
    **options: Any,
) -> None:
    """Each time the trigger holds or fires, the response does so no more than ``within`` later.

    Each is a condition or an edge. If both lie in one population, each member answers for itself.
    """
    within = require_number("within", within, "a time, 0 or more", lambda t: 0 <= t < math.inf)
    trial = Trial(model, until, "assert_response", options)
    cause, effect = _sign(trial, trigger), _sign(trial, response)
    home = cause.population if cause.population == effect.population else ()
    monitor = _Monitor(_from(home, cause), _from(home, effect), make.last_order(trial.root.kind))
    kind = altering.changing(trial.root.kind, home, monitor.install)

    def is_past(start: str) -> Term:
        return build(
            sympy.Gt, terms.NOW, build(sympy.Add, named(*home, start), sympy.Float(within))
        )

    late = [all_of(named(*home, _WAITING), is_past(_SINCE))]
    if finals := [named(name) for name, mode in kind.modes.items() if mode.final and not home]:
        late.append(all_of(make.any_of(*finals), cause.condition, is_past(_ENDED)))
    if trial.watch(all_of(negated(effect.condition), make.any_of(*late)), home, kind):
        raise trial.violation(
            f"{cause.text} at time {trial.run.end - within:.7g} is not followed within {within:g} "
            f"by {effect.text}."
        )


def _sign(trial: Trial, given: Value) -> _Sign:
    if isinstance(given, str | Edge):
        path = edge_path(trial.model, given)
        return _Sign(f"'{'.'.join(path)}'", trial.root.kind.population_of(path), edge=path)
    term, population = trial.condition(given, sees_removal=True)
    return _Sign(words(term), population, condition=term)


def _from(home: Path, sign: _Sign) -> _Sign:
    """As the entity that holds the monitor sees it."""
    if not sign.edge and sign.population != home:
        raise TypeError(
            f"{sign.text} has a value for each member of '{'.'.join(sign.population)}'. Aggregate "
            "it, as in count(condition) > 0, or take both sides from that population."
        )
    if (condition := make.within(home, sign.condition)) is None:
        raise TypeError(f"{sign.text} is per member, so it can read only that member's values.")
    return evolve(sign, edge=sign.edge[len(home) :], condition=condition)


@frozen
class _Monitor:
    """Keeps the time of the oldest trigger that awaits its response."""

    cause: _Sign
    effect: _Sign
    order: float

    def install(self, kind: Kind) -> Kind:
        flags = [altering.variable(name) for name in (_WAITING, _SINCE, _BEGUN, _ANSWERING, _RISEN)]
        kind = altering.adding(kind, *flags, altering.variable(_ENDED, terms.NOW), *self.edges())
        for edge in kind.edges.values():  # the monitor stops with its entity, so note when
            if any(kind.modes[target].final for target in edge.targets):
                kind = altering.adding(kind, evolve(edge, reset={**edge.reset, _ENDED: terms.NOW}))
        since = build(terms.Where, named(_WAITING), named(_SINCE), terms.NOW)
        resets = {self.effect.edge: {_WAITING: NO}}
        is_heartbeat = self.cause.edge == self.effect.edge
        resets[self.cause.edge] = {_WAITING: YES, _SINCE: terms.NOW if is_heartbeat else since}
        for path, reset in resets.items():
            kind = _resetting(kind, path, reset) if path else kind
        return kind

    def edges(self) -> list[spec.Edge]:
        waiting, answer = named(_WAITING), self.effect.condition

        def on(name: str, awaits: spec.EventKind, *when: Term, **reset: Term) -> spec.Edge:
            return make.on(name, make.event(awaits, all_of(*when)), self.order, reset)

        if self.cause.edge:
            return [on("(answered)", "guard", waiting, answer, **{_WAITING: NO})]
        # At a threshold the response both holds and does not. So a Guard on it would never rest,
        # and a fall in the instant of its rise may not be its end.
        has_just_risen = build(sympy.Eq, named(_RISEN), terms.NOW)
        rise = {_WAITING: NO, _ANSWERING: YES, _RISEN: terms.NOW}
        fall = {_WAITING: NO, _ANSWERING: has_just_risen}
        ask = {_WAITING: YES, _SINCE: terms.NOW}
        return [
            make.on("(begin)", make.event("after", NO), self.order, {_BEGUN: YES}),
            on("(rises)", "becomes", named(_BEGUN), answer, **rise),
            on("(falls)", "becomes", named(_ANSWERING), negated(answer), **fall),
            on("(asked)", "guard", negated(waiting), self.cause.condition, negated(answer), **ask),
        ]


def _resetting(kind: Kind, path: Path, reset: dict[str, Term]) -> Kind:
    """With these resets whenever an edge fires. That of a component tells of it in a message."""
    if len(path) == 1:
        edge = kind.edges[path[0]]
        return altering.adding(kind, evolve(edge, reset={**edge.reset, **reset}))
    port = spec.Port(name=f"({path[-1]})", location=here(), direction="out", fields=())

    def telling(owner: Kind) -> Kind:
        edge, news = owner.edges[path[-1]], spec.Send(port=port.name, fields={}, to=None)
        return altering.adding(owner, port, evolve(edge, out=(news, *edge.out)))

    heard = make.event("message", port=(*path[:-1], port.name))
    kind = altering.changing(kind, path[:-1], telling)
    return altering.adding(kind, make.on(f"(hear {' '.join(path)})", heard, 0, reset))
