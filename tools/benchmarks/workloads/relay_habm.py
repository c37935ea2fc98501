"""Tokens passed round a ring."""

import networkx as nx
from timing import report, size

from habm import (
    After,
    Couple,
    Entity,
    InPort,
    Links,
    Mode,
    Network,
    OutPort,
    Population,
    Var,
    index,
)


class Station(Entity):
    token = Var(index)
    inbox, outbox = InPort("token"), OutPort("token")
    holding, waiting = Mode(), Mode()
    hand_on = holding.to(waiting, After(1), out=outbox(token=token))
    receive = waiting.to(holding, inbox, reset={token: inbox.token})


def ring(n):
    class Ring(Network):
        stations = Population(Station(), size=n)
        track = Links(stations, graph=nx.cycle_graph(n, create_using=nx.DiGraph))
        passing = Couple(stations.outbox, stations.inbox, via=track)

    return Ring


if __name__ == "__main__":
    report(ring(size(1000)), 1000, lambda run: {"delivered": run.fired["stations.receive"]})
