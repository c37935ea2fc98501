"""Flowcharts against queueing theory. Each estimate is a mean over independent members."""

import math

import numpy as np
import pytest

from habm import Entity, Flow, Network, Param, Population, Stock, simulate
from habm.library import (
    Branch, Delay, Line, Pool, Release, Seize, Service, Sink, Source, WarmUp, item,
)  # fmt: skip
from habm.random import choice, exponential, uniform

pytestmark = pytest.mark.slow
COPIES = 30


class Settled(Network):
    settle = WarmUp(300)


def agrees(model, expected, until=4000):
    """Each statistic is within 4 standard errors, and those are small enough to tell."""

    class Study(Network):
        copies = Population(model, size=COPIES)

    final = simulate(Study, until, seed=1, log=False, dt=until).final
    for name, value in expected.items():
        values = final[f"copies.{name}"]
        error = values.std(ddof=1) / math.sqrt(COPIES)
        assert abs(values.mean() - value) <= 4 * error <= 0.12 * value, name


def erlang_b(servers, load):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


def erlang_c(servers, load):
    lost = erlang_b(servers, load)
    return lost / (1 - load / servers * (1 - lost))


@pytest.mark.parametrize("is_spelt_out", [False, True])
def test_erlang_c(is_spelt_out):
    class Short(Settled):
        arrivals, desk, out = Source(rate=3), Service(exponential(1), servers=4), Sink()
        path = arrivals >> desk >> out

    class Long(Short):
        clerks = Pool(4)
        desk, talk, leave = Seize(clerks), Delay(exponential(1)), Release(clerks)
        path = Short.arrivals >> desk >> talk >> leave >> Short.out

    waits = erlang_c(4, 3)  # and then for an exponential time with the rate 4 - 3
    agrees(Long if is_spelt_out else Short, {
        "desk.mean_wait": waits, "desk.mean_length": 3 * waits, "out.mean_stay": waits + 1,
        "desk.p90_wait": math.log(waits / 0.1), "desk.p95_wait": math.log(waits / 0.05),
        "out.throughput": 3, f"{'clerks' if is_spelt_out else 'desk'}.utilisation": 0.75,
    })  # fmt: skip


def test_m_m_1_k():
    class Model(Settled):
        arrivals, desk = Source(rate=1.2), Service(exponential(1), capacity=4)
        out, away = Sink(), Sink()
        path, other = arrivals >> desk >> out, desk.balked >> away

    shares = 1.2 ** np.arange(6) / sum(1.2 ** np.arange(6))
    agrees(Model, {
        "away.throughput": 1.2 * shares[5], "desk.utilisation": 1 - shares[0],
        "desk.mean_length": shares[1:] @ np.arange(5),
    })  # fmt: skip


def test_erlang_b_for_any_distribution():
    class Model(Settled):
        calls, door, trunks = Source(rate=4), Line(capacity=0), Delay(uniform(0, 2), capacity=5)
        out, away = Sink(), Sink()
        path, other = calls >> door >> trunks >> out, door.balked >> away

    lost = erlang_b(5, 4)
    agrees(Model, {"away.throughput": 4 * lost, "trunks.mean_length": 4 * (1 - lost)})


