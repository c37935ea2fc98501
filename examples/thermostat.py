"""A room whose heater keeps it between two temperatures."""

from habm import Entity, Flow, Guard, Mode, Param, Stock


class Thermostat(Entity, until=24, time_unit="hour"):
    """Heats from the low temperature to the high one, then lets the room cool."""

    low, high = Param(18, unit="degC"), Param(22, unit="degC")
    outside = Param(5, unit="degC")
    power = Param(6, unit="delta_degC/hour")
    leakiness = Param(0.1, unit="1/hour")

    temperature = Stock(20, unit="degC")

    off = Mode(invariant=temperature >= low)
    on = Mode(invariant=temperature <= high)

    heating = Flow(power, target=temperature, during=on)
    heat_loss = Flow(leakiness * (temperature - outside), source=temperature)

    switch_on = off.to(on, Guard(temperature <= low))
    switch_off = on.to(off, Guard(temperature >= high))
