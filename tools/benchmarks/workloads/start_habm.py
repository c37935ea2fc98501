"""A thermostat, simulated SIZE more times with another outside temperature each time."""

import math
import statistics
import time

from timing import show, size

from habm import Entity, Flow, Guard, Mode, Param, Stock, simulate


class Thermostat(Entity):
    outside = Param(5)
    temperature = Stock(22)
    off, on = Mode(), Mode()
    heating = Flow(6, target=temperature, during=on)
    loss = Flow(0.1 * (temperature - outside), source=temperature)
    switch_on = off.to(on, Guard(temperature <= 18))
    switch_off = on.to(off, Guard(temperature >= 22))


def timed(outside):
    """The seconds taken, and the error in the time of the first switch."""
    start = time.process_time()
    run = simulate(Thermostat(outside=outside), 24, seed=1)
    seconds = time.process_time() - start
    return seconds, abs(run.times("switch_on")[0] - 10 * math.log((22 - outside) / (18 - outside)))


if __name__ == "__main__":
    n = size(200)
    seconds, errors = zip(*(timed(5 + k / n) for k in range(n + 1)), strict=True)
    show(seconds[0], {"error": max(errors)}, later_seconds=statistics.median(seconds[1:]))
