"""Units, their requests and rules, and listening."""

import pytest

from habm import (
    After, At, Couple, Entity, Every, Flow, Guard, InPort, Mode, ModelError, Network, On, OutPort,
    Param, Population, Ref, SimulationError, Stock, Var, count, create, destroy, index, now, pick,
    simulate,
)  # fmt: skip
from habm.library import (
    Activity, Dispatch, IndividualUnit, Interface, Listen, Requests, Rule, SystemUnit, Update, item,
)  # fmt: skip
from habm.random import choice, integers


def sequence(run, suffix=".fire"):
    return [edge.removesuffix(suffix) for edge in run.events.edge if edge.endswith(suffix)]


def who(run, edge):
    return [
        int(name[name.index("[") + 1 : -1]) for name in run.events.entity[run.events.edge == edge]
    ]


def test_rules_run_from_the_top_down_until_nothing_changes():
    class Branch(Network):
        is_open = Var(False)
        desk = SystemUnit()
        unlock = Rule(desk, ~is_open, reset={is_open: True})

    class Firm(Network):
        branch = Branch()
        made, checked, sold = Var(0), Var(0), Var(0)
        board = SystemUnit()
        plant = SystemUnit(board)
        bench = SystemUnit(plant)
        make = Rule(bench, made < 2, reset={made: made + 1})
        check = Rule(plant, checked < made, reset={checked: checked + 1})
        sell = Rule(board, sold < checked, reset={sold: sold + 1})

    class Audited(Firm):
        audits = Var(0)
        audit = Rule(Firm.board, audits < Firm.made, reset={audits: audits + 1})

    assert sequence(simulate(Firm, 1)) == ["make", "check", "sell"] * 2 + ["branch.unlock"]
    assert sequence(simulate(Audited, 1))[:4] == ["make", "audit", "check", "sell"]


def test_all_that_is_scheduled_and_the_objects_own_rules_come_before_the_system():
    class Worker(Entity):
        is_ready, has_thought = Var(False), Var(False)
        wake = On(At(1), reset={is_ready: True})
        mind = IndividualUnit()
        think = Rule(mind, is_ready & ~has_thought, reset={has_thought: True})

    class Site(Network):
        workers = Population(Worker(), size=3)
        seen = Var(0)
        foreman = SystemUnit()
        look = Rule(
            foreman,
            (seen == 0) & (count(workers.is_ready) > 0),
            reset={seen: count(workers.has_thought)},
        )

    assert simulate(Site, 2).final["seen"] == 3


def test_a_unit_has_no_rules_while_it_is_off():
    class Counter(Entity):
        seen = Var(0)
        day, night = Mode(), Mode()
        dusk, dawn = day.to(night, At(6.5)), night.to(day, At(8.5))
        mind = IndividualUnit(during=day, switch_off=At(2.5), switch_on=At(4.5))
        tick = Rule(mind, Every(1), reset={seen: seen + 1})
        catch_up = Rule(mind, (now >= 3) & (seen < 10), reset={seen: 10})

    run = simulate(Counter, 10)
    assert list(run.times("tick.fire")) == [1, 2, 5, 6, 9, 10]
    assert list(run.times("catch_up.fire")) == [4.5]


class Caller(Entity):
    calls_at, hangs_up_at, rank, amount = Param(0), Param(1000), Param(0), Param(1)
    call, hang_up = OutPort("amount"), OutPort()
    answer, sorry = InPort(), InPort()
    dial = On(At(calls_at), out=call(amount=amount))
    give_up = On(At(hangs_up_at), out=hang_up)
    talk, sigh = On(answer), On(sorry)


class Exchange(Network, until=20):
    callers = Population(Caller(calls_at=index), size=4)
    desk = SystemUnit()
    tokens = Var(0)
    supply = On(Every(1, first=5), reset={tokens: tokens + 1})
    calls = Requests(desk, callers.call, priority=item.rank, withdraw=callers.hang_up)
    connect = Dispatch(calls, callers.answer, only_if=tokens > 0, reset={tokens: tokens - 1})


def test_requests_go_by_priority_then_by_age_and_can_be_withdrawn():
    run = simulate(
        Exchange(**{"callers.rank": [2, 1, 2, 1], "callers.hangs_up_at": [99, 99, 6, 9]})
    )
    assert who(run, "callers.talk") == [1, 3, 0]
    assert [run.final[f"calls.{n}"] for n in ("filed", "dispatched", "withdrawn")] == [4, 3, 1]


