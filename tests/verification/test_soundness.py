"""On random automata, no run does what the induction has ruled out.

`prove` and `verify` let a run outrank a proof, which would hide a wrong one. So these tests ask the
analysis itself, and compare all that it has inferred with the engine's runs.
"""

import operator
import os
from fractions import Fraction

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from habm import (
    After, At, Becomes, Couple, Entity, Every, Flow, Guard, InPort, Input, Mode, Network, On,
    OutPort, Param, Rate, SimulationError, Stock, Var, delayed, floor, maximum, minimum, noise, now,
    prove, simulate, sqrt, tanh, where,
)  # fmt: skip
from habm.formalism.entity import specify
from habm.verification.analysis import Analysis
from habm.verification.budgets import Budget
from habm.verification.roles import Role
from habm.verification.world import World

TOLERANCE = 1e-6
SETTINGS = settings(
    max_examples=int(os.environ.get("HABM_EXAMPLES", 12)),
    derandomize="HABM_EXAMPLES" not in os.environ,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def automaton(rng, name, is_coupled, **options):
    def pick(*options):
        return options[rng.randrange(len(options))]

    def number():
        return pick(-2, -1, -0.5, 0, 0.5, 1, 2, 3)

    def stock():
        return pick(Stock(number()), Stock(number()), Stock(abs(number()), non_negative=True))

    options |= pick({}, {}, {}, {"step": pick(0.25, 1.5)}, {"method": "rk4", "step": 0.75})
    jitter = noise() if list(options)[-1:] == ["step"] and "method" not in options else 0
    x, y, n, p = stock(), stock(), Var(pick(0, 1)), Param(1, range=(0.5, 2))
    u, hear, say = Input(0), InPort("size"), OutPort("size")
    signal = u if is_coupled else y
    signal = pick(signal, signal, signal, delayed(signal, 0.75), delayed(n, p, initial=number()))

    def comparison():
        relation = pick(*[operator.le, operator.ge, operator.lt, operator.gt] * 2, operator.eq)
        left = pick(x, x, x, y, signal, signal, n, x + y, x - y, x * y, abs(x), now)
        left = pick(*[left] * 5, now % 2, x % 2, tanh(x))
        return relation(left, pick(number(), number(), p))

    def condition():
        a, b = comparison(), comparison()
        return pick(a, a, a, a & b, a | b)

    def rate(own, other):
        return pick(
            0, number(), number(), number(), -own, number() - own, other, -other, p, n, signal,
            own * other, -(other**2), -sqrt(abs(own)), minimum(1, number() - own), -floor(own),
            where(own > number(), -1, 1), where(comparison(), number(), number()), jitter,
            own * other / (own + other + 1), tanh(other),
        )  # fmt: skip

    def event():
        return pick(
            Guard(condition()), Guard(condition()), Guard(comparison()), Becomes(comparison()),
            Becomes(condition()), After(pick(0, 0.5, 1, p)), Every(pick(0.5, 1)), At(pick(0, 1, 2)),
            Rate(1), Rate(maximum(x, 0)), hear if is_coupled else After(1),
        )  # fmt: skip

    modes = [Mode(rates={x: rate(x, y), y: pick(0, rate(y, x))}) for _ in range(pick(1, 2, 3))]
    members = {"x": x, "y": y, "n": n, "p": p, "u": u, "hear": hear, "say": say}
    members |= {f"m{k}": mode for k, mode in enumerate(modes)}
    if rng.random() < 0.3:
        members["pipe"] = Flow(pick(where(x > 0, 1, 0), rate(x, y)), source=x, target=y)
    shared = pick(Guard(condition()), Becomes(comparison()), Every(1))
    for k in range(pick(1, 2, 3, 4)):
        trigger = pick(event(), event(), event(), shared)
        value = pick(number(), number(), -x, x / 2, x + 1, y, maximum(x - 1, 0))
        labels = {
            "reset": pick({}, {x: value}, {x: value}, {y: value}, {n: n + 1}, {n: 1 - n}, {n: 0}),
            "only_if": pick(True, True, True, comparison()),
            "order": pick(0, 0, 0, 1, -1),
            "out": pick(None, say(size=pick(1, x))),
        }
        if trigger is hear:
            labels["reset"] = pick(labels["reset"], {y: hear.size})
        source = pick(*modes)
        members[f"e{k}"] = pick(
            *[source.to(pick(*modes), trigger, **labels)] * 3,
            source.stay(trigger, **labels),
            On(trigger, **labels),
        )
    return type(name, (Entity,), members, **options)


def network(rng):
    units = [rng.choice(["week", "week", "day", "fortnight"]) for _ in range(2)]
    a, b = (automaton(rng, name, True, time_unit=u)() for name, u in zip("AB", units, strict=True))
    every = rng.choice([{}, {}, {"every": 0.5}])
    delay = rng.choice([{}, {}, {"delay": 0.5}])
    couplings = {
        "gauge": Couple(a.x, b.u, **every),
        "drive": Couple(rng.choice([b.n, where(b.m0, 1, -1)]), a.u),
        "there": Couple(a.say, b.hear),
        "back": Couple(b.say, a.hear, **delay),
    }
    return type("Pair", (Network,), {"a": a, "b": b, **couplings}, time_unit="week")


def run_of(model, seed):
    try:
        return simulate(model, 6, dt=0.0625, seed=seed, max_cascade=200)
    except SimulationError as error:
        return error.run


def meets(facts, value_of):
    """Bounds on what a run does not show, such as the time left on a timer, are passed over."""
    for template, (level, _) in facts.bounds.items():
        values = {symbol: value_of(symbol) for symbol in template.symbols}
        if None not in values.values():
            size = 1 + max(map(abs, values.values())) ** template.degree()
            if template.evaluate(values.__getitem__) > level + Fraction(TOLERANCE) * size:
                return False
    return True


def mode_of(role, run, k):
    modes = list(role.kind.modes)
    return run[role.name_of("mode")][k] if modes[1:] else modes[0]


def compare(model, copies):
    root = Role(specify(model), None, model)
    analysis = Analysis(World(root), Budget(20), [], trusts_invariants=False)
    runs = [run_of(copy, seed) for seed, copy in enumerate(copies)]
    for role in (role for role in root.family() if role.kind.edges):
        for reach in analysis.closer_and_closer(role):
            live = {edge.name for edge in reach.live_edges(role)}
            for run in runs:
                assert {e for e in role.kind.edges if run.fired[role.name_of(e)]} <= live
                for k in np.flatnonzero(run.time < run.end - 1e-3):

                    def value_of(symbol, run=run, k=k):
                        if symbol.name == "time":
                            return Fraction(run.time[k])
                        is_shown = symbol.role and symbol.name in symbol.role.kind.variables
                        return (
                            Fraction(run[symbol.role.name_of(symbol.name)][k]) if is_shown else None
                        )

                    modes = tuple(mode_of(r, run, k) for r in reach.machine.roles)
                    assert any(
                        meets(facts, value_of)
                        for location, facts in reach.facts.items()
                        if location.is_settled and location.modes == modes
                    ), f"at time {run.time[k]}"


@SETTINGS
@given(st.randoms(use_true_random=True))
def test_runs_of_an_entity_keep_to_the_inferred_facts(rng):
    model = automaton(rng, "Automaton", False)
    compare(model, [model, model(p=0.5), model(p=2)])


@settings(SETTINGS, max_examples=SETTINGS.max_examples // 3)
@given(st.randoms(use_true_random=True))
def test_runs_of_a_network_keep_to_the_inferred_facts(rng):
    model = network(rng)
    compare(model, [model, model(**{"a.p": 0.5, "b.p": 2})])


@SETTINGS
@given(st.randoms(use_true_random=True))
def test_a_bound_that_a_run_passes_later_is_not_proved(rng):
    model = automaton(rng, "Automaton", False)
    run = run_of(model, 1)
    values = run["x"][run.time < run.end - 1e-3]
    if len(values):
        margin = 1e-4 * (1 + abs(values).max())
        claim = rng.choice([model.x <= values.max() - margin, model.x >= values.min() + margin])
        assert prove(model, claim, until=0).status != "proved"
