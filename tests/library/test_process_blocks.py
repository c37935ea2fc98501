"""Each block and option, on traces that are short enough to work out on paper."""

import math

import pytest

from habm import (
    After, At, Aux, Entity, Every, Flow, Guard, InPort, Mode, Network, Observations, On, OutPort,
    Param, Population, Ref, Simulation, Stock, Var, count, now, simulate,
)  # fmt: skip
from habm.library import (
    Batch, Branch, Delay, Exit, Hold, Line, Load, Pool, Release, Seize, Service, Sink, Source,
    Unbatch, item,
)  # fmt: skip
from habm.random import integers, uniform

NEVER = -1


class Job(Entity):
    work, rank, units = Param(1), Param(0), Param(1)
    began, ended, lost = Var(NEVER), Var(NEVER), Var(NEVER)
    begin, end, lose = InPort(), InPort(), InPort()
    note_begin = On(begin, reset={began: now})
    note_end = On(end, reset={ended: now})
    note_loss = On(lose, reset={lost: now})


class Shop(Network, until=100):
    jobs = Population(Job())


def source(at, **values):
    return Source(Shop.jobs, at=at, values=values)


def done():
    return Exit(Shop.jobs.end)


def lost():
    return Exit(Shop.jobs.lose)


def ends(model, variable="ended"):
    return list(simulate(model).final[f"jobs.{variable}"])


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"interarrival": 30}, [30, 60, 90]),
        ({"interarrival": 2, "limit": 3}, [2, 4, 6]),
        ({"at": [5, 0, 5]}, [0, 5, 5]),
        ({"at": 7}, [7]),
        ({"at": range(3)}, [0, 1, 2]),
        ({"at": {1: 2, 2: 0, 3: 1}}, [1, 1, 3]),
        ({"at": []}, []),
        ({"at": [1, 2], "size": 2, "limit": 3}, [1, 1, 2]),
        ({"on": Every(40, first=0)}, [0, 40, 80]),
        ({"on": [At(1), At(2)], "at": [1.5]}, [1, 1.5, 2]),
        ({"rate": 0}, []),
    ],
)
def test_a_source_creates_items_at_its_times(options, times):
    class Model(Shop):
        arrivals, out = Source(Shop.jobs, **options), done()
        path = arrivals >> out

    final = simulate(Model).final
    assert list(final["jobs.ended"]) == times
    assert final["arrivals.created"] == final["out.departures"] == len(times)


def test_a_message_injects_items_and_says_how_many():
    class Model(Shop):
        order = InPort("number", "work")
        arrivals = Source(Shop.jobs, on=order, size=order.number, values={"work": order.work})
        oven, out = Delay(item.work), done()
        path = arrivals >> oven >> out

    sim = Simulation(Model)
    sim.run(3)
    sim.send("order", number=2, work=4)
    assert list(sim.run(10).final["jobs.ended"]) == [7, 7]


def test_a_list_gives_a_value_for_each_time():
    class Model(Shop):
        arrivals = Source(Shop.jobs, at=[1, 0, 0, 1], values={"work": [7, 5, 6, 8]})
        oven, out = Delay(item.work), done()
        path = arrivals >> oven >> out

    assert ends(Model) == [5, 6, 8, 9]


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({}, [10, 20, 30, 40]),
        ({"last_first": True}, [10, 40, 30, 20]),
        ({"priority": item.rank}, [10, 30, 20, 40]),
        ({"priority": Shop.jobs.rank}, [10, 30, 20, 40]),
        ({"priority": -Job.rank, "last_first": True}, [10, 30, 40, 20]),
    ],
)
def test_the_order_of_a_line(options, times):
    class Apart(Shop):
        arrivals, out = source([0, 1, 2, 3], rank=[5, 2, 1, 2]), done()
        line, desk = Line(**options), Delay(10, capacity=1)
        path = arrivals >> line >> desk >> out

    class Together(Shop):
        arrivals, out = source([0, 1, 2, 3], rank=[5, 2, 1, 2]), done()
        desk = Service(10, **options)
        path = arrivals >> desk >> out

    assert ends(Apart) == ends(Together) == times


