"""Feedback loops: those of the textbooks, those through agents and events, and their signs."""

import itertools
import math
import random

import numpy as np
import pytest

import habm
from habm import (
    After, At, Aux, Couple, Entity, Every, Flow, Guard, InPort, Input, Mode, Network, On, OutPort,
    Param, Population, Rate, Stock, Var, count, create, delayed, lookup, loops, simulate,
)  # fmt: skip


def polarities(model, **options):
    return {" ".join(loop.names): loop.polarity[0].upper() for loop in loops(model, **options)}


def signs(model, **options):
    return {(link.cause, link.effect): link.sign for link in loops(model, **options).influences}


def test_bass(bass):
    assert polarities(bass) == {
        "potential advertising adoption": "B",
        "potential word_of_mouth adoption": "B",
        "adopters word_of_mouth adoption": "R",
    }
    assert str(loops(bass)).splitlines()[-1] == (
        "R1  reinforcing  adopters → word_of_mouth → adoption → adopters"
    )


def test_a_param_of_zero_cuts_its_loops(bass):
    assert polarities(bass(imitation=0)) == {"potential advertising adoption": "B"}


def test_sir():
    class SIR(Entity):
        s, i, r = Stock(990), Stock(10), Stock(0)
        infection = Flow(0.3 * s * i / 1000, source=s, target=i)
        recovery = Flow(i / 7, source=i, target=r)

    assert polarities(SIR) == {"s infection": "B", "i infection": "R", "i recovery": "B"}
    assert not loops(SIR).is_cut and loops(SIR).caveats == []


def test_sir_in_which_the_population_is_a_sum_of_stocks():
    class SIR(Entity):
        s, i, r = Stock(990), Stock(10), Stock(0)
        infection = Flow(0.3 * s * i / (s + i + r), source=s, target=i)
        recovery = Flow(i / 7, source=i, target=r)

    assert polarities(SIR) == {
        "s infection": "B", "i infection": "R", "i recovery": "B", "i recovery r infection": "B",
    }  # fmt: skip


def test_predator_and_prey():
    class LotkaVolterra(Entity):
        hares, lynx = Stock(100), Stock(10)
        births = Flow(hares, target=hares)
        kills = Flow(0.1 * hares * lynx, source=hares)
        cubs = Flow(0.02 * hares * lynx, target=lynx)
        starving = Flow(0.5 * lynx, source=lynx)

    assert polarities(LotkaVolterra) == {
        "hares births": "R", "hares kills": "B", "lynx cubs": "R", "lynx starving": "B",
        "hares cubs lynx kills": "B",
    }  # fmt: skip


def test_logistic_growth_varies_but_not_in_a_run_that_stays_below_half_way(logistic):
    assert polarities(logistic) == {"size growth": "V"}
    assert loops(logistic)[0].signs == ("±", "+")
    assert polarities(logistic, run=simulate(logistic, 1)) == {"size growth": "R"}
    assert polarities(logistic, run=simulate(logistic, 20)) == {"size growth": "V"}
    late = logistic(size=60)
    assert polarities(late, run=simulate(late, 20)) == {"size growth": "B"}


@pytest.mark.parametrize(
    ("formula", "sign"),
    [
        (lambda x: x / (x + 3), "+"),
        (lambda x: 1 / (1 + x**2), "-"),
        (lambda x: habm.exp(-x), "-"),
        (lambda x: x * habm.exp(-x), "±"),
        (lambda x: habm.sin(x), "±"),
        (lambda x: abs(x - 5), "±"),
        (lambda x: abs(x + 5), "+"),
        (lambda x: habm.minimum(x, 5), "+"),
        (lambda x: habm.maximum(5 - x, 0), "-"),
        (lambda x: habm.where(x > 5, 1, 2), "-"),
        (lambda x: habm.where(x > 5, 0, x), "±"),
        (lambda x: x % 2, "±"),
        (lambda x: lookup(x, [0, 1, 2], [5, 3, 2]), "-"),
        (lambda x: lookup(x, [0, 1, 2], [0, 3, 2]), "±"),
        (lambda x: x - x + 1, None),
    ],
)
def test_the_sign_of_a_formula_of_a_stock_that_rises_from_zero(formula, sign):
    class Probe(Entity):
        x = Stock(0)
        rise = Flow(1, target=x)
        y = Aux(formula(x))

    assert signs(Probe).get(("x", "y")) == sign


FUNCTIONS = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (1 + b * b),
    lambda m, a, b: a * (2 - a),
    lambda m, a, b: m.tanh(a) - 0.5,
    lambda m, a, b: m.exp(-abs(a)),
    lambda m, a, b: m.minimum(a, b),
    lambda m, a, b: m.maximum(a, 0.7),
    lambda m, a, b: m.where(a > 0.8, b, 0.3),
]


