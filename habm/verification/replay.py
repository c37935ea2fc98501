"""Runs a scenario in the engine, within a limit on its work, and reads the state at its end."""

from __future__ import annotations

import math
import random
import re
import sys
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import sympy
from attrs import define, evolve

from habm.formalism import altering, terms
from habm.formalism import specification as spec
from habm.formalism.errors import ModelError
from habm.formalism.terms import Path, Term
from habm.simulation.errors import SimulationError
from habm.simulation.run import Run
from habm.simulation.simulation import Simulation
from habm.verification.budgets import ELEMENT, POLL, Budget
from habm.verification.roles import Role
from habm.verification.scenarios import Scenario, Scenarios
from habm.verification.world import World

DEFAULT_HORIZON = 100.0
FAR = 1000  # times the horizon: how long a run goes on if its work allows
POLLS = 25  # by the kernel, in one run. Each stands for some milliseconds of work.
MOST_STANDING = 1500  # polls within one instant, which is enough for the engine to call it endless
NUMBER = r"\[(\d+)'*\]"  # in the name of a member, with a prime if it has moved
HIDDEN = "?"  # begins the names that a replay adds
_MEMBER, _OUTSIDER = HIDDEN + "index", HIDDEN + "sender"

State = dict[str, object]


class Stopped(Exception):
    """Ends a run from within: with the state that was looked for, or for want of time."""

    def __init__(self, state: State | None = None, entity: str = "") -> None:
        self.state, self.entity = state or {}, entity


@define(eq=False)
class Trial:
    scenario: Scenario
    run: Run
    error: SimulationError | None  # a failure of the model's own
    caught: Stopped | None  # by a probe
    outside: State  # the last message from outside, if it came at the very end
    is_stopped: bool = False  # by stop=
    stop: Term | None = None

    def names(self, name: str) -> bool:
        """Whether the error speaks of this element."""
        return f"'{name}'" in str(self.error)

    @property
    def entity(self) -> str:
        found = re.search(r"\bIn (.*?) at time ", str(self.error))
        return found[1] if found else ""

    def final(self, role: Role, name: str) -> Any:
        """For a population: the value of the member that failed."""
        value = self.run.final.get(role.name_of(name))
        if not isinstance(value, np.ndarray):
            return value
        numbers = self.run.final[role.name_of(_MEMBER)]
        failed = re.findall(NUMBER, self.entity)
        chosen = value[numbers == int(failed[-1])] if failed else value
        return chosen[:1].tolist()[0] if len(chosen) else None


