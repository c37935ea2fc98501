"""Python actions."""

import traceback

import networkx as nx
import pytest
from pytest import approx
from scipy import stats

from habm import (
    After,
    At,
    Aux,
    Becomes,
    Couple,
    Entity,
    Every,
    Flow,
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
    Ref,
    SimulationError,
    Stock,
    Var,
    count,
    create,
    index,
    simulate,
)  # fmt: skip


class Worker(Entity):
    tag, got, seen = Param(index), Var(0), Input(0)
    hello, mail = OutPort("size"), InPort("value")
    new, old = Mode(), Mode()
    greet = On(After(0), out=hello(size=10 - tag))
    read = On(mail, reset={got: 10 * got + mail.value})


def test_action_reads_the_state_after_the_reset_and_before_the_new_mode():
    seen = []

    class Tank(Entity):
        k, x, word = Param(2), Stock(0), Var("a")
        fill, double = Flow(k, target=x), Aux(2 * x)
        first, second = Mode(), Mode()

        @first.to(second, At(11), reset={word: "b"})
        def look(self, event):
            seen.extend([event.time, self.k, self.x, self.fill, self.double, self.word])
            seen.extend([self.mode, self.second, event.message])

    simulate(Tank, 12, start=10)
    assert seen == [11, 2, 2, 2, 4, "b", "first", False, None]


def test_writes_are_seen_at_once_by_flows_guards_and_timers():
    class Tank(Entity):
        x, speed, due, double = Stock(0), Var(1), Var(9), Var(0)
        fill, twice = Flow(speed, target=x), Aux(2 * x)
        full, ring = On(Becomes(x >= 7)), On(At(due))

        @On(At(1))
        def boost(self, event):
            self.x += 2
            self.speed, self.due = 4, 2.5
            self.double = self.twice

    run = simulate(Tank, 3)
    assert (run.final["x"], run.final["double"]) == approx((11, 6))
    assert [*run.times("full"), *run.times("ring")] == approx([2, 2.5])


def test_action_of_an_edge_into_a_final_mode_runs_and_sends():
    class Leaver(Entity):
        x, bye = Var(3), OutPort("value")
        here, gone = Mode(), Mode(final=True)

        @here.to(gone, At(1))
        def leave(self, event):
            event.send(self.bye, value=self.x)

    class Firm(Network):
        leavers, worker = Population(Leaver(), size=2), Worker(tag=0)
        wire = Couple(leavers.bye, worker.mail)

    final = simulate(Firm, 2).final
    assert (final["worker.got"], len(final["leavers.x"])) == (33, 0)


def test_queues_refs_and_messages():
    class Firm(Network):
        line, last, letter = Queue(), Ref(), OutPort("value")
        workers = Population(Worker(), size=3)
        post = Couple(letter, workers.mail)

        @On(workers.hello)
        def note(self, event):
            self.line = self.line.plus(event.sender, key=event.size)
            self.last = event.message.sender

        @On(At(1))
        def write(self, event):
            for place, worker in enumerate(self.line, 1):
                event.send(self.letter, value=place, to=worker)
            self.line = self.line.without(self.last).rest
            event.send(self.letter(value=len(self.line) + 6, to=self.line.first))
            event.send("letter", value=9)

    assert list(simulate(Firm, 2).final["workers.got"]) == [379, 29, 19]


def test_structure():
    seen = []

    class Firm(Network):
        workers, retired = Population(Worker(), size=2), Population(Worker())
        near = Links(workers)
        view = Couple(count(workers, via=near), workers.seen)

        @On(At(1))
        def grow(self, event):
            newest = event.create(self.workers, 3, got=5, mode="old")
            for worker in list(self.workers)[:-1]:
                event.link(self.near, newest, worker)
            event.unlink(self.near, self.workers[2], newest)
            first = self.workers[0]
            event.destroy(first)
            event.move(self.workers[0], self.retired)
            seen.extend([bool(first), [w.tag for w in self.near[newest]], newest.seen, newest.mode])

        @On(At(2))
        def shuffle(self, event):
            event.rewire(self.near, nx.path_graph(len(self.workers)))

    final = simulate(Firm, 3).final
    assert seen == [False, [3], 1, "old"]
    assert (list(final["workers.seen"]), list(final["retired.tag"])) == ([1, 2, 1], [1])


def test_action_runs_with_do():
    class Firm(Network):
        workers, n = Population(Worker()), Var(0)

        @On(Every(1), do=create(workers))
        def hire(self, event):
            self.n += 1

    final = simulate(Firm, 3).final
    assert (final["n"], len(final["workers.tag"])) == (3, 3)


def test_rng_is_seeded_and_fresh_for_each_action():
    def draws(seed):
        values = []

        class Die(Entity):
            @On(Every(1))
            def roll(self, event):
                values.extend([event.rng.random(), event.rng.random()])

        class Cup(Network):
            dice = Population(Die(), size=5)

        simulate(Cup, 20, seed=seed)
        return values

    values = draws(1)
    assert values == draws(1) != draws(2)
    assert len(set(values)) == 200
    assert stats.kstest(values, "uniform").pvalue > 7e-6


def test_exception_names_entity_edge_and_time_and_keeps_its_traceback():
    class Part(Entity):
        tag = Param(index)

        @On(At(2.5))
        def divide(self, event):
            return 1 / (self.tag - 1)

    class Machine(Network):
        parts = Population(Part(), size=3)

    with pytest.raises(SimulationError) as failure:
        simulate(Machine, 3)
    assert all(word in str(failure.value) for word in ("parts[1]", "divide", "2.5"))
    assert isinstance(failure.value.__cause__, ZeroDivisionError)
    assert "1 / (self.tag - 1)" in "".join(traceback.format_exception(failure.value))


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda self, event: self.levl, "level"),
        (lambda self, event: setattr(self, "k", 1), "'k'"),
        (lambda self, event: setattr(self, "level", "high"), "level"),
        (lambda self, event: setattr(self, "level", float("nan")), "NaN"),
        (lambda self, event: setattr(self.worker, "got", 1), "message"),
        (lambda self, event: setattr(self, "line", self.line.rest), "empty"),
        (lambda self, event: self.line.first, "empty"),
        (lambda self, event: event.send("say"), "value"),
        (lambda self, event: event.sender, "No message"),
        (lambda self, event: event.create("workers", -1), "-1"),
        (lambda self, event: event.create("workers", gott=1), "got"),
        (lambda self, event: event.destroy(self.worker), "member"),
        (lambda self, event: event.move(self, "workers"), "member"),
    ],
)
def test_mistakes_in_an_action(mistake, words):
    class Firm(Network):
        k, level, line, say = Param(1), Stock(0), Queue(), OutPort("value")
        worker, workers = Worker(tag=0), Population(Worker())

        @On(At(1))
        def act(self, event):
            mistake(self, event)

    with pytest.raises(SimulationError, match=words):
        simulate(Firm, 2)