def test_a_request_expires_unless_it_can_be_dispatched_at_that_very_time():
    class Impatient(Exchange):
        calls = Requests(
            Exchange.desk, Exchange.callers.call, expires=4, on_expiry=Exchange.callers.sorry
        )

    run = simulate(Impatient)
    assert (who(run, "callers.sigh"), list(run.times("callers.sigh"))) == ([0], [4])
    assert (who(run, "callers.talk"), run.final["calls.expired"]) == ([1, 2, 3], 1)


def test_an_outdated_request_is_discarded_when_it_is_first():
    class Choosy(Exchange):
        calls = Requests(Exchange.desk, Exchange.callers.call, outdated=item.rank > 0)

    run = simulate(Choosy(**{"callers.rank": [0, 1, 1, 0]}))
    assert (who(run, "callers.talk"), list(run.times("calls.discard"))) == ([0, 3], [5, 5])


def test_a_rule_reads_what_a_request_has_kept():
    class Selling(Exchange):
        calls = Requests(Exchange.desk, Exchange.callers.call, keep="amount")
        connect = Dispatch(
            calls,
            only_if=Exchange.tokens >= calls.amount,
            reset={Exchange.tokens: Exchange.tokens - calls.amount},
            do=destroy(item),
        )

    run = simulate(Selling(**{"callers.amount": [3, 1, 4, 2]}))
    assert (list(run.times("connect.fire")), run.final["callers"]) == ([7, 8, 12, 14], 0)


def test_a_rule_may_choose_any_request():
    class LatestFirst(Exchange):
        callers, tokens = Population(Caller(calls_at=2 * index), size=4), Var(0)
        connect = Dispatch(
            Exchange.calls,
            callers.answer,
            choose=pick(callers, by=-callers.calls_at),
            only_if=tokens > 0,
            reset={tokens: tokens - 1},
        )

    assert who(simulate(LatestFirst), "callers.talk") == [2, 3, 1, 0]


def test_lists_share_a_port_and_a_withdrawal_follows_a_request_that_was_passed_on():
    class Sorting(Exchange):
        callers = Population(Caller(rank=[0, 1, 1, 1], hangs_up_at=[2, 2, 99, 99]), size=4)
        calls = Requests(
            Exchange.desk, callers.call, only_if=item.rank == 0, withdraw=callers.hang_up
        )
        others = Requests(Exchange.desk, callers.call, withdraw=callers.hang_up)
        backlog = Requests(Exchange.desk)
        put_off = Dispatch(others, backlog, only_if=now >= 1)
        catch_up = Dispatch(backlog, callers.answer, only_if=now >= 3)

    run = simulate(Sorting)
    assert who(run, "callers.talk") == [2, 3]
    assert [run.final[f"{n}.withdrawn"] for n in ("calls", "others", "backlog")] == [1, 0, 1]


class Client(Entity):
    leaves_at = Param(1000)
    waiting, advised, away, done = Mode(), Mode(), Mode(), Mode(final=True)
    interface = Interface(waiting, path=[advised, done])
    wander_off = waiting.to(away, At(leaves_at))


class Adviser(Entity):
    starts_at = Param(0)
    idle, advising, reading = Mode(), Mode(), Mode()
    interface = Interface(idle, [advising, reading])
    mind = IndividualUnit(during=idle)
    inbox = Requests(mind)
    see_next = Dispatch(inbox, advising, only_if=now >= starts_at)


class Bureau(Network, until=50):
    clients = Population(Client(), size=4)
    advisers = Population(Adviser(starts_at=[0, 5]), size=2)
    talk = Activity(2, client=clients.advised, adviser=advisers.advising)
    office = SystemUnit()
    cases = Requests(office, clients.advised)
    assign = Dispatch(cases, advisers.inbox, to=pick(advisers, by=advisers.inbox.filed))


def test_the_system_files_requests_with_objects_that_decide_when_to_start():
    run = simulate(Bureau)
    assert list(run.times("assign.fire")) == [0] * 4
    assert list(run.times("talk.begin")) == [0, 2, 5, 7]
    assert who(run, "clients.interface.leave_done") == [0, 2, 1, 3]