@pytest.mark.parametrize(
    ("options", "served", "turned_away"),
    [
        ({"capacity": 1}, [10, 20, NEVER, 30], [NEVER, NEVER, 2, NEVER]),
        ({"capacity": 0}, [10, NEVER, NEVER, 20], [NEVER, 1, 2, NEVER]),
        ({"balk": item.rank > 1}, [10, NEVER, 20, 30], [NEVER, 1, NEVER, NEVER]),
    ],
)
def test_items_balk(options, served, turned_away):
    class Together(Shop):
        arrivals, out, away = source([0, 1, 2, 10], rank=[0, 2, 0, 0]), done(), lost()
        line = Service(10, **options)
        path, leaving = arrivals >> line >> out, line.balked >> away

    class Apart(Together):
        line, desk = Line(**options), Delay(10, capacity=1)
        path = Together.arrivals >> line >> desk >> Together.out

    for model in Together, Apart:
        assert (ends(model), ends(model, "lost")) == (served, turned_away)
        assert simulate(model).final["line.balks"] == served.count(NEVER)


def test_an_item_times_out_unless_its_turn_comes_at_that_moment():
    class Model(Shop):
        arrivals, out, away = source([0, 1, 2, 3], rank=[0, 9, 5, 50]), done(), lost()
        desk = Service(10, timeout=item.rank)
        path, leaving = arrivals >> desk >> out, desk.timed_out >> away

    assert ends(Model) == [10, 20, NEVER, 30]
    assert ends(Model, "lost") == [NEVER, NEVER, 7, NEVER]
    assert simulate(Model).final["desk.timeouts"] == 1


def test_a_full_stage_holds_back_those_before_it():
    class Model(Shop):
        arrivals, out = source([0] * 4), done()
        quick = Service(1, on_start=Shop.jobs.begin)
        buffer, slow = Line(capacity=1), Delay(10, capacity=1)
        path = arrivals >> quick >> buffer >> slow >> out

    assert ends(Model) == [11, 21, 31, 41]
    assert ends(Model, "began") == [0, 1, 2, 11]


def test_a_source_keeps_what_cannot_go_on():
    class Model(Shop):
        arrivals, oven, out = source([0, 0, 1]), Delay(10, capacity=1), done()
        path = arrivals >> oven >> out

    final = simulate(Model).final
    assert final["arrivals.mean_wait"] == pytest.approx((0 + 10 + 19) / 3)
    assert final["out.mean_stay"] == pytest.approx((10 + 20 + 29) / 3)
    assert final["oven.utilisation"] == pytest.approx(0.3)


def test_a_hold_opens_on_a_condition_or_for_one_item_at_a_time():
    class Gate(Shop):
        arrivals, out = source([0, 1, 8]), done()
        gate = Hold(now >= 5)
        path = arrivals >> gate >> out

    class Turnstile(Gate):
        gate = Hold(release=At(3, 4, 5, 6))

    class Personal(Gate):
        gate = Hold(now >= 10 - 3 * item.work)

    assert ends(Gate) == [5, 5, 8]
    assert ends(Turnstile) == [3, 4, 8]
    assert simulate(Turnstile).final["gate.permits"] == 1
    assert ends(Personal) == [7, 7, 8]


def test_a_branch_takes_the_first_way_whose_condition_holds():
    class Model(Shop):
        arrivals, out = source([0, 0, 0], rank=[1, 5, 9]), done()
        sort = Branch(high=item.rank > 7, middle=item.rank > 3, low=True)
        long, short = Delay(20), Delay(10)
        path = arrivals >> sort
        a, b, c = sort.high >> long >> out, sort.middle >> short >> out, sort.low >> out

    assert ends(Model) == [0, 10, 20]
    assert simulate(Model).final["sort.to_high"] == 1


