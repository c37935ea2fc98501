"""Each check has faulty models, with what it must find, and sound ones, with nothing left open."""

from pathlib import Path

import pytest
import sympy

import habm
from habm import (
    After, At, Aux, Becomes, Couple, Draw, Entity, Every, Flow, Guard, InPort, Input, Mode, Network,
    On, OutPort, Output, Param, Population, Queue, Rate, Ref, Stock, Var, count, create, destroy,
    exp, floor, index, log, lookup, maximum, mean, minimum, now, sin, sqrt, total, verify, where,
)  # fmt: skip
from habm.random import chance, exponential, normal, uniform
from habm.formalism.entity import specify
from habm.formalism.terms import Name, build
from habm import library
from habm.verification.places import Place
from habm.verification.reading import Reading
from habm.verification.roles import Role
from habm.verification.sites import Sites
from habm.verification.world import World

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL_FILES = sorted(set(EXAMPLES.rglob("*.py")) - set(EXAMPLES.rglob("test_*.py")))
CASES = []


def sound(model):
    return faulty()(model)


def faulty(*faults):
    """Each fault is a check and its elements, joined by spaces."""

    def register(model):
        CASES.append(pytest.param(model, set(faults), id=model.__name__))
        return model

    return register


# overlap


@faulty("overlap spill alarm", "dead_edge alarm", "unreachable_mode ringing")
class SameThreshold(Entity):
    level = Stock(0)
    filling, spilling, ringing = Mode(rates={level: 1}), Mode(), Mode()
    spill = filling.to(spilling, Guard(level >= 5))
    alarm = filling.to(ringing, Guard(level >= 5))


@faulty("overlap warn trip")
class Breaker(Entity):
    current = Input(0, range=(0, 20))
    closed, warning, tripped = Mode(), Mode(), Mode()
    warn = closed.to(warning, Guard(current > 10))
    trip = closed.to(tripped, Guard((current > 15) | (current < -1) | (now > 50)))


@sound
class OrderedBreaker(Breaker):
    trip = Breaker.closed.to(Breaker.tripped, Guard(Breaker.current > 15), order=-1)


@sound
class Comparator(Entity):
    signal = Input(0, range=(-5, 5))
    idle, high, low = Mode(), Mode(), Mode()
    up = idle.to(high, Guard(signal >= 1))
    down = idle.to(low, Guard(signal <= -1))
    calm = high.to(idle, Guard(signal < 0.5))
    rest = low.to(idle, Guard(signal > -0.5))


@faulty("overlap finish time_out")
class Race(Entity):
    speed = Param(1, range=(0.1, 4))
    x, clock = Stock(0), Stock(0)
    running, won, lost = Mode(rates={x: speed, clock: 1}), Mode(), Mode()
    finish = running.to(won, Guard(x >= 10))
    time_out = running.to(lost, Guard(clock >= 5))


@sound
class IndependentCounters(Entity):
    x, y = Stock(0), Stock(0)
    going = Mode(rates={x: 1, y: 1})
    wrap_x = On(Guard(x >= 1), reset={x: 0})
    wrap_y = On(Guard(y >= 1), reset={y: 0})


@faulty("overlap double add")
class ClashingResets(Entity):
    x, y = Stock(0), Var(1)
    going = Mode(rates={x: 1})
    double = On(Becomes(x >= 1), reset={y: 2 * y})
    add = On(Becomes(x >= 1), reset={y: y + 1})


@faulty("overlap small large")
class Sorter(Entity):
    size = Var(0)
    item = InPort("size")
    idle, judging = Mode(), Mode()
    smalls, larges = Var(0), Var(0)
    take = idle.to(judging, item, reset={size: item.size})
    small = judging.to(idle, Guard(size <= 7), reset={smalls: smalls + 1})
    large = judging.to(idle, Guard(size >= 7), reset={larges: larges + 1})


@sound
class FairSorter(Sorter):
    large = Sorter.judging.to(Sorter.idle, Guard(Sorter.size > 7))


@faulty("overlap exactly beyond", "dead_edge beyond", "unreachable_mode past")
class OnAndJustPast(Entity):
    x = Stock(0)
    rising, there, past = Mode(rates={x: 1}), Mode(), Mode()
    exactly = rising.to(there, Guard(x == 5))
    beyond = rising.to(past, Guard(x > 5))


@faulty("overlap low high")
class CrossedLimits(Entity):
    """One sample in ten falls between them, and only at the ends of both ranges."""

    lower, upper, x = Param(3, range=(0, 6)), Param(8, range=(5, 10)), Var(0)
    waiting, under, over = Mode(), Mode(), Mode()
    sample = waiting.stay(Every(1), reset={x: uniform(0, 10)})
    low = waiting.to(under, Guard((x < lower) & (x > 0)))
    high = waiting.to(over, Guard(x > upper))


@faulty("overlap fail escalate")
class DelayReadOnEntry(Entity, until=20):
    wear, repair_time = Stock(0), Var(1)
    wearing = Flow(1, target=wear)
    running, down, fixed = Mode(), Mode(), Mode()
    fail = running.to(down, Guard(wear >= 5))
    escalate = On(Guard((wear >= 5) & (repair_time == 1)), reset={repair_time: 10})
    repair = down.to(fixed, After(repair_time))


@sound
class FixedDelayOnEntry(DelayReadOnEntry):
    repair = DelayReadOnEntry.down.to(DelayReadOnEntry.fixed, After(1))


@faulty("overlap left right")
class SeenInBetween(Entity):
    x, a, b, alarms = Stock(0), Var(0), Var(0), Var(0)
    rising = Flow(1, target=x)
    left = On(Guard((x >= 5) & (a == 0)), reset={a: 1})
    right = On(Guard((x >= 5) & (b == 0)), reset={b: 1})
    ring = On(Guard((a > b) & (alarms == 0)), reset={alarms: 1}, order=-1)