def test_a_withdrawal_reaches_the_object_that_holds_the_request_and_no_other():
    run = simulate(Bureau(**{"clients.leaves_at": [99, 3, 99, 99]}))
    assert who(run, "clients.interface.leave_done") == [0, 2, 3]
    assert list(run.final["advisers.inbox.withdrawn"]) == [0, 1]


def test_an_object_starts_an_activity_of_its_own_before_it_takes_a_request():
    class Studious(Adviser):
        books = Var(0)
        see_next = None
        read = Rule(Adviser.mind, books < 1, Adviser.reading, reset={books: books + 1})
        then_see = Dispatch(Adviser.inbox, Adviser.advising)

    class Library(Bureau):
        advisers = Population(Studious(), size=1)
        study = Activity(3, reader=advisers.reading)

    assert list(simulate(Library).times("talk.begin")) == [3, 5, 7, 9]


def test_a_rule_on_a_stock_starts_an_activity_once_and_the_object_ends_it():
    class Taxi(Entity):
        charge = Stock(50)
        idle, charging = Mode(rates={charge: -10}), Mode(rates={charge: 35})
        interface = Interface(idle, [charging])
        mind = IndividualUnit()
        plug_in = Rule(mind, charge <= 30, charging)
        unplug = charging.to(idle, Guard(charge >= 100))

    class Rank(Network):
        taxis = Population(Taxi(), size=1)
        top_up = Activity(None, taxi=taxis.charging)

    run = simulate(Rank, 14)
    assert run.times("top_up.begin") == pytest.approx([2, 11])
    assert run.times("top_up.interrupt") == pytest.approx([4, 13])


def test_an_expired_step_of_a_path_is_passed_over():
    class Closed(Bureau):
        cases = Requests(Bureau.office, Bureau.clients.advised, expires=3)
        assign = Dispatch(cases, Bureau.talk)
        advisers = Population(Adviser(), size=1)

    assert list(simulate(Closed).times("clients.interface.leave_done")) == [2, 3, 3, 4]


def test_one_object_files_a_request_with_another():
    class Neighbour(Entity):
        friend, ask, asked = Ref(), OutPort(), InPort()
        idle, helping, helped = Mode(), Mode(), Mode()
        interface = Interface(idle, [helping, helped])
        mind = IndividualUnit()
        favours = Requests(mind, asked)
        call = Rule(mind, After(1), ask, to=friend)
        oblige = Dispatch(favours, helping, only_if=item.idle)

    class Street(Network):
        people = Population(Neighbour(), size=1)
        move_in = On(At(0), do=create(people, 2, friend=people[0]))
        asking = Couple(people.ask, people.asked)
        favour = Activity(3, helper=people.helping, friend=people.helped)

    run = simulate(Street, 20)
    assert list(run.times("favour.begin")) == [1, 4]
    assert who(run, "people.interface.start_helped") == [1, 2]


def test_a_unit_passes_requests_to_the_unit_of_a_sub_model():
    class Annexe(Network):
        served = Var(0)
        desk = SystemUnit()
        calls = Requests(desk, keep="amount")
        serve = Dispatch(calls, only_if=now >= 10, reset={served: served + calls.amount})

    class Head(Exchange):
        annexe = Annexe()
        calls = Requests(
            Exchange.desk, Exchange.callers.call, keep="amount", withdraw=Exchange.callers.hang_up
        )
        connect = Dispatch(calls, annexe.calls)

    model = Head(**{"callers.amount": [1, 2, 4, 8], "callers.hangs_up_at": [99, 99, 7, 99]})
    assert simulate(model).final["annexe.served"] == 11


def test_only_objects_whose_unit_is_on_hear_an_event():
    class Siren(Entity):
        volume, sound = Param(90), OutPort("level")
        wail = On(At(1, 3), out=sound(level=now))

    class Resident(Entity):
        heard, alarm = Var(0), InPort("level", "source")
        mind = IndividualUnit(listens_to=alarm, starts_on=index < 2, switch_off=At(2 + 9 * index))
        react = Rule(mind, alarm, reset={heard: heard + alarm.level + alarm.source.volume})

    class Town(Network):
        siren, people = Siren(), Population(Resident(), size=200)
        warning = Listen(siren.sound, people.alarm)

    run = simulate(Town, 5)
    assert list(run.final["people.heard"][:3]) == [91, 184, 0]
    assert (run.fired["people.react.fire"], run.dropped["people.alarm"]) == (3, 0)
    assert run.final["warning.listeners"] == 1