class Stage:
    def __init__(self, world: World, budget: Budget, horizon: float | None = None) -> None:
        self.world, self.budget, self.scenarios = world, budget, Scenarios(world)
        root = world.root.component
        self.size = sum(len(role.kind.elements) for role in world.root.family())
        self.start, until = root.kind.start or 0, root.kind.until
        usual = until if until is not None and until > self.start else self.start + DEFAULT_HORIZON
        self.horizon = usual if horizon is None else horizon
        self.span = self.horizon - self.start
        self.far = self.start + FAR * max(self.span, min(self.scenarios.numbers[-1], 1e9))
        for path in self.scenarios.inputs:
            root = altering.extended(root, path[:-1], *_setter(self.scenarios.open[path]))
        for role in (role for role in world.root.family() if role.is_member):
            number = altering.variable(
                _MEMBER, terms.INDEX, "param", location=role.component.location
            )
            root = altering.extended(root, role.path, number)
        self.refusals: list[tuple[Scenario, ModelError]] = []
        self.senders: dict[int, Term] = {}
        self.altered: dict[Hashable, tuple[spec.Component, object]] = {}
        for role in (role for role in world.root.family() if not role.is_member):
            if fields := _outside_senders(role, self.scenarios):
                root = altering.extended(root, role.path, _outsider(role))
                self.senders |= dict.fromkeys(map(id, fields), terms.Name((_OUTSIDER,)))
        # Numbers are data to the engine, so runs that differ only in them are lowered once.
        defaults = {
            path: variable.value
            for path, variable in self.scenarios.open.items()
            if variable.value.is_Number and not world.root.at(path[:-1]).is_member
        }
        self.root = evolve(root, values={**defaults, **root.values})

    def run(
        self,
        scenario: Scenario,
        root: spec.Component | None = None,
        *,
        far: bool = True,
        polls: int = POLLS,
        is_timed: bool = True,
        **options: Any,
    ) -> Trial:
        given = root = root or self.root
        if stand_ins := {**scenario.stand_ins, **(self.senders if scenario.stimuli else {})}:
            key = root, *((old, id(new)) for old, new in stand_ins.items())
            if key not in self.altered:  # so that it is lowered once
                self.altered[key] = altering.replaced(root, stand_ins), stand_ins
            root = self.altered[key][0]
        root = evolve(root, values={**root.values, **scenario.values})
        watch = _Watch(polls, self.budget if is_timed else Budget(math.inf))
        self.budget.spend(ELEMENT * self.size)
        end = self.far if far else self.horizon
        options.setdefault("record", [])
        options.setdefault("dt", max(end - self.start, 1e-9))
        simulation = Simulation(root, end, seed=scenario.seed, progress=watch, **options)
        outside: State = {}
        try:
            self.drive(simulation, scenario, outside)
            run = simulation.run(end)
            if outside.pop("time", None) != run.end:
                outside.clear()
            is_stopped = bool(simulation._kernel.is_stopped())
            return Trial(scenario, run, None, None, outside, is_stopped, options.get("stop"))
        except ModelError as error:  # as when these values put another outside its range
            if scenario == Scenario():
                raise
            self.refusals.append((scenario, error))
            return self.run(Scenario(), given, far=far, polls=polls, is_timed=is_timed, **options)
        except SimulationError as error:
            if outside.pop("time", None) != error.time:
                outside.clear()
            if not isinstance(cause := error.__cause__, Stopped):
                return Trial(scenario, error.run, error, None, outside)
            return Trial(scenario, error.run, None, cause if cause.entity else None, outside)

    def drive(self, simulation: Simulation, scenario: Scenario, outside: State) -> None:
        """Send messages and change inputs. Each scenario has a pace and favourites of its own."""
        scenarios, rng = self.scenarios, random.Random(scenario.seed)
        settable = [
            path
            for path in scenarios.inputs
            if isinstance(scenario.values.get(path, sympy.S.Zero), sympy.Number)
        ]
        targets: list[str | Path] = [*scenarios.ports, *settable]
        weights = [rng.choice([1, 1, 8]) for _ in targets]
        pace = rng.choice([1, 1, 0.01]) * self.span / max(scenario.stimuli, 1)
        for _ in range(scenario.stimuli if targets else 0):
            outside.clear()
            wait = rng.choice([0, pace * rng.random(), pace * rng.random() * 4])
            then = min(simulation.time + wait, self.horizon)
            simulation._prepare(then)  # as `run` does, which would also gather all results
            simulation._advance(then, sys.maxsize)
            if simulation.time < then:
                return
            target = rng.choices(targets, weights)[0]
            fields: dict[str, Any]
            if isinstance(target, str):
                port, names = target, scenarios.ports[target]
                fields = {name: scenarios.field_value(name, scenario, rng) for name in names}
                outside.update({f"{port}.{name}": value for name, value in fields.items()})
            else:
                port = ".".join((*target[:-1], HIDDEN + target[-1]))
                fields = {"value": scenarios.input_value(target, scenario, rng)}
            outside["time"] = simulation.time
            try:
                simulation.send(port, **fields)
            except RuntimeError:  # stop= has ended the run
                return

    def state(self, role: Role, trial: Trial) -> State:
        """At the end of a run, by the names of its results."""
        state = {role.name_of(name): trial.final(role, name) for name in shown(role)}
        return self.in_context(state | trial.outside, trial)

    def in_context(self, state: State, trial: Trial) -> State:
        """With all that is needed to run into it again."""
        chosen = {
            ".".join(path): trial.run.final.get(".".join(path))
            for path, variable in self.scenarios.open.items()
            if not self.world.root.at(path[:-1]).is_member
        }
        return {"time": float(trial.run.end), **chosen, **state}