def test_a_choice_is_not_made_again_while_its_way_is_blocked():
    class Model(Network):
        arrivals = Source(at=[0] * 2000)
        sort, narrow, out = Branch(slow=0.3, fast=0.7), Delay(1, capacity=1), Sink()
        path, a, b = arrivals >> sort, sort.slow >> narrow >> out, sort.fast >> out

    final = simulate(Model, 2000, seed=1).final
    assert final["out.departures"] == 2000
    assert abs(final["sort.to_slow"] - 600) < 4 * math.sqrt(2000 * 0.3 * 0.7)


def test_units_are_kept_from_seize_to_release_and_nobody_overtakes():
    class Model(Shop):
        crew = Pool(3)
        arrivals, out = source([0, 1, 2], units=[2, 3, 1]), done()
        get, job, give = Seize(crew, item.units), Delay(10), Release(crew)
        path = arrivals >> get >> job >> give >> out

    class Short(Shop):
        crew = Pool(3)
        arrivals, out = source([0, 1, 2], units=[2, 3, 1]), done()
        job = Service(10, pool=crew, units=item.units)
        path = arrivals >> job >> out

    for model in Model, Short:
        assert ends(model) == [10, 20, 30]
        assert simulate(model).final["crew.utilisation"] == pytest.approx(60 / 300)


def test_units_of_two_pools_are_taken_all_at_once():
    class Model(Shop):
        nurses, rooms = Pool(1), Pool(1)
        first, second, third, out = source([0]), source([1]), source([2]), done()
        clean, talk = Service(10, pool=rooms), Service(3, pool=nurses)
        treat = Service(5, pool={nurses: 1, rooms: 1})
        a, b, c = first >> clean >> out, second >> treat >> out, third >> talk >> out

    assert ends(Model) == [10, 15, 5]


def test_stages_that_share_a_pool_are_served_by_priority_and_then_by_arrival():
    class Model(Shop):
        clerk = Pool(1)
        callers, visitors, out = source([0, 2]), source([1, 3], rank=[0, -1]), done()
        phone, desk = Service(10, pool=clerk), Service(10, pool=clerk, priority=item.rank)
        a, b = callers >> phone >> out, visitors >> desk >> out

    assert ends(Model) == [10, 30, 40, 20]


def test_work_that_is_interrupted_keeps_what_was_left_and_what_was_added():
    """L needs 6 from 0. H needs 10, pre-empts at 2.5, and adds 1 to L's work as it begins."""

    class Task(Job):
        victim = Ref()
        more = OutPort("item", "work")
        note_begin = On(Job.begin, only_if=~victim.empty, out=more(item=victim, work=1))

    class Model(Network, until=100):
        jobs = Population(Task())
        low = Source(jobs, at=0, values={"work": 6, "rank": 1})
        high = Source(jobs, at=2.5, values={"work": 10, "rank": 0, "victim": jobs[0]})
        cpu = Service(
            item.work, priority=item.rank, preempt=True, add_work=jobs.more, on_start=jobs.begin,
            on_interrupt=jobs.lose,
        )  # fmt: skip
        out = Exit(jobs.end)
        a, b = low >> cpu >> out, high >> cpu

    final = simulate(Model).final
    assert list(final["jobs.ended"]) == [17, 12.5]
    assert list(final["jobs.lost"]) == [2.5, NEVER]
    assert (final["cpu.interruptions"], final["cpu.waits"], final["cpu.mean_busy"]) == (1, 2, 0.17)


def test_items_that_are_preempted_can_go_another_way_or_begin_again():
    class Leaving(Shop):
        arrivals, out, away = source([0, 2], work=[6, 3], rank=[1, 0]), done(), lost()
        cpu = Service(item.work, priority=item.rank, preempt=True)
        path, other = arrivals >> cpu >> out, cpu.preempted >> away

    class Repeating(Leaving):
        away, other = None, Leaving.cpu.preempted >> Leaving.cpu

    assert (ends(Leaving), ends(Leaving, "lost")) == ([NEVER, 5], [2, NEVER])
    assert ends(Repeating) == [11, 5]


