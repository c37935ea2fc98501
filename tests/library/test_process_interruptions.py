"""When work is interrupted and when it is not, on traces that can be worked out on paper."""

import numpy as np
import pytest

from habm import (
    After, Entity, InPort, Network, On, OutPort, Param, Population, Var, index, now, simulate,
    where,
)  # fmt: skip
from habm.library import Delay, Exit, Hold, Pool, Release, Seize, Service, Source, item

NEVER = -1


class Job(Entity):
    work, rank, units, extra_at = Param(1), Param(0), Param(1), Param(1000)
    ended, lost = Var(NEVER), Var(NEVER)
    end, lose, more = InPort(), InPort(), OutPort("work")
    note_end, note_loss = On(end, reset={ended: now}), On(lose, reset={lost: now})
    ask = On(After(extra_at), out=more(work=4))


class Shop(Network, until=100):
    jobs = Population(Job())


def source(at, **values):
    return Source(Shop.jobs, at=at, values=values)


def done():
    return Exit(Shop.jobs.end)


def lost():
    return Exit(Shop.jobs.lose)


def outcome(model, *names):
    final = simulate(model).final
    return [list(final[f"jobs.{n}"]) if n in ("ended", "lost") else final[n] for n in names]


@pytest.mark.parametrize("walk", [0, 3])
def test_an_item_that_lacks_seized_units_neither_interrupts_nor_holds_up_their_holder(walk):
    class Model(Shop):
        room, doctor = Pool(1), Pool(1)
        routine, urgent, out = source([0]), source([2]), done()
        get, corridor, give = Seize(room), Delay(walk), Release(room)
        treat = Service(6, doctor, priority=5)
        rush = Service(1, {room: 1, doctor: 1}, priority=0, preempt=True)
        a, b = routine >> get >> corridor >> treat >> give >> out, urgent >> rush >> out

    assert outcome(Model, "ended", "treat.interruptions") == [[walk + 6, walk + 7], 0]


@pytest.mark.parametrize(
    ("ranks", "times", "interruptions"),
    [([0, 9, 1], [20, 6, 21], 0), ([1, 9, 1], [20, 6, 21], 0), ([2, 9, 1], [21, 7, 3], 2)],
)
def test_work_is_interrupted_only_if_that_frees_enough(ranks, times, interruptions):
    class Model(Shop):
        arrivals, out = source([0, 1, 2], work=[20, 5, 1], rank=ranks, units=[1, 1, 2]), done()
        job = Service(item.work, 2, units=item.units, priority=item.rank, preempt=True)
        path = arrivals >> job >> out

    assert outcome(Model, "ended", "job.interruptions") == [times, interruptions]


def test_overtime_is_not_interrupted_for_an_item_that_would_still_find_no_unit_on_duty():
    class Model(Shop):
        crew = Pool(shifts={0: 2, 1: 1})
        arrivals, out = source([0, 0, 2], work=[10, 5, 1], rank=[0, 9, 1]), done()
        job = Service(item.work, crew, priority=item.rank, preempt=True)
        path = arrivals >> job >> out

    assert outcome(Model, "ended", "job.interruptions") == [[10, 5, 11], 0]


def test_an_item_does_not_interrupt_while_it_is_behind_another():
    class Model(Shop):
        crew = Pool(1)
        routine, urgent, out = source([0, 1], rank=[9, 0]), source([2]), done()
        job, rush = Service(5, crew, priority=item.rank), Service(1, crew, priority=1, preempt=True)
        a, b = routine >> job >> out, urgent >> rush >> out

    assert outcome(Model, "ended", "job.interruptions") == [[5, 10, 11], 0]


@pytest.mark.parametrize(
    ("servers", "at", "ranks", "served", "turned_away"),
    [
        (1, [0, 1], [9, 0], [NEVER, 6], [1, NEVER]),
        (1, [0, 1], [0, 0], [5, NEVER], [NEVER, 1]),
        (1, [0, 1, 1], [9, 1, 0], [NEVER, NEVER, 6], [1, 1, NEVER]),
        (1, [0, 5], [9, 0], [5, 10], [NEVER, NEVER]),
        (2, [0, 0, 1, 1, 1], [9, 9, 0, 0, 0], [NEVER, NEVER, 6, 6, NEVER], [1, 1, NEVER, NEVER, 1]),
    ],
)
@pytest.mark.parametrize("units", [1, item.units])
def test_a_loss_system_with_preemption(units, servers, at, ranks, served, turned_away):
    class Model(Shop):
        arrivals, out, away = source([0] * len(at), work=at, rank=ranks), done(), lost()
        way = Delay(item.work)
        link = Service(5, servers, units=units, capacity=0, priority=item.rank, preempt=True)
        path, a, b = arrivals >> way >> link >> out, link.balked >> away, link.preempted >> away

    assert outcome(Model, "ended", "lost", "link.mean_length") == [served, turned_away, 0]


