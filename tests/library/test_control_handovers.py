"""Requests that are passed on: they expire, are withdrawn or come back, wherever they have gone."""

import pytest

from habm import (
    At, Aux, Entity, Guard, InPort, Mode, Network, On, OutPort, Param, Population, Rate,
    SimulationError, Var, count, create, destroy, index, move, now, pick, simulate, total,
)  # fmt: skip
from habm.library import (
    Activity, Dispatch, IndividualUnit, Interface, Requests, SystemUnit, item,
)  # fmt: skip
from habm.random import exponential


def when(run, edge):
    """The time at which each member took the edge."""
    events = run.events[run.events.edge == edge]
    members = events.entity.str.extract(r"\[(\d+)\]")[0].astype(int)
    return dict(zip(members, events.time, strict=True))


LEFT, SEEN = "patients.interface.leave_gone", "patients.interface.start_seen"


class Patient(Entity):
    leaves_at, sorry = Param(1000), InPort()
    waiting, seen, away, gone = Mode(), Mode(), Mode(), Mode(final=True)
    interface = Interface(waiting, path=[seen, gone])
    wander_off, give_up = waiting.to(away, At(leaves_at)), waiting.to(away, sorry)


class Doctor(Entity):
    retires_at = Param(1000)
    idle, treating, retired = Mode(), Mode(), Mode(final=True)
    interface = Interface(idle, [treating])
    mind = IndividualUnit(during=idle)
    inbox = Requests(mind)
    see_next = Dispatch(inbox, treating)
    retire = On(At(retires_at), to=retired)


class Hasty(Doctor):
    inbox = Requests(Doctor.mind, expires=2)


class Sorting(Doctor):
    later = Requests(Doctor.mind, expires=2)
    put_off = Dispatch(Doctor.inbox, later)
    see_next = Dispatch(later, Doctor.treating)
    mind = IndividualUnit()


class Clinic(Network, until=100):
    patients, doctors = Population(Patient(), size=3), Population(Doctor(), size=1)
    visit = Activity(5, patient=patients.seen, doctor=doctors.treating)
    desk = SystemUnit()
    cases = Requests(desk, patients.seen)
    assign = Dispatch(cases, doctors.inbox, to=pick(doctors, by=doctors.inbox.filed))


class ToAWard(Clinic):
    ward = Requests(Clinic.desk, expires=2)
    assign, treat = Dispatch(Clinic.cases, ward), Dispatch(ward, Clinic.visit)


class ToAMember(Clinic):
    doctors = Population(Hasty(), size=1)


class ByTwoHops(Clinic):
    doctors, ward = Population(Sorting(), size=1), Requests(Clinic.desk)
    assign = Dispatch(Clinic.cases, ward)
    hand_on = Dispatch(ward, doctors.inbox, to=pick(doctors))


class Annexe(Network):
    desk, served = SystemUnit(), Var(0)
    inbox = Requests(desk, outdated=now >= 2)
    never = Dispatch(inbox, only_if=now < 0, reset={served: 1})


class ToASubModel(Clinic):
    annexe = Annexe()
    assign, overflow = Dispatch(Clinic.cases, Clinic.visit), Dispatch(Clinic.cases, annexe.inbox)


ROUTES = [ToAWard, ToAMember, ByTwoHops, ToASubModel]


@pytest.mark.parametrize("model", ROUTES)
def test_a_step_is_skipped_wherever_its_request_expires(model):
    assert when(simulate(model), LEFT) == {0: 5, 1: 2, 2: 2}


@pytest.mark.parametrize("model", ROUTES)
def test_the_port_of_the_first_list_hears_of_an_expiry_further_on(model):
    class Telling(model):
        cases = Requests(model.desk, model.patients.seen, on_expiry=model.patients.sorry)

    run = simulate(Telling)
    assert (when(run, LEFT), when(run, "patients.give_up")) == ({0: 5}, {1: 2, 2: 2})


def test_an_expiry_is_told_once_and_by_the_list_that_has_a_port_for_it():
    class Telling(ToAWard):
        lapsed = OutPort("item")
        ward = Requests(Clinic.desk, expires=2, on_expiry=lapsed)

    run = simulate(Telling)
    assert (when(run, LEFT), run.final["ward.expired"]) == ({0: 5}, 2)


class Tourist(Entity):
    waiting, first, second, gone = Mode(), Mode(), Mode(), Mode(final=True)
    interface = Interface(waiting, path=[first, second, gone])
    ask, answer = OutPort(), InPort()
    call = On(At(0), out=ask)


def test_one_expiry_skips_one_step():
    class Shut(Network, until=10):
        patients, desk = Population(Tourist(), size=1), SystemUnit()
        both = Requests(desk, patients.first, patients.second, expires=2)
        never = Dispatch(both, patients.answer, only_if=now < 0)

    assert when(simulate(Shut), LEFT) == {0: 4}


