"""Links with weights, links to everyone, links for newcomers, and links by distance."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

from habm import (
    At, Couple, Entity, Every, Flow, InPort, Input, Links, ModelError, Network, On, OutPort, Param,
    Population, Rate, Simulation, SimulationError, Stock, Var, ZenoError, count, create, destroy,
    index, link, pick, simulate, smallest, total, where,
)  # fmt: skip
from habm.formalism.topology import Everyone, Newcomers, Topology, Within
from habm.random import uniform


class Node(Entity):
    value, heard = Var(index + 1), Var(0)
    a, b = Input(0), Input(0)
    say, hear = OutPort(), InPort("loudness")
    listen = On(hear, reset={heard: heard + hear.loudness})


def triangle():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 2.0), (1, 2, 0.5), (0, 2, 6.0)], weight="trust")
    return graph


def test_weights_in_aggregates_messages_and_results():
    class Talker(Node):
        talk = On(At(1), out=Node.say)

    class Circle(Network):
        nodes = Population(Talker(), size=3)
        ties = Links(nodes, triangle(), weights="trust")
        summing = Couple(total(ties.weight * nodes.value, via=ties), nodes.a)
        counting = Couple(count(nodes, where=ties.weight > 1, via=ties), nodes.b)
        telling = Couple(nodes.say, nodes.hear, via=ties, map={"loudness": ties.weight})
        strengthen = On(At(2), do=link(ties, nodes[2], nodes[1], weight=3))

    sim = Simulation(Circle)
    sim.run(1)
    assert [list(sim[f"nodes.{n}"]) for n in ("a", "b", "heard")] == [
        [22, 3.5, 7], [2, 1, 1], [8, 2.5, 6.5],
    ]  # fmt: skip
    run = sim.run(2)
    assert list(run.final["nodes.a"]) == [22, 11, 12]
    assert run.graph("ties")[1][2] == {"trust": 3}


def test_weighted_diffusion_follows_the_laplacian():
    from scipy.linalg import expm

    class Pond(Entity):
        level, around, strength = Stock(index), Input(0), Input(0)
        mixing = Flow(around - strength * level, target=level)

    class Ponds(Network):
        ponds = Population(Pond(), size=3)
        pipes = Links(ponds, triangle(), weights="trust")
        around = Couple(total(pipes.weight * ponds.level, via=pipes), ponds.around)
        strength = Couple(total(pipes.weight, via=pipes), ponds.strength)

    laplacian = nx.laplacian_matrix(triangle(), [0, 1, 2], weight="trust").toarray()
    expected = expm(-0.2 * laplacian) @ [0, 1, 2]
    np.testing.assert_allclose(simulate(Ponds, 0.2).final["ponds.level"], expected, rtol=1e-8)


def test_one_receiver_is_drawn_by_weight():
    class Talker(Node):
        talk = On(Every(1), only_if=index == 0, out=Node.say)

    class Circle(Network):
        nodes = Population(Talker(), size=3)
        ties = Links(nodes, triangle(), weights="trust")
        telling = Couple(nodes.say, nodes.hear, via=ties, to="one", map={"loudness": 1})

    heard = simulate(Circle, 1000, seed=1).final["nodes.heard"]
    assert abs(heard[2] - 750) < 4 * math.sqrt(1000 * 0.75 * 0.25)


def test_links_to_everyone_act_as_the_complete_graph():
    def model(graph):
        class Talker(Node):
            talk = On(Rate(1), out=Node.say, reset={Node.value: Node.value + uniform(-1, 1)})

        class Circle(Network):
            nodes = Population(Talker(), size=6)
            ties = Links(nodes, graph)
            summing = Couple(total(nodes.value, via=ties) + count(nodes, via=ties), nodes.a)
            least = Couple(smallest(nodes.value, via=ties), nodes.b)
            telling = Couple(nodes.say, nodes.hear, via=ties, map={"loudness": nodes.a})
            cull = On(At(2), do=destroy(nodes[3]))

        return simulate(Circle, 5, seed=4)

    unstored, stored = model(Everyone()), model(nx.complete_graph(6))
    for name in "nodes.a", "nodes.b", "nodes.heard":
        np.testing.assert_allclose(unstored.final[name], stored.final[name])
    assert nx.utils.graphs_equal(unstored.graph("ties"), stored.graph("ties"))


def grown(size, **rule):
    topology = Topology("none", lambda size, rng: np.empty((0, 2)), newcomers=Newcomers(**rule))

    class Growing(Network):
        nodes = Population(Node())
        ties = Links(nodes, topology)
        join = On(Every(1), do=create(nodes))

    return simulate(Growing, size, seed=1).graph("ties")


def test_newcomers_are_linked_by_their_rule():
    assert set(grown(5, latest=1).edges) == set(nx.path_graph(5).edges)
    assert grown(50, random=2).number_of_edges() == 1 + 2 * 48
    pairs = 100 * 99 / 2
    assert abs(grown(100, chance=0.1).number_of_edges() - 0.1 * pairs) < 4 * math.sqrt(0.09 * pairs)


@pytest.mark.slow
def test_popular_members_attract_newcomers():
    """Two thirds of the nodes of a preferential tree are leaves, against half of a random one."""
    size = 5000
    for rule, share in ({"popular": 1}, 2 / 3), ({"random": 1}, 1 / 2):
        leaves = sum(degree == 1 for _, degree in grown(size, **rule).degree)
        assert abs(leaves - share * size) < 4 * math.sqrt(size / 9)


class Mover(Entity):
    x, y = Stock(0), Stock(0)
    vx, vy = Var(0), Var(0)
    near, meetings = Input(0), Var(0)
    meet, part = InPort(), InPort()
    east, north = Flow(vx, target=x), Flow(vy, target=y)
    greet = On(meet, reset={meetings: meetings + 1})
    wave = On(part)


def space(member, members, radius=1, **options):
    class Field(Network):
        movers = Population(member, size=members)
        close = Links(
            movers,
            Within(movers.x, movers.y, radius, meet=movers.meet, part=movers.part, **options),
        )
        looking = Couple(count(movers, via=close), movers.near)

    return Field


def test_two_that_pass_meet_and_part_at_the_exact_times():
    run = simulate(space(Mover(x=[-50, 50], y=[0, 0.6], vx=[1, -3]), 2), 100)
    np.testing.assert_allclose(run.times("movers.greet"), [(100 - 0.8) / 4] * 2, rtol=1e-13)
    np.testing.assert_allclose(run.times("movers.wave"), [(100 + 0.8) / 4] * 2, rtol=1e-13)


def test_a_curved_course_meets_at_the_exact_times():
    class Orbiter(Mover):
        spin = Param(0)
        east = Flow(-spin * Mover.y, target=Mover.x)
        north = Flow(spin * Mover.x, target=Mover.y)

    run = simulate(space(Orbiter(x=[-5, 5], spin=[1, 0]), 2), 20)
    half = 2 * math.asin(0.1)
    turns = np.repeat([1, 3, 5], 2) * math.pi
    np.testing.assert_allclose(run.times("movers.greet"), turns - half, rtol=1e-8)
    np.testing.assert_allclose(run.times("movers.wave"), turns + half, rtol=1e-8)


def pairs_within(sim, radius, side):
    points = np.column_stack([sim["movers.x"], sim["movers.y"]])
    names = list(sim.graph("close"))
    gaps = np.abs(points[:, None] - points[None]) % (side or math.inf)
    distances = np.hypot(*np.minimum(gaps, (side or math.inf) - gaps).T)
    return {
        (names[i], names[j])
        for i, j in itertools.combinations(range(len(points)), 2)
        if distances[i, j] <= radius
    }


@pytest.mark.parametrize("side", [None, 6])
def test_links_by_distance_agree_with_all_pairs(side):
    """Members turn, jump, come and go, and the population outgrows its index."""

    class Wanderer(Mover):
        turn = On(Rate(1), reset={Mover.vx: uniform(-1, 1), Mover.vy: uniform(-1, 1)})
        jump = On(Rate(0.2), reset={Mover.x: uniform(0, 6)})
        stop = On(Rate(0.3), reset={Mover.vx: 0, Mover.vy: 0})

    options = {"size": (side, side), "wrap": True} if side else {}
    Field = space(Wanderer(x=uniform(0, 6), y=uniform(0, 6)), 5, 1.3, **options)

    class Busy(Field):
        arrive = On(Rate(4), do=create(Field.movers))
        leave = On(Rate(1), do=destroy(pick(Field.movers)))

    sim = Simulation(Busy, seed=5)
    for time in np.linspace(0, 8, 41):
        sim.run(time)
        graph = sim.graph("close")
        assert set(graph.edges) == pairs_within(sim, 1.3, side)
        assert list(sim["movers.near"]) == [degree for _, degree in graph.degree]
    assert graph.number_of_edges() > 10


def crossings(places, velocities, radius, until, side):
    """When each pair meets and parts, in closed form. On a torus, with each image of the other."""
    laps = range(-8, 9) if side else [0]
    images = (side or 0) * np.array(list(itertools.product(laps, laps)))
    meetings, partings = [], []
    for i, j in itertools.combinations(range(len(places)), 2):
        p, v = places[i] - places[j] + images, velocities[i] - velocities[j]
        middle = -(p @ v) / (v @ v)
        spread = middle**2 - ((p * p).sum(1) - radius**2) / (v @ v)
        meetings += [*(middle[spread > 0] - np.sqrt(spread[spread > 0]))] * 2
        partings += [*(middle[spread > 0] + np.sqrt(spread[spread > 0]))] * 2
    return [sorted(t for t in times if 0 < t < until) for times in (meetings, partings)]


@pytest.mark.parametrize(
    ("width", "radius", "side", "origin", "delay"),
    [
        (10, 0.5, None, 0, 0),
        (1, 0.5, None, 0, 0),  # more in one square than a shelf holds
        (10, 0.5, None, -1e6, 0),
        (10, 0.5, None, 0, 1e5),
        (10, 0.5, 10, 0, 0),
        (10, 3, 10, 0, 0),  # the nine squares around are all that there are
    ],
)
def test_no_brief_meeting_is_missed(width, radius, side, origin, delay):
    class Starter(Mover):
        u, v = Param(0), Param(0)
        start = On(At(delay), reset={Mover.vx: u, Mover.vy: v})

    rng = np.random.default_rng(1)
    places, velocities = rng.uniform(0, width, (25, 2)), rng.uniform(-5, 5, (25, 2))
    (x, y), (u, v) = origin + places.T, velocities.T
    options = {"size": (side, side), "wrap": True} if side else {}
    run = simulate(space(Starter(x=x, y=y, u=u, v=v), 25, radius, **options), delay + 3)
    meetings, partings = crossings(places, velocities, radius, 3, side)
    assert len(meetings) > 10
    rounding = 1e-12 * (1 + delay) - 1e-14 * origin  # an instant, and that of the coordinates
    np.testing.assert_allclose(run.times("movers.greet") - delay, meetings, atol=10 * rounding)
    np.testing.assert_allclose(run.times("movers.wave") - delay, partings, atol=10 * rounding)


@pytest.mark.parametrize("scale", [1, 0.1, 0.7])
def test_to_touch_is_to_meet_once(scale):
    """One passes between two rows of posts, each just within its reach for an instant."""
    x = scale * np.array([0, *np.repeat([3, 6, 9, 12], 2)])
    y = scale * np.array([3, *[2, 4] * 4])
    run = simulate(space(Mover(x=x, y=y, vx=[scale] + [0] * 8), 9, scale), 14)
    for edge in "movers.greet", "movers.wave":
        np.testing.assert_allclose(run.times(edge), np.repeat([3, 6, 9, 12], 4), rtol=1e-10)


def test_a_jump_changes_neighbours_before_the_next_transition():
    class Sitter(Entity):
        x, y, near, noted = Var(3 * index), Var(0), Input(0), Var(-1)
        meet, part = InPort(), InPort()
        hop = On(At(1), only_if=index == 0, reset={x: 2})
        note = On(At(1), reset={noted: near})

    assert list(simulate(space(Sitter(), 3), 2).final["movers.noted"]) == [1, 1, 0]


def test_members_that_bounce_off_each_other_meet_once():
    class Ball(Mover):
        greet = On(Mover.meet, reset={Mover.vx: -Mover.vx})

    run = simulate(space(Ball(x=[0, 5], vx=[1, -1]), 2), 4)
    assert list(run.times("movers.greet")) == list(run.times("movers.wave")) == [2, 2]
    np.testing.assert_allclose(run.final["movers.x"], [0, 5], atol=1e-12)


def test_endless_meeting_and_parting_is_refused():
    class Shy(Mover):
        east = Flow(where(Mover.near > 0, -Mover.vx, Mover.vx), target=Mover.x)

    with pytest.raises(ZenoError):
        simulate(space(Shy(x=[0, 5], vx=[1, -1]), 2), 4)


def test_unfit_spaces_are_refused():
    with pytest.raises(SimulationError, match="cannot have a radius of 2"):
        simulate(space(Mover(), 2, 2, size=(5, 9), wrap=True), 1)
    Field = space(Mover(), 2)
    with pytest.raises(ModelError, match="keep to their rule"):

        class Tied(Field):
            tie = On(At(1), do=link(Field.close, Field.movers[0], Field.movers[1]))
