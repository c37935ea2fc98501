"""People whose hazards read a stock that the ill feed."""

from timing import report, size

from habm import (
    After,
    Entity,
    Flow,
    Input,
    Mode,
    Network,
    Param,
    Population,
    Rate,
    Stock,
    count,
    index,
)  # fmt: skip


class Person(Entity):
    susceptibility = Param(1)
    pathogen = Input(0)
    susceptible, ill, recovered = Mode(), Mode(), Mode()
    fall_ill = susceptible.to(ill, Rate(susceptibility * pathogen))
    recover = ill.to(recovered, After(3))


class Town(Network):
    n = Param(100_000)
    water = Stock(0.01)
    people = Population(Person(susceptibility=0.25 + (index + 0.5) / n, pathogen=water), size=n)
    shedding = Flow(count(people.ill) / n, target=water)
    decay = Flow(0.5 * water, source=water)


if __name__ == "__main__":
    n = size(100_000)
    report(Town(n=n), 60, lambda run: {"recovered_fraction": run.final["people.recovered"] / n})