@faulty("overlap leave count_up")
class WatchBeginsInBetween(Entity):
    x, k, seen = Stock(0), Var(0), Var(0)
    rising = Flow(1, target=x)
    before, after = Mode(), Mode()
    leave = before.to(after, Becomes(x >= 5))
    count_up = On(Becomes(x >= 5), reset={k: 1})
    notice = after.stay(Becomes(k > 0), reset={seen: 1})


class Sensor(Entity):
    x, a, b = Stock(0), Var(0), Var(0)
    rising = Flow(1, target=x)
    first, second = OutPort("speed"), OutPort("speed")
    slow = On(Guard((x >= 5) & (a == 0)), reset={a: 1}, out=first(speed=1))
    stop = On(Guard((x >= 5) & (b == 0)), reset={b: 1}, out=second(speed=0))


class Motor(Entity):
    speed, command = Var(9), InPort("speed")
    obey = On(command, reset={speed: command.speed})


@faulty("overlap sensor.slow sensor.stop")
class OneMotor(Network):
    sensor, motor = Sensor(), Motor()
    one, two = Couple(sensor.first, motor.command), Couple(sensor.second, motor.command)


@sound
class TwoMotors(Network):
    sensor, motor, other = Sensor(), Motor(), Motor()
    one, two = Couple(sensor.first, motor.command), Couple(sensor.second, other.command)


# dead_edge and unreachable_mode


@faulty("dead_edge boil", "unreachable_mode boiling")
class WeakHeater(Entity):
    temperature = Stock(20)
    heating, boiling = Mode(rates={temperature: 6 - 0.1 * temperature}), Mode()
    boil = heating.to(boiling, Guard(temperature >= 100))


@sound
class AdjustableHeater(Entity):
    power = Param(6, range=(1, 12))
    temperature = Stock(20)
    heating, boiling = Mode(rates={temperature: power - 0.1 * temperature}), Mode()
    boil = heating.to(boiling, Guard(temperature >= 100))


@faulty("dead_edge boil", "unreachable_mode boiling")
class NeverEnoughPower(AdjustableHeater):
    power = Param(6, range=(1, 9))


@faulty("dead_edge late")
class Shadowed(Entity):
    x = Stock(0)
    rising, done = Mode(rates={x: 1}), Mode()
    early = rising.to(done, Guard(x >= 3))
    late = rising.to(done, Guard(x >= 5))


@faulty("dead_edge slow")
class TwoTimeouts(Entity):
    waiting, done = Mode(), Mode()
    slow = waiting.to(done, After(5))
    quick = waiting.to(done, After(3))


@faulty("dead_edge overflow")
class TimedFill(Entity):
    level = Stock(0)
    filling, idle = Mode(rates={level: 2}), Mode()
    stop = filling.to(idle, After(3))
    overflow = filling.to(idle, Guard(level >= 7))
    empty = idle.to(filling, After(1), reset={level: 0})


@faulty("dead_edge never")
class Contradiction(Entity):
    x = Input(0)
    never = On(Every(1), only_if=(x > 5) & (x < 3))


@faulty("dead_edge react")
class Typo(Entity):
    colour = Var("red")
    change = On(Every(1), reset={colour: "green"})
    react = On(Becomes(colour == "gren"))


@faulty("unreachable_mode island", "dead_edge leave")
class Island(Entity):
    home, island = Mode(), Mode()
    leave = island.to(home, After(1))


@sound
class TrafficLight(Entity):
    clock = Stock(0)
    red = Mode(rates={clock: 1}, invariant=clock <= 30)
    green = Mode(rates={clock: 1}, invariant=clock <= 25)
    amber = Mode(rates={clock: 1}, invariant=clock <= 5)
    go = red.to(green, After(30), reset={clock: 0})
    slow = green.to(amber, After(25), reset={clock: 0})
    halt = amber.to(red, After(5), reset={clock: 0})


@sound
class RareDeath(Entity, until=10):
    ill, well, dead, immune = Mode(), Mode(), Mode(final=True), Mode()
    recover = ill.to({well: 0.999999, immune: 0.000001}, Rate(1))
    die = ill.to(dead, Rate(1e-9))


@sound
class Lottery(Entity):
    playing, rich, poor = Mode(), Mode(), Mode()
    draw = After(1)
    win = playing.to(rich, draw, only_if=chance(1e-9))
    lose = playing.to(poor, draw)


@sound
class Lock(Entity):
    tries = Var(0)
    code = InPort("digits")
    reset_button = InPort()
    locked, unlocked, blocked = Mode(invariant=tries <= 3), Mode(), Mode()
    unlock = locked.to(unlocked, code, only_if=code.digits == 4711, reset={tries: 0})
    miss = locked.stay(code, reset={tries: tries + 1})
    block = locked.to(blocked, Guard(tries >= 3))
    relock = unlocked.to(locked, After(10))
    unblock = blocked.to(locked, reset_button, reset={tries: 0})


# reset_breaks_invariant


@faulty("reset_breaks_invariant refill working")
class Overfilled(Entity):
    charge = Stock(10)
    working, empty = Mode(rates={charge: -1}, invariant=(charge >= 0) & (charge <= 10)), Mode()
    run_out = working.to(empty, Guard(charge <= 0))
    refill = empty.to(working, After(1), reset={charge: 12})


@faulty("reset_breaks_invariant dose treated")
class Dosing(Entity):
    amount = Param(3, range=(1, 9))
    drug = Stock(5)
    treated = Mode(rates={drug: -0.2 * drug}, invariant=drug <= 10)
    dose = treated.stay(Guard(drug <= 2), reset={drug: drug + amount})


