"""The blocks between stocks and agents: what they conserve, what they bound, and their mistakes."""

import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx

from habm import (
    After, At, Aux, Entity, Every, Flow, InPort, Links, Mode, ModelError, Network, On, OutPort,
    Param, Population, Rate, SimulationError, Stock, Var, count, index, largest, now, simulate, sin,
    total, where,
)  # fmt: skip
from habm.library import Absorb, Bound, Generate, Rewiring, degree, item, mean_degree, ring
from habm.random import exponential, poisson, uniform


class Fish(Entity):
    mass = Param(1)
    leave = OutPort()
    young, old = Mode(), Mode()
    age = young.to(old, After(exponential(2)), out=leave)


class Pond(Network, until=20):
    eggs = Stock(100)
    fish = Population(Fish())
    whole = Aux(eggs + count(fish))


@pytest.mark.parametrize("by_port", [True, False])
def test_a_random_round_trip_conserves_the_total_exactly(by_port):
    class Cycle(Pond):
        hatch = Generate(Pond.fish, source=Pond.eggs, on=Rate(5), n=poisson(30))
        spawn = Absorb(Pond.fish.leave if by_port else Pond.fish.old, target=Pond.eggs)

    run = simulate(Cycle, seed=1)
    assert set(run["whole"]) == {100} and run["eggs"].min() == 0
    assert run.final["hatch.made"] - run.final["spawn.taken"] == run.final["fish"]
    assert run.final["spawn.taken"] == run.fired["fish.age"] > 500


@pytest.mark.parametrize("each", [1, 0.1, 2.5])
def test_an_agent_is_made_at_the_moment_at_which_the_stock_holds_one(each):
    class Filling(Pond):
        eggs = Stock(3.5 * each, non_negative=True)
        laying = Flow(0.3 * each, target=eggs)
        hatch = Generate(Pond.fish, source=eggs, each=each, mass=index)

    run = simulate(Filling, seed=1)
    assert run.times("hatch.make") == approx([0, *((np.arange(6) + 0.5) / 0.3)], rel=1e-12)
    assert list(run.final["fish.mass"]) == list(range(9))
    assert run["eggs"] + each * run["fish"] == approx(each * (3.5 + 0.3 * run.time), rel=1e-13)


def test_what_an_agent_takes_may_change():
    class Dearer(Pond):
        eggs, cost = Stock(0), Var(1)
        laying, rise = Flow(1, target=eggs), On(At(2.5), reset={cost: 4})
        hatch = Generate(Pond.fish, source=eggs, each=cost)

    assert simulate(Dearer, 11, seed=1).times("hatch.make") == approx([1, 2, 6, 10])
    with pytest.raises(ModelError, match="cannot draw each="):
        Generate(Pond.fish, source=Pond.eggs, each=uniform(1, 3))


def test_each_of_those_absorbed_together_has_its_own_draw():
    class Netted(Pond):
        fish = Population(Fish(), size=10_000)
        catch = Absorb(fish, target=Pond.eggs, on=At(0), each=uniform(0, 2))

    for seed in range(3):  # the standard deviation is 58, and with one draw for all 5,800
        assert simulate(Netted, 0, seed=seed).final["eggs"] == approx(10_100, abs=250)


@pytest.mark.parametrize("mass", [item.mass, Fish.mass, Pond.fish.mass])
def test_what_those_absorbed_together_add_may_be_written_in_any_way(mass):
    class Netted(Pond):
        fish = Population(Fish(mass=[1, 2, 4]), size=3)
        catch = Absorb(fish.mass > 1, target=Pond.eggs, on=At(0), each=mass)

    assert simulate(Netted, 0, seed=1).final["eggs"] == 106


def test_generating_at_events_leaves_the_fraction_and_owes_nothing_later():
    class Weekly(Pond):
        eggs = Stock(7.5)
        refill = On(At(3.5), reset={eggs: eggs + 100})
        hatch = Generate(Pond.fish, source=eggs, on=Every(1), n=5, only_if=now < 5)

    run = simulate(Weekly, 5, dt=1, seed=1)
    assert list(run["fish"]) == [0, 5, 7, 7, 12, 12]
    assert run.final["eggs"] == 95.5


