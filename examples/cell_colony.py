"""A colony whose executive creates, destroys, links and rewires its cells.

A cell grows more slowly the more neighbours it has, and buds when its mass has doubled. The bud
stays attached to it. Now and then the dish is stirred, which kills the small cells and gives the
others new neighbours. The figures are invented.
"""

import networkx as nx

from habm import (
    Aux, Couple, Entity, Every, Flow, Guard, Input, Links, Network, On, OutPort, Param, Population,
    Stock, count, create, destroy, link, rewire, total,
)  # fmt: skip
from habm.random import uniform


class Cell(Entity):
    """Grows until its mass is 2, then gives part of it to a bud."""

    growth_rate = Param(uniform(0.4, 0.6), unit="1/hour")
    bud_mass = Param(0.8)
    neighbours = Input(0)
    mass = Stock(1)

    budding = OutPort("mass")

    growth = Flow(growth_rate * mass / (1 + neighbours), target=mass)

    bud = On(Guard(mass >= 2), out=budding(mass=bud_mass), reset={mass: mass - bud_mass})


def scattered(size, rng):
    """Random links, one for each cell on average."""
    return nx.gnm_random_graph(size, size // 2, seed=rng)


class Colony(Network, until=30, time_unit="hour"):
    """A dish that starts with one cell."""

    viable_mass = Param(1, doc="Smaller cells do not survive stirring.")

    cells = Population(Cell(), size=1)
    touching = Links(cells)
    biomass = Aux(total(cells.mass))

    crowding = Couple(count(cells, via=touching), cells.neighbours)

    daughter = create(cells, mass=cells.budding.mass)
    birth = On(cells.budding, do=[daughter, link(touching, cells.budding.sender, daughter)])
    stir = On(
        Every(8), do=[destroy(cells, where=cells.mass < viable_mass), rewire(touching, scattered)]
    )