@sound
class SafeDosing(Dosing):
    amount = Param(3, range=(1, 8))


@faulty("reset_breaks_invariant pay open")
class Account(Entity):
    balance = Var(10)
    withdraw = InPort("amount")
    open = Mode(invariant=balance >= 0)
    pay = On(withdraw, reset={balance: balance - withdraw.amount})


@sound
class CarefulAccount(Account):
    pay = On(
        Account.withdraw,
        only_if=Account.withdraw.amount <= Account.balance,
        reset={Account.balance: Account.balance - Account.withdraw.amount},
    )


@faulty("reset_breaks_invariant enter cool")
class NoReset(Entity):
    heat = Stock(0)
    hot, cool = Mode(rates={heat: 1}), Mode(invariant=heat <= 3)
    enter = hot.to(cool, Guard(heat >= 5))


@sound
class PassingThrough(Entity):
    """An invariant counts only when the instant is over."""

    n = Var(0)
    counting = Mode(invariant=n <= 2)
    tick = On(Every(1), reset={n: n + 1})
    wrap = On(Guard(n >= 3), reset={n: 0})


@faulty("reset_breaks_invariant arrive open")
class CarPark(Entity):
    cars = Var(0)
    open = Mode(invariant=(cars >= 0) & (cars <= 5))
    arrive = On(Rate(2), only_if=cars <= 5, reset={cars: cars + 1})
    leave = On(Rate(0.5 * cars), reset={cars: cars - 1})


@sound
class FullCarPark(CarPark):
    arrive = On(Rate(2), only_if=CarPark.cars < 5, reset={CarPark.cars: CarPark.cars + 1})


@faulty("reset_breaks_invariant jump low")
class RareJump(Entity):
    x = Var(0)
    low = Mode(invariant=x <= 10)
    jump = On(Every(1), reset={x: normal(0, 1)})


# invariant_escape


@faulty("invariant_escape filling")
class NoExit(Entity, until=1):
    level = Stock(0)
    filling = Mode(rates={level: 0.01}, invariant=level <= 10)


@faulty("invariant_escape filling")
class AdjustableCutOff(Entity):
    cut_off = Param(8, range=(5, 11))
    level = Stock(0)
    filling, full = Mode(rates={level: 1}, invariant=level <= 10), Mode()
    stop = filling.to(full, Guard(level >= cut_off))


@sound
class SafeCutOff(AdjustableCutOff):
    cut_off = Param(8, range=(5, 10))


@faulty("invariant_escape filling", "dead_edge stop", "unreachable_mode full")
class LateCutOff(AdjustableCutOff):
    cut_off = Param(11)


@faulty("invariant_escape falling")
class FlatAtTheBoundary(Entity):
    t, x = Stock(-1), Stock(1)
    falling = Mode(rates={t: 1, x: -3 * t**2}, invariant=x >= 0)


@sound
class Decay(Entity):
    half_life = Param(2, range=(0.1, 50))
    x = Stock(5)
    decaying = Mode(rates={x: -x * log(2) / half_life}, invariant=(x >= 0) & (x <= 5))


@sound
class Logistic(Entity):
    x = Stock(1)
    growing = Mode(rates={x: 0.3 * x * (1 - x / 100)}, invariant=(x >= 0) & (x <= 100))


@sound
class Epidemic(Entity):
    beta, gamma = Param(0.3, range=(0, 2)), Param(0.1, range=(0, 1))
    s, i, r = Stock(990), Stock(10), Stock(0)
    running = Mode(invariant=(s >= 0) & (i >= 0) & (r >= 0))
    infection = Flow(beta * s * i / (s + i + r), source=s, target=i)
    recovery = Flow(gamma * i, source=i, target=r)


@sound
class Store(Entity):
    stock = Stock(2)
    open = Mode(invariant=stock >= 0)
    supply = Flow(1, target=stock)
    sales = Flow(where(stock > 0, 3, 0), source=stock)


@sound
class RangedThermostat(Entity):
    low, high = Param(18, range=(15, 19)), Param(22, range=(21, 25))
    outside = Input(5, range=(-10, 12))
    t = Stock(20)
    off = Mode(rates={t: 0.1 * (outside - t)}, invariant=t >= low)
    on = Mode(rates={t: 6 + 0.1 * (outside - t)}, invariant=t <= high)
    switch_on = off.to(on, Guard(t <= low))
    switch_off = on.to(off, Guard(t >= high))


@sound
class EdgeTriggeredThermostat(Entity):
    t = Stock(20)
    off = Mode(rates={t: -0.1 * t}, invariant=t >= 18)
    on = Mode(rates={t: 5 - 0.1 * t}, invariant=t <= 22)
    switch_on = off.to(on, Becomes(t <= 18))
    switch_off = on.to(off, Becomes(t >= 22))


@faulty("invariant_escape draining")
class Battery(Entity):
    load = Input(0, range=(0, 2))
    charge = Stock(10)
    draining = Mode(rates={charge: -load}, invariant=charge >= 0)


@sound
class Shift(Entity):
    hours = Stock(0)
    working, home = Mode(rates={hours: 1}, invariant=hours <= 8), Mode()
    leave = working.to(home, At(8))


@sound
class Pendulum(Entity):
    x, v = Stock(1), Stock(0)
    swinging = Mode(rates={x: v, v: -x}, invariant=abs(x) <= 1.001)


# instant_loop


@faulty("instant_loop bounce")
class TextbookBall(Entity):
    h, v = Stock(10), Stock(0)
    flying = Mode(rates={h: v, v: -9.81})
    bounce = flying.to(flying, Guard(h <= 0), reset={v: -0.8 * v})


