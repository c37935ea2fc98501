"""Couplings, and the order in which messages, timers and conditions take their turns."""

import networkx as nx
import pytest
from pytest import approx

from habm import (
    After,
    At,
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
    ModelError,
    Network,
    On,
    OutPort,
    Param,
    Population,
    Ref,
    SimulationError,
    Stock,
    Var,
    ZenoError,
    destroy,
    index,
    now,
    simulate,
)  # fmt: skip
from habm.random import uniform


class Source(Entity):
    at, tag = Param(1), Param(1)
    say = OutPort("value")
    speak = On(At(at), out=say(value=tag))


class Sink(Entity):
    """``digits`` spells the values that it has heard, in order."""

    tag, digits, u = Param(0), Var(0), Input(-1)
    hear = InPort("value")
    note = On(hear, reset={digits: 10 * digits + hear.value})


class Peer(Entity):
    tag, digits = Param(index + 1), Var(0)
    say, hear = OutPort("value"), InPort("value")
    speak = On(After(1), out=say(value=tag))
    note = On(hear, reset={digits: 10 * digits + hear.value})


def sequence(run):
    return list(run.events["edge"].astype(str).str.split(".").str[-1])


def test_map_and_where_read_the_message_and_the_receiver():
    class Net(Network):
        source, sinks = Source(tag=2), Population(Sink(tag=index), size=4)
        wire = Couple(
            source.say,
            sinks.hear,
            where=sinks.tag >= source.say.value,
            map={"value": source.say.value + sinks.tag},
        )

    assert list(simulate(Net, 2).final["sinks.digits"]) == [0, 0, 4, 5]


def test_population_means_the_sender_when_only_the_sender_is_of_it():
    class Net(Network):
        sources, sink = Population(Source(tag=index + 1), size=4), Sink()
        wire = Couple(
            sources.say, sink.hear, where=sources.tag != 2, map={"value": 2 * sources.tag}
        )

    assert simulate(Net, 2).final["sink.digits"] == 268


def test_all_includes_the_sender_and_where_can_leave_it_out():
    class Everyone(Network):
        peers = Population(Peer(), size=3)
        wire = Couple(peers.say, peers.hear)

    class Others(Network):
        peers = Population(Peer(), size=3)
        wire = Couple(peers.say, peers.hear, where=peers != peers.say.sender)

    assert list(simulate(Everyone, 2).final["peers.digits"]) == [123] * 3
    assert list(simulate(Others, 2).final["peers.digits"]) == [23, 13, 12]


def test_via_follows_the_arrows():
    class Net(Network):
        peers = Population(Peer(), size=3)
        near = Links(peers, graph=nx.DiGraph([(0, 1), (0, 2), (1, 2)]))
        wire = Couple(peers.say, peers.hear, via=near)

    run = simulate(Net, 2)
    assert list(run.final["peers.digits"]) == [0, 1, 12]
    assert run.dropped["peers.say"] == 1


@pytest.mark.parametrize("linked", [False, True])
def test_one_is_uniform_and_never_the_sender(linked):
    class Caller(Entity):
        tag, heard = Param(index), Var(0)
        say, hear = OutPort(), InPort()
        speak = On(Every(1), only_if=index == 1, out=say)
        note = On(hear, reset={heard: heard + 1})

    class Net(Network):
        peers = Population(Caller(), size=5)
        near = Links(peers, graph=nx.complete_graph(5))
        wire = Couple(
            peers.say, peers.hear, to="one", where=peers.tag != 3, via=near if linked else None
        )

    heard = simulate(Net, 900, seed=1).final["peers.heard"]
    assert (heard[1], heard[3], heard.sum()) == (0, 0, 900)
    assert heard[::2] == approx([300] * 3, abs=4.5 * 200**0.5)


def test_one_reaches_nobody_when_the_sender_is_alone():
    class Net(Network):
        peers = Population(Peer(), size=1)
        wire = Couple(peers.say, peers.hear, to="one")

    run = simulate(Net, 2)
    assert (run.fired["peers.note"], run.dropped["peers.say"]) == (0, 1)


def test_delay_may_read_the_message_and_reorders():
    class Net(Network):
        sources, sink = Population(Source(tag=index + 1), size=3), Sink()
        wire = Couple(sources.say, sink.hear, delay=4 - sources.say.value)

    run = simulate(Net, 9)
    assert (run.final["sink.digits"], list(run.times("sink.note"))) == (321, [2, 3, 4])


