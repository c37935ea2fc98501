"""Delays and arrays are drawn among the stocks and flows."""

from habm import Aux, Entity, Flow, Network, Param, Stock, describe, draw
from habm.diagrams.viewing import Request
from habm.library import (
    AgeingChain, AuxArray, Conveyor, Dimension, FlowArray, Lookup, MaterialDelay, ParamArray,
    PipelineDelay, Sink, Smooth, Source, StockArray, Trend,
)  # fmt: skip

age, region = Dimension("age", ["young", "old"]), Dimension("region", ["north", "south"])


class Brewery(Entity):
    cellar, spoilt = Stock(40), Stock(0)
    urgency = Lookup(cellar, [0, 80], [2, 0])
    expected, growth = Smooth(urgency, 3), Trend(cellar, 3)
    brewing = MaterialDelay(expected, 2, order=3)
    maturing = Conveyor(brewing, 3, decay=0.1, target=cellar, leak_to=spoilt)
    shipping = PipelineDelay(1 + growth, 1, source=cellar)


class Country(Entity):
    fertility, buried = Param(0.04), Stock(0)
    mortality = ParamArray([0.01, 0.1], over=age)
    people = AgeingChain(5, (age, region), times=[15, 45], target=buried)
    homes = StockArray([1, 2], over=region)
    births = FlowArray(fertility * people["old"], target=people["young"])
    deaths = FlowArray(mortality * people, source=people, target=buried)
    arrivals = Flow(1, target=people["old", "south"])
    crowding, everyone = AuxArray(people.sum(age) / homes), Aux(people.sum())


def continuous(model, **options):
    (figure,) = Request(model, **options).figures("habm")
    (panel,) = figure.all_panels()
    assert panel.role == "continuous"
    return panel


def name(node):
    return node.lines[0].text if node.lines else "cloud"


def arrows(panel, role):
    return {(name(arrow.tail), name(arrow.head)) for arrow in panel.arrows if arrow.role == role}


def texts(panel):
    return {name(node): " | ".join(line.text for line in node.lines[1:]) for node in panel.nodes}


def test_delays_are_boxes_in_one_pipe():
    panel = continuous(Brewery(**{"brewing.time": 7}))
    line = "cloud brewing.inflow brewing brewing.outflow maturing maturing.outflow cellar".split()
    line += "shipping.inflow shipping shipping.outflow cloud".split()
    leak = {("maturing", "maturing.leak"), ("maturing.leak", "spoilt")}
    assert arrows(panel, "pipe") == set(zip(line, line[1:], strict=False)) | leak
    assert arrows(panel, "influence") == {
        ("cellar", "urgency"), ("urgency", "expected"), ("expected", "brewing.inflow"),
        ("cellar", "growth"), ("growth", "shipping.inflow"),
    }  # fmt: skip
    assert texts(panel)["brewing"] == "MaterialDelay | order = 3 | time = 7"


def test_an_array_is_one_box_or_valve():
    panel = continuous(Country)
    stocks = {name(node): node.symbol for node in panel.nodes if node.role == "stock"}
    assert stocks == {"buried": "", "people": "AgeingChain", "homes": "StockArray"}
    assert {tail for tail, head in arrows(panel, "pipe") if head in ("people", "buried")} == {
        "births", "arrivals", "deaths", "people.outflow",
    }  # fmt: skip
    shown = texts(panel)
    assert shown["births"] == "over region | fertility · people[old]"
    assert shown["homes"] == "over region | initial = [1, 2]"
    assert shown["crowding"] == "over region | value = sum(people, age) / homes"
    assert shown["everyone"] == "= sum(people)"
    assert {("people", "crowding"), ("mortality", "deaths")} < arrows(panel, "influence")


def test_they_are_drawn_and_described_beside_a_flowchart_and_unfolded():
    class Both(Network):
        brewery, country = Brewery(), Country()
        belief = Smooth(brewery.shipping + country.people.sum(), 2)
        orders, done = Source(rate=belief), Sink()
        path = orders >> done

    assert "Conveyor" in draw(Both).svg and "people[old,south]" in str(describe(Both))
    assert "homes[north]" in draw(Country, unfold=True).svg
    assert "homes[north]" in draw(Country, unfold=["homes"]).svg