@sound
class StrictBall(TextbookBall):
    bounce = TextbookBall.flying.to(
        TextbookBall.flying,
        Guard(TextbookBall.h < 0),
        reset={TextbookBall.v: -0.8 * TextbookBall.v},
    )


@sound
class FallingBall(Entity):
    e = Param(0.8, range=(0.1, 1))
    h, v = Stock(10), Stock(0)
    flying = Mode(rates={h: v, v: -9.81}, invariant=h >= 0)
    bounce = flying.stay(Guard((h <= 0) & (v < 0)), reset={v: -e * v})


@sound
class EdgeTriggeredBall(FallingBall):
    bounce = FallingBall.flying.stay(
        Becomes(FallingBall.h <= 0), reset={FallingBall.v: -FallingBall.e * FallingBall.v}
    )


@faulty("instant_loop switch_on switch_off")
class NoDeadBand(RangedThermostat):
    low, high = Param(18, range=(15, 21)), Param(22, range=(21, 25))
    t = Stock(21)


@faulty("instant_loop there back")
class NoDelay(Entity):
    a, b = Mode(), Mode()
    there, back = a.to(b, After(0)), b.to(a, After(0))


@faulty("instant_loop count")
class ForgottenReset(Entity):
    x, alarms = Stock(0), Var(0)
    rising = Mode(rates={x: 1})
    count = On(Guard(x >= 1), reset={alarms: alarms + 1})


@sound
class Batches(Entity):
    waiting, shipped = Var(0), Var(0)
    deliver = On(Every(1), reset={waiting: waiting + 25})
    ship = On(Guard(waiting >= 10), reset={waiting: waiting - 10, shipped: shipped + 1})


@sound
class Neuron(Entity):
    v = Stock(0)
    resting = Mode(rates={v: 2 - v + sin(now)}, invariant=v <= 1)
    spike = On(Guard(v >= 1), reset={v: 0})


@sound
class Shifts(Entity):
    begun = Var(0)
    begin = On(Becomes(now % 24 >= 8), reset={begun: begun + 1})


@sound
class Retry(Entity):
    trying, done = Mode(), Mode()
    attempt = trying.to({trying: 0.5, done: 0.5}, After(0))


@sound
class DayAndNight(Entity):
    day, night = Mode(), Mode()
    dusk = day.to(night, Guard(now % 24 >= 12))
    dawn = night.to(day, Guard(now % 24 < 12))


@faulty("instant_loop dusk dawn")
class NoonIsBoth(DayAndNight):
    dawn = DayAndNight.night.to(DayAndNight.day, Guard(now % 24 <= 12))


@sound
class BandOnALog(Entity):
    x = Stock(1)
    growth = Flow(1, target=x)
    high, low = Mode(), Mode()
    fall = high.to(low, Guard(log(x) < 1))
    rise = low.to(high, Guard(log(x) > 2))


# undefined


@faulty("undefined outcome")
class SharesThatDoNotAddUp(Entity):
    p = Param(0.7, range=(0.5, 0.9))
    ill, well, dead = Mode(), Mode(), Mode()
    outcome = ill.to({well: p, dead: 0.3}, After(1))


@sound
class SharesThatAddUp(Entity):
    p = Param(0.7, range=(0.5, 0.9))
    ill, well, dead = Mode(), Mode(), Mode()
    outcome = ill.to({well: p, dead: 1 - p}, After(1))


@faulty("undefined attempt")
class GrowingChance(Entity):
    attempt = On(Every(1), only_if=chance(now / 500))


@faulty("undefined turning")
class RightAngle(Entity):
    y = Stock(0)
    turning = Flow(habm.tan(now / 200), target=y)


@faulty("undefined lagged")
class AdjustableLag(Entity):
    lag, x = Param(0.5, range=(-1, 1)), Stock(0)
    rising = Flow(1, target=x)
    lagged = Aux(habm.delayed(x, lag))


class Lodger(Entity):
    rent = Var(1)
    staying, gone = Mode(), Mode(final=True)
    leave = staying.to(gone, After(200))


@faulty("undefined income")
class LeastOfNobody(Network):
    lodgers, cash = Population(Lodger(), size=3), Stock(0)
    income = Flow(habm.smallest(lodgers.rent), target=cash)


@sound
class CappedLeastOfNobody(LeastOfNobody):
    income = Flow(minimum(habm.smallest(LeastOfNobody.lodgers.rent), 2), target=LeastOfNobody.cash)


@sound
class EpidemicWithBirths(Entity):
    s, i, r = Stock(990), Stock(10), Stock(0)
    infection, recovery = Flow(0.3 * s * i / (s + i + r), s, i), Flow(i / 7, i, r)
    births, deaths = Flow(5, target=s), Flow(0.01 * s, s)
    deaths_of_ill, deaths_of_immune = Flow(0.02 * i, i), Flow(0.01 * r, r)


@sound
class EpidemicWithWaning(Entity):
    """The living dwindle for ever, but never to none."""

    s, e, i, r = Stock(9990), Stock(0), Stock(10), Stock(0)
    infection, onset = Flow(0.4 * s * i / (s + e + i + r), s, e), Flow(e / 4, e, i)
    recovery, death, waning = Flow(i / 5, i, r), Flow(i / 50, i), Flow(r / 100, r, s)


@faulty("undefined infection")
class EpidemicWithExodus(Entity):
    s, i = Stock(990), Stock(10)
    infection, exodus = Flow(1e-3 * s / (s + i), s, i), Flow(5, s)


@faulty("undefined filling")
class Tub(Entity):
    area = Param(1, range=(0, 5))
    level = Stock(0)
    filling = Flow(1 / area, target=level)


@sound
class ProtectedTub(Tub):
    filling = Flow(where(Tub.area > 0, 1 / Tub.area, 0), target=Tub.level)


