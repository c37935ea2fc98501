"""What must be proved, and what must not."""

import math
from pathlib import Path

import pytest

import habm
from habm import (
    After, Becomes, Couple, Entity, Every, Flow, Guard, InPort, Input, Mode, ModelError, Network,
    On, OutPort, Output, Param, Population, Rate, Stock, Var, cos, count, largest, now, opaque,
    prove, smallest, sqrt, total, where,
)  # fmt: skip
from habm.random import uniform

EXAMPLES = Path(__file__).parents[2] / "examples"
Thermostat = habm.load(EXAMPLES / "thermostat.py")
Ball = habm.load(EXAMPLES / "bouncing_ball.py")


class Epidemic(Entity, until=200):
    beta, gamma = Param(0.3, range=(0.1, 1)), Param(0.1)
    s, i, r = Stock(990), Stock(10), Stock(0)
    infection = Flow(beta * s * i / 1000, source=s, target=i)
    recovery = Flow(gamma * i, source=i, target=r)


class AnyBall(Entity, until=5):
    first, g = Param(10, range=(1, 100)), Param(9.81, range=(1, 25))
    e = Param(0.8, range=(0.5, 1))
    h, v = Stock(first), Stock(0)
    flying = Mode(rates={h: v, v: -g})
    bounce = On(Guard((h <= 0) & (v < 0)), reset={v: -e * v})


class Tank(Entity):
    inflow = Input(0)
    level = Stock(5)
    filling = Flow(inflow, target=level)
    draining = Flow(0.3 * sqrt(level), source=level)


class Valve(Entity):
    shut, reopen = InPort(), InPort()
    open, closed = Mode(), Mode()
    flow = Output(where(open, 2, 0))
    closing = open.to(closed, shut)
    opening = closed.to(open, reopen)


class Controller(Entity):
    reading = Input(0)
    full, low = OutPort(), OutPort()
    filling, waiting = Mode(), Mode()
    stop = filling.to(waiting, Guard(reading >= 9), out=full)
    start = waiting.to(filling, Guard(reading <= 3), out=low)


class Plant(Network, until=100):
    valve, tank, controller = Valve(), Tank(), Controller()
    feed = Couple(valve.flow, tank.inflow)
    gauge = Couple(tank.level, controller.reading)
    stopping = Couple(controller.full, valve.shut)
    starting = Couple(controller.low, valve.reopen)


class DelayedPlant(Plant):
    stopping = Couple(Plant.controller.full, Plant.valve.shut, delay=0.5)


class SampledPlant(Plant):
    gauge = Couple(Plant.tank.level, Plant.controller.reading, every=0.5)


class Tokens(Entity):
    free, busy = Var(3), Var(0)
    take = On(Rate(2), only_if=free > 0, reset={free: free - 1, busy: busy + 1})
    give = On(Rate(busy), reset={free: free + 1, busy: busy - 1})


class Spring(Entity):
    x, v = Stock(1), Stock(0)
    swinging = Mode(rates={x: v, v: -4 * x})


class DampedSpring(Spring):
    swinging = Mode(rates={Spring.x: Spring.v, Spring.v: -4 * Spring.x - 0.1 * Spring.v})


class HardSpring(Spring):
    swinging = Mode(rates={Spring.x: Spring.v, Spring.v: -2 * Spring.x**3})


class AnySpring(Spring):
    stiffness, mass = Param(4, range=(1, 9)), Param(1, range=(1, 2))
    swinging = Mode(rates={Spring.x: Spring.v, Spring.v: -stiffness / mass * Spring.x})


class Sawtooth(Entity):
    x = Stock(0)
    rising = Mode(rates={x: 2})
    drop = On(Every(3), reset={x: 0})


class Cell(Entity):
    mass = Stock(uniform(1, 2))
    young, old = Mode(), Mode()
    growth = Flow(mass, target=mass)
    divide = On(Guard(mass >= 2), reset={mass: mass / 2})
    age = young.to(old, After(1))


class Dish(Network, until=5):
    cells = Population(Cell(), size=30)


PROVED = {
    "band": (Thermostat, (Thermostat.temperature >= 18) & (Thermostat.temperature <= 22)),
    "by mode": (Thermostat, ~Thermostat.on | (Thermostat.temperature < 22)),
    "conservation": (Epidemic, Epidemic.s + Epidemic.i + Epidemic.r == 1000),
    "signs": (Epidemic, (Epidemic.s >= 0) & (Epidemic.i > 0) & (Epidemic.i <= 1000)),
    "first height": (Ball, Ball.height <= 10),
    "above the floor": (Ball, Ball.height >= 0),
    "speed": (Ball, abs(Ball.velocity) <= 14.01),
    "any first height": (AnyBall, AnyBall.h <= AnyBall.first),
    "no overflow": (Plant, Plant.tank.level <= 9),
    "never dry": (Plant, Plant.tank.level >= 3),
    "in step": (Plant, ~Plant.controller.waiting | Plant.valve.closed),
    "tokens": (Tokens, (Tokens.free + Tokens.busy == 3) & (Tokens.busy <= 3)),
    "amplitude": (Spring, abs(Spring.v) <= 2),
    "damped": (DampedSpring, Spring.x <= 1),
    "any spring": (AnySpring, Spring.x <= 1),
    "elastic": (AnyBall(e=1), AnyBall.h <= 100),
    "period": (Sawtooth, Sawtooth.x < 6),
    "each member": (Dish, (Dish.cells.mass >= 1) & (Dish.cells.mass < 2)),
    "extremes": (Dish, (smallest(Dish.cells.mass) >= 1) & (largest(Dish.cells.mass) <= 2)),
    "total": (Dish, total(Dish.cells.mass) <= 60),
    "census": (Dish, count(Dish.cells.young) + count(Dish.cells.old) == 30),
}