def test_generating_a_negative_number_fails_the_run():
    class Wrong(Pond):
        hatch = Generate(Pond.fish, source=Pond.eggs, on=At(1), n=-2)

    with pytest.raises(SimulationError):
        simulate(Wrong, seed=1)


@pytest.mark.parametrize("way", ["port", "condition", "sampled"])
def test_absorbing_adds_each_members_own_amount(way):
    class Fishery(Network):
        landed = Stock(0)
        fish = Population(Fish(mass=index + 1), size=10)

        catch = Absorb(
            fish.leave if way == "port" else fish.old,
            target=landed,
            each=fish.mass,
            on=At(99) if way == "sampled" else None,
        )
        whole = Aux(landed + total(fish.mass))

    run = simulate(Fishery, 100, seed=2)
    assert set(run["whole"]) == {55} and run.final["landed"] == 55
    assert run.fired["catch.take"] == (1 if way == "sampled" else 10)


@pytest.mark.parametrize("is_strict", [True, False])
def test_absorbing_on_a_threshold_of_the_members_own_stock(is_strict):
    class Growing(Entity):
        mass = Stock(0)
        growth = Flow(0.3 * (index + 1), target=mass)

    class Farm(Network):
        landed = Stock(0)
        fish = Population(Growing(), size=3)
        catch = Absorb(
            fish.mass > 1 if is_strict else fish.mass >= 1, target=landed, each=fish.mass
        )

    run = simulate(Farm, 5)
    assert run.times("catch.take") == approx([1 / 0.9, 1 / 0.6, 1 / 0.3])
    assert run.final["landed"] == approx(3)


def test_absorbing_at_the_very_moment_of_a_crossing_loses_nothing():
    class Growing(Entity):
        mass = Stock(0)
        growth = Flow(index + 1, target=mass)

    class Farm(Network):
        landed = Stock(0)
        fish = Population(Growing(), size=3)
        catch = Absorb(fish.mass > 2, target=landed, each=fish.mass, on=At(1))

    final = simulate(Farm, 1).final
    assert final["landed"] + final["fish.mass"].sum() == 6
    assert final["catch.taken"] + final["fish"] == 3


@pytest.mark.parametrize("is_final", [True, False])
def test_a_leaver_is_counted_once(is_final):
    class Leaver(Entity):
        bye = OutPort()
        here, gone = Mode(), Mode(final=is_final)
        go = here.to(gone, At(1), out=bye if is_final else [bye, bye])

    class Town(Network):
        away = Stock(0)
        people = Population(Leaver(), size=4)
        leaving = Absorb(people.bye, target=away)

    run = simulate(Town, 2)
    assert (run.final["away"], run.final["people"]) == (4, 0)


class User(Entity):
    need = Param(1)
    admit, evict = InPort(), InPort()
    waiting, served, resting = Mode(), Mode(), Mode()
    start = waiting.to(served, admit)
    stop = served.to(waiting, evict)


def bounded(member, size, initial, slope, smallest_first=False):
    class Grid(Network):
        supply = Stock(initial)
        change = Flow(slope, target=supply)
        users = Population(member, size=size)
        limit = Bound(
            supply, asking=users.waiting, holding=users.served, admit=users.admit,
            evict=users.evict, each=users.need, priority=users.need if smallest_first else None,
        )  # fmt: skip
        taken = Aux(total(users.need, where=users.served))

    return Grid


def test_when_many_ask_at_once_the_first_by_priority_get_in():
    model = bounded(User(need=[4, 3, 2, 1]), 4, 6.5, 0, smallest_first=True)
    run = simulate(model, 1)
    assert list(run.final["users.mode"]) == ["waiting", "served", "served", "served"]
    assert run.fired["limit.evict"] == 0


