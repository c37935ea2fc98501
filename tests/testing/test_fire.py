"""`fire` takes one edge, and only that one, as the engine would."""

import pytest
from pytest import approx

from habm import (
    After, At, Becomes, Couple, Entity, Every, Guard, InPort, Input, Mode, Network, On, OutPort,
    Param, Population, Queue, Rate, Ref, Stock, Var, create, now,
)  # fmt: skip
from habm.random import chance
from habm.testing import Sent, fire


class Ball(Entity):
    h, v = Stock(10), Stock(0)
    flying, resting = Mode(rates={h: v, v: -9.81}, invariant=h >= 0), Mode(final=True)
    lands = Guard(h < 0)
    bounce = flying.to(flying, lands, only_if=v < -1, reset={v: -0.8 * v})
    settle = flying.to(resting, lands, reset={v: 0})


def test_an_enabled_edge_gives_the_state_after_it():
    result = fire(Ball(h=0, v=-3), "bounce")
    assert (result.enabled, result.mode, result.sent, result.reason) == (True, "flying", [], "")
    assert result.state == approx({"h": 0, "v": 2.4, "flying": 1, "resting": 0, "mode": "flying"})
    assert (result.before["h"], result.before["v"]) == (0, -3)
    assert fire(Ball(h=0, v=-0.5), Ball.settle).mode == "resting"


@pytest.mark.parametrize(
    ("state", "edge", "reason"),
    [
        ({"h": 1, "v": -3}, "bounce", "'h < 0 and v < −1' does not hold."),
        ({"h": 0, "v": 3}, "settle", "'h < 0' does not hold."),
        ({"h": 0, "v": -3}, "settle", "The edge 'bounce' takes the event first."),
        ({"h": -1, "v": -0.5}, "bounce", "The edge 'settle' takes the event first."),
        ({"h": -1, "v": -3, "mode": "resting"}, "bounce", "Ball is in the mode 'resting'."),
    ],
)
def test_an_edge_that_is_not_enabled_changes_nothing_and_says_why(state, edge, reason):
    result = fire(Ball(**state), edge)
    assert not result and result.reason.startswith(reason)
    assert {name: result.state[name] for name in state} == state


def test_it_fires_once_and_no_other_edge_does():
    class Counter(Entity):
        n, other = Var(0), Var(0)
        low = Mode(invariant=n <= 0)
        first = On(Guard(other == 0), reset={other: 1}, order=-1)
        add = On(Guard(n >= 0), reset={n: n + 1})

    state = fire(Counter, "add").state
    assert (state["n"], state["other"]) == (1, 0)


@pytest.mark.parametrize("timer", [After(5), Every(3), At(7), At(-1), Rate(1e-9)], ids=str)
def test_a_timer_is_due_and_time_stands_still(timer):
    class Clock(Entity):
        x, rang, armed = Stock(0), Var(-1), Var(True)
        going = Mode(rates={x: 1})
        ring = going.stay(timer, only_if=armed, reset={rang: now})

    state = fire(Clock, "ring", start=2).state
    assert (state["rang"], state["x"]) == (2, 0)
    assert not fire(Clock(armed=False), "ring").enabled


def test_becomes_occurs_if_its_condition_holds():
    class Alarm(Entity):
        level = Input(0)
        ring = On(Becomes(level > 1), only_if=chance(1))

    assert [fire(Alarm(level=level), "ring").enabled for level in (1, 2)] == [False, True]


class Shop(Entity):
    stock, partner, line = Var(5), Ref(), Queue()
    order, close = InPort("amount", "seed"), InPort()
    ship, thank = OutPort("amount", "label"), OutPort()
    open, shut = Mode(), Mode()

    sell = open.stay(
        order,
        only_if=order.amount <= stock,
        reset={stock: stock - order.amount, partner: order.sender},
        out=[ship(amount=stock, label=order.seed, to=order.sender), thank],
    )
    wait = On(order, reset={line: line.plus(order.sender)})
    call = On(Guard(line.length > 0), out=thank(to=line.first), reset={line: line.rest})
    greet = On(At(1), out=thank(to=partner))
    end = open.to(shut, Guard(stock == 0), close)

    @On(order, order=1, only_if=False)
    def never(self, event):
        raise NotImplementedError


