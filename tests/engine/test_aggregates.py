"""Aggregates, against plain Python, while members come and go."""

import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx

from habm import (
    After,
    At,
    Aux,
    Becomes,
    Couple,
    Entity,
    Every,
    Flow,
    Input,
    Links,
    Mode,
    Network,
    On,
    Param,
    Population,
    Simulation,
    SimulationError,
    Stock,
    Var,
    count,
    create,
    destroy,
    index,
    largest,
    mean,
    now,
    simulate,
    smallest,
    total,
    where,
)  # fmt: skip

AGGREGATES = {
    "count": (lambda x, where, **more: count(where, **more), len),
    "total": (total, sum),
    "smallest": (smallest, lambda xs: min(xs, default=math.inf)),
    "largest": (largest, lambda xs: max(xs, default=-math.inf)),
    "mean": (
        lambda x, **more: where(total(x * 0 + 1, **more) > 0, mean(x, **more), -1),
        lambda xs: np.mean(xs) if xs else -1,
    ),
}


class Cell(Entity):
    """A closed form gives all its variables: see `value`."""

    tag, born = Param(index), Param(now)
    jumps, drift, seen = Var(7 * index % 5), Stock(3 * index % 7), Input(0)
    young, old, dead = Mode(), Mode(), Mode(final=True)
    slide = Flow(index % 3 - 1, target=drift)
    jump = On(Every(1), reset={jumps: (3 * jumps + 1) % 11})
    age = young.to(old, After(1.1 + index % 2))
    die = old.to(dead, After(2 + index % 4))


def value(name, k, born, t):
    if name == "drift":
        return 3 * k % 7 + (k % 3 - 1) * (t - born)
    x = 7 * k % 5
    for _ in range(math.floor(t) - math.floor(born)):
        x = (3 * x + 1) % 11
    return x


def is_alive(k, born, t):
    return born <= t < born + 3.1 + k % 2 + k % 4


def is_old(k, born, t):
    return is_alive(k, born, t) and t > born + 1.1 + k % 2


@pytest.mark.parametrize("name", ["jumps", "drift"])
@pytest.mark.parametrize("kind", AGGREGATES)
def test_over_a_population(kind, name):
    aggregate, naive = AGGREGATES[kind]

    class Dish(Network):
        cells = Population(Cell(), size=6)
        add = On(At(1.5, 2.5, 3.5), do=create(cells, 2))
        result = Aux(
            aggregate(getattr(cells, name), where=cells.old & (getattr(cells, name) > 1.1))
        )

    births = [0] * 6 + [1.5, 1.5, 2.5, 2.5, 3.5, 3.5]
    run = simulate(Dish, 12, dt=0.25, record=["result"])
    for t, result in zip(run.time, run["result"], strict=True):
        xs = [value(name, k, born, t) for k, born in enumerate(births) if is_old(k, born, t)]
        assert result == approx(naive([x for x in xs if x > 1.1])), t


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("name", ["jumps", "drift"])
@pytest.mark.parametrize("kind", AGGREGATES)
def test_over_neighbours(kind, name, directed):
    aggregate, naive = AGGREGATES[kind]
    graph = nx.gnp_random_graph(10, 0.4, seed=1, directed=directed)

    class Dish(Network):
        cells = Population(Cell(), size=10)
        near = Links(cells, graph=graph)
        view = Couple(aggregate(getattr(cells, name), where=cells.old, via=near), cells.seen)

    sim = Simulation(Dish)
    for t in np.arange(0, 8, 0.5):
        expected = [
            naive([value(name, j, 0, t) for j in graph[k] if is_old(j, 0, t)])
            for k in graph
            if is_alive(k, 0, t)
        ]
        assert sim.run(t).final["cells.seen"] == approx(expected), t


class Item(Entity):
    x, seen = Var(index), Input(0)


def test_condition_follows_a_variable_of_the_network():
    class Shop(Network):
        limit = Var(0)
        items = Population(Item(), size=5)
        below, spread = Aux(count(items.x < limit)), Aux(total((items.x - mean(items.x)) ** 2))
        passed = Aux(count(items.x + 0.5 < now))
        rise = On(Every(1), reset={limit: limit + 2})
        third = On(Becomes(passed >= 3))

    run = simulate(Shop, 3, dt=1, record=["below", "spread"])
    assert (list(run["below"]), list(run["spread"])) == ([0, 2, 4, 5], [10] * 4)
    assert run.times("third") == approx([2.5])


def test_total_is_exact_after_a_huge_term_has_left():
    class Shop(Network):
        items = Population(Item(x=[1e18, 1, 0.25]), size=3)
        result = Aux(total(items.x))
        thin = On(At(1), do=destroy(items, where=items.x > 5))

    assert simulate(Shop, 2).final["result"] == 1.25


def test_mean_of_nobody_is_an_error_when_used():
    class Shop(Network):
        items, noted = Population(Item()), Var(0)
        note = On(At(1), reset={noted: mean(items.x)})

    assert simulate(Shop, 0.5).final["noted"] == 0
    with pytest.raises(SimulationError, match="note"):
        simulate(Shop, 2)


def test_nested_populations():
    class Shelf(Network):
        n = Param(index + 1)
        items = Population(Item(), size=n)
        own = Aux(count(items))
        view = Couple(own, items.seen)
        add = On(At(1), do=create(items))

    class Shop(Network):
        shelves = Population(Shelf(), size=3)
        all_items, top = Aux(count(shelves.items)), Aux(largest(shelves.own))
        weight = Aux(total(shelves.items.x))
        thin = On(At(2), do=destroy(shelves, where=shelves.n == 3))

    run = simulate(Shop, 2, dt=1, record=["all_items", "top", "weight"])
    assert list(run["all_items"]) == [6, 9, 5]
    assert list(run["top"]) == [3, 4, 3]
    assert list(run["weight"]) == [4, 10, 4]
    assert list(run.final["shelves.items.seen"]) == [2, 3, 3, 2, 3]
