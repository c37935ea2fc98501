"""Quadratic integrate-and-fire cells, each pulled towards the mean of all."""

from timing import report, size

from habm import (
    Couple,
    Entity,
    Flow,
    Guard,
    Input,
    Network,
    On,
    Param,
    Population,
    Stock,
    index,
    mean,
)


class Cell(Entity):
    drive, field = Param(1), Input(0)
    v = Stock(0)
    charge = Flow(v**2 + drive + 0.2 * (field - v), target=v)
    fire = On(Guard(v >= 2), reset={v: -2})


class Tissue(Network):
    n = Param(1000)
    share = (index + 0.5) / n
    cells = Population(Cell(drive=1 + share, v=4 * (7 * share % 1) - 2), size=n)
    coupling = Couple(mean(cells.v), cells.field)


def result(run):
    return {"spikes": run.fired["cells.fire"], "mean": run.final["cells.v"].mean()}


if __name__ == "__main__":
    report(Tissue(n=size(1000)), 10, result)