def test_random_delay_is_drawn_for_each_message():
    class Net(Network):
        sources, sink = Population(Source(tag=0), size=300), Sink()
        wire = Couple(sources.say, sink.hear, delay=uniform(0, 1))

    times = simulate(Net, 3, seed=1).times("sink.note")
    assert len(set(times)) == 300
    assert times.mean() == approx(1.5, abs=4.5 / 3600**0.5)


def test_negative_delay_names_the_coupling():
    class Net(Network):
        source, sink = Source(), Sink()
        wire = Couple(source.say, sink.hear, delay=0.5 - now)

    with pytest.raises(SimulationError, match="wire"):
        simulate(Net, 2)


def test_receivers_are_chosen_at_sending_and_the_sender_may_be_gone():
    class Net(Network):
        sources, sink = Population(Source(at=[1, 2.5], tag=[1, 2]), size=2), Sink()
        open_, shut = Mode(), Mode()
        close = open_.to(shut, At(2), do=destroy(sources, where=sources.tag == 1))
        wire = Couple(sources.say, sink.hear, delay=3, during=open_)

    run = simulate(Net, 9)
    assert (run.final["sink.digits"], list(run.times("sink.note"))) == (1, [4])


def test_fields_may_hold_refs_and_strings():
    class Client(Entity):
        word = Var("")
        ask, answer = OutPort(), InPort("word")
        call = On(At(1), only_if=index == 1, out=ask)
        note = On(answer, reset={word: answer.word})

    class Desk(Entity):
        ask, forward = InPort(), OutPort("client")
        relay = On(ask, out=forward(client=ask.sender))

    class Expert(Entity):
        case, answer = InPort("client"), OutPort("word")
        reply = On(case, out=answer(word="<yes>", to=case.client))

    class Net(Network):
        clients, desk, expert = Population(Client(), size=3), Desk(), Expert()
        a = Couple(clients.ask, desk.ask)
        b = Couple(desk.forward, expert.case, delay=1)
        c = Couple(expert.answer, clients.answer)

    assert list(simulate(Net, 3).final["clients.word"]) == ["", "<yes>", ""]


def test_reply_finds_the_sender_through_nested_populations():
    class Asker(Entity):
        got = Var(0)
        ask, answer = OutPort("value"), InPort("value")
        call = On(After(1), out=ask(value=index + 1))
        note = On(answer, reset={got: 10 * got + answer.value})

    class Room(Network):
        ask, answer = OutPort("value"), InPort("value")
        askers = Population(Asker(), size=2)
        outward = Couple(askers.ask, ask, map={"value": askers.ask.value + 2 * index})
        inward = Couple(answer, askers.answer)

    class Echo(Entity):
        n = Var(1)
        ask, answer = InPort("value"), OutPort("value")
        reply = On(ask, out=answer(value=n, to=ask.sender), reset={n: n + 1})

    class House(Network):
        rooms, echo = Population(Room(), size=2), Echo()
        up = Couple(rooms.ask, echo.ask)
        down = Couple(echo.answer, rooms.answer)

    assert list(simulate(House, 2).final["rooms.askers.got"]) == [1, 2, 3, 4]


def test_own_ports_pass_inward_and_outward_with_delays():
    class Relay(Entity):
        hear, say = InPort("value"), OutPort("value")
        repeat = On(hear, out=say(value=hear.value + 1))

    class Box(Network):
        n, hear, say, relay = Var(0), InPort("value"), OutPort("value"), Relay()
        tally = On(hear, reset={n: n + 1})
        inward = Couple(hear, relay.hear, delay=1)
        outward = Couple(relay.say, say, delay=2, map={"value": 2 * relay.say.value})

    class Net(Network):
        source, box, sink = Source(), Box(), Sink()
        a = Couple(source.say, box.hear, delay=0.5)
        b = Couple(box.say, sink.hear)

    run = simulate(Net, 9)
    assert (run.final["sink.digits"], run.final["box.n"]) == (4, 1)
    assert list(run.times("sink.note")) == [4.5]


def test_message_to_an_empty_ref_reaches_nobody():
    class Writer(Entity):
        friend, say = Ref(), OutPort("value")
        write = On(At(1), out=say(value=1, to=friend))

    class Net(Network):
        writer, sink = Writer(), Sink()
        wire = Couple(writer.say, sink.hear)

    run = simulate(Net, 2)
    assert (run.fired["sink.note"], run.dropped["writer.say"]) == (0, 1)