@pytest.mark.parametrize("need", [1, 0.1, 0.7, 1e6 / 3])
def test_a_moving_level_evicts_and_admits_once_at_each_threshold(need):
    slope = where(now < 10, -0.7, 0.7) * need
    run = simulate(bounded(User(need=need), 20, 7.5 * need, slope), 20)
    assert run.times("limit.evict") == approx((np.arange(7) + 0.5) / 0.7, rel=1e-11)
    assert run.times("limit.admit")[7:] == approx(10 + (np.arange(7) + 0.5) / 0.7, rel=1e-11)


def test_a_level_that_jumps_evicts_in_the_same_instant():
    base = bounded(User(), 20, 10, 0)

    class Cut(base):
        cut = On(At(1), reset={base.supply: 3})
        mend = On(At(2), reset={base.supply: 4})
        fail = On(At(3), reset={base.supply: -1})

    assert list(simulate(Cut, 3, dt=1)["taken"]) == [10, 3, 4, 0]


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_and_no_room_is_wasted_under_random_use(seed):
    class Restless(User):
        finish = User.served.to(User.resting, Rate(1))
        again = User.resting.to(User.waiting, Every(0.5))

    model = bounded(Restless(need=uniform(0.5, 1.5)), 40, 1, 5 * sin(now))
    run = simulate(model, 20, dt=0.002, seed=seed)
    spare = run["supply"] - run["taken"]
    assert spare.min() >= 0 and spare.max() < 1.5
    assert run.fired["limit.evict"] > 5


class Web(Network):
    level = Stock(0)
    nodes = Population(Fish(), size=8)
    ties = Links(nodes)
    partners = Aux(mean_degree(ties))


def test_rewiring_follows_the_level_up_and_down_with_slack():
    class Waves(Web):
        wave = Flow(where(now < 5, 1, -1), target=Web.level)
        high = Param(4)
        rule = Rewiring(Web.ties, by=Web.level, above={2: ring(2), high: ring(4)}, slack=0.5)

    run = simulate(Waves, 10, dt=1, seed=1)
    times = [run.times(f"rule.{edge}")[0] for edge in ("rise1", "rise2", "fall2", "fall1")]
    assert times == approx([2, 4, 6.5, 8.5])
    assert list(run["partners"]) == [0, 0, 2, 2, 4, 4, 4, 2, 2, 0, 0]


def test_rewiring_starts_from_the_initial_level():
    class High(Web):
        rule = Rewiring(Web.ties, by=Web.level, above={2: ring(2), 4: nx.complete_graph(8)})

    assert simulate(High(level=9), 1, seed=1)["partners"][0] == 7


def test_degrees_agree_with_networkx():
    graph = nx.gnm_random_graph(8, 13, seed=1)

    class Measured(Web):
        ties = Links(Web.nodes, graph)
        hub = Aux(largest(degree(ties)))

    final = simulate(Measured, 1, seed=1).final
    assert (final["partners"], final["hub"]) == (26 / 8, max(d for _, d in graph.degree))


class Store(Entity):
    level = Stock(5)


class Outer(Pond):
    store = Store()
    tally = Var(0)
    ties = Links(Pond.fish)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        (lambda: Generate(Outer.fish, source=Outer.tally), "needs a Stock for source="),
        (lambda: Generate(Outer.fish, source=Outer.store.level), "belongs to a component"),
        (lambda: Generate(Outer.fish, source=Outer.eggs, n=3), "Add on="),
        (lambda: Generate(Outer.fish, source=Outer.eggs, each=math.nan), "above 0"),
        (lambda: Generate(Outer.fish, source=Outer.eggs, mas=2), "Did you mean 'mass'"),
        (lambda: Absorb(Outer.eggs > 1, target=Outer.eggs), "a condition on one population"),
        (lambda: Absorb(Outer.fish.leave, target=Outer.eggs, on=At(1)), "both a port and on="),
        (lambda: Bound(1, asking=1, holding=1, admit=Outer.fish.leave, evict=1), "an InPort"),
        (lambda: Rewiring(Outer.ties, by=1, above={2: ring(2), 1: ring(4)}), "rising order"),
    ],
)
def test_mistakes_are_told_with_their_line(block, words):
    with pytest.raises(ModelError, match=words) as caught:
        type("Wrong", (Outer,), {"block": block()})
    assert caught.value.location.file == __file__
