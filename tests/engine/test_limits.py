"""Ordinary large models work, and those past the limits are refused before memory runs out."""

import pytest
from pytest import approx

from habm import (
    After,
    At,
    Aux,
    Entity,
    Every,
    Flow,
    Guard,
    Mode,
    ModelError,
    Network,
    On,
    Param,
    Population,
    SimulationError,
    Stock,
    Var,
    count,
    create,
    simulate,
    sin,
)  # fmt: skip


class Cell(Entity):
    x = Var(0)


def test_too_many_samples():
    with pytest.raises(ValueError, match="dt=1e-12"):
        simulate(Cell, 365 * 86400, dt=1e-12)


def test_too_many_members():
    with pytest.raises(ModelError, match="cells"):

        class Dish(Network):
            cells = Population(Cell(), size=10**12)


def test_too_many_members_by_a_param_or_an_operation():
    class Dish(Network):
        size, more = Param(0), Param(0)
        cells = Population(Cell(), size=size)
        add = On(At(1), do=create(cells, more))

    for model in Dish(size=10**12), Dish(more=10**12):
        with pytest.raises(SimulationError, match="max_entities"):
            simulate(model, 2)


@pytest.mark.slow
def test_too_many_members_by_nesting():
    class Dish(Network):
        cells = Population(Cell(), size=10**6)

    with pytest.raises((ModelError, SimulationError), match="entities|members"):

        class Lab(Network):
            dishes = Population(Dish(), size=10**6)

        simulate(Lab, 1, max_entities=1_500_000)


def test_population_that_doubles_for_ever():
    class Dish(Network):
        cells = Population(Cell(), size=1)
        double = On(Every(1), do=create(cells, count(cells)))

    with pytest.raises(SimulationError, match="max_entities") as failure:
        simulate(Dish, 100, max_entities=1000)
    assert failure.value.time == 10


@pytest.mark.slow
def test_sum_of_5000_terms():
    params = {f"p{k}": Param(k) for k in range(5000)}
    x, rate = Stock(0), sum(params.values())
    members = {**params, "x": x, "rise": Flow(rate, target=x), "whole": Aux(rate)}
    final = simulate(type("Long", (Entity,), members), 2).final
    assert (final["whole"], final["x"]) == approx((12_497_500, 24_995_000))


def nested(x, depth):
    for _ in range(depth):
        x = sin(x)
    return x


def test_deep_expression_works_within_the_limit():
    class Deep(Entity):
        x = Stock(0)
        rise = Flow(1 + nested(0 * x, 190), target=x)
        wrap = On(Guard(nested(x, 190) > 1))

    assert simulate(Deep, 0.01).final["x"] == approx(0.01)


def test_too_deep_an_expression():
    with pytest.raises(ModelError, match="200"):

        class Deep(Entity):
            x = Var(1)
            y = Aux(nested(x, 5000))


def test_long_chain_of_names_works_or_is_refused():
    members = {"a0": Var(0)}
    for k in range(1, 1500):
        members[f"a{k}"] = Aux(members[f"a{k - 1}"] + 1)
    try:
        assert simulate(type("Chain", (Entity,), members), 1).final["a1499"] == 1499
    except ModelError as refusal:
        assert "deep" in str(refusal)


def test_depth_of_networks():
    def wrapped(depth):
        class Core(Entity):
            on, off = Mode(), Mode()
            halt = on.to(off, After(1))

        kind = Core
        for _ in range(depth):
            kind = type("Shell", (Network,), {"inner": kind()})
        return kind

    assert simulate(wrapped(45), 2).final["inner." * 45 + "mode"] == "off"
    with pytest.raises(ModelError, match="50"):
        wrapped(60)