def test_a_loss_system_with_several_units_agrees_with_a_plain_loop():
    rng, size = np.random.default_rng(1), 400
    at, work = np.cumsum(rng.exponential(0.5, size)), rng.exponential(1, size)
    rank, units = rng.permutation(size), rng.integers(1, 5, size)

    class Model(Shop, until=1000):
        arrivals, out, away = source(at, work=work, rank=rank, units=units), done(), lost()
        link = Service(item.work, 5, units=item.units, capacity=0, priority=item.rank, preempt=True)
        path, a, b = arrivals >> link >> out, link.balked >> away, link.preempted >> away

    ends, served = np.full(size, float(NEVER)), []
    for new in range(size):
        served = sorted((job for job in served if ends[job] > at[new]), key=rank.__getitem__)
        if units[new] + sum(units[job] for job in served if rank[job] < rank[new]) <= 5:
            while units[new] + units[served].sum() > 5:
                ends[served.pop()] = NEVER
            served.append(new)
            ends[new] = at[new] + work[new]
    assert outcome(Model, "ended") == [pytest.approx(ends)]


def test_an_urgent_item_passes_a_full_line():
    class HeldBack(Shop):
        arrivals, out = source([0, 1, 2, 2.5], work=[10, 10, 1, 1], rank=[5, 5, 0, 0]), done()
        job = Service(item.work, priority=item.rank, preempt=True, capacity=1)
        path = arrivals >> job >> out

    class Balking(HeldBack):
        away = lost()
        other = HeldBack.job.balked >> away

    assert outcome(HeldBack, "ended") == [[12, 22, 3, 4]]
    assert outcome(Balking, "ended", "job.balks") == [[11, 21, 3, NEVER], 1]


def test_an_item_balks_if_its_victim_has_nowhere_to_go():
    class Model(Shop):
        arrivals, out, away = source([0, 1], rank=[9, 0]), done(), lost()
        link, gate = Service(5, capacity=0, priority=item.rank, preempt=True), Hold(now > 50)
        path, a, b = arrivals >> link >> out, link.balked >> away, link.preempted >> gate >> away

    assert outcome(Model, "ended", "lost") == [[5, NEVER], [NEVER, 1]]


@pytest.mark.parametrize(
    "options",
    [
        {"size": 1, "time_to_failure": 5, "repair_time": 1},
        {"shifts": {0: 1, 5: 0, 50: 1}, "interrupt": True},
    ],
)
def test_work_that_is_done_but_blocked_is_not_interrupted(options):
    class Resuming(Shop):
        machine = Pool(**options)
        arrivals, job, oven, out = source([0, 0]), Service(1, machine), Delay(10, 1), done()
        path = arrivals >> job >> oven >> out

    class Scrapping(Resuming):
        away = lost()
        other = Resuming.job.preempted >> away

    for model in Resuming, Scrapping:
        assert outcome(model, "ended", "job.interruptions") == [[11, 21], 0]


@pytest.mark.parametrize(
    ("units", "extra_at", "times"),
    [
        ([1, 1, 1], 1000, [20, NEVER, 20]),  # the second gives way, though the first is less urgent
        ([1, 1, 2], 1000, [20, 20, 21]),  # the second alone would not be enough
        ([1, 1, 1], 2, [NEVER, 20, 20]),  # the first has work again
    ],
)
def test_an_item_that_is_done_but_blocked_is_no_victim(units, extra_at, times):
    values = {"work": [1, 10, 1], "rank": [9, 5, 0], "extra_at": [extra_at, 1000, 1000]}
    asked = item.units if 2 in units else 1

    class Model(Shop):
        arrivals, out, away = source([0, 0, 3], units=units, **values), done(), lost()
        job = Service(
            item.work, 2, units=asked, priority=item.rank, preempt=True, add_work=Shop.jobs.more
        )
        gate = Hold(now >= 20)
        path, other = arrivals >> job >> gate >> out, job.preempted >> away

    assert outcome(Model, "ended") == [times]


@pytest.mark.parametrize(
    ("failure", "times", "interruptions"),
    [
        (4, [6, 6, 8], 1),  # it resumes when the other two have finished their overtime
        (1.5, [6, 6, 10.5], 1),  # a unit that is still broken does not cut the overtime short
    ],
)
def test_a_breakdown_interrupts_the_work_of_one_unit_whatever_the_shift(
    failure, times, interruptions
):
    class Model(Shop):
        crew = Pool(
            shifts={0: 3, 2: 1},
            time_to_failure=where((index == 0) & (now == 0), failure, 1000),
            repair_time=1,
        )
        arrivals, job, out = source([0, 0, 0]), Service(6, crew), done()
        path = arrivals >> job >> out

    assert outcome(Model, "ended", "job.interruptions") == [times, interruptions]


def test_overtime_that_has_ended_does_not_stand_in_for_a_broken_unit():
    class Model(Shop):
        crew = Pool(shifts={0: 2, 2: 1}, time_to_failure=where(now == 0, 5, 1000), repair_time=1)
        arrivals, job, out = source([0, 0], work=[3, 8]), Service(item.work, crew), done()
        path = arrivals >> job >> out

    assert outcome(Model, "ended") == [[3, 9]]


def test_a_timeout_ends_when_work_first_begins():
    class Model(Shop):
        arrivals, out, away = source([0, 1], work=[6, 50], rank=[1, 0]), done(), lost()
        job = Service(item.work, priority=item.rank, preempt=True, timeout=3)
        path, other = arrivals >> job >> out, job.timed_out >> away

    assert outcome(Model, "ended", "job.timeouts") == [[56, 51], 0]
