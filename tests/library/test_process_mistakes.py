"""Each mistake in a flowchart is told with the name of the block and the modeller's line."""

import math

import pytest

import habm
from habm import Entity, InPort, ModelError, OutPort, Param, SimulationError, Var, library, simulate


class Job(Entity):
    work, mark = Param(1), Var(0)
    ask, hear = OutPort(), InPort()


def define(block, paths="path = start >> it >> out"):
    """A model in which the block is called 'it' and is on line 4. Its paths are on line 5."""
    text = f"""class Model(Network, until=20):
    jobs, crew, two, tick = Population(Job()), Pool(2), Param(2), Every(1)
    start, out = Source(jobs, interarrival=1), Sink()
    it = {block}
    {paths}"""
    names = {name: getattr(habm, name) for name in habm.__all__}
    names |= vars(habm.random) | vars(library) | {"Job": Job, "math": math}
    exec(compile(text, "model.py", "exec"), names)
    return names["Model"]


def message_for(*parts):
    with pytest.raises(ModelError) as mistake:
        define(*parts)
    return str(mistake.value)


NOT_NEGATIVE = "It must be a finite number, and not negative."


@pytest.mark.parametrize(
    ("block", "problem"),
    [
        ("Delay(1, capacity=-2)", f"has capacity=-2. {NOT_NEGATIVE}"),
        ("Line(math.nan)", f"has capacity=nan. {NOT_NEGATIVE}"),
        ("Delay(-1)", f"has time=-1. {NOT_NEGATIVE}"),
        ("Line(timeout=-1)", "has timeout=-1."),
        ("Delay('5')", "needs a number or an expression for time=, not '5'."),
        ("Delay(exponential)", "needs a number or an expression for time="),
        ("Delay(lambda: 3)", "needs a number or an expression for time="),
        ("Line(priority='high')", "needs a number or an expression for priority=, not 'high'."),
        ("Service(1, priority=math.nan)", "has NaN for priority=."),
        ("Hold(math.nan)", "has NaN for until=."),
        ("Line(reset={Var(0): math.nan})", "has NaN for reset=."),
        ("Source(jobs, at=1, values={'work': math.nan})", "has NaN for values=."),
        ("Source(jobs, at=1, values={'work': [math.nan]})", "has NaN for values=."),
        ("Service(1, server=2)", "has no option 'server'. Did you mean 'servers'?"),
        ("Service(1, timout=2)", "has no option 'timout'. Did you mean 'timeout'?"),
        ("Batch(2, capacity=3)", "has no option 'capacity'."),
        ("Service(1, servers=-1)", "has servers=-1."),
        ("Service(1, servers=math.inf)", "has no end of servers. Make it a Delay."),
        ("Service(1, servers=2, units=3)", "asks for 3 units, but it can never have more than 2."),
        ("Seize(crew, 5)", "asks for 5 units, but 'crew' can never have more than 2."),
        ("Seize(crew, 0)", "asks for 0 units. It must ask for more than none."),
        ("Seize({crew: 1}, 2)", "has units= as well as {pool: units}."),
        ("Seize(3)", "needs a Pool, or {pool: units}, not 3."),
        ("Service(1, 2, pool=crew)", "has both servers= and pool=."),
        ("Line(timeout=2)", "has no way out by 'timed_out'."),
        ("Line(balk=chance(0.1))", "has no way out by 'balked'."),
        ("Service(1, on_start=jobs.ask)", "cannot send to the OutPort 'jobs.ask'. For on_start="),
        ("Sink(on_enter=jobs.hear)", "removes each item before it could hear of 'jobs.hear'."),
        ("Exit(jobs.hear, on_exit=jobs.hear)", "has a port and on_exit="),
        ("Delay(1, add_work=jobs.ask)", "needs a field for the work in the port of add_work="),
        ("Delay()", "needs a finite time. To keep each item until it says that it is done"),
        ("Service(math.inf)", "needs a finite time."),
        ("Service(finish=jobs.hear)", "needs a port for finish="),
        ("Service(1, preempt=True)", "has preempt=True, but all items are equally urgent"),
        ("Enter(jobs.hear)", "needs a port to hear of its items"),
        ("Withdraw(jobs.ask, out)", "is to pull items out of the Sink 'out', where none stays."),
        ("Line(reset=3)", "needs reset={variable: value}."),
        ("Line(reset={jobs.mark: 3})", "cannot reset the Var 'jobs.mark'."),
        ("Line(reset={two: 3})", "cannot reset the Param 'two'."),
        (
            "Release(crew)",
            "releases 'crew', but items can reach it without having seized that: start >> it.",
        ),
        ("Release(3)", "needs a Pool, not 3."),
        ("Hold()", "needs until= or release=, or both."),
        ("Hold(tick)", "needs a condition for until=."),
        ("Hold(chance(0.5))", "cannot wait for a random condition."),
        ("Hold(release=now > 3)", "needs an event"),
        ("Batch(0)", "needs a size of 1 or more."),
        ("Batch(2)", "packs items that would never be let out: it >> out."),
        ("Batch(2, into=jobs)", "needs a Population of a Load for into="),
        ("Unbatch()", "can be reached by items that are no loads: start >> it."),
        ("Branch(a=1)", "needs two ways or more"),
        ("Branch(a=0.5, b=0.6)", "has probabilities that are negative or do not add up to 1."),
        ("Branch(a=0.5, b=True)", "needs probabilities for all its ways, or conditions"),
        ("Branch(a=now > 1, b=now <= 1)", "needs probabilities for all its ways, or conditions"),
        ("Branch(departures=0.5, b=0.5)", "cannot have a way called 'departures'."),
        ("Source()", "never creates an item."),
        ("Source(3)", "needs a population or a kind of entity for its items, not 3."),
        ("Source(rate=-1)", "has rate=-1."),
        ("Source(interarrival=0)", "needs an interarrival time above 0."),
        ("Source(rate=1, size=1.5)", "needs a whole number for size=."),
        ("Source(rate=1, on_enter=jobs.hear)", "has no option 'on_enter'."),
        ("Source(at=[1, two])", "needs plain numbers for at="),
        ("Source(at={1: -1})", "needs plain numbers for at="),
        (
            "Source(jobs, at=[1, 2], values={'work': [1]})",
            "has 1 values of 'work', one for each item, but 2 times.",
        ),
        (
            "Source(jobs, at=1, size=2, values={'work': [1]})",
            "has 1 values of 'work', one for each item, so it",
        ),
        (
            "Source(jobs, at=1, values={'work': [two]})",
            "needs plain numbers or strings for 'work'.",
        ),
    ],
)
def test_a_mistake_in_a_stage(block, problem):
    kind = block.partition("(")[0]
    assert message_for(block).startswith(f"model.py:4: The {kind} 'it' {problem}")


