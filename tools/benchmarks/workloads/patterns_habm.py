"""The time of one event among SIZE members, for a row of the cost table: SIZE PATTERN.

In each model the counted edges fire once per member and unit of time, on average.
"""

import math
import sys
import time
from pathlib import Path

from timing import show, size

from habm import (
    After, Couple, Entity, Flow, Guard, InPort, Input, Mode, Network, On, OutPort, Param,
    Population, Rate, Simulation, Stock, Var, count, create, index, load, mean, where,
)  # fmt: skip
from habm.random import exponential

LONG_ENOUGH = 0.1  # seconds
EXAMPLE = Path(__file__).parents[3] / "examples" / "waiting_line.py"


def messages(n):
    class Member(Entity):
        heard = Var(0)
        say, hear = OutPort(), InPort()
        speak = On(Rate(1), out=say)
        listen = On(hear, reset={heard: heard + 1})

    class Crowd(Network):
        members = Population(Member(), size=n)
        talk = Couple(members.say, members.hear, to="one")
        informed = Stock(0)
        spread = Flow(count(members.heard > 1), target=informed)

    return Crowd, ["members.listen"]


class Rotor(Entity):
    speed, phase = Input(1), Stock(0)
    turning = Flow(speed, target=phase)
    lap = On(Guard(phase >= 1), reset={phase: 0})


def signal(n):
    class Field(Network):
        wind = Stock(1)
        calming = Flow(1e-6 * wind, source=wind)
        members = Population(Rotor(phase=(index + 0.5) / n, speed=wind), size=n)

    return Field, ["members.lap"]


def channel(n):
    class Member(Entity):
        factor, pressure = Param(1), Input(0)
        off, on = Mode(), Mode()
        rise = off.to(on, Rate(factor * pressure))
        fall = on.to(off, Rate(factor * pressure))

    class Crowd(Network):
        pressure = Stock(1)
        half = where(index % 2 < 1, Member.on, Member.off)
        members = Population(
            Member(factor=0.5 + (index + 0.5) / n, pressure=pressure, mode=half), size=n
        )
        easing = Flow(0.9 + 0.2 * count(members.on) / n - pressure, target=pressure)

    return Crowd, ["members.rise", "members.fall"]


def thresholds(n):
    class Member(Entity):
        limit, level = Var(0), Input(0)
        off, on = Mode(), Mode()
        rise = off.to(on, Guard(level >= limit), reset={limit: limit + 1})
        fall = on.to(off, Guard(level >= limit), reset={limit: limit + 1})

    class Crowd(Network):
        level = Stock(0)
        half = where(index % 2 < 1, Member.on, Member.off)
        members = Population(Member(limit=(index + 0.5) / n, level=level, mode=half), size=n)
        rising = Flow(0.9 + 0.2 * count(members.on) / n, target=level)

    return Crowd, ["members.rise", "members.fall"]


def feedback(n):
    class Field(Network):
        members = Population(Rotor(phase=(index + 0.5) / n), size=n)
        drag = Couple(0.9 + 0.2 * mean(members.phase), members.speed)

    return Field, ["members.lap"]


def line(n):
    """The example, with patience and arrivals that keep about n in line.

    They see the line only once all have joined it, which saves a start of n times n steps.
    """
    customer, bank = load(f"{EXAMPLE}:Customer"), load(f"{EXAMPLE}:Bank")

    class Bank(bank):
        closed, opened = Mode(), Mode()
        opening = closed.to(opened, After(1e-6))
        customers = Population(customer(patience=exponential(1 + 0.2 * n)), size=n)
        view = Couple(bank.teller.line.length, customers.crowd, during=opened)

    return Bank(arrival_rate=n), ["customers.give_up", "customers.get_served"]


def shared_line(n):
    """The same line with one stock of annoyance, on which each customer has a threshold."""
    Teller = load(f"{EXAMPLE}:Teller")

    class Customer(Entity):
        patience, annoyance, limit = Param(exponential(1 + 0.2 * n)), Input(0), Var(0)
        join, leave, call = OutPort(), OutPort(), InPort()
        arriving, waiting, served, gone = Mode(), Mode(), Mode(final=True), Mode(final=True)
        queue_up = arriving.to(waiting, After(0), out=join, reset={limit: annoyance + patience})
        give_up = waiting.to(gone, Guard(annoyance >= limit), out=leave)
        get_served = waiting.to(served, call)

    class Bank(Network):
        annoyance = Stock(0)
        customers, teller = Population(Customer(annoyance=annoyance), size=n), Teller()
        annoying = Flow(1 + 0.2 * teller.line.length, target=annoyance)
        joining = Couple(customers.join, teller.request)
        leaving = Couple(customers.leave, teller.withdrawal)
        calling = Couple(teller.next_please, customers.call)
        arrive = On(Rate(n), do=create(customers))

    return Bank, ["customers.give_up", "customers.get_served"]


PATTERNS = {
    pattern.__name__: pattern
    for pattern in (messages, signal, channel, thresholds, feedback, line, shared_line)
}


def measure(pattern, n):
    """Run pieces of doubling length, and time the last. Creating the members is left out."""
    model, edges = pattern(n)
    simulation = Simulation(model, seed=1, log=False, dt=1e9)

    def fired_by(until):
        fired = simulation.run(until).fired
        return sum(fired[edge] for edge in edges)

    until, seconds = 50 / n, 0.0
    fired = fired_by(until)
    while seconds < LONG_ENOUGH:
        until, before, start = 2 * until, fired, time.process_time()
        fired = fired_by(until)
        seconds = time.process_time() - start
    deviations = (fired - n * until) / math.sqrt(n * until)
    return seconds / (fired - before), {"deviations": deviations}


if __name__ == "__main__":
    show(*measure(PATTERNS[sys.argv[2]], size(1000)))
