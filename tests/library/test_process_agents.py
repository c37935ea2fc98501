"""Agents in processes, processes in agents, and statistics that drive flows and guards."""

import math

import pytest

from habm import (
    After, At, Aux, Becomes, Couple, Entity, Flow, Guard, InPort, Mode, ModelError, Network, On,
    OutPort, Param, Population, SimulationError, Stock, Var, count, create, destroy, index, now,
    simulate, total,
)  # fmt: skip
from habm.library import (
    Batch, Delay, Enter, Exit, Hold, Line, Load, Pool, Release, Seize, Service, Sink, Source,
    Unbatch, WarmUp, Withdraw, item,
)  # fmt: skip


class Patient(Entity):
    """Has a fever from its first day, which rises until it is cured or can bear no more."""

    onset, limit, fatal = Param(index), Param(math.inf), Param(math.inf)
    fever, left = Stock(0), Var(-1)
    ask, quit, cured = OutPort(), OutPort(), InPort()
    well, ill, home, dead = Mode(), Mode(rates={fever: 1}), Mode(), Mode(final=True)
    fall_ill = well.to(ill, After(onset), out=ask)
    give_up = ill.to(home, Guard(fever >= limit), out=quit, reset={left: now})
    die = ill.to(dead, Guard(fever >= fatal))
    recover = ill.to(home, cured, reset={left: now, fever: 0})


class Clinic(Network, until=100):
    """Each patient keeps the one bed for 10: 4 in a service, then 6 in a delay."""

    people, beds = Population(Patient(), size=3), Pool(1)
    door, admit, discharge = Enter(people.ask), Seize(beds), Release(beds)
    treat, rest, out = Service(4), Delay(6), Exit(people.cured)
    leave = Withdraw(people.quit)
    path = door >> admit >> treat >> rest >> discharge >> out


def with_people(model, **values):
    return model(**{f"people.{name}": value for name, value in values.items()})


NO = math.inf


def test_agents_pass_through_and_live_on():
    final = simulate(Clinic).final
    assert list(final["people.left"]) == [10, 20, 30]
    assert final["out.mean_stay"] == pytest.approx((10 + 19 + 28) / 3)


@pytest.mark.parametrize(
    ("limits", "times"),
    [
        ([NO, 5, NO], [10, 6, 20]),  # from the line
        ([3, NO, NO], [3, 13, 23]),  # from the service
        ([7, NO, NO], [7, 17, 27]),  # from the delay
        ([NO, 0, 0], [10, 1, 2]),  # as they come in
    ],
)
def test_an_agent_is_pulled_out_of_any_stage_or_dies_there(limits, times):
    final = simulate(with_people(Clinic, limit=limits)).final
    assert list(final["people.left"]) == times
    assert (final["leave.departures"], final["beds.in_use"]) == (3 - limits.count(NO), 0)
    survivors = [time for time, limit in zip(times, limits, strict=True) if limit == NO]
    final = simulate(with_people(Clinic, fatal=limits)).final
    assert (list(final["people.left"]), final["beds.in_use"]) == (survivors, 0)


def test_an_agent_that_is_pulled_out_can_follow_another_path():
    class Triage(Clinic):
        leave = Withdraw(Clinic.people.quit, Clinic.admit)
        ambulance, away = Delay(2), Exit()
        transfer = leave >> ambulance >> away

    final = simulate(with_people(Triage, limit=[5, 5, NO])).final
    assert (final["away.departures"], final["away.mean_stay"]) == (1, 7)
    assert final["out.departures"] == 2


def test_a_stage_reads_an_agents_stock_as_its_work_begins():
    class Graded(Clinic):
        treat = Service(item.fever)

    assert list(simulate(Graded).final["people.left"]) == [6, 17, 38]


def test_an_agent_is_pulled_out_of_a_load_or_dies_there():
    class Bus(Network, until=100):
        people = Population(Patient(), size=3)
        door, leave, out = Enter(people.ask), Withdraw(people.quit), Exit(people.cured)
        board, ride, alight = Batch(3), Delay(10), Unbatch()
        path = door >> board >> ride >> alight >> out

    final = simulate(with_people(Bus, limit=[5, NO, NO], fatal=[NO, 5, NO])).final
    assert list(final["people.left"]) == [5, 12]
    assert (final["leave.departures"], final["out.departures"]) == (1, 1)