@pytest.mark.parametrize(
    ("block", "problem"),
    [
        ("Pool(-1)", "has size=-1."),
        ("Pool()", "needs a size, or shifts={time: units}, and not both."),
        ("Pool(1, period=8)", "has a period=, but no shifts=."),
        ("Pool(shifts=[1, 2])", "needs plain numbers for shifts="),
        ("Pool(shifts={0: -1})", "has a negative number of units in a shift."),
        ("Pool(shifts={0: 1, 9: 2}, period=8)", "has a shift that begins outside its period"),
        ("Pool(1, repair_time=1)", "needs both time_to_failure= and repair_time="),
        ("Pool(now, time_to_failure=1, repair_time=1)", "has units that break down, so its size"),
        ("WarmUp(-1)", "lasts -1."),
        ("Delay(1); other = it >> out", "has no way in."),
    ],
)
def test_a_mistake_beside_the_path(block, problem):
    kind = block.partition("(")[0]
    message = message_for(block, "path = start >> out")
    assert message.startswith(f"model.py:4: The {kind} 'it' {problem}")


@pytest.mark.parametrize(
    ("block", "paths", "message"),
    [
        (
            "Delay(1)",
            "a = start >> it; out = None",
            "4: The Delay 'it' has no way out. Lead its items to another stage, or to a Sink: "
            "some_name = it >> ...",
        ),
        (
            "Branch(a=0.5, b=0.5)",
            "p = start >> it; q = it.a >> out",
            "4: The Branch 'it' has no way out by 'b'.",
        ),
        (
            "Branch(a=0.5, b=0.5)",
            "p = start >> it >> out",
            "5: The Path 'p' goes on from 'it', which is no way out. It has 'it.a', 'it.b'.",
        ),
        (
            "Branch(a=0.5, b=0.5)",
            "p, q, r = start >> it, it.a >> it, it.b >> out",
            "4: The Branch 'it' is in a loop that has no place",
        ),
        (
            "Line()",
            "p = start >> it >> out; q = it.balked >> out",
            "5: The Path 'q' goes on from 'it.balked', which is no way out. "
            "Give 'it' capacity= or balk=.",
        ),
        (
            "Line()",
            "p = start >> out >> it",
            "5: The Path 'p' goes on from 'out', which is no way out. Items end there.",
        ),
        (
            "Line()",
            "p = start >> it >> start",
            "5: The Path 'p' leads into 'start', where items only begin.",
        ),
        (
            "Line()",
            "p = start >> it >> out; q = start >> out",
            "5: The Path 'q' gives 'start' a second way onward.",
        ),
        (
            "Line()",
            "p = start >> crew",
            "5: >> leads to a stage, such as a Line or a Sink, but here to the Pool 'crew'.",
        ),
        ("Line()", "start >> it >> out", "5: This Path of Model is not bound to a name"),
        (
            "Service(1)",
            "p = start >> it >> out; q = it.preempted >> out",
            "4: The Service 'it' has a path for items that are preempted, but nothing",
        ),
        (
            "Hold(release=tick)",
            "p = start >> it >> out; q = On(tick)",
            "4: The Hold 'it' waits for 'tick', and so does 'q'",
        ),
        (
            "Hold(release=jobs.ask)",
            "s = Seize(crew, on_exit=jobs.hear); p = start >> s >> it >> out",
            "4: The Hold 'it' waits for its items, but they take the units of 's' only as it "
            "opens. To let each keep its units until it is done, put a Line before the Hold, or "
            "replace the Hold by Delay(finish=port)",
        ),
        (
            "Hold(item.mark > 0)",
            "s, b = Seize(crew), Branch(x=0.5, y=0.5); p = start >> s >> b; "
            "q, r = b.x >> it >> out, b.y >> out",
            "4: The Hold 'it' waits for its items, but they take the units of 's' only as it",
        ),
        (
            "Hold(release=jobs.ask, on_enter=jobs.hear)",
            "p = start >> it >> out",
            "4: The Hold 'it' waits for its items, but on_enter= tells them only as it opens.",
        ),
        (
            "Withdraw(jobs.ask)",
            "p = start >> out; q = On(jobs.ask)",
            "4: The Withdraw 'it' waits for 'jobs.ask', and so does 'q'",
        ),
        (
            "Release(crew)",
            "s, b, u = Seize(crew), Batch(2), Unbatch(); p = start >> s >> b >> it >> u >> out",
            "4: The Release 'it' releases 'crew', but",
        ),
        (
            "Release(crew)",
            "s = Seize(crew, timeout=1); p, q = start >> s >> it >> out, s.timed_out >> it",
            "4: The Release 'it' releases 'crew', but",
        ),
        (
            "Batch(2)",
            "b = Batch(2, permanent=True); p = start >> it >> b >> out",
            "4: The Batch 'it' packs items that would never be let out: it >> b.",
        ),
        (
            "Delay(1)",
            "d, out = Delay(1), None; p = start >> it >> d >> it",
            "4: The Delay 'it' is in a circle with no way out ('it', 'd'), which 'start' fills "
            "without end.",
        ),
        (
            "Service(1, crew, units=2)",
            "s = Seize(crew); p = start >> s >> it >> out",
            "4: The Service 'it' asks for units of 'crew' for items that hold some already, from "
            "'s'. That makes 3, but it can never have more than 2.",
        ),
        (
            "Seize(crew)",
            "s, z = Seize(crew), Seize(crew); p = start >> s >> z >> it >> out",
            "4: The Seize 'it' asks for units of 'crew' for items that hold some already, from "
            "'s', 'z'. That makes 3",
        ),
        (
            "Service(1, crew, capacity=0)",
            "w = Service(1, crew); p = start >> w >> it >> out",
            "4: The Service 'it' has capacity=0, but items come straight from 'w', which takes or "
            "gives back units of 'crew' in the same step",
        ),
        (
            "Service(1, crew, capacity=0)",
            "s, d, r = Seize(crew), Delay(1), Release(crew); p = start >> s >> d >> r >> it >> out",
            "4: The Service 'it' has capacity=0, but items come straight from 'r'",
        ),
        (
            "Enter(jobs.ask)",
            "p = start >> out; e = Enter(jobs.ask); q, r = it >> out, e >> out",
            "5: The Enter 'e' waits for 'jobs.ask', and so does 'it'",
        ),
        (
            "WarmUp(1)",
            "p = start >> out; again = WarmUp(2)",
            "5: The WarmUp 'again' is the second in its network.",
        ),
    ],
)
def test_a_mistake_in_the_shape(block, paths, message):
    assert message_for(block, paths).startswith(f"model.py:{message}")


