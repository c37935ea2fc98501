"""Bodies, walls and cells, against closed forms and plain geometry."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from scipy.spatial import KDTree

from habm import (
    After, At, Aux, Becomes, Couple, Entity, Every, Flow, InPort, Input, Mode, ModelError, Network,
    On, OutPort, Param, Population, Rate, Simulation, SimulationError, Stock, Var, count, create,
    destroy, index, move, now, pick, simulate, where,
)  # fmt: skip
from habm.library import Body, Cell, Occupants, Space
from habm.random import chance, integers, uniform


class Ball(Entity):
    x, y, vx, vy = Stock(0), Stock(0), Var(0), Var(0)
    body = Body(x, y, velocity=(vx, vy))
    hit, enter = On(body.hit_wall), On(body.entered)


def box(member, members=1, size=(10, 4), walls="bounce", cell_size=None):
    squares = round(size[0] * size[1] / cell_size**2) if cell_size else 0

    class Box(Network):
        balls, cells = Population(member, size=members), Population(Cell(), size=squares)
        tiling = {"cells": cells, "cell_size": cell_size} if cell_size else {}
        space = Space(balls, size=size, walls=walls, **tiling)

    return Box


def place(run):
    return np.column_stack([run.final["balls.x"], run.final["balls.y"]])


def scattered(members=12):
    rng = np.random.default_rng(1)
    start, velocity = rng.uniform(0, 1, (members, 2)), rng.uniform(-3, 3, (members, 2))
    (x, y), (vx, vy) = start.T, velocity.T
    return Ball(x=x, y=y, vx=vx, vy=vy), start, velocity


def lines_crossed(start, velocity, spacing, until):
    """When straight courses cross the lines of an endless lattice."""
    times = []
    for (member, axis), v in np.ndenumerate(velocity):
        crossings = (np.arange(-500, 500) * spacing[axis] - start[member, axis]) / v
        times += [t for t in crossings if 0 < t <= until]
    return sorted(times)


@pytest.mark.parametrize("walls", ["bounce", "wrap"])
def test_walls_fold_a_straight_course(walls):
    (balls, start, velocity), size = scattered(), np.array([2.1, 1.3])
    run = simulate(box(balls, 12, tuple(size), walls), 10)
    free = start + 10 * velocity
    folded = free % size if walls == "wrap" else size - abs(free % (2 * size) - size)
    np.testing.assert_allclose(place(run), folded, atol=1e-10)
    np.testing.assert_allclose(run.times("balls.hit"), lines_crossed(start, velocity, size, 10))


def test_a_body_stops_at_a_wall():
    run = simulate(box(Ball(x=[1, 1], y=[1, 1], vx=[2, -4], vy=[1, 0]), 2, walls="stop"), 9)
    assert list(run.times("balls.hit")) == [0.25, 3]
    np.testing.assert_allclose(place(run), [[7, 4], [0, 1]])


def test_a_corner_turns_it_round():
    assert place(simulate(box(Ball(x=8, y=2, vx=1, vy=1)), 3)).tolist() == [[9, 3]]


def test_a_wall_is_hit_again_until_the_body_heads_away():
    class Wanderer(Ball):
        hit = On(Ball.body.hit_wall, reset=Ball.body.head(uniform(0, 2 * math.pi)))

    run = simulate(box(Wanderer(vx=-1), 10, walls="stop"), 40, seed=1)
    np.testing.assert_allclose(run.final["balls.body.speed"], 1)


def test_a_falling_body_bounces_by_its_own_velocity_stocks():
    class Falling(Entity):
        x, y, vx, vy = Stock(1), Stock(2), Stock(0), Stock(0)
        body = Body(x, y, velocity=(vx, vy))
        gravity = Flow(4, source=vy)
        hit = On(body.hit_wall)

    np.testing.assert_allclose(simulate(box(Falling()), 6).times("balls.hit"), [1, 3, 5])


class Van(Entity):
    x, y = Stock(0), Stock(0)
    to_x, to_y, speed = Param(3), Param(4), Param(2)
    body = Body(x, y, speed=speed)
    leave = On(At(1), reset=body.go_to(to_x, to_y))
    arrive, hit = On(body.arrived), On(body.hit_wall)


def test_a_trip_ends_on_time_and_on_the_spot():
    run = simulate(Van, 9, dt=0.25)
    assert list(run.times("arrive")) == [3.5]
    assert (run.final["x"], run.final["y"], run.final["body.speed"]) == (3, 4, 0)
    np.testing.assert_allclose(run["x"], np.clip(1.2 * (run.time - 1), 0, 3), atol=1e-12)
    assert list(simulate(Van(to_x=0, to_y=0), 9).times("arrive")) == [1]
    assert list(simulate(Van(speed=0), 9).times("arrive")) == []
    with pytest.raises(
        SimulationError, match=r"test_space.py:\d+: In \w+ at time \d, a body's speed"
    ):
        simulate(Van(speed=-1), 9)


def test_a_drawn_target_is_drawn_once():
    class Roaming(Van):
        leave = On(At(1), reset=Van.body.go_to(uniform(1, 9), uniform(1, 3), speed=uniform(1, 2)))

    sim = Simulation(box(Roaming(), 20), seed=1)
    sim.run(1)
    velocity = np.column_stack([sim["balls.body.vx"], sim["balls.body.vy"]])
    run = sim.run(20)
    durations = place(run) / velocity
    np.testing.assert_allclose(durations[:, 0], durations[:, 1])
    np.testing.assert_allclose(run.times("balls.arrive"), np.sort(1 + durations[:, 0]))


def test_trips_follow_each_other_also_if_they_have_no_length():
    class Touring(Van):
        stops = Var(0)
        arrive = On(
            Van.body.arrived, only_if=stops < 3, reset=Van.body.go_to(3, 0) | {stops: stops + 1}
        )

    assert list(simulate(Touring, 9).times("arrive")) == [3.5, 5.5, 5.5]


@pytest.mark.parametrize("order", [-99, -1, 0, 1])
def test_an_arrival_is_heard_though_a_timer_gives_a_new_command_in_that_instant(order):
    class Bus(Van):
        leave = On(Every(1, first=0), reset=Van.body.go_to(Van.x + 2, 0), order=order)

    class Turning(Van):
        turn = On(At(3.5), reset=Van.body.head(0), order=order)

    run = simulate(Bus, 4)
    assert (list(run.times("arrive")), run.final["x"]) == ([1, 2, 3, 4], 8)
    run = simulate(Turning, 4.5)
    assert (list(run.times("arrive")), run.final["x"]) == ([3.5], 5)


@pytest.mark.parametrize("order", [-1, 0])
def test_an_arrival_is_not_taken_for_that_of_the_next_trip(order):
    class Shuttle(Van):
        out, back, parked = Mode(), Mode(), Mode()
        turn = out.to(back, At(3.5), reset=Van.body.go_to(0, 0), order=order)
        arrive = back.to(parked, Van.body.arrived)

    assert simulate(Shuttle, 9).times("arrive") == pytest.approx([6])


def test_a_wall_and_a_cell_are_heard_though_a_timer_moves_the_body_in_that_instant():
    class Hopping(Ball):
        hop = On(Every(2), reset=Ball.body.jump_to(8, 0.5) | {Ball.vx: 1})

    run = simulate(box(Hopping(x=8, y=0.5, vx=1), walls="stop", cell_size=1), 4)
    assert list(run.times("balls.hit")) == [2, 4]
    assert list(run.times("balls.enter")) == [0, 1, 2, 3, 4]


def test_a_trip_takes_the_short_way_round_and_ends_at_a_wall():
    run = simulate(box(Van(x=1, to_x=8, y=2, to_y=2), walls="wrap"), 9)
    assert (list(run.times("balls.hit")), list(run.times("balls.arrive"))) == ([1.5], [2.5])
    for walls in "stop", "bounce":
        run = simulate(box(Van(to_x=6, to_y=8), walls=walls), 9)
        assert (list(run.times("balls.hit")), run.fired["balls.arrive"]) == ([3.5], 0)
        np.testing.assert_allclose(place(run), [[3, 4]])


def test_points_on_a_wall_can_be_reached():
    run = simulate(box(Van(x=10 - uniform(0, 1e-7), y=uniform(), to_x=10), 50), 9, seed=1)
    assert (run.fired["balls.arrive"], run.fired["balls.hit"]) == (50, 0)


def test_a_jump_ends_a_trip_and_a_push_only_delays_it():
    class Jumping(Van):
        jump = On(At(2), reset=Van.body.jump_to(7, 1))

    class Pushed(Van):
        push = On(At(2), reset={Van.x: Van.x + 2})

    run = simulate(Jumping, 9)
    assert (run.final["x"], run.final["y"], run.fired["arrive"]) == (7, 1, 0)
    assert simulate(Pushed, 9).times("arrive") == pytest.approx([4.5])


def test_a_body_goes_to_another_entity():
    class Fetching(Entity):
        x, y = Stock(0), Stock(0)
        body = Body(x, y)
        call = InPort()
        leave, arrive = On(call, reset=body.go_to(call.sender)), On(body.arrived)

    class Caller(Entity):
        x, y, call = Param(5), Param(12), OutPort()
        ring = On(At(2), out=call)

    class Town(Network):
        taxi, caller = Fetching(), Caller()
        space = Space(taxi, size=(20, 20))
        calling = Couple(caller.call, taxi.call)

    assert list(simulate(Town, 20).times("taxi.arrive")) == [15]


@pytest.mark.parametrize("miss", [0, 0.6])
def test_coming_within_a_distance_of_a_point_across_the_seam(miss):
    class Watching(Ball):
        near = On(Becomes(Ball.body.distance_to(0.5, 2) < 1))

    run = simulate(box(Watching(x=5, y=2 + miss, vx=1), walls="wrap"), 20)
    np.testing.assert_allclose(
        run.times("balls.near"), np.array([5.5, 15.5]) - (1 - miss**2) ** 0.5
    )


def test_neighbours_in_a_wrapped_space_agree_with_all_pairs():
    class Walker(Ball):
        turn = On(Rate(1), reset=Ball.body.head(uniform(0, 7), speed=uniform(0, 2)))

    Box = box(Walker(x=uniform(0, 10), y=uniform(0, 4)), 20, walls="wrap")

    class Crowd(Box):
        close = Box.space.near(Box.balls, 1.2)

    sim = Simulation(Crowd, seed=1)
    for time in range(8):
        points = place(sim.run(time))
        gaps = abs(points[:, None] - points[None])
        distances = np.hypot(*np.minimum(gaps, [10, 4] - gaps).T)
        pairs = {pair for pair in itertools.combinations(range(20), 2) if distances[pair] <= 1.2}
        assert set(sim.graph("close").edges) == pairs


def test_a_crowd_that_comes_and_goes_agrees_with_a_search_tree():
    """It is large enough for the kernel to fetch ahead, and for entries to rise many levels."""

    class Walker(Ball):
        out, gone = Mode(), Mode(final=True)
        turn = On(Rate(1), reset=Ball.body.head(uniform(0, 7), speed=uniform(0, 2)))
        leave = out.to(gone, Rate(0.2))

    Box = box(Walker(x=uniform(0, 50), y=uniform(0, 40)), 1500, (50, 40), walls="wrap")

    class Crowd(Box):
        close = Box.space.near(Box.balls, 1)
        arrive = On(Rate(300), do=create(Box.balls))

    sim = Simulation(Crowd, seed=1, log=False)
    for time in 1, 2, 3:
        tree = KDTree(place(sim.run(time)) % [50, 40], boxsize=[50, 40])
        graph = nx.convert_node_labels_to_integers(sim.graph("close"), ordering="sorted")
        assert {tuple(sorted(edge)) for edge in graph.edges} == tree.query_pairs(1)


def test_cells_are_entered_at_the_exact_times():
    balls, start, velocity = scattered(6)
    run = simulate(box(balls, 6, (2.1, 1.2), "wrap", 0.3), 4)
    expected = [0] * 6 + lines_crossed(start, velocity, (0.3, 0.3), 4)
    np.testing.assert_allclose(run.times("balls.enter"), expected, rtol=1e-11)


def test_a_curved_course_crosses_cells_at_the_exact_times():
    class Orbiter(Ball):
        east, north = Flow(2 - Ball.y, target=Ball.x), Flow(Ball.x - 2, target=Ball.y)

    run = simulate(box(Orbiter(x=2.5, y=2.5), size=(4, 4), cell_size=2), 7)
    np.testing.assert_allclose(run.times("balls.enter")[1:], np.arange(1, 9, 2) * math.pi / 4)


def test_through_a_corner_only_one_cell_is_entered():
    run = simulate(box(Ball(x=0.5, y=3.5, vx=1, vy=-1), cell_size=1), 3)
    np.testing.assert_allclose(run.times("balls.enter"), [0, 0.5, 1.5, 2.5])


@pytest.mark.parametrize("vx, x, cell", [(1, 0.15, 2), (-1, 0.35, 2), (-1, 0.05, 6), (1, 0.65, 0)])
def test_a_body_that_halts_on_entering_a_cell_stays_in_it(vx, x, cell):
    class Halting(Ball):
        enter = On(Ball.body.entered, only_if=now > 0.01, reset=Ball.body.halt())
        fidget = On(Every(1), reset=Ball.body.halt())

    run = simulate(box(Halting(x=x, vx=vx), 1, (0.7, 0.1), "wrap", 0.1), 3)
    assert (run.fired["balls.enter"], run.final["balls.body.cell"][0]) == (1, f"cells[{cell}]")


@pytest.mark.parametrize("side", [0.1, 0.3, 0.7, 1.1])
@pytest.mark.parametrize(
    "position, command, start",
    [(Var, None, 0), (Var, "jump_to", 0), (Var, "jump_to", 29.5), (Stock, None, 0),
     (Stock, "jump_to", 0), (Stock, "go_to", 0), (Stock, "go_to", 29.5)],
)  # fmt: skip
def test_a_point_on_a_line_is_in_the_higher_cell_however_it_is_rounded(
    side, position, command, start
):
    lines = [k * side for k in range(30)] + [round(k * side, 9) for k in range(30)]

    class Placed(Entity):
        line = Param(0)
        x, y = position(start * side if command else line), position(0)
        body = Body(x, y)
        leave = command and On(At(1), reset=getattr(body, command)(line, 0))

    run = simulate(box(Placed(line=lines), 60, (30 * side, side), cell_size=side), 40)
    assert list(run.final["balls.body.column"]) == [*range(30)] * 2
    np.testing.assert_allclose(run.final["balls.x"], lines, rtol=1e-15)


def test_jumps_of_one_cell_from_line_to_line_miss_no_cell():
    class Hopper(Entity):
        x, y = Var(0), Var(0)
        body = Body(x, y)
        hop = On(Every(1), reset=body.jump_by(0.1, 0))

    model = box(Hopper(), 1, (20, 0.1), cell_size=0.1)
    run = simulate(model, 199, dt=1, record="balls.body.column")
    assert list(run["balls.body.column"][:, 0]) == [*range(200)]


class Patch(Cell):
    hens, foxes = Occupants(), Occupants()
    hen_count = Aux(hens.length)


@pytest.mark.parametrize("walls", ["bounce", "stop", "wrap"])
@pytest.mark.parametrize("position", [Stock, Var])
def test_cells_know_their_occupants_as_they_move_come_and_go(walls, position):
    class Animal(Entity):
        x, y = position(uniform(0, 6)), position(uniform(0, 4))
        body = Body(x, y, speed=2)
        hop = On(Rate(1), reset=body.jump_by(uniform(-7, 7), integers(-1, 2)))
        land = On(Rate(0.5), reset=body.jump_to(integers(7), integers(5)))
        if position is Stock:
            turn = On(Rate(1), reset=body.head(uniform(0, 7)))
            visit = On(Rate(1), reset=body.go_to(integers(7), integers(5)))

    class Farm(Network):
        hens, foxes = Population(Animal(), size=15), Population(Animal(), size=5)
        patches = Population(Patch(), size=6)
        space = Space(hens, foxes, size=(6, 4), walls=walls, cells=patches, cell_size=2)
        hatch = On(Rate(3), do=create(hens))
        die = On(Rate(1), do=destroy(pick(hens)))
        turn = On(Rate(1), do=move(pick(hens), to=foxes))

    sim = Simulation(Farm, seed=2)
    for time in np.linspace(0, 10, 21):
        sim.run(time)
        for kind in "hens", "foxes":
            x, y = sim[f"{kind}.x"], sim[f"{kind}.y"]
            assert np.all((0 <= x) & (x <= 6) & (0 <= y) & (y <= 4))
            cells = (np.minimum(y // 2, 1) * 3 + np.minimum(x // 2, 2)).astype(int)
            assert list(sim[f"{kind}.body.cell"]) == [f"patches[{cell}]" for cell in cells]
            assert list(sim[f"patches.{kind}"]) == list(np.bincount(cells, minlength=6))
        assert list(sim["patches.crowd"]) == list(sim["patches.hens"] + sim["patches.foxes"])


def test_a_body_reads_its_cell_and_a_cell_addresses_its_occupants():
    class Plot(Cell):
        grass, bell = Stock(10 * index), OutPort()
        growth = Flow(1, target=grass)
        ring = On(At(1), only_if=index == 1, out=bell(to=Cell.occupants))

    class Grazer(Ball):
        seen, company, heard, hear = Var(0), Var(0), Var(0), InPort()
        enter = On(
            Ball.body.entered, reset={seen: Ball.body.cell.grass, company: Ball.body.cell.crowd}
        )
        listen = On(hear, reset={heard: 1})

    class Field(Network):
        balls = Population(Grazer(x=[0.5, 1.5, 2.5], vx=[1, 0, 0]), size=3)
        plots = Population(Plot(), size=3)
        space = Space(balls, size=(3, 1), cells=plots)
        ringing = Couple(plots.bell, balls.hear)

    final = simulate(Field, 1.2).final
    assert [list(final[f"balls.{n}"]) for n in ("seen", "company", "heard")] == [
        [10.5, 10, 20], [2, 1, 1], [1, 1, 0],
    ]  # fmt: skip


class Household(Entity):
    x, y = Var(uniform(0, 10)), Var(uniform(0, 4))
    body = Body(x, y)
    settle = On(Every(1, first=0), reset=body.jump_to_vacancy())


@pytest.mark.parametrize("members", [30, 39, 40])
def test_two_that_move_in_one_instant_never_take_the_same_vacancy(members):
    run = simulate(box(Household(), members, cell_size=1), 3, dt=1, seed=1, record="cells.crowd")
    assert run["cells.crowd"].max() == 1 and set(run["cells.crowd"].sum(axis=1)) == {members}


def test_each_vacancy_is_as_likely_as_any_other():
    model = box(Household(), 1, (2, 2), cell_size=1)
    visits = simulate(model, 399, dt=1, seed=1, record="cells.crowd")["cells.crowd"]
    assert not (visits[1:] * visits[:-1]).any()
    assert abs(visits.sum(axis=0) - 100).max() < 4 * math.sqrt(400 * 0.25 * 0.75)


@pytest.mark.slow
def test_schelling_ends_with_everybody_content():
    class Neighbour(Household):
        is_red, around, reds = Param(chance(0.5)), Input(0), Input(0)
        is_content = Aux(where(is_red, reds, around - reds) >= 0.4 * around)
        settle = On(After(0), reset=Household.body.jump_to_vacancy())
        leave = On(Every(1), only_if=~is_content, reset=Household.body.jump_to_vacancy())

    Box = box(Neighbour(x=uniform(0, 20), y=uniform(0, 20)), 320, (20, 20), "wrap", 1)

    class City(Box):
        next_door = Box.space.near(Box.balls, 1.5)
        counting = Couple(count(Box.balls, via=next_door), Box.balls.around)
        looking = Couple(count(Box.balls.is_red, via=next_door), Box.balls.reds)

    run, board = simulate(City, 60, seed=1), np.zeros((20, 20))
    board[tuple(place(run).astype(int).T)] = 2 * run.final["balls.is_red"] - 1
    steps = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]
    alike = np.array([board * np.roll(board, step, (0, 1)) for step in steps])
    assert np.count_nonzero(board) == 320 and run.fired["balls.leave"] > 100
    assert np.all((alike > 0).sum(axis=0) >= 0.4 * (alike != 0).sum(axis=0))


def entity(**elements):
    return type("Thing", (Entity,), elements)


def farm(cells=None, movers=None, **options):
    hens = Population(movers or Ball())
    patches = cells or Population(Cell(), size=40)
    space = Space(hens, **{"size": (10, 4), "cells": patches} | options)
    return type("Farm", (Network,), {"hens": hens, "patches": patches, "space": space})


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: Body(1, 2), "two stocks for its position"),
        (lambda: Body(Ball.x, Ball.vx), "two stocks for its position"),
        (lambda: Body(Ball.x, Ball.y, speed=-1), "0 or more, not -1"),
        (lambda: Body(Ball.x, Ball.y, heading=0, velocity=(1, 1)), "not both"),
        (lambda: Household.body.go_to(1, 1), "can jump but cannot go_to"),
        (lambda: Ball.body.go_to(3), "needs x and y, or a ref"),
        (lambda: type("Two", (Ball,), {"other": Body(Ball.x, Ball.y)}), "second in Two"),
        (lambda: farm(walls="warp"), "Did you mean 'wrap'"),
        (lambda: farm(size=10), "two values for size="),
        (lambda: farm(size=(10, -4)), "above 0, not -4"),
        (lambda: farm(size=(10, 5)), "10 by 5 squares for the 40 members.*size=50"),
        (lambda: farm(cell_size=3), "whole cells of size 3"),
        (lambda: farm(Population(Ball())), "a population of Cell"),
        (lambda: farm(Population(Patch(), size=40)), "no 'foxes' for the Occupants"),
        (lambda: farm(movers=entity(idle=Mode())), "'hens', which has no Body"),
    ],
)
def test_mistakes_name_the_line(make, message):
    with pytest.raises(ModelError, match=rf"test_space.py:\d+: .*{message}"):
        make()


def test_what_is_only_known_in_the_run_is_refused_then():
    class Field(Network):
        side = Param(2)
        balls, cells = Population(Ball()), Population(Cell(), size=4)
        space = Space(balls, size=(side, side), cells=cells)

    assert list(simulate(Field, 1).final["cells.x"]) == [0.5, 1.5, 0.5, 1.5]
    for side, problem in (3, "one member for each of its squares"), (2.2, "whole number of cells"):
        with pytest.raises(SimulationError, match=rf"test_space.py:\d+: In space .*{problem}"):
            simulate(Field(side=side), 1)
    with pytest.raises(SimulationError, match=r"test_space.py:\d+.*a Space with cells="):
        simulate(Household, 1)


def test_a_search_for_a_vacancy_needs_a_space_with_cells():
    words = r"The Space 'space' has no cells, but 'balls.settle' does jump_to_vacancy\(\). Give it"
    with pytest.raises(ModelError, match=rf"test_space.py:\d+: {words} cells="):
        box(Household())


def test_a_size_that_changes_ends_the_run():
    class Growing(Network):
        side, balls = Var(2), Population(Ball())
        space = Space(balls, size=(side, 3))
        grow = On(At(1), reset={side: 5})

    assert simulate(Growing, 0.5).final["space.width"] == 2
    with pytest.raises(SimulationError, match="In space at time 1, its width cannot change"):
        simulate(Growing, 2)


@pytest.mark.parametrize("command", ["go_to", "jump_to", "offset_to", "distance_to"])
def test_a_point_is_not_put_together_from_two_random_picks(command):
    with pytest.raises(ModelError, match="one ref for its x and another for its y"):
        getattr(Ball.body, command)(pick(Population(Cell())))


def test_a_random_point_cannot_be_measured_to():
    with pytest.raises(ModelError, match="cannot measure to a random point"):
        Ball.body.distance_to(uniform(0, 9), 1)
