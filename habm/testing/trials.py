"""Runs a model for a test, and words what went wrong."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from attrs import evolve

from habm.formalism import altering, terms
from habm.formalism import specification as spec
from habm.formalism.altering import Kind
from habm.formalism.declarations import Declaration
from habm.formalism.entity import Kind as KindOfEntity
from habm.formalism.entity import Model, specify
from habm.formalism.errors import here
from habm.formalism.expressions import Value
from habm.formalism.naming import Resolver
from habm.formalism.terms import Path, Term
from habm.phrasing.formulas import formula
from habm.simulation.errors import SimulationError
from habm.simulation.run import Run
from habm.simulation.simulation import Simulation
from habm.testing import deriving as make
from habm.verification.claims import for_some, members_of, read_claim

Message = tuple[float, str] | tuple[float, str, Mapping[str, Any]]  # time, InPort, fields

EVENTS_SHOWN, VALUES_SHOWN, MEMBERS_SHOWN = 5, 20, 8
_SEEN = "(seen)"
# How a failure names what an assertion has added to the model: it all serves to watch a condition.
_ADDED = re.compile(r"(?:the [a-z ]+ )?'(?:(?:[\w.]+\.)?\([\w .]+\)|stop=)'")


class Violation(AssertionError):
    """A run that is not as a test says. ``state`` has the values at ``time``, by name."""

    def __init__(self, message: str, time: float = 0.0, state: Any = None) -> None:
        super().__init__(message)
        self.time, self.state = time, state


class Derived(Simulation):
    """A simulation of an altered copy of a model. Its seed is 0 unless given, so a test repeats."""

    def __init__(self, root: spec.Component, kind: Kind, until: float | None, **options: Any):
        self.original = root.kind
        options.setdefault("seed", 0)
        super().__init__(evolve(root, kind=kind), until, **options)

    @property
    def is_stopped(self) -> bool:
        return bool(self._kernel.is_stopped())

    def name_of(self, entity: Any) -> str | None:
        """That of an entity as an action sees it."""
        return self._host.name_of(entity._ref)


def start_of(kind: Kind, options: Mapping[str, Any]) -> float:
    start: float | None = options.get("start")
    return (kind.start or 0) if start is None else start


def state_of(run: Run) -> dict[str, Any]:
    return {name: run.final[name] for name in run.final if not make.is_hidden(name)}


def edge_path(model: Model, edge: object) -> Path:
    """An edge is given by its dotted name, or as ``Kind.edge``."""
    if isinstance(edge, Declaration):
        kind = model if isinstance(model, KindOfEntity) else type(model)
        edge = ".".join(Resolver(kind, "A test", here(), root=model).locate(edge)[0])
    return make.path_of(specify(model).kind, edge, "edge", lambda kind: kind.edges)


class Trial:
    """One run of a model, as the arguments of an assertion ask for it."""

    def __init__(
        self, model: Model, until: float | None, caller: str, options: Mapping[str, Any]
    ) -> None:
        self.model, self.root, self.caller = model, specify(model), caller
        self.until = self.root.kind.until if until is None else until
        if self.until is None:
            raise ValueError(f"{self.root.name} has no horizon. Give {caller}() an until.")
        if "stop" in options:
            raise TypeError(f"{caller}() takes no stop=. Give it an earlier until.")
        start = start_of(self.root.kind, options)
        span = max(self.until - start, 1)  # it needs no samples
        self.options = {"record": [], "dt": span, **options}
        self.messages: list[Message] = sorted(self.options.pop("messages", ()), key=lambda m: m[0])
        for time, port, *_ in self.messages:
            if not start <= time <= self.until:
                raise ValueError(
                    f"{self.caller}() is given a message to '{port}' at time {time:.12g}, but its "
                    f"run is from {start:.12g} to {self.until:.12g}. Drop it, or extend the run."
                )
        self.read: list[str] = []  # the names in its conditions, which a failure shows first

    def condition(self, value: Value, sees_removal: bool = False) -> tuple[Term, Path]:
        """As a term, with the population for whose members it has a value each, if any."""
        term = read_claim(self.model, value, f"The condition of {self.caller}()", sees_removal)
        self.read += [str(part) for part in terms.walk(term) if isinstance(part, terms.Name)]
        return term, members_of(term, self.root.kind)

    def watch(self, condition: Term, population: Path = (), kind: Kind | None = None) -> bool:
        """Run until a condition holds after an instant's last transition. False if it never does.

        An edge of the root watches it, so that it shares its roots with the model's own guards.
        Members watch their own where they can, since a count would visit all at each event.
        """
        kind = kind or self.root.kind
        # One that can move would bring along what it had seen in another population.
        stays = population and not _may_move(kind, population)
        if stays and (own := make.within(population, condition)) is not None:
            order = make.last_order(kind)
            kind = altering.changing(kind, population, lambda member: _watching(member, own, order))
            condition = make.named(*population, _SEEN)
        condition, seen = for_some(population, condition), make.named(_SEEN)
        finals = [make.named(name) for name, mode in kind.modes.items() if mode.final]
        stop = make.any_of(seen, make.all_of(make.any_of(*finals), condition)) if finals else seen
        simulation = self.start(_watching(kind, condition, make.last_order(kind)), stop=stop)
        failure = self.finish(simulation)
        if failure and not self.run.final[_SEEN]:
            raise self.failed(failure) from failure
        return bool(failure) or simulation.is_stopped

    def complete(self) -> None:
        if failure := self.finish(self.start(self.root.kind)):
            raise self.failed(failure) from failure

    def start(self, kind: Kind, **options: Any) -> Derived:
        return Derived(self.root, kind, self.until, **self.options, **options)

    def finish(self, simulation: Derived) -> SimulationError | None:
        try:
            for time, port, *fields in self.messages:
                if self.until is not None and time <= self.until and not simulation.is_stopped:
                    simulation.run(time)
                    if not simulation.is_stopped:
                        simulation.send(port, **dict(*fields))
            self.run = simulation.run(self.until)
        except SimulationError as failure:
            if failure.run is None:
                raise
            self.run = failure.run
            return failure
        return None

    def by_horizon(self, condition: Term) -> Term:
        """What would begin just after the horizon lies outside the run."""
        return make.all_of(terms.build(sympy.Le, terms.NOW, sympy.Float(self.until)), condition)

    def failed(self, failure: SimulationError) -> Violation:
        problem = _ADDED.sub(f"the condition of {self.caller}()", str(failure))
        problem = problem.replace("In  at time", f"In {self.root.name} at time")
        return self.violation(f"The run of {self.root.name} failed. {problem}")

    def violation(self, headline: str) -> Violation:
        run, state = self.run, state_of(self.run)
        shown = [name for name in dict.fromkeys([*self.read, *self.telling()]) if name in state]
        values = [f"{name} = {_text(state[name])}" for name in shown[:VALUES_SHOWN]]
        lines = [headline, f"State at time {run.end:.7g}, with seed={run.seed}:"]
        lines += [f"  {value}" for value in values] + ["  ..."] * (len(shown) > len(values))
        return Violation("\n".join([*lines, *self.last_events()]), run.end, state)

    def telling(self) -> Iterable[str]:
        """The names of what changes, outside populations first."""
        kinds = self.root.kind.kinds_by_place()
        for path in sorted(kinds, key=lambda path: bool(self.root.kind.population_of(path))):
            names = ["mode"] * (len(kinds[path].modes) > 1)
            names += [v.name for v in kinds[path].variables_of("stock", "var", "ref", "queue")]
            yield from (".".join(full) for full in (path, *((*path, name) for name in names)))

    def last_events(self) -> list[str]:
        if not self.options.get("log", True):
            return []
        events = self.run.events
        own = [name for name in self.run.fired if not make.is_hidden(name)]
        last = events[events.edge.isin(own)].tail(EVENTS_SHOWN)
        rows = [
            f"  {time:.7g}  {edge} in {entity}" + f", {source} -> {target}" * (source != target)
            for time, entity, edge, source, target in last.itertuples(index=False)
        ]
        return ["Last events:", *rows] if rows else ["No edge has fired."]


def words(term: Term) -> str:
    return f"'{formula(term)}'"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        items = [
            *map(_text, value[:MEMBERS_SHOWN].tolist()),
            *["..."] * (len(value) > MEMBERS_SHOWN),
        ]
        return f"[{', '.join(items)}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _may_move(kind: Kind, population: Path) -> bool:
    kinds = kind.kinds_by_place()
    return [*kinds.values()].count(kinds[population]) > 1 and altering.moves_members(kind)


def _watching(kind: Kind, condition: Term, order: float) -> Kind:
    guard = make.event("guard", make.all_of(make.negated(make.named(_SEEN)), condition))
    return altering.adding(
        kind, altering.variable(_SEEN), make.on("(see)", guard, order, {_SEEN: make.YES})
    )