@faulty("undefined outflow")
class Leak(Entity):
    level = Stock(4)
    outflow = Flow(0.5 * sqrt(level), source=level)
    pump = Flow(0.2, source=level)


@sound
class Torricelli(Leak):
    pump = None


@faulty("undefined average")
class Average(Entity):
    n, sum = Var(0), Var(0)
    average = Aux(sum / n)
    sample = On(Every(1), reset={n: n + 1, sum: sum + 2})


@sound
class LaterAverage(Entity):
    n, sum, average = Var(0), Var(0), Var(0)
    sample = On(Every(1), reset={n: n + 1, sum: sum + 2, average: (sum + 2) / (n + 1)})


@faulty("undefined finish")
class NormalService(Entity):
    service = Draw(normal(10, 1))
    busy = Mode()
    finish = busy.to(busy, After(service))


@sound
class ClippedService(NormalService):
    finish = NormalService.busy.to(NormalService.busy, After(maximum(NormalService.service, 0.1)))


@faulty("undefined fail")
class Wear(Entity):
    health = Stock(1)
    working = Mode(rates={health: -0.1})
    fail = On(Rate(health))


@faulty("undefined record")
class LogOfLevel(Entity):
    level, reading = Stock(3), Var(0)
    draining = Mode(rates={level: -1})
    record = On(Every(2), reset={reading: log(level)})


@faulty("undefined pull")
class Pole(Entity):
    x, y = Stock(1), Stock(0)
    move = Flow(1, source=x)
    pull = Flow(1 / x, target=y)


@faulty("undefined serve")
class EagerClerk(Entity):
    line, current = Queue(), Ref()
    join = InPort()
    note = On(join, reset={line: line.plus(join.sender)})
    serve = On(Every(1), reset={current: line.first})


@sound
class PatientClerk(EagerClerk):
    serve = On(
        Guard(EagerClerk.line.length > 0),
        reset={EagerClerk.current: EagerClerk.line.first, EagerClerk.line: EagerClerk.line.rest},
    )


@sound
class MichaelisMenten(Entity):
    km = Param(uniform(0.5, 2))
    c = Stock(10)
    clearance = Flow(3 * c / (km + c), source=c)
    effect = Output(lookup(c, [0, 10], [1, 2]) / (1 + exp(-c)))
    dose = On(Every(8), reset={c: c + 5})


class Hand(Entity):
    pass


@faulty("undefined hire")
class Overstaffed(Network):
    wanted = Param(5, range=(1, 9))
    hands = Population(Hand(), size=4)
    hire = On(Every(1), do=create(hands, floor(wanted) - count(hands)))


@sound
class Staffed(Overstaffed):
    lack = Aux(maximum(floor(Overstaffed.wanted) - count(Overstaffed.hands), 0))
    hire = On(Every(1), do=create(Overstaffed.hands, lack))


@faulty("undefined hands")
class Shorthanded(Network):
    away = Param(0, range=(0, 9))
    hands = Population(Hand(), size=4 - floor(away))


# couplings and populations


class Tank(Entity):
    inflow = Input(0)
    level = Stock(5)
    open = Mode(invariant=(level >= 0) & (level <= 10))
    filling = Flow(inflow, target=level)
    use = Flow(1, source=level)


class Pump(Entity):
    start, stop = InPort(), InPort()
    running, stopped = Mode(), Mode()
    delivery = Output(where(running, 3, 0))
    halt = running.to(stopped, stop)
    resume = stopped.to(running, start)


class Controller(Entity):
    low, high = Param(2), Param(8)
    reading = Input(0)
    more, enough = OutPort(), OutPort()
    wanting, satisfied = Mode(), Mode()
    cut = wanting.to(satisfied, Guard(reading >= high), out=enough)
    ask = satisfied.to(wanting, Guard(reading <= low), out=more)


sound(Controller)


@sound
class Plant(Network):
    limit = Param(8, range=(6, 10))
    pump, tank, controller = Pump(), Tank(), Controller(high=limit)
    feed = Couple(pump.delivery, tank.inflow)
    gauge = Couple(tank.level, controller.reading)
    starting = Couple(controller.more, pump.start)
    stopping = Couple(controller.enough, pump.stop)


@faulty("invariant_escape tank.open")
class GenerousPlant(Plant):
    limit = Param(8, range=(6, 11))


@faulty("invariant_escape tank.open")
class SluggishPlant(Plant):
    stopping = Couple(Plant.controller.enough, Plant.pump.stop, delay=1.5)


class Source(Entity):
    swing = Param(1)
    value = Output(2 + swing * sin(now))


class Divider(Entity):
    divisor = Input(1)
    x = Stock(0)
    gain = Flow(1 / divisor, target=x)


@sound
class SafeDivision(Network):
    source = Source()
    divider = Divider(divisor=source.value)


@faulty("undefined divider.gain")
class UnsafeDivision(Network):
    source = Source(swing=3)
    divider = Divider(divisor=source.value)


@faulty(
    "dead_edge controller.cut", "dead_edge controller.ask", "unreachable_mode controller.satisfied"
)
class OutOfReach(Network):
    source = Source()
    controller = Controller(reading=source.value)


class Echo(Entity):
    hear, say = InPort(), OutPort()
    begin = On(At(1), out=say)
    answer = On(hear, out=say)


@faulty("instant_loop a.answer b.answer")
class PingPong(Network):
    a, b = Echo(), Echo()
    there, back = Couple(a.say, b.hear), Couple(b.say, a.hear)


@sound
class SlowPingPong(PingPong):
    back = Couple(PingPong.b.say, PingPong.a.hear, delay=1)


