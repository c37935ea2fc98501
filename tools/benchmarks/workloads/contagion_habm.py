"""SIR on a 10-regular graph. Each contact is a message to one neighbour."""

import networkx as nx
from timing import report, size

from habm import (
    Couple,
    Entity,
    InPort,
    Links,
    Mode,
    Network,
    OutPort,
    Population,
    Rate,
    index,
    where,
)  # fmt: skip


class Person(Entity):
    contact, exposure = OutPort(), InPort()
    susceptible, infected, recovered = Mode(), Mode(), Mode()
    catch = susceptible.to(infected, exposure)
    meet = infected.stay(Rate(10 * 0.3), out=contact)
    recover = infected.to(recovered, Rate(1))


def town(graph):
    class Town(Network):
        people = Population(
            Person(mode=where(index < 100, Person.infected, Person.susceptible)), size=len(graph)
        )
        friends = Links(people, graph=graph)
        meeting = Couple(people.contact, people.exposure, via=friends, to="one")

    return Town


if __name__ == "__main__":
    n = size(100_000)
    model = town(nx.random_regular_graph(10, n, seed=1))
    report(model, 100, lambda run: {"recovered_fraction": run.final["people.recovered"] / n})
