"""Who meets whom: neighbours in a graph, or those nearby in a plane."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from habm.formalism.aggregates import count
from habm.formalism.errors import ModelError, listing, suggestion
from habm.formalism.expressions import describe_value
from habm.formalism.functions import maximum, where
from habm.formalism.structure import Couple, Links
from habm.formalism.topology import Everyone, Topology, Within
from habm.formalism.variables import Aux, Param, Stock
from habm.library import Body, Space, mean_degree
from habm.random import uniform
from habm.transform.assembly import Assembly
from habm.transform.compartments import Compartments
from habm.transform.definitions import name
from habm.transform.members import Members

LINKS, SPACE = "5. Links", "6. Space"
_RADIUS = 1.5  # at one agent in each unit of area, this gives 7 neighbours


def join_those_who_meet(sd: Compartments, option: str) -> None:
    """Only members of one population can be neighbours, so predators and prey share a kind."""
    meetings = [
        (factors[0], other)
        for transfer in sd.transfers
        for factors in map(sd.monomials.factors, transfer.products)
        for other in factors[1:]
    ]
    if not meetings and option == "links":
        raise ModelError(
            f"links= would change nothing, because no flow of {sd.kind.name} has a term of mass "
            "action, which is a product of two stocks. Leave it out."
        )
    sd.populations = sd.joined([*((t.source, t.target) for t in sd.transfers), *meetings])


class Contacts:
    """Everybody meets everybody."""

    are_placed = are_scattered = False

    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.network, self.account = assembly, assembly.network, assembly.account

    def connect(self) -> None:
        """Once the populations are there."""

    def count_neighbours(self, members: Members, links: Links, step: str) -> None:
        people = members.population
        for stock, title in members.neighbours.items():
            nearby = count(getattr(people, stock), via=links)
            self.network.new(f"{title}_count", Couple(nearby, getattr(people, title)))
        self.account._say(
            step,
            f"Terms of mass action count only the neighbours in {listing(members.neighbours)}. "
            f"Each stands for '{members.per_neighbour}' agents, which keeps the mean contact rate.",
        )


class Graph(Contacts):
    are_scattered = True

    def __init__(self, assembly: Assembly, graph: Any) -> None:
        super().__init__(assembly)
        if isinstance(graph, Within):
            raise ModelError("For neighbours by distance, give to_agents() space=, not links=.")
        self.graph = graph
        for members in () if isinstance(graph, Everyone) else assembly.populations:
            members.per_neighbour = name(self.network.fresh(f"{members.name}_per_neighbour"))

    def connect(self) -> None:
        graph, sd = self.graph, self.assembly.sd
        for members in self.assembly.populations:
            people = members.population
            if isinstance(graph, Everyone):
                self.network.new("contacts", Links(people, graph))
                self.account._say(LINKS, "All are neighbours, so each reads the whole counts.")
            if not members.neighbours:
                continue
            assert members.per_neighbour is not None
            links = self.network.new("contacts", Links(people, graph))
            degree = self.network.new("mean_degree", Aux(mean_degree(links)))
            share = where(degree > 0, maximum(count(people) - 1, 0) / degree, 0)
            self.network.add(members.per_neighbour.name, Aux(share))
            self.count_neighbours(members, links, LINKS)
            arrivals = [
                t.name
                for t in sd.transfers
                if t.target in members.stocks and t.source not in members.stocks
            ]
            if arrivals and not _links_newcomers(graph):
                self.account._admit(
                    f"The agents that come by {listing(arrivals)} get no links, so they meet "
                    "nobody. A topology such as random_graph() links its newcomers.",
                    warn=True,
                )


def _links_newcomers(graph: Any) -> bool:
    if not isinstance(graph, Topology) or (rule := graph.newcomers) is None:
        return False
    ways = rule.latest, rule.popular, rule.random, rule.chance
    return not all(isinstance(way, numbers.Real) and way == 0 for way in ways)


class Plane(Contacts):
    """A square whose opposite sides are joined, where each keeps to a heading of its own."""

    are_placed = True

    def __init__(self, assembly: Assembly, given: Any) -> None:
        super().__init__(assembly)
        sd = assembly.sd
        chosen = _read_space(given, sum(sd.initial[stock] for stock in sd.stocks))
        self.size = self.network.new("space_size", Param(chosen["size"]))
        self.radius = self.network.new("contact_radius", Param(chosen["radius"]))
        speed = self.network.new("speed", Param(chosen["speed"]))
        self.share = self.network.fresh("agents_per_neighbour")
        for members in assembly.populations:
            kind = members.kind
            members.per_neighbour = name(self.share)
            members.position = {
                (axis := kind.fresh(wish)): kind.add(axis, Stock(0)) for wish in "xy"
            }
            pace = kind.new("speed", Param(chosen["speed"]))
            x, y = members.position.values()
            kind.new("body", Body(x, y, speed=pace, heading=uniform(0, 2 * math.pi)))
            members.values |= {axis: uniform(0, self.size) for axis in members.position}
            members.values[str(pace._label)] = speed
        self.account._say(
            SPACE,
            f"Agents start at random in a square of side {chosen['size']:g}, whose opposite sides "
            f"are joined. Each goes straight on at a speed of {chosen['speed']:g}, and its "
            f"neighbours are those within {chosen['radius']:g}. Offspring start beside a parent.",
        )

    def connect(self) -> None:
        populations = self.assembly.populations
        everyone = [members.population for members in populations]
        space = self.network.new(
            "space", Space(*everyone, size=(self.size, self.size), walls="wrap")
        )
        self.network.add(self.share, Aux(self.size**2 / (math.pi * self.radius**2)))
        for members in (members for members in populations if members.neighbours):
            links = self.network.new("contacts", space.near(members.population, self.radius))
            self.count_neighbours(members, links, SPACE)


def _read_space(given: Any, agents: float) -> dict[str, float]:
    if given is not True and not isinstance(given, Mapping):
        raise ModelError(
            'space= takes True, or a dict such as {"size": 100, "radius": 2, "speed": 1}, not '
            f"{describe_value(given)}."
        )
    chosen = {"size": max(math.sqrt(agents), 4 * _RADIUS), "radius": _RADIUS, "speed": 1}
    for key, value in ({} if given is True else given).items():
        if key not in chosen:
            raise ModelError(f"space= has no '{key}'. {suggestion(str(key), chosen)}")
        if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf) or (
            key != "speed" and not value
        ):
            least = "0 or more" if key == "speed" else "above 0"
            raise ModelError(
                f"space= needs a number {least} for '{key}', not {describe_value(value)}."
            )
        chosen[key] = value if isinstance(value, int) else float(value)
    if 3 * chosen["radius"] >= chosen["size"]:
        raise ModelError(
            f"space= has a radius of {chosen['radius']:g} and a size of {chosen['size']:g}. The "
            "radius must be under a third of the size."
        )
    return chosen
