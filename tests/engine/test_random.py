"""Distributions and hazards against theory. Each test allows 4.5 standard errors."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from habm import (
    At,
    Couple,
    Entity,
    Every,
    Flow,
    Guard,
    Input,
    Mode,
    Network,
    On,
    Param,
    Population,
    Rate,
    SimulationError,
    Stock,
    Var,
    count,
    create,
    index,
    move,
    now,
    pick,
    random,
    simulate,
    sin,
    where,
)  # fmt: skip

N = 4000
LEVEL = 2 * stats.norm.sf(4.5)

pytestmark = pytest.mark.slow


def sample(distribution, size=20_000):
    class Die(Entity):
        x = Param(distribution)

    class Cup(Network):
        dice = Population(Die(), size=size)

    return np.asarray(simulate(Cup, 0, seed=1).final["dice.x"])


def share(p, n=N):
    return approx(p, abs=4.5 * math.sqrt(p * (1 - p) / n))


@pytest.mark.parametrize(
    ("name", "arguments", "truth"),
    [
        ("random", (), stats.uniform()),
        ("uniform", (-1, 3), stats.uniform(-1, 4)),
        ("exponential", (2,), stats.expon(scale=2)),
        ("normal", (1, 2), stats.norm(1, 2)),
        ("standard_normal", (), stats.norm()),
        ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=math.e)),
        ("gamma", (0.2, 2), stats.gamma(0.2, scale=2)),
        ("gamma", (7, 2), stats.gamma(7, scale=2)),
        ("beta", (0.3, 0.6), stats.beta(0.3, 0.6)),
        ("beta", (5, 2), stats.beta(5, 2)),
        ("triangular", (1, 2, 5), stats.triang(0.25, 1, 4)),
        ("triangular", (1, 1, 5), stats.triang(0, 1, 4)),
        ("weibull", (1.7,), stats.weibull_min(1.7)),
        ("pareto", (2.5,), stats.lomax(2.5)),
        ("rayleigh", (2,), stats.rayleigh(scale=2)),
        ("laplace", (1, 2), stats.laplace(1, 2)),
        ("logistic", (1, 2), stats.logistic(1, 2)),
        ("gumbel", (1, 2), stats.gumbel_r(1, 2)),
        ("chisquare", (3,), stats.chi2(3)),
        ("standard_t", (3,), stats.t(3)),
    ],
)
def test_continuous_distribution(name, arguments, truth):
    assert stats.kstest(sample(getattr(random, name)(*arguments)), truth.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "arguments", "truth"),
    [
        ("chance", (0.3,), stats.bernoulli(0.3)),
        ("integers", (-2, 5), stats.randint(-2, 5)),
        ("integers", (3,), stats.randint(0, 3)),
        ("choice", ([0, 1, 2],), stats.randint(0, 3)),
        *[("poisson", (lam,), stats.poisson(lam)) for lam in (0, 0.7, 12, 90, 1e9)],
        *[
            ("binomial", given, stats.binom(*given))
            for given in [(0, 0.5), (5, 1), (9, 0.3), (200, 0.95), (10**9, 0.4)]
        ],
        ("geometric", (0.2,), stats.geom(0.2)),
        ("geometric", (1,), stats.randint(1, 2)),
        ("negative_binomial", (2.5, 0.3), stats.nbinom(2.5, 0.3)),
    ],
)
def test_discrete_distribution(name, arguments, truth):
    values = sample(getattr(random, name)(*arguments))
    assert (values == np.round(values)).all()
    assert values.min() >= truth.support()[0] and values.max() <= truth.support()[1]
    for cut in truth.ppf([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]):
        assert (values <= cut).mean() == share(truth.cdf(cut), len(values))


def test_choice_of_strings():
    values = sample(random.choice(["a", "b", "c"], p=[0.2, 0, 0.8]), N)
    assert (set(values), (values == "a").mean()) == ({"a", "c"}, share(0.2))


def test_each_occurrence_draws_anew():
    u = random.uniform()
    assert stats.kstest(sample(u - u), stats.triang(0.5, -1, 2).cdf).pvalue > LEVEL


@pytest.mark.parametrize("name", ["exponential", "poisson", "chance", "weibull", "geometric"])
def test_bad_parameter_is_an_error_when_drawn(name):
    class Die(Entity):
        x = Var(-1)
        roll = On(At(1), reset={x: getattr(random, name)(x)})

    with pytest.raises(SimulationError, match="roll"):
        simulate(Die, 2)


def test_rate_is_a_poisson_process_that_only_if_thins():
    class Counter(Entity):
        on = Mode()
        click = on.stay(Rate(8), only_if=random.chance(0.25))
        disturb = on.to(on, Every(0.3))

    gaps = np.diff(simulate(Counter, 2000, seed=1).times("click"))
    assert stats.kstest(gaps, stats.expon(scale=0.5).cdf).pvalue > LEVEL


def test_random_target_reads_the_state_before():
    class Coin(Entity):
        p, air, heads, tails = Var(0.3), Mode(), Mode(), Mode()
        land = air.to({heads: p, tails: 1 - p}, At(1), reset={p: 1})

    class Purse(Network):
        coins = Population(Coin(), size=N)

    assert simulate(Purse, 1, seed=1)["coins.heads"][-1] / N == share(0.3)


class Frail(Entity):
    frailty, signal = Var(0.2 + index % 2), Input(0)
    alive, dead = Mode(), Mode()
    die = alive.to(dead, Rate(frailty * signal))


@pytest.mark.parametrize(
    ("signal", "integral"),
    [
        (lambda x, level: level, 0.5 + 1),
        (lambda x, level: 1 + sin(now), 3 - math.cos(2)),
        (lambda x, level: x * level, 0.5 * (1 - 1 / math.e) + 1 / math.e - math.exp(-2)),
        (lambda x, level: where(now > 1.5, 2, 0), 1),
    ],
)
def test_own_factor_times_shared_signal(signal, integral):
    class Cohort(Network):
        x, level = Stock(1), Var(0.5)
        decay, worsen = Flow(x, source=x), On(At(1), reset={level: 1})
        people = Population(Frail(), size=2 * N)
        exposure = Couple(signal(x, level), people.signal)

    alive = np.asarray(simulate(Cohort, 2, seed=1).final["people.mode"]) == "alive"
    assert alive[::2].mean() == share(math.exp(-0.2 * integral))
    assert alive[1::2].mean() == share(math.exp(-1.2 * integral))


def test_own_factor_changes_and_members_arrive():
    class Ageing(Frail):
        worsen = On(At(1.5), reset={Frail.frailty: 1})

    class Cohort(Network):
        people = Population(Ageing(frailty=0), size=N)
        exposure = Couple(now, people.signal)
        add = On(At(1), do=create(people, N, frailty=0.5))

    alive = np.asarray(simulate(Cohort, 2, seed=1).final["people.mode"]) == "alive"
    assert alive[:N].mean() == share(math.exp(-0.875))
    assert alive[N:].mean() == share(math.exp(-0.875 - 0.3125))


def test_hazard_follows_a_member_that_moves():
    class Moving(Network):
        safe, exposed = Population(Frail(frailty=1), size=N), Population(Frail())
        exposure = Couple(now, exposed.signal)
        shift = On(Guard((now >= 1) & (count(safe) > 0)), do=move(pick(safe), to=exposed))

    assert simulate(Moving, 2, seed=1)["exposed.alive"][-1] / N == share(math.exp(-1.5))


def test_feedback_through_a_count():
    class Town(Network):
        people = Population(Frail(frailty=1), size=2)
        spread = Couple(1 + count(people.dead), people.signal)

    class Land(Network):
        towns = Population(Town(), size=N)

    alive = np.asarray(simulate(Land, 1, seed=1).final["towns.people.mode"]) == "alive"
    left = alive.reshape(N, 2).sum(axis=1)
    assert (left == 2).mean() == share(math.exp(-2))
    assert (left == 1).mean() == share(2 * math.exp(-2))