def test_the_least_urgent_work_gives_way_in_whichever_stage_and_frees_all_its_units():
    class Model(Shop):
        crew = Pool(3)
        routine, urgent, out = source([0, 1], rank=[2, 1]), source([2, 3], units=[1, 2]), done()
        mend = Service(10, crew, priority=item.rank)
        rescue = Service(4, crew, units=item.units, preempt=True)
        a, b = routine >> mend >> out, urgent >> rescue >> out

    assert ends(Model) == [14, 14, 6, 7]


@pytest.mark.parametrize("stage", [Delay, Service])
@pytest.mark.parametrize(("work", "time"), [(3, 13), (-4, 6), (-20, 5)])
def test_a_message_changes_the_work_that_is_left(stage, work, time):
    class Task(Job):
        more = OutPort("work")
        ask = On(After(5), out=more(work=work))

    class Model(Network, until=50):
        jobs = Population(Task())
        arrivals, oven, out = Source(jobs, at=0), stage(10, add_work=jobs.more), Exit(jobs.end)
        path = arrivals >> oven >> out

    assert ends(Model) == [time]


class Chore(Job):
    """Says that it is done once it has been worked on for long enough."""

    progress, ready = Stock(0), OutPort()
    idle, working = Mode(), Mode(rates={progress: 1})
    note_begin = idle.to(working, Job.begin)
    note_loss = working.to(idle, Job.lose)
    say = working.to(idle, Guard(progress >= Job.work), out=ready)


@pytest.mark.parametrize(
    ("time", "times"), [(None, [5, 2, 3]), (math.inf, [5, 2, 3]), (4, [4, 2, 3])]
)
@pytest.mark.parametrize("stage", [Delay, Service])
def test_an_item_says_when_it_is_done_unless_its_time_is_up_first(stage, time, times):
    class Model(Network, until=50):
        jobs = Population(Chore())
        arrivals, out = Source(jobs, at=[0, 0, 0], values={"work": [5, 2, 1]}), Exit(jobs.end)
        hook = {"on_enter" if stage is Delay else "on_start": jobs.begin}
        bay = stage(time, 2, finish=jobs.ready, **hook)
        del hook
        path = arrivals >> bay >> out

    assert ends(Model) == times
    assert simulate(Model).final["bay.departures"] == 3


def test_work_without_a_time_can_be_interrupted_and_resumed():
    class Model(Network, until=50):
        jobs = Population(Chore())
        arrivals = Source(jobs, at=[0, 2], values={"work": [5, 1], "rank": [1, 0]})
        bay = Service(
            priority=item.rank, preempt=True, finish=jobs.ready, on_start=jobs.begin,
            on_interrupt=jobs.lose,
        )  # fmt: skip
        out = Exit(jobs.end)
        path = arrivals >> bay >> out

    assert ends(Model) == [6, 3]
    assert simulate(Model).final["bay.mean_stay"] == 3.5


def test_an_item_that_is_done_and_blocked_keeps_its_turn_if_it_says_so_again():
    class Nagging(Job):
        ready = OutPort()
        say = On(At(1 + Job.rank, 5 - Job.rank), out=ready)

    class Model(Network, until=50):
        jobs = Population(Nagging())
        arrivals = Source(jobs, at=[0, 0], values={"rank": [0, 1]})
        bay, gate = Delay(finish=jobs.ready), Hold(release=Every(10))
        out = Exit(jobs.end)
        path = arrivals >> bay >> gate >> out

    assert ends(Model) == [10, 20]


