"""`explain` puts each population in the right row of the cost table, and names the cause."""

import linecache
from pathlib import Path

import pytest

from habm import (
    Couple, Entity, Every, Flow, Guard, InPort, Input, Mode, Network, On, OutPort, Param,
    Population, Rate, Stock, Var, count, explain, index, load, mean, total,
)  # fmt: skip
from habm.lowering import model as lowering

EXAMPLES = Path(__file__).parents[1] / "examples"


def rows(model):
    return [finding.row for finding in explain(model).findings]


def line_of(finding):
    return linecache.getline(finding.location.file, finding.location.line).strip()


class Tank(Entity):
    supply, level = Input(1), Stock(0)
    filling, full = Mode(), Mode()
    inflow = Flow(supply, target=level, during=filling)
    top = filling.to(full, Guard(level >= 1))


def farm(source, **options):
    class Farm(Network):
        rain, quota = Stock(1), Param(2)
        drying = Flow(rain, source=rain)
        tanks = Population(Tank(), size=10)
        pipe = Couple(source(rain, quota, tanks), tanks.supply, **options)

    return Farm


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (lambda rain, quota, tanks: quota, {}, [1]),
        (lambda rain, quota, tanks: rain, {}, [2]),
        (lambda rain, quota, tanks: count(tanks.full), {}, [5]),
        (lambda rain, quota, tanks: count(tanks.full), {"every": 1}, [2]),
        (lambda rain, quota, tanks: mean(tanks.level), {}, [5]),
        (lambda rain, quota, tanks: mean(tanks.level), {"every": 1}, [6, 2]),
    ],
)
def test_the_coupling_decides_the_row(source, options, expected):
    findings = explain(farm(source, **options)).findings
    assert [finding.row for finding in findings] == expected
    for finding in findings:
        assert line_of(finding).startswith("tanks =" if finding.row == 1 else "pipe =")
        assert bool(finding.advice) == (finding.row >= 5)


def test_islands_say_what_they_hold_and_read():
    weather, tanks = explain(farm(lambda rain, quota, tanks: rain * quota)).islands
    assert (weather.entities, weather.each, weather.stocks) == (("Farm",), None, ("rain",))
    assert (tanks.each, tanks.stocks, tanks.conditions) == (
        "tanks",
        ("tanks.level",),
        ("tanks.top",),
    )
    assert (tanks.reads, tanks.row, weather.reads, weather.row) == (("rain",), 2, (), 1)


def town(event):
    class Person(Entity):
        frailty, germs = Param(1), Input(0)
        well, ill = Mode(), Mode()
        sicken = well.to(ill, event(frailty, germs))

    class Town(Network):
        water = Stock(1)
        people = Population(Person(frailty=1 + index, germs=water), size=10)
        shedding = Flow(count(people.ill), target=water)

    return Town


def test_a_hazard_is_cheap_only_as_a_product():
    explanation = explain(town(lambda own, shared: Rate(own * shared)))
    [island], [finding] = explanation.islands, explanation.findings
    assert (island.hazards, island.row, finding.row) == (("people.sicken",), 3, 3)
    assert "count(people.ill)" in island.reads
    [finding] = explain(town(lambda own, shared: Rate(shared**own))).findings
    assert finding.row == 5 and "'people.germs'" in finding.reason and "water" in finding.reason


@pytest.mark.parametrize(
    ("shortcut", "event", "row"),
    [
        ("channels", lambda own, shared: Rate(own * shared), 3),
        ("ladders", lambda own, shared: Guard(shared >= own), 4),
    ],
)
def test_it_follows_what_the_engine_does(monkeypatch, shortcut, event, row):
    assert rows(town(event)) == [row]
    monkeypatch.setattr(lowering, "SHORTCUTS", lowering.SHORTCUTS - {shortcut})
    assert rows(town(event)) == [5]


def test_an_edge_that_sums_stocks_visits_every_member():
    def survey(quantity):
        class Farm(Network):
            stored = Var(0)
            tanks = Population(Tank(), size=10)
            measure = On(Every(1), reset={stored: quantity(tanks)})

        return Farm

    [finding] = explain(survey(lambda tanks: total(tanks.level))).findings
    assert finding.row == 6 and line_of(finding).startswith("measure =")
    assert rows(survey(lambda tanks: count(tanks.full))) == [1]


@pytest.mark.parametrize(("to", "row"), [("all", 6), ("one", 1)])
def test_a_broadcast_visits_every_member(to, row):
    class Talker(Entity):
        say, hear = OutPort(), InPort()
        speak, listen = On(Rate(1), out=say), On(hear)

    class Party(Network):
        guests = Population(Talker(), size=10)
        talk = Couple(guests.say, guests.hear, to=to)

    assert rows(Party) == [row]


def test_a_model_without_flows_or_populations_has_nothing_to_report():
    explanation = explain(load(f"{EXAMPLES}/waiting_line.py:Teller"))
    assert (explanation.islands, explanation.findings) == ([], [])
    assert "nothing changes between events" in explanation


def test_the_command_blames_the_waiting_line_on_its_view(habm_command):
    path = EXAMPLES / "waiting_line.py"
    [finding] = explain(load(path)).findings
    assert finding.row == 5 and line_of(finding).startswith("view =")
    outcome = habm_command("explain", path)
    assert (outcome.status, outcome.err) == (0, "")
    for part in "O(N) per event", f"py:{finding.location.line}", "teller.line.length", "every=":
        assert part in outcome.out
