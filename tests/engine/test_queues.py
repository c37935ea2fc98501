"""Queues of entities."""

import numpy as np
import pytest
from pytest import approx

from habm import (
    After,
    At,
    Couple,
    Draw,
    Entity,
    Every,
    Guard,
    InPort,
    Mode,
    Network,
    On,
    OutPort,
    Param,
    Population,
    Queue,
    Rate,
    SimulationError,
    Var,
    create,
    index,
    simulate,
)  # fmt: skip
from habm.random import exponential


class Job(Entity):
    at, key, patience, expiry = Param(0), Param(0), Param(1e9), Param(1e9)
    join, leave, call, done = OutPort("key"), OutPort(), InPort(), OutPort("tag")
    alive, gone = Mode(), Mode(final=True)
    arrive = On(After(at), out=join(key=key))
    withdraw = On(After(patience), out=leave)
    expire = alive.to(gone, After(expiry))
    finish = alive.to(gone, call, out=done(tag=index))


class Desk(Entity):
    line, join, leave, call = Queue(), InPort("key"), InPort(), OutPort()
    note = On(join, reset={line: line.plus(join.sender, key=join.key)})
    strike = On(leave, reset={line: line.without(leave.sender)})
    serve = On(Every(1), only_if=line.length > 0, out=call(to=line.first), reset={line: line.rest})


@pytest.mark.parametrize("seed", range(4))
def test_queue_agrees_with_a_sorted_list(seed):
    rng, size, served = np.random.default_rng(seed), 60, []
    at, key = rng.uniform(0, 25, size), rng.integers(0, 4, size)
    patience, expiry = rng.uniform(0, 80, (2, size))

    job = Job(at=at, key=key, patience=patience, expiry=expiry)

    class Office(Network):
        jobs, desk = Population(job, size=size), Desk()
        a, b = Couple(jobs.join, desk.join), Couple(jobs.leave, desk.leave)
        c = Couple(desk.call, jobs.call)

        @On(jobs.done)
        def tally(self, event):
            served.append(event.tag)

    run = simulate(Office, 50, dt=1)
    expected, lengths = [], [0]
    for t in range(1, 51):
        line = [
            k
            for k in range(size)
            if at[k] < t < expiry[k] and not at[k] < patience[k] < t and k not in expected
        ]
        expected += sorted(line, key=lambda k: (key[k], at[k]))[:1]
        lengths.append(max(len(line) - 1, 0))
    assert served == expected
    assert list(run["desk.line.length"]) == lengths


def test_removed_entity_leaves_every_queue_and_guards_see_it():
    class Watcher(Entity):
        line, join = Queue(), InPort("key")
        idle, busy = Mode(), Mode()
        note = idle.to(busy, join, reset={line: line.plus(join.sender)})
        relax = busy.to(idle, Guard(line.length == 0))

    class Office(Network):
        jobs, watchers = Population(Job(expiry=2), size=1), Population(Watcher(), size=3)
        wire = Couple(jobs.join, watchers.join)

    assert list(simulate(Office, 3).times("watchers.relax")) == [2, 2, 2]


def test_changes_chain_and_read_the_state_before():
    class Office(Network):
        line, other, call = Queue(), Queue(), OutPort()
        jobs = Population(Job(), size=3)
        wire = Couple(call, jobs.call)
        note = On(jobs.join, reset={line: line.plus(jobs.join.sender)})
        rotate = On(At(1), reset={line: line.rest.plus(line.first)})
        shift = On(At(2), reset={line: line.rest, other: other.plus(line.first)})
        serve = On(At(3), out=[call(to=line.first), call(to=other.first)])
        digits = Var(0)
        tally = On(jobs.done, reset={digits: 10 * digits + jobs.done.tag})

    final = simulate(Office, 4).final
    assert (final["digits"], final["line.length"], final["other.length"]) == (21, 1, 0)


@pytest.mark.parametrize("part", ["first", "rest"])
def test_head_of_an_empty_queue_is_an_error(part):
    class Office(Entity):
        line, call = Queue(), OutPort()
        serve = (
            On(At(1), out=call(to=line.first))
            if part == "first"
            else On(At(1), reset={line: line.rest})
        )

    with pytest.raises(SimulationError, match="(?s)serve.*empty|empty.*serve"):
        simulate(Office, 2)


@pytest.mark.slow
def test_mm1_waiting_line():
    class Server(Desk):
        service = Draw(exponential(1))
        idle, busy = Mode(), Mode()
        serve = idle.to(
            busy,
            Guard(Desk.line.length > 0),
            out=Desk.call(to=Desk.line.first),
            reset={Desk.line: Desk.line.rest},
        )
        finish = busy.to(idle, After(service))

    class Office(Network):
        jobs, desk = Population(Job()), Server()
        a, b = Couple(jobs.join, desk.join), Couple(desk.call, jobs.call)
        arrive = On(Rate(0.5), do=create(jobs))

    lengths = simulate(Office, 200_000, dt=50, seed=1, log=False)["desk.line.length"]
    variance = 0.25 * (1 + 0.5 - 0.25) / 0.25
    assert lengths.mean() == approx(0.5, abs=4.5 * (variance / len(lengths)) ** 0.5)