def random_formula(rng, depth):
    """A function of a library, habm or numpy, and of three values."""
    if not depth:
        n = rng.randrange(3)
        return lambda library, values: values[n]
    function, parts = rng.choice(FUNCTIONS), [random_formula(rng, depth - 1) for _ in "ab"]
    return lambda library, values: function(library, *(part(library, values) for part in parts))


def test_no_claimed_sign_is_contradicted_between_any_two_states_of_a_run():
    claims = 0
    for seed in range(40):
        rng = random.Random(seed)
        formulas = [random_formula(rng, rng.choice([1, 2])) for _ in range(3)]
        stocks = [Stock(rng.uniform(0, 2)) for _ in range(3)]
        members = {f"x{n}": stock for n, stock in enumerate(stocks)}
        for n, stock in enumerate(stocks):
            members[f"gain{n}"] = Flow(habm.tanh(formulas[n](habm, stocks)), target=stock)
            members[f"loss{n}"] = Flow(stock * rng.uniform(0, 1), source=stock)
        model = type("Random", (Entity,), members)
        run, claimed = simulate(model, 4, dt=0.05, method="euler", step=0.01), signs(model)
        states = [run[f"x{n}"] for n in range(3)]
        for cause, effect in itertools.product(range(3), repeat=2):
            sweep = [x[None, :] for x in states]
            sweep[cause] = np.sort(states[cause])[:, None]
            steps = np.diff(formulas[effect](np, sweep) + 0 * sweep[cause], axis=0)
            sign = claimed.get((f"x{cause}", f"gain{effect}"))
            assert sign in ("-", "±") or steps.min() > -1e-9, (seed, cause, effect)
            assert sign in ("+", "±") or steps.max() < 1e-9, (seed, cause, effect)
            claims += sign in ("+", "-")
    assert claims > 60  # so it does not pass by calling everything varying


def test_through_modes_and_guards(example):
    found = polarities(example("thermostat", "Thermostat"))
    assert found["temperature switch_on on heating"] == "B"
    assert found["temperature switch_off on heating"] == "B"


def test_through_messages_a_queue_and_a_coupling(example):
    """A long line angers customers, who leave, which shortens it."""
    names = "crowd annoyance anger give_up".split()
    loop = " ".join([*(f"customers.{name}" for name in names), "teller.strike", "teller.line"])
    assert polarities(example("waiting_line", "Bank"))[loop] == "B"


def test_contagion_among_agents():
    class Person(Entity):
        cough, breath = OutPort(), InPort()
        well, ill, immune = Mode(), Mode(), Mode()
        spread = ill.stay(Rate(2), out=cough)
        catch = well.to(ill, breath)
        recover = ill.to(immune, After(7))

    class Town(Network):
        people = Population(Person(), size=100)
        air = Couple(people.cough, people.breath, to="one", delay=1)

    assert polarities(Town) == {
        "people.well people.catch": "B",
        "people.ill people.recover": "B",
        "people.ill people.spread people.catch": "R",
    }
    late = [(link.cause, link.effect) for link in loops(Town).influences if link.is_delayed]
    assert late == [("people.spread", "people.catch")]


def test_between_a_stock_and_the_size_of_a_population():
    class Boat(Entity):
        catch = Input(0)
        fishing, sold = Mode(), Mode(final=True)
        give_up = fishing.to(sold, Guard(catch < 1))

    class Fishery(Network):
        fish = Stock(1000)
        boats = Population(Boat(catch=fish / 100), size=3)
        landing = Flow(count(boats) * fish / 100, source=fish)
        launch = On(Rate(fish / 500), do=create(boats))

    found = polarities(Fishery)
    assert found["fish launch boats landing"] == "B"
    assert found["fish boats.catch boats.give_up boats landing"] == "B"


def test_through_resets_and_timers():
    class Account(Entity):
        balance, pause = Var(100.0), Var(1.0)
        interest = On(Every(1), reset={balance: balance * 1.05})
        tick = On(Rate(1 / pause), reset={pause: pause + 1})

    assert polarities(Account) == {"balance": "R", "pause tick": "B"}


def test_through_a_flowchart(example):
    found = polarities(example("supply_chain_market", "SupplyChainAndMarket"))
    assert found["demand sale users word_of_mouth decisions"] == "R"
    ordering = [kind for names, kind in found.items() if "inventory" in names.split()]
    assert ordering == ["B"] * 5  # one through each stage that counts as inventory


def test_a_delay_keeps_the_sign():
    class Shower(Entity):
        heat = Stock(10)
        turning = Flow(38 - delayed(heat, 2), target=heat)

    assert polarities(Shower) == {"heat turning": "B"}
    assert [link.is_delayed for link in loops(Shower).influences] == [True, False]