@pytest.mark.parametrize("name", PROVED)
def test_it_proves(name):
    proof = prove(*PROVED[name])
    assert proof.status == "proved" and proof, str(proof)


def test_a_refutation_has_the_time_and_a_run_that_shows_it():
    proof = prove(Thermostat, Thermostat.temperature >= 19)
    assert proof.status == "refuted" and not proof
    assert proof.time == pytest.approx(10 * math.log(15 / 14), rel=1e-8)
    assert proof.run.final["temperature"] < 19 and proof.run["temperature"].min() < 19
    assert proof.run.end == pytest.approx(proof.time, rel=1e-4)


class Cubic(Entity):
    """The slope is zero just where x crosses zero."""

    t, x = Stock(0), Stock(0)
    moving = Mode(rates={t: 1, x: -3 * t**2})


class Parabola(Entity):
    """On the boundary x = 0, the conserved x + y**2 leaves only y = 0, where x rests."""

    x, y = Stock(0), Stock(0)
    moving = Mode(rates={x: -2 * y, y: 1})


class Asserted(Entity):
    x = Stock(0)
    rising = Mode(rates={x: 1}, invariant=x <= 4)


class AlreadyTrue(Entity):
    x = Stock(6)
    rising, done = Mode(rates={x: 1}), Mode()
    stop = rising.to(done, Becomes(x >= 5))


class Scripted(Entity):
    x = Var(0)

    @On(After(1000))
    def meddle(self, event):
        self.x = 7


class Opaque(Entity):
    x = Stock(0)
    moving = Mode(rates={x: opaque(lambda t: max(t - 500, 0) ** 3)(now)})


class Tenths(Entity):
    x = Var(0)
    a, b, c, d = Mode(), Mode(), Mode(), Mode()
    one = a.to(b, After(1), reset={x: 0.1})
    two = b.to(c, After(1), reset={x: x + 0.2})
    three = c.to(d, After(1), only_if=x > 0.3)


class Slow(Entity):
    x = Stock(0)
    rising = Mode(rates={x: 1e-6})


class Poked(Entity):
    x = Var(0)
    poke = InPort("by")
    move = On(poke, only_if=poke.by < 50, reset={x: x + poke.by})


class Blip(Entity):
    x = Output(cos(now))


REFUTED = {
    "cubic": (Cubic, Cubic.x >= 0),
    "parabola": (Parabola, Parabola.x >= 0),
    "touch": (Thermostat, Thermostat.temperature < 22),
    "start": (Thermostat, Thermostat.temperature != 20),
    "becomes": (AlreadyTrue, AlreadyTrue.x <= 7),
    "floats": (Tenths, ~Tenths.d),
    "lively ball": (Ball(restitution=1.1), Ball.height <= 10),
    "range": (Epidemic, Epidemic.i <= 500),
    "delay": (DelayedPlant, DelayedPlant.tank.level <= 9.2),
    "sample": (SampledPlant, SampledPlant.tank.level <= 9),
    "message": (Poked, Poked.x <= 100),
    "member": (Dish, Dish.cells.mass <= 1.99),
    "between samples": (Blip, Blip.x > -0.999999),
}


@pytest.mark.parametrize("name", REFUTED)
def test_it_refutes(name):
    proof = prove(*REFUTED[name])
    assert proof.status == "refuted", str(proof)
    assert proof.time <= proof.run.end


@pytest.mark.parametrize(
    ("model", "claim"),
    [
        (Asserted, Asserted.x <= 5),
        (Scripted, Scripted.x <= 5),
        (Opaque, Opaque.x <= 5),
        (Slow, Slow.x <= 5),
    ],
)
def test_what_fails_past_the_horizon_is_unknown(model, claim):
    assert prove(model, claim).status == "unknown"


def test_until_widens_the_search():
    assert prove(Slow, Slow.x <= 5, until=1e7).time == pytest.approx(5e6)


def test_a_lemma_helps_and_is_proved_too():
    x, v = Spring.x, Spring.v
    assert prove(HardSpring, x <= 1).status == "unknown"
    assert prove(HardSpring, x <= 1, using=[x**4 + v**2 <= 1]).status == "proved"
    wrong = prove(HardSpring, x <= 1, using=[x**4 + v**2 <= 1, x >= 0])
    assert wrong.status == "unknown" and "Lemma 2" in wrong.message
    assert prove(Slow, Slow.x <= 5, using=Slow.x <= 4).status == "unknown"


def test_a_claim_must_be_a_condition_of_the_model():
    with pytest.raises(ModelError, match="needs a condition"):
        prove(Slow, Slow.x)
    with pytest.raises(ModelError, match="not part of Slow"):
        prove(Slow, Cubic.x > 0)


def test_a_claim_that_loses_its_value_is_not_proved():
    class Countdown(Entity):
        x = Var(200)
        tick = On(Every(1), reset={x: x - 1})
        root = Output(sqrt(x))

    proof = prove(Countdown, Countdown.root >= 0)
    assert proof.status == "unknown" and "root of a negative number" in proof.message
    assert prove(Countdown, (Countdown.x < 0) | (Countdown.root >= 0)).status == "proved"


def test_a_claim_about_the_final_mode_of_a_member_is_refused():
    class Patient(Entity):
        alive, dead = Mode(), Mode(final=True)
        die = alive.to(dead, After(1))

    class Ward(Network):
        patients, one = Population(Patient(), size=3), Patient()

    for claim in ~Ward.patients.dead, count(Ward.patients.dead) == 0:
        with pytest.raises(ModelError, match="entering it removes the member"):
            prove(Ward, claim)
    assert prove(Ward, ~Ward.one.dead).time == 1