@pytest.mark.parametrize("is_named", [False, True])
def test_an_agent_is_pulled_out_of_a_load_that_cannot_leave_its_batch(is_named):
    class Bus(Network, until=100):
        people = Population(Patient(limit=[5, NO]), size=2)
        door, board, gate, alight = Enter(people.ask), Batch(2), Hold(now >= 10), Unbatch()
        leave, out = Withdraw(people.quit, *[board] * is_named), Exit(people.cured)
        path = door >> board >> gate >> alight >> out

    assert simulate(Bus, 6).final["board.length"] == 1
    final = simulate(Bus).final
    assert (list(final["people.left"]), final["out.departures"]) == ([5, 10], 1)


class Coach(Load):
    fails_at, wrecked_at = Param(NO), Param(NO)
    fail = OutPort()
    sound, wreck = Mode(), Mode(final=True)
    stall, crash = On(Becomes(now >= fails_at), out=fail), sound.to(wreck, Guard(now >= wrecked_at))


class Journey(Network, until=100):
    """The coach is full at 1, leaves at 3 and arrives at 13."""

    people, coaches = Population(Patient(), size=2), Population(Coach())
    door, out = Enter(people.ask), Exit(people.cured)
    board, gate, ride, alight = Batch(2, into=coaches), Hold(now >= 3), Delay(10), Unbatch()
    path = door >> board >> gate >> ride >> alight >> out


@pytest.mark.parametrize("time", [2, 5])
def test_a_load_that_is_withdrawn_can_let_its_items_out(time):
    class Rescue(Journey):
        tow = Withdraw(Journey.coaches.fail)
        rescue = tow >> Journey.alight

    final = simulate(Rescue(**{"coaches.fails_at": time})).final
    assert (list(final["people.left"]), final["out.mean_stay"]) == ([time, time], time - 0.5)


@pytest.mark.parametrize("has_path", [False, True])
def test_a_load_cannot_be_withdrawn_with_no_way_for_its_items(has_path):
    with pytest.raises(ModelError, match=r"'board' packs items that .* let out: board >> tow"):

        class Scrapping(Journey):
            tow = Withdraw(Journey.coaches.fail)
            if has_path:
                scrap = Sink()
                away = tow >> scrap


@pytest.mark.parametrize("time", [2, 5])
def test_a_run_stops_when_a_load_is_lost_with_its_items(time):
    class Towing(Journey):
        call = InPort("item")
        tow = Withdraw(call)

    class Town(Network, until=100):
        line, order = Towing(), OutPort("item")
        ordering = Couple(order, line.call)
        decide = On(At(time), out=order(item=line.coaches[0]))

    for model in Journey(**{"coaches.wrecked_at": time}), Town:
        with pytest.raises(SimulationError, match=f"board at time {time}, a load was removed"):
            simulate(model)


def test_a_load_may_be_lost_if_its_items_go_at_the_same_time():
    model = with_people(Journey(**{"coaches.wrecked_at": 5}), fatal=[5, 4])
    assert len(simulate(model).final["people.left"]) == 0


class Busy(Entity):
    work, play, quit = OutPort(), OutPort(), OutPort()
    worked, played = InPort(), InPort()
    quits_at = Param(50)
    begin, relax = On(At(0), out=work), On(At(1), out=play)
    stop, note_work, note_play = On(After(quits_at), out=quit), On(worked), On(played)


class Day(Network, until=30):
    people, hands = Population(Busy(), size=1), Pool(2)
    office, get, job, home = Enter(people.work), Seize(hands), Delay(10), Exit(people.worked)
    park, grab, game, gate = Enter(people.play), Seize(hands), Delay(2), Exit(people.played)
    working, playing = office >> get >> job >> home, park >> grab >> game >> gate