@pytest.mark.parametrize(("interrupt", "times"), [(False, [6, 12, 26]), (True, [6, 24, 44])])
def test_shifts(interrupt, times):
    class Model(Shop):
        crew = Pool(shifts={0: 1, 8: 0}, period=20, interrupt=interrupt)
        arrivals, job, out = source([0, 0, 0], work=[6, 6, 6]), Service(item.work, crew), done()
        path = arrivals >> job >> out

    assert ends(Model) == ([6, 24, 42] if interrupt else times)


@pytest.mark.parametrize(("start", "first"), [(-48, -40), (-38, -38), (-30, -16), (20, 32)])
def test_shifts_repeat_from_any_start(start, first):
    class Model(Network):
        crew = Pool(shifts={8: 3, 16: 0}, period=24)
        arrivals, job, out = Source(on=After(0)), Service(1, crew), Sink()
        path = arrivals >> job >> out

    run = simulate(Model, start + 72, start=start)
    assert list(run.times("job.start")) == [first]
    assert run.final["crew.mean_available"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "times"),
    [
        ({"at": [-12, -10, -3, 2]}, [-10, -3, 2]),
        ({"interarrival": 6}, [-4, 2]),
        ({"interarrival": uniform(6, 6)}, [-4, 2]),
        ({"interarrival": 6, "on": After(0)}, [-10, -4, 2]),
    ],
)
def test_a_source_keeps_its_times_before_0(options, times):
    class Model(Shop):
        arrivals, out = Source(Shop.jobs, **options), done()
        path = arrivals >> out

    assert list(simulate(Model, 5, start=-10).final["jobs.ended"]) == times


def test_a_breakdown_interrupts_work():
    class Model(Shop):
        machine = Pool(1, time_to_failure=8, repair_time=2)
        arrivals, job, out = source([0, 0]), Service(12, machine), done()
        path = arrivals >> job >> out

    assert ends(Model) == [14, 28]
    assert simulate(Model).final["machine.mean_available"] == pytest.approx(0.8)


def test_a_batch_is_packed_carried_and_let_out_in_order():
    class Model(Shop):
        arrivals, out = source([0, 1, 2, 3, 4, 20]), done()
        pack, unpack = Batch(3, timeout=5), Unbatch()
        truck, desk = Delay(10 * item.size), Service(1)
        path = arrivals >> pack >> truck >> unpack >> desk >> out

    assert ends(Model) == [33, 34, 35, 29, 30, 36]
    assert len(simulate(Model).final["pack.loads.size"]) == 0


def test_loads_can_be_packed_into_loads():
    class Model(Shop):
        arrivals, out = source(range(5)), done()
        box, crate, ship, uncrate, unbox = Batch(2), Batch(2), Delay(10), Unbatch(), Unbatch()
        path = arrivals >> box >> crate >> ship >> uncrate >> unbox >> out

    assert ends(Model) == [13, 13, 13, 13, NEVER]


def test_a_permanent_batch_removes_its_items():
    class Pallet(Load):
        age = Stock(0)

    class Model(Shop):
        pallets = Population(Pallet())
        arrivals, out = source(range(7)), Sink()
        pack = Batch(3, permanent=True, into=pallets)
        path = arrivals >> pack >> out

    final = simulate(Model).final
    assert (final["out.departures"], len(final["jobs.work"])) == (2, 1)
    assert final["out.mean_stay"] == 2


@pytest.mark.parametrize("permanent", [False, True])
def test_items_count_in_a_batch_until_their_load_has_left(permanent):
    class Model(Shop):
        arrivals, out = source([0, 0, 1, 3]), Sink()
        pack, truck = Batch(2, permanent=permanent), Delay(10, capacity=1)
        unpack = Line() if permanent else Unbatch()
        path = arrivals >> pack >> truck >> unpack >> out

    assert simulate(Model, 5).final["pack.length"] == 2
    final = simulate(Model).final
    assert (final["pack.waits"], final["pack.longest_wait"], final["pack.mean_wait"]) == (4, 9, 4)
    assert final["pack.mean_length"] == pytest.approx((9 + 7) / 100)
    assert (final["pack.departures"], len(final["jobs.work"])) == (2, 0)


