"""`to_sd`, against the textbook equations and against large populations."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.stats import gamma as gamma_distribution

import habm
from habm import (
    After, At, Aux, Couple, Entity, Every, Flow, Guard, InPort, Input, Links, Mode, ModelError,
    Network, On, OutPort, Param, Population, Rate, Stock, Var, account, count, create, destroy,
    index, mean, move, pick, simulate, to_agents, to_sd, total, where,
)  # fmt: skip
from habm.library import Topology, random_graph, ring, scale_free
from habm.random import chance, choice, exponential, gamma, uniform
from habm.transform import equations
from habm.writing import source_of

S, E, I, R, X, Y = sympy.symbols("s e i r prey hunters")  # noqa: E741
BETA, SIGMA, GAMMA, N, A, B, C, D = sympy.symbols("beta sigma gamma n a b c d")
TEXTBOOK = {
    "SIR": {"s": -BETA * S * I / N, "i": BETA * S * I / N - GAMMA * I, "r": GAMMA * I},
    "SEIR": {
        "s": -BETA * S * I / N, "e": BETA * S * I / N - SIGMA * E, "i": SIGMA * E - GAMMA * I,
        "r": GAMMA * I,
    },
    "LotkaVolterra": {"prey": A * X - B * X * Y, "hunters": C * X * Y - D * Y},
}  # fmt: skip


def assert_proved(model, textbook, everybody=N):
    found = equations(model)
    assert found.keys() == textbook.keys()
    for stock, derivative in textbook.items():
        assert sympy.simplify(found[stock] - derivative.subs(N, everybody)) == 0, stock


class Person(Entity):
    beta, gamma = Param(0.6), Param(0.2)
    contact, infection = OutPort(), InPort()
    s, i, r = Mode(), Mode(), Mode()
    catch = s.to(i, infection)
    spread = i.stay(Rate(beta), out=contact)
    recover = i.to(r, After(exponential(1 / gamma)))


class Town(Network, until=30):
    cases = Param(200)
    people = Population(Person(mode=where(index < cases, Person.i, Person.s)), size=4000)
    contagion = Couple(people.contact, people.infection, to="one")


class Incubating(Entity):
    sigma, gamma, force = Param(0.3), Param(0.2), Input(0)
    s, e, i, r = Mode(), Mode(), Mode(), Mode()
    catch, sicken, recover = s.to(e, Rate(force)), e.to(i, Rate(sigma)), i.to(r, Rate(gamma))


class City(Network):
    beta = Param(0.6)
    people = Population(Incubating(), size=100)
    exposure = Couple(beta * count(people.i) / count(people), people.force)


class Animal(Entity):
    fertility, mortality = Input(0), Input(0)
    young = OutPort()
    alive, dead = Mode(), Mode(final=True)
    breed = alive.stay(Rate(fertility), out=young)
    die = alive.to(dead, Rate(mortality))


class Forest(Network):
    a, b, c, d = Param(1), Param(0.01), Param(0.005), Param(0.7)
    prey = Population(Animal(fertility=a, mortality=lambda self: self.b * count(self.hunters)), 100)
    hunters = Population(Animal(fertility=c * count(prey), mortality=d), 50)
    litter, cubs = On(prey.young, do=create(prey)), On(hunters.young, do=create(hunters))


def test_agents_written_directly_give_the_textbook_equations():
    assert_proved(to_sd(Town), TEXTBOOK["SIR"], S + I + R)
    assert_proved(to_sd(City), TEXTBOOK["SEIR"], S + E + I + R)
    assert_proved(to_sd(Forest), TEXTBOOK["LotkaVolterra"])
    with pytest.raises(AssertionError):
        assert_proved(to_sd(Town), TEXTBOOK["SIR"], S + I)


@pytest.mark.parametrize("unit", [None, "person"])
@pytest.mark.parametrize("name", TEXTBOOK)
def test_the_agents_of_to_agents_give_the_textbook_equations(name, unit):
    stocks = {stock: Stock(100, unit=unit) for stock in TEXTBOOK[name]}
    params = {str(p): Param(0.5) for p in (BETA, SIGMA, GAMMA, N, A, B, C, D)}
    names = stocks | params
    rates = {stocks[s]: eval(str(rate), {}, names) for s, rate in TEXTBOOK[name].items()}
    model = type(Entity)(name, (Entity,), names | {"live": Mode(rates=rates)})
    back = to_sd(to_agents(model))
    assert_proved(back, TEXTBOOK[name])
    assert simulate(back, 0).final[next(iter(stocks))] == 100


class Customer(Entity):
    appeal, price = Param(uniform(0.5, 1.5)), Input(1)
    advert, word, talk, purchase = InPort(), InPort("warmth"), OutPort("warmth"), OutPort("paid")
    new, unaware, using, sulking, gone = Mode(), Mode(), Mode(), Mode(), Mode(final=True)
    settle = new.to({unaware: 0.9, using: 0.1}, After(0))
    see = unaware.to(using, advert, only_if=chance(0.1 / price), out=purchase(paid=price))
    hear = unaware.to(using, word, only_if=chance(word.warmth), out=purchase(paid=price))
    chat = using.stay(Rate(0.05), out=talk(warmth=uniform(0, 1)))
    tire = using.to({sulking: 0.7, gone: 0.3}, After(gamma(4, 0.5)))
    leave = On(Rate(0.02 * appeal))
    forgive = sulking.to(unaware, Rate(0.5))


class Supplier(Entity):
    demand, price = Input(0), Stock(1)
    adjusting = Flow(demand / 20_000 + 0.2 * (1 - price), target=price)


class Market(Network, until=10):
    revenue, campaign = Var(0), OutPort()
    customers = Population(Customer(price=lambda self: self.supplier.price), size=3000)
    abroad = Population(
        Customer(mode=choice([Customer.using, Customer.sulking], p=[0.2, 0.8])), 1000
    )
    friends = Links(customers, random_graph(30))
    supplier = Supplier(demand=count(customers.using))
    gossip = Couple(customers.talk, customers.word, via=friends)
    post = Couple(campaign, customers.advert, to="one", where=customers.unaware)
    advertise = On(Rate(1500), out=campaign)
    join = On(Rate(100), do=create(customers, 2))
    cash = On(customers.purchase, reset={revenue: revenue + customers.purchase.paid})
    ban = On(Rate(30), do=destroy(pick(abroad)))
    wave = On(At(4.5), do=create(abroad, 500, mode=Customer.sulking))
    purge = On(At(7.5), do=destroy(abroad, where=abroad.unaware & chance(0.5)))
    unaware_share = Aux(mean(customers.unaware))


@pytest.mark.slow
def test_a_market_with_most_of_the_language_follows_its_mean_field():
    names = ["customers.unaware", "customers.using", "customers", "abroad.unaware", "abroad.using"]
    names += ["revenue", "supplier.price", "unaware_share"]
    sd = simulate(to_sd(Market), dt=1, record=names)
    runs = [simulate(Market, seed=k, dt=1, record=names, log=False) for k in range(10)]
    for name in names:
        found = np.array([run[name] for run in runs])
        # Links correlate neighbours, by a share of the order of one over their number.
        allowed = 6 * found.std(axis=0, ddof=1) / np.sqrt(10) + 0.03 * sd[name].max()
        assert (np.abs(found.mean(axis=0) - sd[name]) <= allowed).all(), name


def test_each_approximation_is_listed():
    text = "\n".join(account(to_sd(Market)).approximations)
    for words in "chain of 4 stocks", "Neighbours by 'friends'", "never dies out":
        assert words in text


def test_the_result_is_drawn_verified_and_written_out(workspace):
    for model in to_sd(Market), to_sd(Town):
        Path("out.py").write_text(source_of(model))
        found, expected = simulate(habm.load("out.py")).to_frame(), simulate(model).to_frame()
        assert found.equals(expected) and "<svg" in habm.draw(model).svg
    assert habm.verify(to_sd(Town)).ok


def test_names_and_params_carry_over():
    run = simulate(to_sd(Town(cases=10))(**{"people.gamma": 0}), 1)
    assert (run["people.i"][0], run["s"][0], run.final["r"]) == (10, 3990, 0)
    assert run["people"] == approx(4000)


def one_edge(edge, executive=lambda people: {}, **members):
    first, second = Mode(), Mode()
    kind = type(Entity)(
        "Member", (Entity,), members | {"a": first, "b": second, "go": edge(first, second)}
    )
    people = Population(kind(), size=100)
    return type(Entity)("Crowd", (Network,), {"people": people, **executive(people)}, until=4)


@pytest.mark.parametrize(
    ("delay", "stages", "length"),
    [(2, 10, 10), (2, 3, 3), (gamma(5, 0.4), 10, 5), (uniform(0, 4), 10, 3)],
)
def test_a_delay_is_a_chain_with_its_mean_and_spread(delay, stages, length):
    model = to_sd(one_edge(lambda a, b: a.to(b, After(delay))), stages=stages)
    run = simulate(model)
    assert run["b"] == approx(
        100 * gamma_distribution.cdf(run.time, length, scale=2 / length), abs=1e-6
    )
    assert f"a chain of {length} stocks" in account(model).approximations[1]


def test_a_period_and_unlike_params_are_averaged():
    own = Param(uniform(0, 1))
    model = to_sd(one_edge(lambda a, b: a.to(b, Every(2), only_if=chance(own)), own=own))
    assert simulate(model).final["a"] == approx(100 * np.exp(-1))
    assert "'people.own' differs between members" in str(account(model))


def test_first_modes_by_any_rule_are_counted():
    class Striped(Town):
        people = Population(Person(mode=where(index % 4 == 0, Person.i, Person.s)), size=100)

    assert simulate(to_sd(Striped), 0).final["i"] == 25


@pytest.mark.parametrize("test", [index < 2.5, index <= 2.5, index <= 2, index < -1, index < 99])
def test_first_modes_by_a_bound_on_the_index_are_whole(test):
    class Few(Town):
        people = Population(Person(mode=where(test, Person.i, Person.s)), size=10)

    assert simulate(to_sd(Few), 0).final["i"] == simulate(Few, 0, seed=1).final["people.i"]


@pytest.mark.parametrize(
    ("operation", "left"),
    [
        (lambda people, k: create(people, 0), 5),
        (lambda people, k: destroy(people, where=False), 5),
        (lambda people, k: destroy(people, where=k > 0), 5 * np.exp(-2)),
    ],
)
def test_the_arguments_of_an_operation_are_taken_as_they_are(operation, left):
    class Managed(Network):
        k, people = Param(1), Population(Person(), size=5)
        act = On(Rate(1), do=operation(people, k))

    assert simulate(to_sd(Managed), 2).final["people"] == approx(left)


def chain(size, rng, links):
    return np.array([[k, k + 1] for k in range(int(links))])


@pytest.mark.parametrize(
    ("graph", "degree"),
    [
        (scale_free(2), 4),
        (scale_free(2, directed=True), 2),
        (ring(3, directed=True), 3),
        (Topology("chain", chain, {"links": 50}), 1),
    ],
)
def test_the_mean_degree_is_that_of_the_topology(graph, degree):
    class Linked(Network):
        people = Population(Person(), size=100)
        ties = Links(people, graph)
        neighbours = Aux(mean(count(people, via=ties)))

    assert simulate(to_sd(Linked), 0).final["neighbours"] == degree


def test_moved_members_keep_their_mode():
    class Two(Network, until=1):
        here, there = Population(Incubating(), 100), Population(Incubating())
        travel = On(Rate(count(here)), do=move(pick(here), to=there))

    assert simulate(to_sd(Two)).final["there.s"] == approx(100 * (1 - np.exp(-1)))


def test_an_auxiliary_without_a_mean_field_is_left_out_unless_it_is_needed():
    age = Stock(0)
    parts = {"age": age, "ageing": Flow(1, target=age)}
    idle = one_edge(lambda a, b: a.to(b, Rate(1)), lambda p: {"years": Aux(total(p.age))}, **parts)
    assert "'years'" in account(to_sd(idle)).approximations[-1]

    class Needed(idle):
        cost = Stock(0)
        spending = Flow(idle.years, target=cost)

    with pytest.raises(ModelError, match="years reads 'people.age', a member's own state"):
        to_sd(Needed)


def refused():
    level, spread = Var(0), Param(uniform(0, 1))
    yield one_edge(lambda a, b: a.to(b, Guard(habm.now > 1))), "Member.go waits for Guard"
    yield one_edge(lambda a, b: a.to(b, At(1))), "Write it as a Rate"
    yield one_edge(lambda a, b: a.to(b, Rate(level), reset={level: 1}), level=level), "own state"
    yield one_edge(lambda a, b: a.to(b, Rate(spread > 0.5)), spread=spread), "tests 'people.spread'"
    yield one_edge(lambda a, b: a.to(b, After(1), only_if=chance(0.5))), "wait for ever"
    yield one_edge(lambda a, b: a.to(b, Rate(index))), "single member"
    yield one_edge(lambda a, b: a.to(b, Rate(1))(lambda self, event: None)), "Python action"
    vaccinated = Param(chance(0.5))
    yield (
        one_edge(lambda a, b: a.to(b, Rate(where(vaccinated, 0, 1))), v=vaccinated),
        "tests 'people.v'",
    )
    yield Person, "has no Population"

    class Slow(Town):
        contagion = Couple(Town.people.contact, Town.people.infection, delay=1)

    class Open(Town):
        visitor = InPort()
        visit = Couple(visitor, Town.people.infection)

    class Moving(Network):
        here, there = Population(Person(gamma=0), 9), Population(Person(gamma=5))
        travel = On(Rate(1), do=move(pick(here), to=there))

    class Exposed(Entity):
        risk, well, ill = Input(0), Mode(), Mode()
        catch = well.to(ill, Rate(risk))

    class Arriving(Network):
        people = Population(Exposed())
        arrive = On(Rate(1), do=create(people, risk=5))

    yield Moving, "those that 'travel' moves keep the value that they had in 'here'"
    yield Arriving, "reads 'people.risk', which 'arrive' sets for those that it creates"
    yield from [(Slow, "Slow.contagion has a delay="), (Open, "Open.visit brings single messages")]


@pytest.mark.parametrize(("model", "words"), list(refused()), ids=lambda value: str(value)[:20])
def test_what_has_no_mean_field_is_refused(model, words):
    with pytest.raises(ModelError) as raised:
        to_sd(model)
    assert words in str(raised.value)


def exposure(second, where=lambda port: True):
    """People who are sent a message with a random field, of which a first edge takes 30%."""

    class Member(Entity):
        hear = InPort("is_bad")
        well, ill, immune = Mode(), Mode(), Mode()
        catch = well.to(ill, hear, only_if=hear.is_bad)
        resist = well.to(immune, hear, only_if=second(hear))

    class Exposure(Network):
        people, tell = Population(Member(), size=100), OutPort("is_bad")
        spread = On(Rate(1), out=tell(is_bad=chance(0.3)))
        telling = Couple(tell, people.hear, where=where(tell))

    return Exposure


def test_a_random_field_is_one_draw_however_often_it_is_read():
    final = simulate(to_sd(exposure(lambda hear: True)), 30).final
    assert (final["ill"], final["immune"]) == approx((30, 70))
    with pytest.raises(ModelError, match="resist reads the random 'people.hear.is_bad' again"):
        to_sd(exposure(lambda hear: ~hear.is_bad))
    with pytest.raises(ModelError, match="telling tests the random 'tell.is_bad'"):
        to_sd(exposure(lambda hear: True, where=lambda tell: tell.is_bad))
