"""An emergency department, in the terms of the paper on hybrid ABMS/DES models with control units.

Patients have no intelligence: they follow a path, and ask for each step of it. Three units deal
with their requests, and a fourth above those looks after the whole department. Doctors have units
of their own. They are given patients, but decide for themselves when to see them and when to rest.

The paper gives the ideas and no such model: every number here is an assumption.
"""

from math import tau

from habm import (
    Aux, Entity, Flow, Guard, InPort, Mode, Network, On, Param, Population,
    Rate, Stock, count, create, now, pick, sin,
)  # fmt: skip
from habm.library import (
    Activity, Dispatch, IndividualUnit, Interface, Requests, Rule, SystemUnit, item,
)  # fmt: skip
from habm.random import chance, choice, gamma, triangular


class Patient(Entity):
    """Is resuscitated or triaged, may need an X-ray, and is then treated."""

    urgency = Param(
        choice([1, 2, 3], p=[0.04, 0.36, 0.6]), range=(1, 3), doc="1 is a danger to life"
    )
    needs_x_ray = Param(chance(0.3))
    arrival = Param(now, unit="minute")
    give_up = InPort()

    waiting = Mode()
    in_resuscitation, in_triage, in_x_ray, in_treatment = Mode(), Mode(), Mode(), Mode()
    discharged, left_unseen = Mode(final=True), Mode(final=True)

    interface = Interface(
        waiting,
        path=[
            (in_resuscitation, urgency == 1),
            (in_triage, urgency > 1),
            (in_x_ray, needs_x_ray),
            in_treatment,
            discharged,
        ],
    )
    walk_out = waiting.to(left_unseen, give_up)


class Nurse(Entity):
    idle, triaging, assisting = Mode(), Mode(), Mode()
    interface = Interface(idle, [triaging], interrupts={assisting: triaging})


class Scanner(Entity):
    idle, scanning = Mode(), Mode()
    interface = Interface(idle, [scanning])


class Doctor(Entity):
    """Sees the most urgent of their own patients first. Rests when tired, unless one is urgent."""

    endurance = Param(triangular(90, 120, 180), unit="minute")
    fatigue = Stock(0, unit="minute", doc="work since the last rest")
    call_in, send_home = InPort(), InPort()

    idle, treating, resuscitating, resting, at_home = Mode(), Mode(), Mode(), Mode(), Mode()
    interface = Interface(idle, [treating], interrupts={resuscitating: [treating, resting]})

    tiring = Flow(1, target=fatigue, during=[treating, resuscitating])
    recovering = Flow(8, source=fatigue, during=resting)

    mind = IndividualUnit(during=idle)
    patients = Requests(mind, priority=item.urgency)
    has_urgent_case = Aux(patients.items.first_key < 3)
    is_tired = Aux(fatigue >= endurance)
    see_next = Dispatch(patients, treating, only_if=~is_tired | has_urgent_case)
    take_rest = idle.to(resting, Guard(is_tired & ~has_urgent_case))
    end_rest = resting.to(idle, Guard(fatigue <= 0))

    come_in = at_home.to(idle, call_in)
    go_home = idle.to(at_home, send_home, reset={fatigue: 0})


class Department(Network, until=7 * 1440, time_unit="minute"):
    """A week, with more arrivals by day than by night."""

    arrival_rate = Param(0.11, unit="1/minute", range=(0, 1))
    day = Param(1440, unit="minute", range=(1, None))
    crowded_at = Param(4, range=(1, None), doc="so many wait for a doctor when another is called")

    patients = Population(Patient())
    nurses = Population(Nurse(), size=2)
    doctors = Population(Doctor(mode=["idle", "idle", "idle", "at_home"]), size=4)
    scanner = Scanner()
    arrive = On(Rate(arrival_rate * (1 - 0.5 * sin(tau * now / day))), do=create(patients))

    # Activities
    resuscitation = Activity(
        triangular(20, 30, 60),
        patient=patients.in_resuscitation,
        doctor=doctors.resuscitating,
        nurse=nurses.assisting,
    )
    triage = Activity(triangular(3, 5, 10), patient=patients.in_triage, nurse=nurses.triaging)
    x_ray = Activity(triangular(8, 12, 20), patient=patients.in_x_ray, scanner=scanner.scanning)
    treatment = Activity(
        gamma(4, 8 - patients.urgency),
        patient=patients.in_treatment,
        doctor=doctors.treating,
        resume=True,
    )

    # The upper level: emergencies come before all else, and staff follow the crowd.
    management = SystemUnit()
    emergencies = Requests(management, patients.in_resuscitation)
    resuscitate = Dispatch(emergencies, resuscitation)

    # The lower level
    reception = SystemUnit(management)
    for_triage = Requests(reception, patients.in_triage, priority=item.arrival)
    start_triage = Dispatch(for_triage, triage)

    radiology = SystemUnit(management)
    for_x_ray = Requests(radiology, patients.in_x_ray, priority=item.urgency)
    start_x_ray = Dispatch(for_x_ray, x_ray)

    ward = SystemUnit(management)
    for_doctor = Requests(
        ward,
        patients.in_treatment,
        priority=item.urgency,
        expires=360 / item.urgency,
        on_expiry=patients.give_up,
    )
    has_room = ~doctors.at_home & (doctors.patients.length < 2)
    workload = doctors.patients.length + ~doctors.idle
    assign = Dispatch(for_doctor, doctors.patients, to=pick(doctors, where=has_room, by=workload))

    on_call = doctors[3]
    is_quiet = Aux((for_doctor.length == 0) & (count(doctors.idle) >= 3))
    call_in = Rule(
        management, on_call.at_home & (for_doctor.length >= crowded_at), doctors.call_in, to=on_call
    )
    stand_down = Rule(management, on_call.idle & is_quiet, doctors.send_home, to=on_call)