def test_a_warm_up_must_be_beside_its_stages():
    with pytest.raises(ModelError, match=r"mistakes.py:\d+: The WarmUp 'settle' does not reach"):

        class Chain(habm.Network):
            shops, settle = habm.Population(define("Line()")), library.WarmUp(5)


TOO_MANY = "an item asks for more units than its pool can ever have"


@pytest.mark.parametrize(
    ("block", "problem"),
    [
        ("Delay(1, capacity=2 - now)", "In it at time 2, capacity= is negative."),
        ("Service(1, servers=two - 3)", "In it at time 0, servers= is negative."),
        ("Seize(crew, item.work + 2)", f"In it at time 1, {TOO_MANY}"),
        ("Service(1, servers=two, units=3)", f"In it at time 0, {TOO_MANY}"),
        (
            "Service(1 - now)",
            "at time 2, the reset of 'it.in_service' by 'it.start' has a negative",
        ),
        ("Source(interarrival=2 - now * 3); more = it >> out", "an interarrival time is negative"),
        ("Source(jobs, rate=9, values={'work': [1]}); more = it >> out", "has run out of values"),
    ],
)
def test_a_mistake_that_shows_in_a_run(block, problem):
    model = define(block, "path = start >> out") if "more" in block else define(block)
    with pytest.raises(SimulationError) as failure:
        simulate(model, seed=1)
    assert str(failure.value).startswith("model.py:4: ") and problem in str(failure.value)