def test_stages_reset_variables_as_items_come_in():
    class Model(Shop):
        takings, seen = Var(0), Observations()
        arrivals = source([0, 1], work=[3, 4])
        gate = Hold(True, reset={takings: takings + item.work})
        out = Sink(reset={takings: 2 * takings, seen: seen.plus(item.work)})
        path = arrivals >> gate >> out

    final = simulate(Model).final
    assert (final["takings"], final["seen"]) == (20, 2)


def test_a_guard_turns_a_stock_into_items():
    class Model(Shop):
        wool = Stock(0)
        growth = Flow(0.04, target=wool)
        arrivals = Source(Shop.jobs, on=Guard(wool >= 1), reset={wool: wool - 1}, limit=3)
        out = done()
        path = arrivals >> out

    assert ends(Model) == pytest.approx([25, 50, 75])


def test_a_limit_counts_groups_of_random_size_and_items_that_have_died_at_the_source():
    class Mayfly(Entity):
        alive, dead = Mode(), Mode(final=True)
        die = alive.to(dead, After(0.5))

    class Model(Network):
        arrivals = Source(Mayfly, interarrival=uniform(0, 2), size=integers(0, 5), limit=100)
        gate, out = Hold(False), Sink()
        path = arrivals >> gate >> out

    run = simulate(Model, 500, seed=1)
    assert run.final["arrivals.created"] == run.fired["arrivals.population.die"] == 100


def test_times_before_the_start_do_not_occur():
    class Model(Shop):
        arrivals, out = source([1, 1, 5, 5, 8], work=[1, 2, 3, 4, 5]), done()
        path = arrivals >> out

    for start, work in [(0, [1, 2, 3, 4, 5]), (3, [3, 4, 5]), (5, [3, 4, 5]), (9, [])]:
        assert list(simulate(Model, start=start).final["jobs.work"]) == work


def test_a_list_may_have_strings():
    class Parcel(Entity):
        kind = Param("")

    class Model(Network):
        arrivals = Source(Parcel, rate=1, limit=3, values={"kind": ["air", "sea", "air"]})
        sort, out = Branch(air=item.kind == "air", sea=True), Sink()
        path, a, b = arrivals >> sort, sort.air >> out, sort.sea >> out

    final = simulate(Model, 100, seed=1).final
    assert (final["sort.to_air"], final["sort.to_sea"]) == (2, 1)


def test_probabilities_may_be_expressions():
    class Model(Network):
        share = Param(0.5)
        arrivals, sort, out = Source(at={0: 4000}), Branch(a=share, b=1 - share), Sink()
        path, a, b = arrivals >> sort, sort.a >> out, sort.b >> out

    taken = simulate(Model(share=0.2), 1, seed=1).final["sort.to_a"]
    assert abs(taken - 800) < 4 * math.sqrt(4000 * 0.2 * 0.8)


def test_a_choice_is_forgotten_by_an_item_that_leaves_another_way():
    class Model(Shop):
        arrivals, out = source([0, 1]), done()
        line, oven = Line(timeout=5), Delay(50, capacity=1)
        sort = Branch(early=now < 3, late=True)
        path, again = arrivals >> line >> sort, line.timed_out >> line
        a, b = sort.early >> oven >> out, sort.late >> out

    assert ends(Model) == [50, 6]


def test_with_no_waiting_room_an_item_is_lost_only_if_its_own_units_are_not_free():
    class Model(Shop):
        arrivals, out, away = source([0, 1, 2], units=[2, 2, 1]), done(), lost()
        link = Service(10, servers=3, units=item.units, capacity=0)
        path, other = arrivals >> link >> out, link.balked >> away

    assert ends(Model) == [10, NEVER, 12]
    assert simulate(Model).final["link.utilisation"] == pytest.approx(30 / 300)