def test_an_agent_can_be_in_two_flowcharts_that_nothing_joins():
    run = simulate(Day, dt=1)
    assert [list(run.times(f"people.note_{name}")) for name in ("work", "play")] == [[10], [3]]
    assert (run.final["home.mean_stay"], run.final["gate.mean_stay"]) == (10, 2)
    assert list(run["hands.in_use"][:5]) == [1, 2, 2, 1, 1]


@pytest.mark.parametrize(("stages", "in_use", "worked"), [([Day.game], 1, 1), ([], 0, 0)])
def test_an_agent_is_withdrawn_only_from_the_flowcharts_of_the_stages(stages, in_use, worked):
    class Model(Day):
        leave = Withdraw(Day.people.quit, *stages)

    run = simulate(with_people(Model, quits_at=2), dt=1)
    assert (run["hands.in_use"][2], run.final["gate.departures"]) == (in_use, 0)
    assert run.final["home.mean_stay"] == 10 * worked


def test_an_agent_comes_again_but_is_never_inside_twice():
    class Regular(Entity):
        ask, served = OutPort(), InPort()
        nag = On(At(0, 1, 2), out=ask)
        come_again = On(served, only_if=now < 12, out=ask)

    class Bar(Network):
        guest = Regular()
        door, counter, out = Enter(guest.ask), Service(5), Exit(guest.served)
        path = door >> counter >> out

    assert list(simulate(Bar, 50).times("counter.finish")) == [5, 10, 15]


def test_an_agent_hears_of_its_steps_in_their_order():
    class Listener(Entity):
        story = Var(0)
        ask = OutPort()
        one, two, three, four, five = InPort(), InPort(), InPort(), InPort(), InPort()
        call = On(After(0), out=ask)
        hear_1, hear_2 = (
            On(one, reset={story: 10 * story + 1}),
            On(two, reset={story: 10 * story + 2}),
        )
        hear_3 = On(three, reset={story: 10 * story + 3})
        hear_4 = On(four, reset={story: 10 * story + 4})
        hear_5 = On(five, reset={story: 10 * story + 5})

    class Corridor(Network):
        people = Population(Listener(), size=2)
        door, line = Enter(people.ask, on_enter=people.one), Line(on_enter=people.two)
        desk, out = Service(0, on_enter=people.three, on_start=people.four), Exit(people.five)
        path = door >> line >> desk >> out

    assert list(simulate(Corridor, 1).final["people.story"]) == [12345, 12345]


def test_the_executive_removes_an_item_and_frees_its_server():
    class Office(Network):
        arrivals, desk, out = Source(at=[0, 0]), Service(10), Sink()
        path = arrivals >> desk >> out
        eject = On(At(3), do=destroy(desk.in_service.first))

    assert list(simulate(Office, 50).times("desk.finish")) == [13]


def test_each_member_has_a_process_and_a_warm_up_of_its_own():
    class Branch(Network):
        pace = Param(1)
        arrivals, desk, out = Source(interarrival=10), Service(pace), Sink()
        path = arrivals >> desk >> out
        settle = WarmUp(20)

    class Bank(Network):
        branches = Population(Branch(pace=[2, 5, 20]), size=3)
        waiting, served = Aux(total(branches.desk.length)), Aux(total(branches.out.departures))

    final = simulate(Bank, 120).final
    assert list(final["branches.desk.utilisation"]) == pytest.approx([0.2, 0.5, 1])
    assert (final["waiting"], final["served"]) == (6, 10 + 10 + 5)


def test_agents_from_outside_use_the_process_of_a_member():
    class Surgery(Network):
        come, go, done = InPort("item"), InPort("item"), OutPort()
        door, doctor, out, leave = Enter(come), Service(10), Exit(done), Withdraw(go)
        path = door >> doctor >> out

    class Local(Patient):
        district = Param(index % 2)

    class Town(Network):
        people, surgeries = (
            Population(Local(limit=[NO, 3, NO, NO]), size=4),
            Population(Surgery(), size=2),
        )
        asking = Couple(
            people.ask, surgeries.come, map={"item": people.ask.sender},
            where=people.district == index,
        )  # fmt: skip
        quitting = Couple(people.quit, surgeries.go, map={"item": people.quit.sender})
        curing = Couple(surgeries.done, people.cured)

    final = simulate(Town, 50).final
    assert list(final["people.left"]) == [10, 4, 20, 14]
    assert list(final["surgeries.out.departures"]) == [2, 1]