def test_losses_of_calls_of_two_widths():
    class Model(Settled):
        calls, out, away = Source(rate=2), Sink(), Sink()
        link = Service(exponential(1), servers=4, units=choice([1, 2]), capacity=0)
        path, other = calls >> link >> out, link.balked >> away

    weights = np.zeros(5)  # of the units in use, from the product form
    for narrow in range(5):
        for wide in range((4 - narrow) // 2 + 1):
            weights[narrow + 2 * wide] += 1 / math.factorial(narrow) / math.factorial(wide)
    shares = weights / weights.sum()
    agrees(Model, {
        "away.throughput": 2 * shares[4] + shares[3], "link.utilisation": shares @ np.arange(5) / 4,
    })  # fmt: skip


@pytest.mark.parametrize(
    ("time", "square"), [(1, 1), (uniform(0, 2), 4 / 3)], ids=["fixed", "flat"]
)
@pytest.mark.parametrize("last_first", [False, True])
def test_pollaczek_khinchine(time, square, last_first):
    class Model(Settled):
        arrivals, desk, out = Source(rate=0.7), Service(time, last_first=last_first), Sink()
        path = arrivals >> desk >> out

    agrees(Model, {"desk.mean_wait": 0.7 * square / (2 * 0.3)}, until=8000)


def test_erlang_a():
    class Model(Settled):
        arrivals, out, away = Source(rate=3), Sink(), Sink()
        desk = Service(exponential(1), servers=2, timeout=exponential(2))
        path, other = arrivals >> desk >> out, desk.timed_out >> away

    inside = np.arange(1, 80)
    waiting = np.maximum(inside - 2, 0)
    weights = np.cumprod(3 / (np.minimum(inside, 2) + waiting / 2))
    length = weights @ waiting / (1 + weights.sum())
    agrees(Model, {"desk.mean_length": length, "away.throughput": length / 2})


def test_a_jackson_network():
    class Model(Settled):
        orders, repairs, out = Source(rate=1), Source(rate=0.5), Sink()
        make, check = Service(exponential(0.4)), Service(exponential(0.6), servers=2)
        verdict = Branch(remake=0.2, recheck=0.05, sound=0.75)
        path, side = orders >> make >> check >> verdict, repairs >> check
        a, b, c = verdict.remake >> make, verdict.recheck >> check, verdict.sound >> out

    to_make, to_check = np.linalg.solve([[1, -0.2], [-1, 0.95]], [1, 0.5])
    first, second = 0.4 * to_make, 0.6 * to_check
    lengths = first**2 / (1 - first), erlang_c(2, second) * second / (2 - second)
    agrees(Model, {
        "make.throughput": to_make, "check.throughput": to_check, "make.mean_length": lengths[0],
        "check.mean_length": lengths[1], "out.mean_stay": (sum(lengths) + first + second) / 1.5,
    })  # fmt: skip


class Classed(Entity):
    rank = Param(choice([0, 1], p=[3 / 7, 4 / 7]))


@pytest.mark.parametrize("preempt", [False, True])
@pytest.mark.parametrize("is_shared", [False, True])
def test_priority_classes(preempt, is_shared):
    """With fixed work, the formulas hold only if work that is interrupted is resumed."""

    class OneLine(Settled):
        arrivals, desk = Source(Classed, rate=0.7), Service(1, priority=item.rank, preempt=preempt)
        sort, high, low = Branch(urgent=item.rank == 0, other=True), Sink(), Sink()
        path, a, b = arrivals >> desk >> sort, sort.urgent >> high, sort.other >> low

    class TwoLines(Settled):
        clerk = Pool(1)
        urgent, other, high, low = Source(rate=0.3), Source(rate=0.4), Sink(), Sink()
        front, back = Service(1, clerk, preempt=preempt), Service(1, clerk, priority=1)
        a, b = urgent >> front >> high, other >> back >> low

    high = 1 + (0.3 if preempt else 0.7) / 2 / 0.7
    low = (1 / 0.7 if preempt else 1) + 0.7 / 2 / (0.7 * 0.3)
    model = TwoLines if is_shared else OneLine
    agrees(model, {"high.mean_stay": high, "low.mean_stay": low}, until=8000)


def test_the_urgent_class_of_a_preemptive_loss_system_sees_no_other():
    """Erlang B with 2 servers: 1/5 of a load of 1 is lost, and 2/5 of a load of 2."""

    class Call(Entity):
        rank = Param(choice(2))

    class Model(Settled):
        arrivals, sort = Source(Call, rate=2), Branch(urgent=item.rank == 0, other=True)
        link = Service(exponential(1), 2, capacity=0, priority=item.rank, preempt=True)
        high, low, away = Sink(), Sink(), Sink()
        path, a, b = arrivals >> link >> sort, sort.urgent >> high, sort.other >> low
        c, d = link.balked >> away, link.preempted >> away

    agrees(Model, {"high.throughput": 0.8, "away.throughput": 0.8})


def test_a_machine_that_breaks_down_works_for_its_share_of_the_time():
    class Model(Settled):
        machines = Pool(2, time_to_failure=exponential(6), repair_time=uniform(1, 3))
        arrivals, job, out = Source(rate=2), Service(1, machines, capacity=20), Sink()
        away = Sink()
        path, other = arrivals >> job >> out, job.balked >> away

    agrees(Model, {"machines.mean_available": 1.5, "out.throughput": 1.5})


def test_a_stock_drives_the_rate_of_arrivals():
    class Model(Network):
        fame = Stock(0)
        growth = Flow(0.1, target=fame)
        arrivals, stay, out = Source(rate=fame), Delay(10), Sink()
        path = arrivals >> stay >> out

    agrees(Model, {"arrivals.created": 500, "stay.length": 95}, until=100)


@pytest.mark.parametrize("preempt", [False, True])
def test_littles_law_holds_exactly_once_the_process_is_empty(preempt):
    class Model(Network):
        arrivals, out = Source(Classed, rate=1.5, limit=500), Sink()
        line, wash = Line(capacity=3), Delay(uniform(0, 2), capacity=2)
        desk = Service(exponential(1), 2, priority=item.rank, capacity=2, preempt=preempt)
        path = arrivals >> line >> wash >> desk >> out

    final = simulate(Model, 1000, seed=1).final
    lengths = {name: final[f"{name}.mean_length"] for name in ("arrivals", "line", "wash", "desk")}
    assert final["out.throughput"] == 0.5 and min(lengths.values()) > 0
    for name in ["arrivals", "line", "wash"] + ["desk"] * (not preempt):
        assert lengths[name] == pytest.approx(0.5 * final[f"{name}.mean_wait"])
    busy = final["desk.mean_busy"]
    assert lengths["desk"] + busy == pytest.approx(0.5 * final["desk.mean_stay"])
    assert sum(lengths.values()) + busy == pytest.approx(0.5 * final["out.mean_stay"])