class Client(Entity):
    size = Param(1)
    ask, answer = OutPort("size"), InPort()
    thinking, waiting = Mode(), Mode()
    request = thinking.to(waiting, After(exponential(1)), out=ask(size=size))
    resume = waiting.to(thinking, answer)


class Server(Entity):
    work = Var(0)
    job, done = InPort("size"), OutPort()
    idle, busy = Mode(), Mode()
    begin = idle.to(busy, job, reset={work: job.size})
    end = busy.to(idle, After(work), out=done)


@sound
class Service(Network):
    client, server = Client(), Server()
    there, back = Couple(client.ask, server.job), Couple(server.done, client.answer)


@faulty("undefined server.end")
class NegativeJobs(Service):
    size = Param(1, range=(-1, 3))
    client = Client(size=size)


class Cell(Entity):
    limit = Param(2)
    mass = Stock(1)
    growing = Mode(rates={mass: 0.5 * mass}, invariant=mass <= 3)
    divide = On(Guard(mass >= limit), reset={mass: mass / 2})


@sound
class Dish(Network):
    cells = Population(Cell(limit=uniform(2, 3)), size=20)
    biomass = Stock(0)
    share = Flow(1 / total(cells.mass), target=biomass)


@faulty("invariant_escape cells.growing")
class OneOddCell(Network):
    cells = Population(Cell(limit=[2, 2.5, 3.5, 2]), size=4)


@faulty("invariant_escape cells.growing")
class OddDaughters(Network):
    cells = Population(Cell(), size=2)
    seed = On(At(3), do=create(cells, limit=4))


class Person(Entity):
    pressure = Input(0)
    susceptible, ill, recovered = Mode(), Mode(), Mode()
    infect = susceptible.to(ill, Rate(pressure))
    recover = ill.to(recovered, Rate(0.1))


@sound
class Town(Network):
    people = Population(Person(mode=where(index < 3, Person.ill, Person.susceptible)), size=200)
    force = Couple(0.4 * count(people.ill) / count(people), people.pressure)


@faulty("dead_edge people.infect", "dead_edge people.recover", "unreachable_mode people.ill",
        "unreachable_mode people.recovered")  # fmt: skip
class HealthyTown(Town):
    force = Couple(0 * count(Town.people.ill), Town.people.pressure)
    people = Population(Person(), size=200)


@faulty("undefined census")
class EmptyingDish(Network):
    cells = Population(Cell(), size=2)
    average = Var(0)
    wipe = On(At(2.5), do=destroy(cells))
    census = On(Every(1), reset={average: mean(cells.mass)})


@sound
class Restocking(Network):
    cells = Population(Cell(), size=2)
    wipe = On(Every(3), do=destroy(cells))
    restock = On(Guard(count(cells) < 5), do=create(cells))


@sound
class Saturating(Entity):
    x = Stock(0)
    inflow = Input(1, range=(0, 4))
    holding = Mode(invariant=(x >= 0) & (x <= 10))
    fill = Flow(minimum(inflow, 10 - x), target=x)
    drain = Flow(0.1 * x, source=x)


@pytest.mark.parametrize(("model", "faults"), CASES)
def test_it_finds_just_the_faults(model, faults):
    report = verify(model)
    found = {" ".join((f.check, *f.elements)) for f in report.findings if f.status == "fault"}
    assert found == faults, str(report)
    assert report.ok == (not faults)
    if not faults:
        assert all(finding.status != "unknown" for finding in report.findings), str(report)


@pytest.mark.parametrize(("model", "faults"), [case for case in CASES if case.values[1]])
def test_the_coarser_analysis_of_many_edges_misses_no_fault(model, faults, monkeypatch):
    for limit in "HANDFUL", "AFFORDABLE", "AFFORDABLE_PER_EDGE":
        monkeypatch.setattr(f"habm.verification.analysis.{limit}", -1)
    findings = verify(model).findings
    passed = {finding.check for finding in findings if finding.status == "ok"}
    assert not passed & {fault.split()[0] for fault in faults}
    found = {" ".join((f.check, *f.elements)) for f in findings if f.status == "fault"}
    assert found <= faults


@pytest.mark.parametrize(
    ("draw", "good", "bad"),
    [
        (lambda p: where(chance(p), 1, 0), (0, 1), (0, 1.2)),
        (lambda p: uniform(p, 4), (0, 4), (0, 5)),
        (lambda p: habm.random.triangular(0, p, 4), (0, 4), (-1, 4)),
        (lambda p: habm.random.integers(0, 2 * floor(p + 0.5)), (0.5, 3), (0, 3)),
        (lambda p: habm.random.binomial(10, p), (0, 1), (0, 1.5)),
        (lambda p: habm.random.negative_binomial(3, p), (0.1, 1), (0, 1)),
        (lambda p: habm.random.weibull(p), (0.1, 1), (0, 1)),
        (lambda p: habm.random.choice([1, 2], p=[p, 1 - p]), (0, 1), (0, 1.5)),
    ],
)
def test_a_distribution_is_checked_just_as_the_engine_checks_it(draw, good, bad):
    def model(ends):
        class Drawing(Entity, until=2):
            p, y = Param(0.5, range=ends), Var(0)
            sample = On(Every(1), reset={y: draw(p)})

        return Drawing

    assert {f.status for f in verify(model(good)).findings} == {"ok"}
    fault = only(verify(model(bad)), "fault")
    assert (fault.check, fault.elements) == ("undefined", ("sample",))
    with pytest.raises(habm.SimulationError, match="no value"):
        habm.simulate(model(bad)(p=fault.counterexample["p"]))