def test_a_stock_sets_the_number_of_servers_and_of_places():
    class Model(Shop):
        staff = Stock(0)
        hiring = Flow(0.1, target=staff)
        arrivals, desk, out = source([0] * 3), Service(25, servers=staff), done()
        path = arrivals >> desk >> out

    class Places(Model):
        desk = Delay(25, capacity=Model.staff)

    assert ends(Model) == pytest.approx([35, 45, 55])
    assert ends(Places) == pytest.approx([35, 45, 55])


def test_a_departure_makes_room_for_an_arrival_at_the_same_time():
    class Model(Network):
        arrivals, out, away = Source(interarrival=0.1), Sink(), Sink()
        first, second = Service(0.1, capacity=0), Service(0.1, capacity=0)
        path, a, b = arrivals >> first >> second >> out, first.balked >> away, second.balked >> away
        inside = Aux(count(arrivals.population))

    final = simulate(Model, 100).final
    assert (final["away.departures"], final["out.departures"], final["inside"]) == (0, 998, 2)


def test_a_subclass_replaces_a_block_and_a_copy_sets_its_numbers():
    class Model(Shop):
        crew = Pool(1)
        arrivals, out = source([0, 0, 0]), done()
        get, desk, give = Seize(crew), Service(10), Release(crew)
        path = arrivals >> get >> desk >> give >> out

    class Larger(Model):
        crew = Pool(3)

    class Quicker(Larger):
        desk = Delay(4)

    class Longer(Larger):
        rest = Delay(1)
        path = Model.arrivals >> Model.get >> Model.desk >> rest >> Model.give >> Model.out

    assert ends(Larger) == ends(Model(**{"desk.servers": 3})) == [10, 20, 30]
    assert ends(Larger(**{"desk.servers": 2, "desk.time": 5})) == [5, 5, 10]
    assert ends(Quicker) == [4, 4, 4]
    assert ends(Quicker(**{"crew.size": 2})) == [4, 4, 8]
    assert ends(Longer) == [11, 21, 31]


def test_a_random_size_is_drawn_for_each_batch():
    class Model(Network):
        arrivals, pack = Source(at={0: 3000}), Batch(integers(1, 6), permanent=True)
        store, out = Delay(10), Sink()
        path = arrivals >> pack >> store >> out

    sizes = simulate(Model, 1, seed=1).final["pack.loads.size"]
    assert set(sizes) == {1, 2, 3, 4, 5}
    assert abs(sizes.mean() - 3) < 4 * math.sqrt(2 / len(sizes))


@pytest.mark.parametrize("has_hold", [True, False])
def test_an_item_keeps_seized_units_until_it_says_that_it_is_done(has_hold):
    class Van(Entity):
        plug_in, full = InPort(), OutPort()
        waiting, charging, charged = Mode(), Mode(), Mode()
        begin, end = waiting.to(charging, plug_in), charging.to(charged, After(3), out=full)

    class Depot(Network):
        vans, chargers = Population(Van()), Pool(1)
        source, seize = Source(vans, at=[0, 1]), Seize(chargers, on_exit=vans.plug_in)
        release, out = Release(chargers), Sink()
        if has_hold:
            bay, gate = Line(), Hold(release=vans.full)
            path = source >> seize >> bay >> gate >> release >> out
        else:
            bay = Delay(finish=vans.full)
            path = source >> seize >> bay >> release >> out

    run = simulate(Depot, 9)
    assert list(run.times("vans.end")) == [3, 6] and run.final["out.departures"] == 2


def test_a_summary_gives_the_waits_and_the_utilisation():
    class Office(Network):
        door, desk, out = Source(at=[0, 0]), Service(2), Sink()
        path = door >> desk >> out

    rows = [line.split() for line in simulate(Office, 8).summary().splitlines()]
    assert rows[rows.index(["Statistics"]) + 1 : rows.index(["Edges", "fired"])] == [
        ["desk.mean_length", "0.25"],
        ["desk.mean_wait", "1"],
        ["desk.utilisation", "0.5"],
        ["out.mean_stay", "3"],
    ]