def test_a_message_has_its_fields_and_a_sender():
    result = fire(Shop, "sell", amount=2, seed="oak")
    assert (result.state["stock"], result.state["partner"]) == (3, "sender")
    assert result.sent == [Sent("ship", {"amount": 5, "label": "oak"}, "sender"), Sent("thank")]
    assert "thank" in result.sent and "close" not in result.sent and result.sent[0]["amount"] == 5
    assert fire(Shop, "sell", amount=9, seed=0).sent == []


def test_stand_ins_fill_queues_and_refs():
    joined = fire(Shop, "wait", amount=9, seed=0, sender="cy", line=["ann", "bo"])
    assert (joined.queues, joined.state["line"]) == ({"line": ["ann", "bo", "cy"]}, 3)
    called = fire(Shop, "call", line=["ann", "bo"])
    assert (called.sent, called.queues) == ([Sent("thank", to="ann")], {"line": ["bo"]})
    assert not fire(Shop, "call").enabled
    assert [fire(Shop, "greet", partner=p).sent[0].to for p in ("di", None)] == ["di", "nobody"]


def test_any_of_several_events_will_do():
    assert fire(Shop, "end").mode == "shut"


def test_a_python_action_runs_and_what_it_sends_is_seen():
    class Echo(Entity):
        total, hear, say = Var(1), InPort("x"), OutPort("x")

        @On(hear, out=say(x=0))
        def answer(self, event):
            self.total += event.x
            event.send(self.say, x=self.total, to=event.sender)
            event.send(self.say(x=event.time))

    result = fire(Echo, "answer", x=2, sender="ann", start=4)
    assert result.sent == [
        Sent("say", {"x": 0}),
        Sent("say", {"x": 3}, "ann"),
        Sent("say", {"x": 4}),
    ]


def test_the_seed_decides_a_random_target():
    class Coin(Entity):
        held, heads, tails = Mode(), Mode(), Mode()
        toss = held.to({heads: 0.5, tails: 0.5}, After(1))

    assert {fire(Coin, "toss", seed=seed).mode for seed in range(20)} == {"heads", "tails"}
    assert len({fire(Coin, "toss").mode for _ in range(20)}) == 1


class Cell(Entity):
    size, limit, split = Var(1), Input(0), OutPort("size")
    divide = On(Guard(size > limit), out=split(size=size / 2), reset={size: size / 2})


class Dish(Network):
    cap, mother = Param(4), Ref()
    one, cells, shop = Cell(), Population(Cell(), size=2), Shop()
    rule = Couple(cap, one.limit)
    birth = On(
        cells.split, do=create(cells, size=cells.split.size), reset={mother: cells.split.sender}
    )


def test_edges_of_an_executive_and_of_a_component():
    born = fire(Dish, "birth", size=7, sender=1)
    assert (list(born.state["cells.size"]), born.state["mother"]) == ([1, 1, 7], "cells[1]")
    assert not fire(Dish, "birth", size=7, sender=5).enabled
    assert not fire(Dish, "one.divide").enabled
    assert fire(Dish(cap=0.1), Dish.one.divide).state["one.size"] == 0.5
    assert fire(Dish, "shop.sell", amount=1, seed=0, sender="ann").state["shop.partner"] == "ann"


@pytest.mark.parametrize(
    ("model", "edge", "fields", "error", "text"),
    [
        (Ball, "bonce", {}, LookupError, "Did you mean 'bounce'"),
        (Ball, "bounce", {"h": 0}, TypeError, r"Set it on the model: Ball\(h=...\)"),
        (Shop, "sell", {"amount": 1}, TypeError, "with the fields 'amount', 'seed'"),
        (Shop, "sell", {"amont": 1}, TypeError, "Did you mean 'amount'"),
        (Shop, "call", {"line": "ann"}, TypeError, "a list of names"),
        (Dish, "cells.divide", {}, ValueError, r'fire\(Cell\(...\), "divide"\)'),
    ],
)
def test_mistakes(model, edge, fields, error, text):
    with pytest.raises(error, match=text):
        fire(model, edge, **fields)


def test_time_stands_still_when_the_start_is_left_to_the_model():
    class Dated(Entity, start=1990, until=2000):
        x = Stock(1)
        running = Mode(rates={x: 1})
        tick = On(Every(1))

    assert fire(Dated, "tick", start=None).state["x"] == 1
