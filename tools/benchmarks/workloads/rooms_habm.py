"""Rooms with thermostats. The number of heaters that are on feeds a stock."""

from timing import report, size

from habm import Entity, Flow, Guard, Mode, Network, Param, Population, Stock, count, index


class Room(Entity):
    leakiness = Param(0.05)
    temperature = Stock(20)
    off, on = Mode(), Mode()
    heating = Flow(6, target=temperature, during=on)
    loss = Flow(leakiness * (temperature - 5) ** 1.25, source=temperature)
    switch_on = off.to(on, Guard(temperature <= 18))
    switch_off = on.to(off, Guard(temperature >= 22))


class Building(Network):
    n = Param(10_000)
    share = (index + 0.5) / n
    rooms = Population(Room(leakiness=0.05 + 0.05 * share, temperature=18.5 + 3 * share), size=n)
    energy = Stock(0)
    use = Flow(count(rooms.on), target=energy)


def result(run):
    switches = run.fired["rooms.switch_on"] + run.fired["rooms.switch_off"]
    return {"switches": switches, "energy": run.final["energy"]}


if __name__ == "__main__":
    report(Building(n=size(10_000)), 48, result)