def test_a_sequence_that_no_run_shows_to_matter_is_no_fault():
    class Tally(Entity):
        n, tick = Var(0), InPort("speed")
        add = On(tick, reset={n: n + 1})

    class Counted(Network):
        sensor, tally = Sensor(), Tally()
        one, two = Couple(sensor.first, tally.tick), Couple(sensor.second, tally.tick)

    assert only(verify(Counted), "unknown").check == "overlap" and verify(Counted).ok


def only(report, status):
    (finding,) = [finding for finding in report.findings if finding.status == status]
    return finding


def test_a_counterexample_is_the_state_before_the_edge_and_fails_a_run():
    fault = only(verify(Dosing), "fault")
    assert fault.counterexample["drug"] == pytest.approx(2)
    assert 8 < fault.counterexample["amount"] <= 9
    with pytest.raises(habm.InvariantError) as failure:
        habm.simulate(Dosing(amount=fault.counterexample["amount"]), 100)
    assert failure.value.time == pytest.approx(fault.counterexample["time"])


def test_a_counterexample_names_fields_by_port_and_members_by_population():
    state = only(verify(Account), "fault").counterexample
    assert state["withdraw.amount"] > state["balance"] >= 0
    state = only(verify(OneOddCell), "fault").counterexample
    assert (state["cells.limit"], state["cells.mass"]) == (3.5, 3)


def test_a_finding_prints_its_line_and_a_remedy():
    fault = only(verify(Tub), "fault")
    line = Path(__file__).read_text().splitlines()[fault.location.line - 1]
    assert line.strip() == "filling = Flow(1 / area, target=level)"
    assert str(fault).splitlines() == [
        f"{fault.location}: fault (undefined): 'filling' can divide by zero.",
        "    At: time = 0, area = 0, level = 0",
        "    Protect it with where(...), only_if= or a guard, or narrow a range.",
    ]


def test_a_range_covers_a_copy_but_not_a_value_that_a_network_gives():
    class Bathroom(Network):
        tub = Tub(area=2)

    assert not verify(Tub(area=2)).ok
    assert verify(Bathroom).ok


def test_the_range_of_a_stock_is_not_assumed():
    class Rising(Entity):
        x = Stock(0, range=(0, 5))
        up, over = Mode(rates={x: 1}), Mode()
        spill = up.to(over, Guard(x >= 7))

    report = verify(Rising)
    assert report.ok and only(report, "note").check == "range"
    assert habm.prove(Rising, Rising.x <= 5).status == "refuted"


def test_trouble_away_from_the_default_of_an_input_with_no_range_is_a_note():
    report = verify(Divider)
    (note,) = [f for f in report.findings if (f.check, f.status) == ("undefined", "note")]
    assert report.ok and note.counterexample["divisor"] == 0


def test_bounces_that_pile_up_are_a_note():
    note = only(verify(StrictBall), "note")
    assert (note.check, note.elements) == ("instant_loop", ("bounce",))
    assert note.counterexample["time"] == pytest.approx(9 * (20 / 9.81) ** 0.5)


def test_python_is_never_passed_by_omission():
    class Scripted(Entity):
        x, y = Var(0), Stock(0)
        low = Mode(rates={y: habm.opaque(abs)(x)}, invariant=x <= 5)

        @On(Every(1))
        def meddle(self, event):
            self.x = 1

    statuses = {finding.check: finding.status for finding in verify(Scripted).findings}
    assert statuses["reset_breaks_invariant"] == statuses["undefined"] == "unknown"


def test_a_term_of_an_unknown_kind_is_not_passed():
    class Novel(sympy.Function):
        pass

    root = Role(specify(Tub), None, Tub)
    term = build(Novel, Name(("area",)))
    reading = Reading(World(root))
    assert reading.number(term, Place(root)).symbols
    assert [hazard.condition for hazard in Sites(root).hazards(term, root)] == [None]


def test_past_the_time_limit_checks_are_unknown():
    report = verify(Plant, time_limit=1e-9)
    statuses = {finding.check: finding.status for finding in report.findings}
    assert report.ok and statuses["invariant_escape"] == "unknown"
    assert "time limit" in str(report)


@pytest.mark.slow
def test_a_fault_is_found_among_50_modes_and_200_edges():
    x = Stock(0)
    modes = [Mode(rates={x: 1}, invariant=x <= 10) for _ in range(50)]
    members = {"x": x} | {f"m{k}": mode for k, mode in enumerate(modes)}
    for k, mode in enumerate(modes):
        for j, event in enumerate([Guard(x >= 2), Rate(0.3), Rate(0.3), Rate(0.3)]):
            landing = 11 if (k, j) == (36, 1) else 0
            members[f"e{k}_{j}"] = mode.to(modes[(k + 1 + 7 * j) % 50], event, reset={x: landing})
    members["e44_0"] = modes[44].to(modes[45], Guard((x >= 2) & (x <= 3)), reset={x: 0})
    fault = only(verify(type("Large", (Entity,), members)), "fault")
    assert (fault.check, fault.elements) == ("reset_breaks_invariant", ("e36_1", "m44"))


@pytest.mark.slow
def test_a_fault_is_shown_that_a_large_population_meets_only_late():
    class Battery(Entity):
        charge = Stock(0)
        idle, charging = Mode(), Mode(rates={charge: 1}, invariant=charge <= 1)
        blink = On(Rate(20))
        plug_in = idle.to(charging, After(8))

    class Store(Network, until=10):
        batteries = Population(Battery(), size=5000)

    assert only(verify(Store), "fault").elements == ("batteries.charging",)


@pytest.mark.parametrize("path", MODEL_FILES, ids=lambda path: path.stem)
def test_examples_have_no_fault(path):
    report = verify(habm.load(path))
    assert report.ok, str(report)
    if path.stem in ("bouncing_ball", "cell_colony", "thermostat", "two_tanks", "waiting_line"):
        assert all(finding.status != "unknown" for finding in report.findings), str(report)
    if path.stem == "switching_epidemic":  # its first run dies out, and the next are cut short
        assert "too hard" not in str(report)
        assert "'switch_to_sd' was never seen" not in str(report)