def test_the_clock_of_a_new_members_source_begins_with_it():
    class Stall(Network):
        arrivals, out = Source(interarrival=3), Sink()
        path = arrivals >> out

    class Market(Network):
        stalls = Population(Stall(), size=1)
        build = On(At(1, 3.5), do=create(stalls))

    assert list(simulate(Market, 8).times("stalls.arrivals.arrive")) == [3, 4, 6, 6.5, 7]


def test_a_member_that_is_removed_takes_its_process_along():
    class Stall(Network):
        arrivals, desk, out = Source(interarrival=1), Service(3), Sink()
        path = arrivals >> desk >> out

    class Market(Network):
        stalls = Population(Stall(), size=2)
        close = On(At(5), do=destroy(stalls[0]))
        customers = Aux(count(stalls.arrivals.population))

    assert simulate(Market, 10).final["customers"] == 10 - 3


def test_a_member_tells_the_network_around_it_of_each_departure():
    class Supplier(Network):
        shipment = OutPort()
        orders, out = Source(at=[1, 2]), Sink(on_enter=shipment)
        path = orders >> out

    class Market(Network):
        suppliers = Population(Supplier(), size=2)
        receive = On(suppliers.shipment)

    assert list(simulate(Market, 5).times("receive")) == [1, 1, 2, 2]


class Backlog(Network, until=40):
    """Four items come at 0, and each takes 10."""

    arrivals, desk, out = Source(at={0: 4}), Service(10), Sink()
    path = arrivals >> desk >> out


def test_statistics_on_a_trace():
    final = simulate(Backlog, 50).final
    expected = {
        "mean_length": 60 / 50, "utilisation": 0.8, "mean_busy": 0.8, "throughput": 4 / 50,
        "mean_wait": 15, "median_wait": 15, "p90_wait": 27, "p95_wait": 28.5, "longest_wait": 30,
        "mean_stay": 25, "longest_stay": 40, "departures": 4,
    }  # fmt: skip
    assert {name: final[f"desk.{name}"] for name in expected} == pytest.approx(expected)


def test_a_warm_up_leaves_out_what_came_before():
    class Settled(Backlog):
        settle = WarmUp(15)

    final = simulate(Settled, 55).final
    expected = {
        "mean_length": 20 / 40,
        "utilisation": 25 / 40,
        "throughput": 3 / 40,
        "mean_wait": 25,
    }
    assert {name: final[f"desk.{name}"] for name in expected} == pytest.approx(expected)
    assert simulate(Settled, 1055, start=1000).final["desk.throughput"] == 0
    assert simulate(Settled(**{"settle.duration": 0}), 50).final["desk.mean_wait"] == 15


def test_flows_and_guards_read_statistics():
    class Watched(Backlog):
        anger, fame, load = Stock(0), Stock(0), Stock(0)
        fuming = Flow(Backlog.desk.length, target=anger)
        talking = Flow(Backlog.desk.mean_wait, target=fame)
        loading = Flow(Backlog.desk.mean_length, target=load)
        shorter = On(Becomes(Backlog.desk.mean_length < 2.25))
        slow = On(Becomes(Backlog.desk.p90_wait > 15))
        idle = On(Becomes((Backlog.desk.utilisation < 0.8) & (now > 1)))
        slack = On(Becomes((Backlog.out.throughput < 0.05) & (Backlog.desk.busy == 0)))

    final = simulate(Watched, 20).final
    assert [final[name] for name in ("anger", "fame", "load")] == pytest.approx(
        [50, 50, 30 + 20 + 10 * math.log(2)]
    )
    run = simulate(Watched, 100)
    times = {name: list(run.times(name)) for name in ("shorter", "slow", "idle", "slack")}
    assert times == {
        "shorter": pytest.approx([24]), "slow": [20], "idle": pytest.approx([50]),
        "slack": pytest.approx([80]),
    }  # fmt: skip
