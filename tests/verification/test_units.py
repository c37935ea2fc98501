"""The units check, on faulty models and on sound ones, and the reading of a unit's text."""

import inspect
from pathlib import Path

import pint
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

from habm import (
    After, At, Aux, Couple, Draw, Entity, Every, Flow, Guard, InPort, Input, Mode, Network, On,
    OutPort, Param, Population, Rate, Stock, Var, count, create, exp, load, lookup, maximum, mean,
    now, opaque, sin, sqrt, total, where,
)  # fmt: skip
from habm.formalism.entity import specify
from habm.random import chance, exponential, uniform
from habm.units import UnreadableUnit, parse
from habm.verification.units import check_units

FILES = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))
EXAMPLES = [path for path in FILES if not path.name.startswith("test_")]


def findings(model, status="fault"):
    return [found for found in check_units(specify(model)) if found.status == status]


def blamed(model):
    assert findings(model, "unknown") == []
    return [finding.elements[0] for finding in findings(model)]


@pytest.mark.parametrize(
    ("text", "in_pint"),
    [
        ("m3/minute", "m**3/minute"), ("m³ s⁻¹", "m**3/s"), ("m s-2", "m/s**2"), ("kWh", "kWh"),
        ("J/kg K", "J/(kg*K)"), ("litres per Day", "liter/day"), ("square metres", "m**2"),
        ("m**0.5/minute", "m**0.5/minute"), ("m^(1/2)", "m**0.5"), ("%/year", "percent/year"),
        ("mg/dL", "mg/dL"), ("/week", "1/week"), ("kg·m/s^2", "N"), ("degF/h", "delta_degF/h"),
        ("°C/hr", "K/hour"), ("Dmnl", ""), ("kW*h/m*s", "kW*h/m*s"), ("MONTHS", "month"),
    ],
)  # fmt: skip
def test_physical_units_are_what_pint_makes_of_their_plain_spelling(text, in_pint):
    truth = pint.get_application_registry().Quantity(1.0, in_pint).to_root_units()
    assert parse(text).dimensions == approx(dict(truth.dimensionality))
    assert parse(text).scale == approx(truth.magnitude)


@pytest.mark.parametrize(
    ("one", "other", "ratio"),
    [
        ("person", "People", 1), ("widgets", "widget", 1), ("city", "cities", 1),
        ("box", "boxes", 1), ("bus", "buses", 1), ("units", "unit", 1), ("$", "USD", 1),
        ("k$", "dollars", 1000), ("$/person-day", "$/(person*day)", 1), ("quarter", "month", 3),
        ("million people", "1000 person", 1000), ("cases/1000 person", "case/person", 0.001),
    ],
)  # fmt: skip
def test_undeclared_words(one, other, ratio):
    quotient = parse(one) / parse(other)
    assert (quotient.dimensions, quotient.scale) == ({}, approx(ratio))


@pytest.mark.parametrize(
    "pair",
    "diagnosis/diagnoses analysis/analyses crisis/crises axis/axes knife/knives half/halves "
    "wolf/wolves life/lives leaf/leaves midwife/midwives woman/women fisherman/fishermen "
    "grandchild/grandchildren tooth/teeth index/indices criterion/criteria fungus/fungi "
    "larva/larvae bacterium/bacteria quiz/quizzes new_diagnosis/new_diagnoses "
    "olive/olives valve/valves specimen/specimens taxi/taxis slice/slices virus/viruses".split(),
)
def test_a_plural_is_its_singular(pair):
    assert all(parse(word).counted for word in pair.split("/")) and not parse(pair).dimensions


def test_words_that_look_alike_stay_apart():
    assert all(parse(pair).dimensions for pair in ("tax/taxi", "safe/save", "bed/beer"))


def test_everyday_words_are_not_read_as_a_prefix_and_a_unit():
    words = "unit cat cars ants rat pig fish mat cycle pcs person widget".split()
    dimensions = [tuple(parse(word).counted) for word in words]
    assert all(dimensions) and len(set(dimensions)) == len(words)