def test_an_expiry_skips_no_step_that_the_request_was_not_for():
    class Shut(Network, until=10):
        patients, desk = Population(Tourist(), size=1), SystemUnit()
        steps = Requests(desk, patients.first, patients.second)
        calls, backlog = Requests(desk, patients.ask), Requests(desk, expires=2)
        put_off, shelve = Dispatch(calls, backlog), Dispatch(steps, backlog, only_if=now >= 3)
        never = Dispatch(backlog, patients.answer, only_if=now < 0)

    assert when(simulate(Shut), LEFT) == {0: 7}  # the call expires at 2, the steps at 5 and 7


class Shrinking(Clinic):
    """The first doctor is given patients 0, 2 and 4, and is treating 2 at time 7."""

    patients = Population(Patient(), size=5)
    doctors = Population(Doctor(retires_at=[7, 1000]), size=2)


class Dismissing(Shrinking):
    doctors = Population(Doctor(), size=2)
    dismiss = On(At(7), do=destroy(doctors[0]))


@pytest.mark.parametrize("model", [Shrinking, Dismissing])
def test_the_requests_of_a_member_that_is_removed_come_back(model):
    run = simulate(model)
    assert when(run, LEFT) == {0: 5, 1: 5, 3: 10, 4: 15, 2: 20}
    assert run.final["cases.filed"] == 5 + 2  # those of 4, and of 2, who was interrupted


def test_a_request_that_was_withdrawn_does_not_come_back():
    run = simulate(Shrinking(**{"patients.leaves_at": [99, 99, 99, 99, 6]}))
    assert (when(run, LEFT), run.final["cases.filed"]) == ({0: 5, 1: 5, 3: 10, 2: 15}, 6)


def test_a_request_is_followed_to_the_population_to_which_its_holder_moves():
    class Moving(Shrinking):
        locums = Population(Doctor())
        doctors = Population(Doctor(retires_at=[7, 1000], mode=["treating", "idle"]), size=2)
        transfer = On(At(1), do=move(doctors[0], to=locums))

    run = simulate(Moving(**{"patients.leaves_at": [99, 99, 3, 99, 99]}))
    assert when(run, LEFT) == {1: 5, 3: 10, 0: 15, 4: 20}


class Buyer(Entity):
    order = OutPort("amount")
    place = On(At(0), out=order(amount=2**index))


class Depot(Entity):
    """Serves one order, and closes."""

    opens_at, shipped = Param(0), Var(0)
    is_open, closed = Mode(), Mode(final=True)
    mind = IndividualUnit()
    orders = Requests(mind, keep="amount")
    ship = Dispatch(orders, only_if=now >= opens_at, reset={shipped: shipped + orders.amount})
    close = is_open.to(closed, Guard(shipped > 0), order=-0.5)


def test_a_component_that_stops_gives_back_what_it_has_not_served_and_gets_no_more():
    class Trade(Network, until=10):
        buyers, near, far = Population(Buyer(), size=3), Depot(opens_at=1), Depot(opens_at=2)
        desk = SystemUnit()
        orders = Requests(desk, buyers.order, keep="amount", expires=3)
        first, second = Dispatch(orders, near.orders), Dispatch(orders, far.orders)

    run = simulate(Trade)
    assert (run.final["near.shipped"], run.final["far.shipped"]) == (1, 2)
    assert (list(run.times("orders.expire")), run.final["orders.filed"]) == ([5], 6)


def test_a_request_that_is_turned_away_fails_the_run():
    class Choosy(Doctor):
        inbox = Requests(Doctor.mind, only_if=item.leaves_at < 10)

    class Refusing(Clinic):
        doctors = Population(Choosy(), size=1)

    words = r"handovers.py:\d+: In assign at time 0, 'doctors.inbox' has not taken a request"
    with pytest.raises(SimulationError, match=words):
        simulate(Refusing)


@pytest.mark.parametrize("seed", range(3))
def test_whoever_waits_has_one_request_whatever_happens_to_the_doctors(seed):
    class Restless(Patient):
        wander_off = Patient.waiting.to(Patient.away, Rate(0.2))
        come_back = Patient.away.to(Patient.waiting, Rate(1))
        die = On(Rate(0.02), to=Patient.gone)

    class Busy(Clinic):
        patients, doctors = Population(Restless()), Population(Sorting(), size=3)
        visit = Activity(exponential(1), patient=patients.seen, doctor=doctors.treating)
        assign = Dispatch(Clinic.cases, doctors.inbox, to=pick(doctors))
        arrive, hire = On(Rate(3), do=create(patients)), On(Rate(0.5), do=create(doctors))
        dismiss = On(Rate(0.2 * count(doctors)), do=destroy(pick(doctors)))
        held = Aux(Clinic.cases.length + total(doctors.inbox.length + doctors.later.length))
        sound = Mode(invariant=count(patients.waiting) == held)

    assert simulate(Busy, 300, seed=seed).fired["dismiss"] > 100
