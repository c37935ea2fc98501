"""A static network: one tank drains into another, and a controller works the pump.

Each tank drains by Torricelli's law, at a rate that grows with the square root of its level.
"""

from habm import (
    Couple, Entity, Flow, Guard, InPort, Input, Mode, Network, OutPort, Output, Param, Stock, sqrt,
    where,
)  # fmt: skip


class Tank(Entity):
    """One square metre across, with a hole in the bottom."""

    outlet = Param(0.5, unit="m**0.5/minute")
    supply = Input(0, unit="m/minute")
    level = Stock(0, unit="m")

    filling = Flow(supply, target=level)
    draining = Flow(outlet * sqrt(level), source=level)
    outflow = Output(draining, unit="m/minute")


class Pump(Entity):
    """Delivers its full capacity or nothing."""

    capacity = Param(1, unit="m/minute")
    start, stop = InPort(), InPort()

    running, stopped = Mode(), Mode()
    delivery = Output(where(running, capacity, 0), unit="m/minute")

    spin_down = running.to(stopped, stop)
    spin_up = stopped.to(running, start)


class Controller(Entity):
    """Asks for water below one level, and for none above another."""

    low, high = Param(1, unit="m"), Param(2, unit="m")
    reading = Input(0, unit="m")
    more, enough = OutPort(), OutPort()

    wanting, satisfied = Mode(), Mode()

    cut = wanting.to(satisfied, Guard(reading >= high), out=enough)
    ask = satisfied.to(wanting, Guard(reading <= low), out=more)


class Plant(Network, until=120, time_unit="minute"):
    """The pump fills the upper tank, but the controller watches the lower one."""

    pump = Pump()
    upper = Tank()
    lower = Tank(outlet=0.4)
    controller = Controller()

    feed = Couple(pump.delivery, upper.supply)
    cascade = Couple(upper.outflow, lower.supply)
    gauge = Couple(lower.level, controller.reading)
    start_signal = Couple(controller.more, pump.start)
    stop_signal = Couple(controller.enough, pump.stop)
