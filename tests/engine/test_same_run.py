"""Rule 8: one seed gives one run, bit for bit."""

import hashlib
import os
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from habm import (
    After,
    Becomes,
    Couple,
    Entity,
    Every,
    Flow,
    Guard,
    InPort,
    Input,
    Links,
    Mode,
    Network,
    On,
    OutPort,
    Param,
    Population,
    Queue,
    Rate,
    Simulation,
    Stock,
    Var,
    count,
    create,
    destroy,
    largest,
    link,
    move,
    now,
    pick,
    rewire,
    simulate,
    sin,
    total,
)  # fmt: skip
from habm.random import chance, choice, exponential, normal, uniform

CHOICES = (3, 5, 5, 3, 5)


def network(flow, event, signal, route, change):
    """One of 1,125 small networks."""

    class Agent(Entity):
        k, word = Param(uniform(0.5, 1.5)), Var(choice(["p", "q"]))
        x, u = Stock(uniform(0, 1)), Input(0.5)
        say, hear = OutPort("value"), InPort("value")
        calm, busy, gone = Mode(), Mode(), Mode(final=True)
        drift = Flow([k, k * (2 - x), u + 1 - x**2 / 4][flow], target=x, during=calm)
        wake = calm.to(
            busy,
            [Rate(k * u), Rate(x**2), Guard(x >= k), Becomes(u > k), Every(0.7)][event],
            out=say(value=normal(0, 0.1)),
            reset={x: 0},
        )
        rest = busy.to({calm: 0.9, gone: 0.1}, After(exponential(0.3)))
        note = On(hear, only_if=chance(0.8) | (word == "p"), reset={x: x + hear.value})

    class World(Network):
        level, line = Stock(1), Queue()
        agents, idle = Population(Agent(), size=5), Population(Agent())
        near = Links(agents, graph=lambda size, rng: nx.gnp_random_graph(size, 0.6, seed=rng))
        swell = Flow(0.2 * count(agents.busy) + 0.5 - level / 2, target=level)
        view = Couple(
            [
                level,
                1 + sin(3 * now),
                0.5 + count(agents.busy, via=near),
                0.2 + total(sin(agents.x) ** 2) / 10,
                0.5 + largest(agents.k, where=agents.k > 0) ** 2 * (count(agents) > 0),
            ][signal],
            agents.u,
        )
        talk = Couple(
            agents.say, agents.hear, **[{"to": "one"}, {"via": near}, {"delay": uniform()}][route]
        )
        note = On(agents.say, reset={line: line.plus(agents.say.sender, key=uniform())})
        alter = On(
            Rate(1),
            do=[
                create(agents),
                [destroy(pick(agents)), create(agents, 2)],
                move(pick(agents), to=idle),
                link(near, pick(agents, by=agents.k), pick(agents, by=-agents.k)),
                rewire(near, lambda size, rng: nx.gnp_random_graph(size, 0.5, seed=rng)),
            ][change],
            only_if=count(agents) > 2,
        )

    return World


def fingerprint(run):
    values = [run.final["level"], *run.final["agents.x"], *run.final["idle.x"]]
    return dict(run.fired), [float(value).hex() for value in values]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    choices=st.tuples(*[st.integers(0, n - 1) for n in CHOICES]),
    seed=st.integers(0, 2**64 - 1),
    dt=st.floats(0.01, 7),
    cuts=st.lists(st.floats(0, 5) | st.sampled_from([0.7, 1.4]), max_size=4),
)
def test_same_run_whatever_is_observed(choices, seed, dt, cuts):
    model = network(*choices)
    whole = simulate(model, 5, seed=seed)
    bare = simulate(model, 5, seed=seed, dt=5, log=False, record=[])
    sim = Simulation(model, 5, seed=seed, dt=dt, record=["agents.x", "agents.u", "swell"])
    for cut in sorted(cuts):
        sim.run(max(cut, sim.time))
        sim["agents.u"]
        if sim.time < 5:
            sim.step()
    pieces = sim.run(5)
    assert fingerprint(whole) == fingerprint(bare) == fingerprint(pieces)
    assert whole.events.equals(pieces.events)


def digest():
    runs = [simulate(network(*[k % n for n in CHOICES]), 2, seed=k) for k in range(5)]
    text = repr([(fingerprint(run), run.times("agents.wake").tobytes()) for run in runs])
    return hashlib.sha256(text.encode()).hexdigest()


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"PYTHONHASHSEED": "1"}, {"HABM_KERNEL": "python"}])
def test_same_run_in_another_process(change):
    other = subprocess.run(
        [sys.executable, __file__], env=os.environ | change, capture_output=True, text=True
    )
    assert other.stdout.strip() == digest(), other.stderr


def test_stream_depends_only_on_seed_and_path():
    class Walker(Entity):
        x = Var(normal())
        step = On(Rate(1), reset={x: x + normal()})

    class Small(Network):
        one, many = Walker(), Population(Walker(), size=2)

    class Large(Network):
        other, many, one = Walker(), Population(Walker(), size=4), Walker()
        noise = On(Rate(3))

    small, large = simulate(Small, 5, seed=1).final, simulate(Large, 5, seed=1).final
    assert small["one.x"] == large["one.x"] != large["other.x"]
    assert np.array_equal(small["many.x"], large["many.x"][:2])


if __name__ == "__main__":
    print(digest())