@pytest.mark.parametrize(
    "text",
    ["9**9**9", "1/0", "0", "m**1e400", "km**100*km**100", "(" * 150, "m" * 10**6, "m**", "m+s",
     "m**(1/0)", "open('made', 'w')", "m**-(1)", "{}"],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_text_that_is_no_unit_is_refused(text):
    with pytest.raises(UnreadableUnit):
        parse(text)


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(
    st.text() | st.lists(st.sampled_from("m km degC ** ( ) / - 2 1e9 ² $ per".split())).map("".join)
)
def test_any_text_is_read_or_refused(text):
    try:
        assert parse(text).scale > 0
    except UnreadableUnit as refusal:
        assert str(refusal)


def filling(rate, level, time):
    class Tank(Entity, time_unit=time):
        supply, volume = Param(1, unit=rate), Stock(0, unit=level)
        inflow = Flow(supply, target=volume)

    return Tank


@pytest.mark.parametrize(
    ("rate", "level", "time", "is_sound"),
    [
        ("litre/minute", "litre", "minute", True), ("litre/hour", "litre", "minute", False),
        ("litre/minute", "m3", "minute", False), ("m3/hour", "m3", "hours", True),
        ("dm**3/min", "L", "minute", True), ("kg/s", "m", "s", False), ("m", "m", "s", False),
        ("people/day", "person", "day", True), ("widget/day", "person", "day", False),
        ("1/day", "person", "day", False), ("%/day", "1", "day", False), ("K/h", "degC", "h", True),
        ("degC/h", "degC", "h", True), ("degF/h", "degC", "h", False), ("€/day", "$", "day", False),
        ("m/tick", "m", "tick", True), ("m/s", "m", "tick", False), (None, "m", "s", True),
        ("m/s", None, "day", True), ("m/s", "m", None, True), ("m/tick", "m", None, True),
        ("m", "m", None, False), ("kg/s", "m", None, False),
    ],
)  # fmt: skip
def test_a_flow_is_in_its_stock_per_unit_of_time(rate, level, time, is_sound):
    assert blamed(filling(rate, level, time)) == ([] if is_sound else ["inflow"])


def test_a_finding_names_the_line_the_elements_and_the_factor():
    (finding,) = findings(filling("litre/hour", "litre", "minute"))
    assert (finding.location.file, finding.check) == (__file__, "units")
    assert finding.location.line == inspect.getsourcelines(filling)[1] + 3
    assert finding.elements == ("inflow", "supply", "volume")
    assert finding.counterexample == {"found": "litre/hour", "expected": "litre/minute"}
    assert finding.message == (
        "Tank.inflow changes 'volume' at a rate in litre/hour, where it needs litre/minute."
    )
    assert finding.remedy.endswith("multiply the value in litre/hour by 1/60.")


class Quantities(Entity, time_unit="minute"):
    level, mass = Stock(1, unit="m"), Stock(1, unit="kg")
    mark, wait, long_wait = Param(1, unit="cm"), Param(1, unit="min"), Param(1, unit="hour")
    hourly, arrivals = Param(1, unit="1/hour"), Param(1, unit="customers/minute")
    warmth, kelvin, band = Stock(1, unit="degC"), Param(1, unit="K"), Param(1, unit="delta_degC")
    share, plain, kept = Param(1, unit="%"), Param(1), Var(0, unit="m")
    speed = Aux(level / wait)
    moving = Mode()


Q = Quantities


def with_element(make):
    return type("Case", (Quantities,), {"element": make()})


@pytest.mark.parametrize(
    "make",
    [
        lambda: On(Guard(Q.level > Q.mark)),
        lambda: On(At(1), only_if=Q.level == Q.mass),
        lambda: On(At(1), reset={Q.kept: Q.mark}),
        lambda: On(At(1), reset={Q.kept: -Q.speed}),
        lambda: On(At(1), reset={Q.kept: Q.kept + 2 + Q.mass}),
        lambda: On(After(Q.long_wait)),
        lambda: On(After(exponential(1 / Q.hourly))),
        lambda: On(Every(5, first=Q.mark)),
        lambda: On(Rate(Q.hourly)),
        lambda: On(Rate(1 / Q.long_wait)),
        lambda: On(Rate(Q.wait)),
        lambda: On(Guard(now >= Q.long_wait)),
        lambda: On(Guard(Q.warmth > Q.kelvin)),
        lambda: On(At(1), only_if=chance(Q.share)),
        lambda: Mode(rates={Q.mass: Q.speed}),
        lambda: Mode(invariant=abs(Q.level) <= maximum(Q.mark, 0)),
        lambda: Flow(1, source=Q.level, target=Q.mass),
        lambda: Flow(Q.hourly * Q.level, source=Q.level),
        lambda: Flow(Q.moving * Q.speed * sin(now), target=Q.mass),
        lambda: Aux(sqrt(Q.level), unit="m"),
        lambda: Aux(exp(-now / Q.long_wait)),
        lambda: Aux(where(Q.moving, Q.level, Q.mass)),
        lambda: Aux(lookup(Q.level + Q.mass, [0], [1])),
        lambda: Draw(uniform(Q.wait, Q.long_wait)),
        lambda: Stock(Q.mark, unit="m"),
    ],
    ids=lambda make: inspect.getsource(make).split(":", 1)[1].strip(),
)
def test_one_disagreement_gives_one_fault(make):
    assert blamed(with_element(make)) == ["element"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: On(Guard(Q.level > Q.mark / 100)),
        lambda: On(Guard((Q.level > 3) & (Q.mass < Q.plain))),
        lambda: On(At(1), reset={Q.kept: Q.kept + Q.speed * Q.wait + 1}),
        lambda: On(After(60 * Q.long_wait)),
        lambda: On(After(1 / Q.speed)),
        lambda: On(Rate(Q.arrivals)),
        lambda: On(After(exponential(1 / Q.arrivals))),
        lambda: On(Guard(Q.warmth + 273.15 > Q.kelvin)),
        lambda: On(Guard(Q.warmth - Q.warmth > Q.kelvin + Q.band)),
        lambda: Flow(0.1 * Q.level, source=Q.level),
        lambda: Flow(Q.plain * Q.mass, target=Q.level),
        lambda: Flow(1 / Q.wait, target=Q.level),
        lambda: Flow(Q.moving, target=Q.level),
        lambda: Flow((20 + sin(now)) * Q.mass, target=Q.level),
        lambda: Flow(Q.speed * exp(-now / Q.wait) * (1 - Q.level / Q.kept), target=Q.level),
        lambda: Flow(opaque(abs)(Q.mass), target=Q.level),
        lambda: Aux(Q.level**Q.plain, unit="kg"),
        lambda: Aux(Q.mark**1e300, unit="kg"),
    ],
    ids=lambda make: inspect.getsource(make).split(":", 1)[1].strip(),
)
def test_no_alarm(make):
    assert blamed(with_element(make)) == []