def test_the_care_homes_infect_each_other_through_the_bank(example):
    found = loops(example("care_homes", "CareHomes"))
    reinforcing = [set(loop.names) for loop in found if loop.polarity == "reinforcing"]
    assert any({"bank.is_infectious", "homes.inside.infectious_bank"} <= s for s in reinforcing)
    within = "exposed incubation infectious of_residents risk infection".split()
    assert {f"homes.inside.{name}" for name in within} in reinforcing


def everything_feeds_everything(size):
    stocks = [Stock(1) for _ in range(size)]
    members = {f"x{n}": stock for n, stock in enumerate(stocks)}
    members |= {f"f{n}": Flow(sum(stocks), target=stock) for n, stock in enumerate(stocks)}
    return type("Dense", (Entity,), members)


def test_the_cap():
    total = sum(math.comb(5, k) * math.factorial(k - 1) for k in range(1, 6))
    model = everything_feeds_everything(5)
    whole, cut = loops(model, limit=total), loops(model, limit=total - 1)
    assert len({loop.names for loop in whole}) == total == 89 and not whole.is_cut
    assert len({loop.names for loop in cut}) == total - 1 and cut.is_cut
    assert {loop.names for loop in cut} < {loop.names for loop in whole}
    assert str(cut).endswith("It has more than 88 loops, and only that many are listed.")


def test_of_countless_loops_the_short_ones_are_listed():
    found = loops(everything_feeds_everything(30))  # it has more than 29! of them
    assert len(found) == 100 and found.is_cut and max(len(loop.names) for loop in found) == 4


@pytest.mark.parametrize("limit", [0, -1, 2.5, True, None, "9", 100_001])
def test_a_bad_cap(bass, limit):
    with pytest.raises(ValueError, match="limit must be a whole number from 1 to 100,000"):
        loops(bass, limit=limit)


def test_a_run_of_another_model(bass, logistic):
    with pytest.raises(ValueError, match="The run is one of Logistic, not of Bass"):
        loops(bass, run=simulate(logistic, 1))
    with pytest.raises(TypeError, match="run= takes what habm.simulate returns, not int"):
        loops(bass, run=3)


def test_a_python_action_is_owned_up_to():
    class Hidden(Entity):
        x = Var(1)

        @On(At(1))
        def double(self, event):
            self.x *= 2

    assert str(loops(Hidden)).splitlines() == [
        "No feedback loop was found in Hidden.",
        "What Python actions do is not followed: 'double'.",
    ]


def test_a_param_decides_the_sign():
    class Growth(Entity):
        rate, x = Param(0.1), Stock(1)
        change = Flow(rate * x, target=x)

    assert polarities(Growth) == {"x change": "R"}
    assert polarities(Growth(rate=-0.1)) == {"x change": "B"}
    assert polarities(Growth(rate=habm.random.uniform(-1, 1))) == {"x change": "V"}


@pytest.mark.parametrize(("first", "second"), [({"order": 1}, {}), ({}, {"order": -1})])
def test_an_edge_loses_its_event_to_one_of_lower_order(first, second):
    class Rivals(Entity):
        x, tick = Stock(0), Every(1)
        rise = Flow(1, target=x)
        otherwise = On(tick, **first)
        if_high = On(tick, only_if=x > 3.5, **second)

    assert simulate(Rivals, 6).times("otherwise").tolist() == [1, 2, 3]
    assert signs(Rivals) == {("rise", "x"): "+", ("x", "otherwise"): "-", ("x", "if_high"): "+"}


def test_an_edge_of_every_mode_loses_its_event_to_that_of_a_mode():
    class Rivals(Entity):
        x, y, tick = Stock(0), Stock(0), Every(1)
        rise, climb = Flow(1, target=x), Flow(1, target=y)
        awake, asleep = Mode(), Mode()
        anywhere = On(tick, only_if=y > 0.5)
        if_awake = awake.stay(tick, only_if=x > 3.5)

    assert simulate(Rivals, 6).times("anywhere").tolist() == [1, 2, 3]
    found = signs(Rivals)
    assert found["x", "anywhere"] == found["awake", "anywhere"] == "-"
    assert ("y", "if_awake") not in found


def test_the_time_is_negative_if_the_start_is():
    class Growth(Entity):
        x = Stock(1)
        change = Flow(habm.now * x, target=x)

    class Early(Growth, start=-1):
        pass

    assert polarities(Growth) == {"x change": "R"}
    assert polarities(Early) == {"x change": "V"}
    assert polarities(Growth, run=simulate(Growth, 1, start=-1)) == {"x change": "V"}