def extend(base, **members):
    return type("Faulty", (base,), members)


B, E = Bureau, Exchange
MISTAKES = {
    "Requests 'more' has no way out": lambda: extend(E, more=Requests(E.desk)),
    "Requests 'calls' has a negative time": lambda: extend(
        E, calls=Requests(E.desk, E.callers.call, expires=-1)
    ),
    "Requests 'calls' waits for the OutPort 'callers.call', and so does 'spy'": lambda: extend(
        E, spy=On(E.callers.call)
    ),
    "'more' would get none of its requests, because 'calls' takes them all": lambda: extend(
        E, more=(more := Requests(E.desk, E.callers.call)), rule=Dispatch(more, E.callers.answer)
    ),
    "needs a SystemUnit or an IndividualUnit of its own class": lambda: Requests(E.callers.call),
    "cannot keep 'size'": lambda: Requests(E.desk, E.callers.call, keep="size"),
    "'advising', which is not on the path": lambda: Requests(B.office, B.advisers.advising),
    "no unit holds the requests for 'clients.advised'": lambda: extend(B, cases=None, assign=None),
    "has no activity for 'advisers.advising'": lambda: extend(B, talk=None),
    "Activity 'talk' has a negative duration": lambda: extend(
        B, talk=Activity(-1, client=B.clients.advised, adviser=B.advisers.advising)
    ),
    "'advisers.see_next' starts it with itself and its item": lambda: extend(
        B, talk=Activity(1, adviser=B.advisers.advising)
    ),
    "uses 'clients.away', which is no activity of theirs": lambda: Activity(1, a=B.clients.away),
    "has no option 'resum'. Did you mean 'resume'": lambda: Activity(1, resum=True),
    "which is not one of 'others'. Give that port the field 'item'": lambda: extend(
        E, others=(others := Population(Caller())), connect=Dispatch(E.calls, others.answer)
    ),
    "has no participant": lambda: Activity(1),
    "is given 'advisor', which is no role there. Did you mean 'adviser'": lambda: extend(
        B, assign=Dispatch(B.cases, B.talk, advisor=B.advisers[0])
    ),
    "is started without 'adviser'": lambda: B.talk.start(client=B.clients[0]),
    "does not say whose 'advisers.inbox' is meant": lambda: extend(
        B, assign=Dispatch(B.cases, B.advisers.inbox)
    ),
    "Rule 'idle' does nothing": lambda: extend(E, idle=Rule(E.desk, E.tokens > 0)),
    "is given 'rest', for which it has no use": lambda: extend(
        E, odd=Rule(E.desk, E.tokens > 0, rest={E.tokens: 0})
    ),
    "is its own ancestor": lambda: extend(
        middle := extend(E, low=SystemUnit(E.desk)), desk=SystemUnit(middle.low)
    ),
    "must be called 'interface'": lambda: extend(Client, ic=Interface(Client.waiting, Client.away)),
    "to which no unit listens": lambda: Listen(E.callers.call, E.callers.answer),
    "Update 'step' has the period 0": lambda: extend(Adviser, step=Update(Adviser.mind, 0)),
    "has a period for 'reading', in which 'mind' is off": lambda: extend(
        Adviser, step=Update(Adviser.mind, {Adviser.reading: 1})
    ),
    "has neither order= nor out=": lambda: extend(
        Adviser, step=Update(Adviser.mind, 1, synchronous=True, order=1)
    ),
}  # fmt: skip


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_names_the_block_and_the_line(message):
    with pytest.raises(ModelError, match=rf"test_control_units.py:\d+: .*{message}"):
        MISTAKES[message]()


def test_a_request_for_a_random_pick_is_about_one_object():
    class Shop(Entity):
        number = Param(index)

    class Inspection(Network):
        shops, unit, error = Population(Shop(), size=1000), SystemUnit(), Var(-1)
        visits = Requests(unit, priority=item.number, keep="reason")
        choose = Rule(unit, At(1), visits, item=pick(shops), reason=now)
        visit = Dispatch(
            visits,
            only_if=now >= 3,
            reset={error: abs(visits.items.first_key - item.number) + visits.reason - 1},
        )

    final = simulate(Inspection, 4, seed=1).final
    assert (final["visits.filed"], final["visits.mean_wait"], final["error"]) == (1, 2, 0)