def office(duration, staff=4, **more):
    blocks = {"source": library.Source(rate=3), "desk": library.Service(duration, servers=staff)}
    blocks["sink"] = library.Sink()
    path = blocks["source"] >> blocks["desk"] >> blocks["sink"]
    return type("Office", (Network,), {**more, **blocks, "path": path})


def test_what_is_given_to_a_block_is_checked():
    assert {finding.status for finding in verify(office(exponential(1))).findings} == {"ok"}
    assert only(verify(office(normal(5, 1))), "fault").check == "undefined"
    staff = Var(2)
    cuts = office(exponential(1), staff, n=staff, cut=On(Every(10), reset={staff: staff - 1}))
    assert only(verify(cuts), "fault").elements[0].startswith("desk.")


def statuses(model, check):
    return {finding.status for finding in verify(model).findings if finding.check == check}


def test_queues_refs_and_functions_in_a_blocks_edges_are_not_passed_over():
    class Card(Entity):
        minutes = Param(uniform(1, 2))

    cards, spare = Population(Card(), size=3), Queue()
    n = Param(0, range=(0, 3))
    assert statuses(office(habm.opaque(abs)(1)), "undefined") == {"unknown"}
    assert statuses(office(spare.first.minutes, cards=cards, spare=spare), "undefined") == {"fault"}
    assert statuses(office(cards[habm.floor(n)].minutes, cards=cards, n=n), "undefined") == {
        "fault"
    }


def test_what_is_read_of_an_item_has_the_values_that_an_item_can_have():
    def shop(least):
        class Job(Entity):
            size = Param(uniform(least, 2))

        class Shop(Network):
            source, bench = library.Source(Job, rate=1), library.Service(library.item.size)
            sink = library.Sink()
            path = source >> bench >> sink

        return Shop

    assert statuses(shop(1), "undefined") == {"ok"}
    assert statuses(shop(-1), "undefined") == {"fault"}


@pytest.mark.parametrize(("time", "status"), [(1, "ok"), (exponential(1), "ok"), (0, "fault")])
def test_items_may_circle_only_if_that_takes_time(time, status):
    class Carousel(Network):
        source, ride = library.Source(at=[1]), library.Delay(time)
        path = source >> ride >> ride

    assert statuses(Carousel, "instant_loop") == {status}


def test_a_source_with_drawn_gaps_leaves_nothing_open():
    class Booth(Network):
        source = library.Source(interarrival=exponential(1))
        desk, sink = library.Service(uniform(0, 1), capacity=3), library.Sink()
        path = source >> desk >> sink

    assert {finding.status for finding in verify(Booth).findings} == {"ok"}


@pytest.mark.parametrize(("returned", "status"), [(0, "ok"), (1, "fault")])
def test_a_source_on_a_guard_must_use_something_up(returned, status):
    class Refill(Network):
        x = Var(3)
        source = library.Source(on=Guard(x > 0), reset={x: x - 1})
        sink = library.Sink(reset={x: x + returned})
        path = source >> sink

    assert statuses(Refill, "instant_loop") == {status}


def test_a_model_whose_couplings_do_not_fit_is_not_run():
    class Gauge(Entity):
        depth = Input(0, unit="m")

    class Rig(Network):
        gauge, load = Gauge(), Var(1, unit="kg")
        wire = Couple(load, gauge.depth)

    assert (statuses(Rig, "units"), statuses(Rig, "undefined")) == ({"fault"}, {"unknown"})


def test_replays_let_members_move_and_tell_their_populations_apart():
    class Walker(Entity):
        x, pace = Stock(1), Input(1)
        walking, tired = Mode(rates={x: pace}), Mode()
        rest = walking.to(tired, Guard(x >= 9))
        ease = Aux(sqrt(x))

    class Park(Network):
        out, back = Population(Walker(), size=2), Population(Walker())
        slope = Couple(-1, back.pace)
        turn = On(At(1), do=habm.move(out[0], to=back))

    faults = [finding for finding in verify(Park).findings if finding.status == "fault"]
    assert [f.elements for f in faults if f.check == "undefined"] == [("back.ease",)]
    assert habm.prove(Park, count(Park.back) == 0).time == 1


def test_each_outcome_of_a_chance_is_reached():
    class Coin(Entity):
        bias = Param(0.5, range=(0, 1))
        spinning, heads, tails = Mode(), Mode(), Mode()
        land = spinning.to({heads: bias, tails: 1 - bias}, After(1))

    assert statuses(Coin, "unreachable_mode") == {"ok"}


@pytest.mark.parametrize(
    ("read", "problem"),
    [
        (lambda desk: desk.line.length, None),
        (lambda desk: desk.lag.value, None),
        (lambda desk: where(desk.line.empty, 0, desk.line.first.size), None),
        (lambda desk: 1 / desk.line.length, "divide by zero"),
        (lambda desk: desk.line.first.size, "take .first of an empty queue"),
    ],
)
def test_a_queue_or_a_block_that_is_read_through_a_ref_is_no_empty_ref(read, problem):
    class Desk(Entity):
        line, lag = Queue(), library.Smooth(1, 2)

    class Visitor(Entity):
        desk, size = Ref(), Var(0)
        look = On(At(1), reset={size: read(desk)})

    class Hall(Network, until=3):
        desk = Desk()
        visitor = Visitor(desk=desk)

    faults = [f.message for f in verify(Hall) if (f.check, f.status) == ("undefined", "fault")]
    assert faults == [f"'visitor.look' can {problem}."] * bool(problem)