def shown(role: Role) -> list[str]:
    """The names that make up an entity's state."""
    variables = role.kind.variables_of("stock", "var", "queue", "input", "param")
    has_modes = next(iter(role.kind.modes.values())).declared
    names = ["mode"] * has_modes + [variable.name for variable in variables]
    return [name for name in names if not spec.is_private(role.name_of(name))]


def live_state(role: Role, entity: Any, event: Any) -> State:
    """What an action sees."""
    state = {role.name_of(name): _plain(getattr(entity, name)) for name in shown(role)}
    fields = vars(event.message) if event.message else {}
    return state | {f".{name}": _plain(value) for name, value in fields.items() if name != "sender"}


def with_port(state: State, role: Role, edge: spec.Edge) -> State:
    """A field is named by its port."""
    port = role.name_of(".".join(edge.events[0].port))
    return {(port + name if name[0] == "." else name): value for name, value in state.items()}


def probe(role: Role, event: spec.Event, only_if: Term, **labels: Any) -> spec.Edge:
    """An edge that ends the run with the state in which it was taken."""

    def catch(entity: Any, occasion: Any) -> None:
        if role.is_member and unnumbered(repr(entity)) != f"<{role!r}>":
            raise Stopped  # it is in another population of the same kind
        raise Stopped(with_port(live_state(role, entity, occasion), role, edge), repr(entity))

    edge = altering.edge(HIDDEN + "probe", event, only_if=only_if, action=catch, **labels)
    return edge


def unnumbered(entity: str) -> str:
    return re.sub(NUMBER, "", entity)


def fired(trial: Trial, roles: Iterable[Role]) -> set[tuple[Role, spec.Edge]]:
    counts = dict(trial.run.fired)  # which spends no time on advice for a name that it lacks
    return {
        (r, e) for r in roles for name, e in r.kind.edges.items() if counts.get(r.name_of(name))
    }


def _plain(value: Any) -> object:
    if isinstance(value, str | float | int):
        return value
    return len(value) if hasattr(type(value), "__len__") else repr(value)


def _outside_senders(role: Role, scenarios: Scenarios) -> list[Term]:
    parts = (part for _, term in role.conditions for part in terms.walk(term))
    fields = (part for part in parts if isinstance(part, terms.Field))
    ports = [f"{port}.sender" for port in scenarios.ports]
    return [field for field in fields if role.name_of(".".join(field.value)) in ports]


def _outsider(role: Role) -> spec.Component:
    """A message from `Simulation.send` has no sender. This entity stands in for one."""
    mode = evolve(next(iter(role.kind.modes.values())), rates={}, invariant=sympy.true, final=False)
    kind = evolve(role.kind, elements={}, modes={mode.name: mode}, is_network=False)
    return evolve(role.component, name=_OUTSIDER, kind=kind, values={}, size=None)


def _setter(variable: spec.Variable) -> tuple[spec.Port, spec.Edge]:
    """A port by which a replay sets an input."""
    name, location = HIDDEN + variable.name, variable.location
    port = spec.Port(name=name, location=location, direction="in", fields=("value",))
    arrival = spec.Event(kind="message", port=(name,), location=location)
    reset = {variable.name: terms.Field((name, "value"))}
    return port, altering.edge(f"{name} changes", arrival, reset=reset)


class _Watch:
    """Counts the kernel's polls, which come after equal amounts of work on any machine."""

    def __init__(self, polls: int, budget: Budget) -> None:
        self.polls, self.budget, self.standing, self.time = polls, budget, 0, -1.0

    def __call__(self, now: float) -> None:
        self.standing = self.standing + 1 if now == self.time else 0
        self.polls -= not self.standing
        self.time = now
        self.budget.spend(POLL)
        if self.polls < 0 or self.standing > MOST_STANDING or self.budget.why_spent:
            raise Stopped
