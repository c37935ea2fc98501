"""The runs worth trying: values within the ranges, seeds, and what arrives from outside."""

from __future__ import annotations

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import sympy
from attrs import evolve, field, frozen

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.chance import may_draw
from habm.formalism.terms import Path, Term, build
from habm.verification.roles import Role
from habm.verification.solver import Example
from habm.verification.world import World

Value = float | str


@frozen
class Scenario:
    values: Mapping[Path, Term] = field(factory=dict)  # for params and inputs
    stand_ins: Mapping[int, Any] = field(factory=dict)  # for draws: values of their support
    seed: int = 1
    stimuli: int = 0  # how often a message is sent or an input is changed
    hinted: Mapping[str, list[Value]] = field(factory=dict)  # for fields and inputs, by last name
    is_rigged: bool = False  # what is drawn again and again has a stand-in


class Scenarios:
    def __init__(self, world: World) -> None:
        self.world, roles = world, list(world.root.family())
        self.open = {
            (*role.path, variable.name): variable
            for role in roles
            for variable in role.kind.variables_of("param", "input")
            if world.is_open(role, variable)
        }
        given = world.root.component.values
        self.inputs = [
            path
            for path, variable in self.open.items()
            if variable.kind == "input" and not world.root.at(path[:-1]).is_member
            if isinstance(given.get(path, sympy.S.Zero), sympy.Number)
        ]
        self.ports = {
            role.name_of(name): role.kind.ports[name].fields
            for role in roles
            for name in role.loose_ports
            if not role.parent or (world.loose_ends and not role.is_member)
        }
        self.has_stimuli = bool(self.ports or self.inputs)
        parts = [part for role in roles for term in _terms_of(role) for part in terms.walk(term)]
        numbers = {float(p) for p in parts if isinstance(p, sympy.Number)} | {0.0, 1.0}
        self.numbers = sorted(number for number in numbers if math.isfinite(number))
        self.is_random = may_draw(world.root.component)

    def suggested(self, examples: Iterable[Example], count: int) -> Iterator[Scenario]:
        """First what the solver's examples suggest, then ``count`` at random."""
        guided = [self.from_example(example) for example in examples if example.is_found]
        hinted: dict[str, list[Value]] = defaultdict(list)
        for scenario in guided:
            for name, values in scenario.hinted.items():
                hinted[name] += values
        tried: list[Scenario] = []
        rng = random.Random(0)
        at_random = (self.at_random(number, guided, rng, hinted) for number in range(count))
        guided += [evolve(s, stand_ins={}, is_rigged=False) for s in guided if s.is_rigged]
        plain = [evolve(s, hinted={}) for s in guided]
        driven = [evolve(s, stimuli=40, seed=2) for s in [*guided, Scenario(hinted=hinted)]]
        for scenario in itertools.chain(plain, driven if self.has_stimuli else (), at_random):
            if scenario not in tried and scenario != Scenario():
                tried.append(scenario)
                yield scenario

    def from_example(self, example: Example) -> Scenario:
        values, stand_ins, hinted = {}, {}, defaultdict(list)
        for symbol in example.symbols:
            if symbol.draw is not None:
                value = self.decoded(example(symbol))
                is_rounded = symbol.is_whole and not isinstance(value, str)
                stand_ins[id(symbol.draw)] = _term(round(example(symbol)) if is_rounded else value)
            elif symbol.is_chosen and symbol.role:
                value, path = self.decoded(example(symbol)), (*symbol.role.path, symbol.name)
                if path in self.open and not isinstance(value, str):
                    low, high = self.open[path].range or (-math.inf, math.inf)
                    values[path] = _term(min(max(value, low), high))
                if symbol.nature != "constant":
                    hinted[symbol.name.rpartition(".")[2]].append(value)
        is_rigged = any(s.draw is not None and s.nature != "constant" for s in example.symbols)
        return Scenario(values, stand_ins, hinted=hinted, is_rigged=is_rigged)

    def at_random(
        self, number: int, guided: list[Scenario], rng: random.Random, hinted: Any
    ) -> Scenario:
        values = {path: _term(self.within(path, rng, number)) for path in self.open}
        if number % 4 == 2:
            values = dict(rng.choice(guided).values) if guided else {}
        elif number > 3:  # vary only some
            values = {path: value for path, value in values.items() if rng.random() < 0.7}
        stimuli = (60, 400, 60)[number % 3] * self.has_stimuli
        if number % 6 == 3 and self.inputs:
            values |= {path: self.wave(path) for path in self.inputs}
        is_seeded = self.is_random or self.has_stimuli
        return Scenario(
            values, {}, number + 2 if is_seeded else 1, stimuli, hinted if stimuli else {}
        )

    def middling(self) -> Scenario:
        """A default at an end of its range, such as a share of 0, often leaves edges idle."""
        given = self.world.root.component.values
        values = {}
        for path, variable in self.open.items():
            usual, ends = given.get(path, variable.value), variable.range or ()
            if isinstance(usual, sympy.Number) and float(usual) in ends:
                values[path] = _term(sum(self.ends(path)) / 2)
        return Scenario(values)

    def ends(self, path: Path) -> tuple[float, float]:
        """Of the range. An open end is replaced by one beyond the model's own numbers."""
        low, high = self.open[path].range or (-math.inf, math.inf)
        far = 2 * max(map(abs, [*self.numbers, *filter(math.isfinite, (low, high))])) + 1
        return max(low, -far), min(high, far)

    def within(self, path: Path, rng: random.Random, number: int = 2) -> float:
        low, high = self.ends(path)
        if number < 2:
            return (low, high)[number]
        near = [n + shift for n in self.numbers for shift in (-1, 0, 1) if low <= n + shift <= high]
        return rng.choice([low, high, rng.uniform(low, high), rng.choice(near or [low])])

    def wave(self, path: Path) -> Term:
        low, high = self.ends(path)
        swing = build(sympy.Mul, _term((high - low) / 2), build(sympy.sin, terms.NOW))
        wave = build(sympy.Add, _term((high + low) / 2), swing)
        return build(terms.Minimum, _term(high), build(terms.Maximum, _term(low), wave))

    def field_value(self, name: str, scenario: Scenario, rng: random.Random) -> Value:
        hinted = scenario.hinted.get(name, [])
        if texts := [value for value in hinted if isinstance(value, str)]:
            return rng.choice(texts + list(self.world.texts))
        if hinted and rng.random() < (0.5 if scenario.seed > 2 else 1):
            return rng.choice(hinted)
        return abs(rng.choice(self.numbers)) + rng.choice([0, 0, 1, rng.random()])

    def input_value(self, path: Path, scenario: Scenario, rng: random.Random) -> float:
        low, high = self.open[path].range or (-math.inf, math.inf)
        hinted = [v for v in scenario.hinted.get(path[-1], []) if not isinstance(v, str)]
        if hinted and rng.random() < 0.5:
            return min(max(rng.choice(hinted), low), high)
        return self.within(path, rng)

    def favouring(self, role: Role, edges: Iterable[spec.Edge]) -> dict[int, Any]:
        """Stand-ins that make rare edges likely. The runs that are possible stay the same."""
        stand_ins: dict[int, Any] = {}
        for event in (event for edge in edges for event in edge.events if event.kind == "rate"):
            hazard = event.arguments[0]
            likely = build(terms.Where, build(sympy.Gt, hazard, sympy.S.Zero), _term(50), hazard)
            stand_ins[id(event)] = evolve(event, arguments=(likely,))
        for edge in role.kind.edges.values():
            chances = edge.targets.values()
            if len(chances) > 1 and all(isinstance(p, sympy.Number) and p > 0 for p in chances):
                stand_ins[id(edge.targets)] = dict.fromkeys(edge.targets, _term(1 / len(chances)))
        return stand_ins

    def decoded(self, value: Fraction) -> Value:
        texts = (text for text, code in self.world.texts.items() if code.offset == value)
        return next(texts, float(value))


def _term(value: Value) -> Term:
    return terms.Text(value) if isinstance(value, str) else sympy.Float(value)


def _terms_of(role: Role) -> Iterator[Term]:
    yield from (term for _, term in role.conditions)
    yield from (variable.value for variable in role.kind.variables.values())
    yield from role.component.values.values()
    for step in (step for edge in role.kind.edges.values() for step in edge.do):
        yield from step.values.values()
    for coupling in role.kind.event_maps.values():
        yield from (coupling.where, *coupling.fields.values())
        yield from [] if coupling.delay is None else [coupling.delay]