HOLDING = "s = Seize(crew); path = start >> s >> it >> out"
HOLDING_A_WHILE = "s, d = Seize(crew), Delay(1); path = start >> s >> d >> it >> out"
FORK = "path, a, b = start >> it, it.a >> out, it.b >> out"
BESIDE = "w = Service(1, it); path = start >> w >> out"


@pytest.mark.parametrize(
    ("parts", "problem"),
    [
        (["Delay(1 - now)"], "for the Delay 'it', has a negative delay, -1."),
        (["Line(timeout=-now)", "p, q = start >> it >> out, it.timed_out >> out"], "the Line 'it'"),
        (["Line(priority=log(-now))"], "for the Line 'it', has no value"),
        (["Branch(a=two, b=0.5)", FORK], "In it at time 0, the probabilities are negative or"),
        (["Branch(a=item.work, b=0.5)", FORK], "for the Branch 'it', has no value"),
        (["Pool(1, time_to_failure=two - 3, repair_time=1)", BESIDE], "'it.units.fail' has a neg"),
        (["Pool(1, time_to_failure=1, repair_time=-two)", BESIDE], "'it.units.mend' has a neg"),
        (["Service(1, crew, units=2 * item.work)", HOLDING], "In it at time 1, an item holds"),
        (["Service(1, crew, units=2 * item.work, capacity=0)", HOLDING_A_WHILE], TOO_MANY),
        (["Service(1, crew, units=3 * item.work, capacity=0)"], f"In it at time 1, {TOO_MANY}"),
    ],
)
def test_a_fault_is_told_at_the_block_whose_option_caused_it(parts, problem):
    with pytest.raises(SimulationError) as failure:
        simulate(define(*parts), seed=1)
    assert str(failure.value).startswith("model.py:4: ") and problem in str(failure.value)


@pytest.mark.parametrize(
    ("block", "paths"),
    [
        ("Sink()", "out = None; path = start >> it"),
        ("Batch(1, permanent=True)", "path = start >> it >> out"),
    ],
)
def test_a_block_cannot_remove_an_item_from_outside(block, paths):
    shop = define(block, f"come = InPort('item'); door = Enter(come); way = door >> it; {paths}")

    class Town(habm.Network):
        people, store = habm.Population(Job(), size=1), shop()
        send = OutPort("item")
        visit = habm.On(habm.At(0.5), out=send(item=people[0]))
        coming = habm.Couple(send, store.come)

    with pytest.raises(SimulationError, match=r"^model.py:4: .* 'it' cannot remove an item that"):
        simulate(Town, 5)


@pytest.mark.parametrize(
    ("options", "more"),
    [
        ("rate=1, limit=3", ""),
        ("at=[0, 1]", ""),
        ("rate=1", "pull = Withdraw(jobs.ask)"),
        ("rate=1", "eject = On(At(5), do=destroy(jobs[0]))"),
    ],
)
def test_a_circle_is_no_mistake_if_items_need_not_pile_up_in_it(options, more):
    paths = f"s = Source(jobs, {options}); p, q = start >> out, s >> it >> it; {more}"
    assert simulate(define("Delay(1)", paths), seed=1).final["it.departures"] > 0


def test_an_item_may_ask_for_more_of_a_pool_that_is_large_enough():
    model = define("Service(0.5, crew)", HOLDING)
    assert simulate(model).final["out.departures"] == 19
    with pytest.raises(SimulationError, match=r"model.py:4: In it at time 1, an item holds"):
        simulate(model(**{"crew.size": 1}))


def test_a_number_that_is_set_later_is_checked_too():
    model = define("Service(1, crew, units=2, capacity=3)")
    with pytest.raises(ModelError, match=r"it.capacity.*outside"):
        simulate(model(**{"it.capacity": -1}))
    with pytest.raises(SimulationError, match=f"model.py:4: In it at time 0, {TOO_MANY}"):
        simulate(model(**{"crew.size": 1}))