def test_a_participant_is_drawn_only_where_that_draw_is_not_needed_again():
    class Mover(Entity):
        idle, lifting = Mode(), Mode()
        interface = Interface(idle, [lifting])

    def firm(roles):
        class Firm(Network):
            movers, unit = Population(Mover(), size=2), SystemUnit()
            lift = Activity(0.5, front=movers.lifting, back=movers.lifting)
            order = Rule(unit, Every(1), lift, **roles(movers))

        return Firm

    sound = firm(lambda movers: {"front": movers[0], "back": pick(movers)})
    assert simulate(sound, 20, seed=1).final["lift.starts"] == 20
    for roles in lambda m: {"front": pick(m)}, lambda m: {"front": m[0], "back": m[integers(2)]}:
        with pytest.raises(ModelError, match="'order' cannot be sure of a participant for 'back'"):
            firm(roles)


class Sufferer(Client):
    """Pains are 6, 4 + t, 2t and 5: the worst is first 0's, then 1's and from time 4 on 2's."""

    pain, growth = Stock(0), Param(0)
    worsening = Flow(growth, target=pain)


class Surgery(Bureau):
    clients = Population(Sufferer(pain=[6, 4, 0, 5], growth=[0, 1, 2, 0]), size=4)
    advisers = Population(Adviser(), size=1)
    talk = Activity(5, client=clients.advised, adviser=advisers.advising)
    assign = Dispatch(Bureau.cases, talk, choose=pick(clients, by=-clients.pain))


def test_a_choice_may_rank_by_a_stock():
    class Inboxes(Surgery):
        advisers = Population(Adviser(), size=1)
        assign = Dispatch(
            Surgery.cases,
            advisers.inbox,
            choose=pick(Surgery.clients, by=-Surgery.clients.pain),
            to=pick(advisers, where=advisers.idle & (advisers.inbox.length == 0)),
        )

    for model in Surgery, Inboxes:
        assert who(simulate(model), "clients.interface.start_advised") == [0, 2, 1, 3]


def test_a_choice_by_a_stock_waits_for_its_where_and_refuses_a_condition_on_the_first():
    clients = Surgery.clients
    worst = pick(clients, where=clients.pain >= 7, by=-clients.pain)
    run = simulate(extend(Surgery, assign=Dispatch(Surgery.cases, Surgery.talk, choose=worst)))
    assert run.times("talk.begin") == pytest.approx([3, 8])
    with pytest.raises(ModelError, match=r"units.py:\d+: The Dispatch 'assign' ranks .* where="):
        rule = Dispatch(Surgery.cases, Surgery.talk, choose=worst, only_if=item.growth > 0)
        extend(Surgery, assign=rule)


def test_a_choice_passes_over_one_who_cannot_take_part():
    class Visitor(Caller):
        free, busy, seen = Mode(), Mode(), Mode()
        interface = Interface(free, [seen])
        return_ = busy.to(free, At(3))

    class Desk(Network, until=9):
        callers, desk = Population(Visitor(mode=["busy", "free"]), size=2), SystemUnit()
        visit, calls = Activity(1, guest=callers.seen), Requests(desk, callers.call)
        admit = Dispatch(calls, visit, choose=pick(callers, by=index))

    assert list(simulate(Desk).times("visit.begin")) == [0, 3]


def test_a_bad_duration_is_put_down_to_the_activity():
    def lasting(duration):
        talk = Activity(duration, client=B.clients.advised, adviser=B.advisers.advising)
        return extend(B, talk=talk)

    with pytest.raises(SimulationError, match=r"units.py:\d+: In talk at time 0, its duration is"):
        simulate(lasting(-1 - integers(3)))
    with pytest.raises(ModelError, match=r"units.py:\d+: The Activity 'talk' needs a number"):
        lasting("long")
    with pytest.raises(ModelError, match=r"units.py:\d+: (?!.*_each).*talk"):
        simulate(lasting(choice(["long", "short"])))
