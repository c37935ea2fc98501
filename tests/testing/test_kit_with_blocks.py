"""The test kit on blocks, keyed queues, observations and values read through refs."""

import pytest
from hypothesis import given, settings

from habm import (
    At, Block, Entity, Flow, Guard, Network, Observations, On, OutPort, Param, Population, Queue,
    Ref, Stock, Var, draw, now, simulate,
)  # fmt: skip
from habm.diagrams.viewing import Request
from habm.library import Branch, Service, Sink, Source
from habm.testing import (
    Coverage, Sent, assert_always, assert_response, assert_sequence, fire, states,
)  # fmt: skip


class Person(Entity):
    age = Param(30)


class Hall(Network):
    people = Population(Person(age=[10, 70]), size=2)
    line, guest, ages, call = Queue(), Ref(), Observations(), OutPort("due")
    middle = Var(0)
    is_senior = Guard(~guest.empty & (guest.age > 65))
    greet = On(is_senior, reset={ages: ages.plus(guest.age), guest: None})
    clear = On(At(1), out=call(due=line.first_key, to=line), reset={line: line.rest})
    judge = On(At(2), reset={middle: ages.quantile(0.5)})


class Office(Network, until=10):
    backlog = Stock(1)
    arrivals = Source(at=[1, 2])
    sort = Branch(rare=now > 100, usual=True)
    desk = Service(3, servers=backlog)
    done, other = Sink(), Sink()
    start, main, side = arrivals >> sort, sort.usual >> desk >> done, sort.rare >> other


def test_an_edge_reads_through_a_ref_to_a_member_or_a_stand_in():
    assert fire(Hall, "greet", guest="people[1]")
    assert not fire(Hall, "greet", guest="people[0]")
    assert fire(Hall, "greet", guest="ann", stand_ins={"ann": Person(age=66)})
    assert not fire(Hall, "greet", guest="ann", stand_ins={"ann": Person})


def test_a_message_to_a_keyed_queue_goes_to_each_who_was_in_it():
    result = fire(Hall, "clear", line={"ann": 7, "bo": 4})
    assert result.sent == [Sent("call", {"due": 4}, "bo"), Sent("call", {"due": 4}, "ann")]
    assert result.queues == {"line": ["ann"]}


def test_observations_can_be_stated():
    assert fire(Hall, "judge", ages=[1, 9, 4]).state["middle"] == 4


def test_a_block_s_edge_is_fired_by_its_dotted_name():
    result = fire(Office, "desk.start", **{"desk.items": ["ann", "bo"]})
    assert (result.before["desk.busy"], result.state["desk.busy"]) == (0, 1)
    assert result.queues["desk.items"] == ["bo"] and "._" not in "".join(result.queues)
    assert not fire(Office(backlog=0), "desk.start", **{"desk.items": ["ann"]})


def test_assertions_name_the_parts_of_blocks():
    assert_always(Office, Office.desk.length <= 1)
    assert_sequence(Office, [("desk.finish", 4), ("desk.finish", 7)], among="desk.finish")
    assert_response(Office, "desk.start", "desk.finish", within=3)
    with pytest.raises(AssertionError, match="at time 2, ") as caught:
        assert_always(Office, Office.desk.length < 1)
    assert "._" not in str(caught.value)


def test_a_member_s_condition_may_read_another_member():
    assert_always(Hall, Hall.people.age <= Hall.people[1].age, 0.5)
    with pytest.raises(AssertionError):
        assert_always(Hall, Hall.people.age <= Hall.people[0].age, 0.5)


def test_coverage_has_the_ways_not_taken_and_the_diagram_marks_their_block():
    with Coverage() as coverage:
        simulate(Office)
    (untaken,) = coverage.untaken(Office)
    assert untaken.startswith("arrivals.") and "rare" in untaken
    assert "Rule" not in coverage.report()
    figures = Request(Office, untaken=[untaken]).figures("habm")
    nodes = [n for panel in figures[0].panels for n in panel.nodes]
    assert [node.lines[0].text for node in nodes if node.is_untaken] == ["arrivals"]
    assert "not taken by any test" in draw(Office, untaken=[untaken]).svg


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(states(Office))
def test_states_keep_the_rules_of_blocks_and_leave_their_counters_alone(office):
    final = simulate(office, 0).final  # a negative number of servers would fail here
    assert final["backlog"] >= 0 == final["desk.departures"]


class Lag(Block):
    def __init__(self):
        self.level = Stock(2, range=(1, 3))
        self._closing = Flow(self.level, source=self.level)


class Sensor(Entity):
    reading = Lag()


def test_states_vary_the_parts_that_have_a_range():
    seen = set()

    @settings(max_examples=10, derandomize=True, deadline=None, database=None)
    @given(states(Sensor))
    def note(sensor):
        seen.add(simulate(sensor, 0).final["reading.level"])

    note()
    assert len(seen) > 3 and all(1 <= level <= 3 for level in seen)