def test_message_takes_one_edge_or_is_dropped():
    class Chooser(Entity):
        hear, ready = InPort("value"), Mode()
        anywhere = On(hear, only_if=hear.value <= 4)
        first = ready.stay(hear, only_if=hear.value <= 2)
        second = ready.stay(hear, only_if=hear.value <= 3)
        urgent = On(hear, only_if=hear.value <= 1, order=-1)

    class Net(Network):
        sources, chooser = Population(Source(at=index, tag=index + 1), size=5), Chooser()
        wire = Couple(sources.say, chooser.hear)

    run = simulate(Net, 9)
    assert [e for e in sequence(run) if e != "speak"] == ["urgent", "first", "second", "anywhere"]
    assert run.dropped["chooser.hear"] == 1


def test_timers_then_messages_then_conditions_within_each_order():
    class Busy(Entity):
        armed, done, say, hear = Var(0), Var(0), OutPort(), InPort()
        late = On(At(1), order=1)
        condition = On(Guard((armed == 1) & (done == 0)), reset={done: 1})
        message = On(hear)
        timer = On(At(1), out=say, reset={armed: 1})
        next_timer = On(At(1))
        urgent = On(Becomes(armed == 1), order=-1)

    class Net(Network):
        busy = Busy()
        wire = Couple(busy.say, busy.hear)

    expected = ["timer", "urgent", "next_timer", "message", "condition", "late"]
    assert sequence(simulate(Net, 2)) == expected


def test_message_has_the_order_of_its_sender():
    class Two(Entity):
        say = OutPort("value")
        slow = On(At(1), out=say(value=1), order=2)
        quick = On(At(1.5), out=[say(value=2), say(value=3)], order=-1)

    class Net(Network):
        two, sink = Two(), Sink()
        wire = Couple(two.say, sink.hear, delay=2 - now)
        between = On(At(2))

    run = simulate(Net, 3)
    assert run.final["sink.digits"] == 231
    assert sequence(run)[2:] == ["note", "note", "between", "note"]


@pytest.mark.parametrize("event", [lambda: At(1), lambda: Becomes(now >= 1)])
def test_executive_then_components_then_members_then_edges(event):
    class Leaf(Entity):
        z = On(event())
        a = On(event())

    class Inner(Network):
        leaf = Leaf()
        inner = On(event())

    class Net(Network):
        many, one = Population(Inner(), size=2), Leaf()
        top = On(event())

    assert sequence(simulate(Net, 2)) == ["top", *["inner", "z", "a"] * 2, "z", "a"]


def test_sampling_on_an_event_and_during_a_mode():
    class Net(Network):
        source, by_port, by_time, gated = Source(at=2), Sink(), Sink(), Sink()
        shut, open_ = Mode(), Mode()
        opens, shuts = shut.to(open_, At(1)), open_.to(shut, At(4))
        a = Couple(now + 10, by_port.u, on=source.say)
        b = Couple(now + 10, by_time.u, on=At(1, 3))
        c = Couple(now + 10, gated.u, every=2, during=open_)

    run = simulate(Net, 5, dt=1, record=["by_port.u", "by_time.u", "gated.u"])
    assert list(run["by_port.u"]) == [10, 10, 12, 12, 12, 12]
    assert list(run["by_time.u"]) == [10, 11, 11, 13, 13, 13]
    assert list(run["gated.u"][[0, 2, 3, 4, 5]]) == [-1, 12, 12, -1, -1]


def test_input_given_as_a_value_is_a_coupling():
    class Tank(Entity):
        u, x = Input(0), Stock(0)
        fill = Flow(u, target=x)

    class Net(Network):
        level = Var(1)
        tank, tanks = Tank(u=level), Population(Tank(u=level * index), size=3)
        rise = On(At(1), reset={level: 3})

    final = simulate(Net, 2).final
    assert [final["tank.x"], *final["tanks.x"]] == approx([4, 0, 4, 8])


def test_ring_of_ports_without_an_edge_does_not_hang():
    with pytest.raises((ZenoError, ModelError), match="(?i)loop|back|through"):

        class Pipe(Network):
            hear, say = InPort("value"), OutPort("value")
            through = Couple(hear, say)

        class Net(Network):
            source, pipe = Source(), Pipe()
            start = Couple(source.say, pipe.hear)
            back = Couple(pipe.say, pipe.hear)

        simulate(Net, 2)


def test_arithmetic_on_a_string_in_a_field_is_an_error():
    with pytest.raises((ModelError, SimulationError), match="note|wire"):

        class Net(Network):
            say, sink = OutPort("value"), Sink()
            wire = Couple(say, sink.hear)
            speak = On(At(1), out=say(value="one"))

        simulate(Net, 2)