def test_without_a_time_unit_all_uses_of_time_must_agree_with_each_other():
    def model(unit):
        class Timed(filling("m/s", "m", None)):
            delay = Param(1, unit=unit)
            ring = On(After(delay))

        return Timed

    assert (blamed(model("s")), blamed(model("minute"))) == ([], ["ring"])


def town(sent="litre", read="litre", born="litre", delay="day", member_time=None):
    class Home(Entity, time_unit=member_time):
        water = Stock(1, unit=sent)
        spill = OutPort("amount")
        report = On(Every(1), out=spill(amount=water))

    class Works(Entity):
        gauge, stored = Input(0, unit=read), Var(0, unit="litre")
        take = InPort("volume")
        keep = On(take, reset={stored: stored + take.volume})

    class Site(Network):
        works, gate = Works(), InPort("volume")
        inward = Couple(gate, works.take)

    class Town(Network, time_unit="day"):
        ration, lag = Param(1, unit=born), Param(1, unit=delay)
        homes, site = Population(Home(water=ration), size=2), Site()
        meter = Couple(total(homes.water), site.works.gauge)
        sewer = Couple(homes.spill, site.gate, map={"volume": homes.spill.amount}, delay=lag)
        build = On(At(1), do=create(homes, water=ration))
        each = Aux(mean(homes.water), unit=f"{sent}/home")
        crowd = Aux(count(homes), unit="home")

    return Town


@pytest.mark.parametrize(
    ("units", "faults"),
    [
        ({}, []),
        ({"read": "m3"}, []),
        ({"read": "kg"}, ["meter"]),
        ({"delay": "hour"}, ["sewer"]),
        ({"born": "kg"}, ["homes", "build"]),
        ({"member_time": "hour"}, []),
        ({"member_time": "turn"}, ["homes"]),
        ({"sent": "m3", "read": "m3", "born": "m3"}, ["site.works.keep"]),
    ],
)
def test_units_follow_couplings_messages_and_populations(units, faults):
    assert blamed(town(**units)) == faults


def test_a_fault_in_a_field_names_the_way_that_the_message_came():
    (finding,) = findings(town(sent="m3", read="m3", born="m3"))
    assert {"homes.water", "homes.report", "sewer", "site.inward"} < set(finding.elements)


def test_each_sender_to_a_port_is_checked_and_a_circling_message_ends():
    class Relay(Entity):
        stored = Var(0, unit="kg")
        take, give = InPort("x"), OutPort("x")
        forward = On(take, out=give(x=take.x), reset={stored: take.x})

    def source(unit):
        class Source(Entity):
            x, give = Param(1, unit=unit), OutPort("x")
            emit = On(At(1), out=give(x=x))

        return Source()

    class Ring(Network):
        good, bad, relay = source("kg"), source("g"), Relay()
        loop = Couple(relay.give, relay.take, delay=1)
        first, second = Couple(good.give, relay.take), Couple(bad.give, relay.take)

    (finding,) = findings(Ring)
    assert "second" in finding.elements and "first" not in finding.elements


def test_values_of_a_configured_copy_are_checked():
    assert blamed(Q(level=Q.mark)) == ["Quantities"]
    assert blamed(Q(level=Q.kept, mass=3)) == []


def test_an_unreadable_unit_is_unknown_and_never_ok():
    (finding,) = check_units(specify(filling("m/s", "m++", "s")))
    assert (finding.status, finding.elements) == ("unknown", ("volume",))


def test_a_long_chain_of_auxiliaries():
    chain = [Param(1, unit="m")]
    for _ in range(1500):
        chain.append(Aux(chain[-1] + 1))
    chain.append(Aux(chain[-1], unit="kg"))
    elements = {f"a{number}": element for number, element in enumerate(chain)}
    assert blamed(type("Chain", (Entity,), dict(reversed(elements.items())))) == ["a1501"]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_have_no_fault(path):
    assert blamed(load(path)) == []
