"""People who cross a grid of red and green cells: the experiment of the paper on control units.

Each walks in one of four directions while their cell is green, until they are off the grid.

    habm run examples/traffic_grid.py:ABMS     every cell and every person is updated at each step
    habm run examples/traffic_grid.py:HOC      cells change by scheduled events
    habm run examples/traffic_grid.py:H        and people on red cells are switched off (default)
    habm run examples/traffic_grid.py:Exact    and people move continuously, with no updates at all

The first three are the paper's. For one seed, all four have the same people and the same phases.

Published: 12 by 12 cells of size 25, 100 or 1,000 people, a step of 1, a speed of 1, uniform phases
and the way in which the first is drawn. The paper's text gives no bounds for the phases, so those
here are assumptions.
"""

from habm import (
    After, Aux, Couple, Entity, Flow, Guard, InPort, Input, Mode, Network, On, OutPort, Param,
    Population, Queue, Stock, Var, count, floor, now, where,
)  # fmt: skip
from habm.library import IndividualUnit, Update
from habm.random import chance, integers, uniform

SIDE, CELL_SIZE, SPEED = 12, 25, 1


class Cell(Entity):
    """No phase but the first is shorter than a step, so a step never has two changes to make."""

    shortest_green, longest_green = Param(10), Param(30)
    shortest_red, longest_red = Param(10), Param(30)

    is_green = Var(chance(longest_green / (longest_green + longest_red)))
    change_at = Var(uniform(0, where(is_green, longest_green, longest_red)))


next_phase = where(
    Cell.is_green,
    uniform(Cell.shortest_red, Cell.longest_red),
    uniform(Cell.shortest_green, Cell.longest_green),
)
changing = {Cell.is_green: ~Cell.is_green, Cell.change_at: Cell.change_at + next_phase}
is_due = now >= Cell.change_at


class PolledCell(Cell):
    """Looks at the clock in every step, before people move."""

    mind = IndividualUnit()
    poll = Update(mind, 1, only_if=is_due, reset=changing, order=-1)


class ScheduledCell(Cell):
    change = On(Guard(is_due), reset=changing, order=-1)


class SignallingCell(Cell):
    """Knows who is on it, and tells them of its colour."""

    occupants = Queue()
    enter, leave = InPort("person"), InPort("person")
    signal = OutPort("is_green")

    change = On(
        Guard(is_due), out=signal(to=occupants, is_green=~Cell.is_green), reset=changing, order=-1
    )
    admit = On(
        enter,
        out=signal(to=enter.person, is_green=Cell.is_green),
        reset={occupants: occupants.plus(enter.person)},
    )
    release = On(leave, reset={occupants: occupants.without(leave.person)})


class Person(Entity):
    heading = Param(integers(4), doc="east, north, west or south")
    east, north = Param((heading == 0) - (heading == 2)), Param((heading == 1) - (heading == 3))
    x, y = Stock(uniform(0, SIDE * CELL_SIZE)), Stock(uniform(0, SIDE * CELL_SIZE))
    column, row = Var(floor(x / CELL_SIZE)), Var(floor(y / CELL_SIZE))
    cell = Aux(row * SIDE + column)

    is_over_the_border = Aux(
        east * (x - (column + 0.5) * CELL_SIZE) + north * (y - (row + 0.5) * CELL_SIZE)
        >= CELL_SIZE / 2
    )
    is_in_last_cell = Aux(
        (column + east < 0) | (column + east >= SIDE) | (row + north < 0) | (row + north >= SIDE)
    )


one_step = {Person.x: Person.x + SPEED * Person.east, Person.y: Person.y + SPEED * Person.north}
next_cell = {Person.column: Person.column + Person.east, Person.row: Person.row + Person.north}


class WatchfulPerson(Person):
    """Looks at their cell in every step."""

    is_on_green = Input(True)
    on_grid, gone = Mode(), Mode(final=True)

    mind = IndividualUnit()
    walk = Update(mind, 1, only_if=is_on_green, reset=one_step)

    border = Guard(Person.is_over_the_border)
    exit = on_grid.to(gone, border, only_if=Person.is_in_last_cell)
    cross = on_grid.stay(border, reset=next_cell)


class SignalledPerson(Person):
    """Is stopped and started by their cell."""

    signal, moved = InPort("is_green"), OutPort("left", "entered")
    waiting, walking, gone = Mode(), Mode(), Mode(final=True)

    appear = On(After(0), out=moved(left=-1, entered=Person.cell))
    go = waiting.to(walking, signal, only_if=signal.is_green == 1)
    stop = walking.to(waiting, signal, only_if=signal.is_green == 0)
    carry_on = On(signal)

    border = Guard(Person.is_over_the_border)
    exit = walking.to(gone, border, only_if=Person.is_in_last_cell)
    cross = walking.stay(
        border,
        out=moved(left=Person.cell, entered=Person.cell + Person.north * SIDE + Person.east),
        reset=next_cell,
    )


class SleepingPerson(SignalledPerson):
    """Has no updates while waiting."""

    mind = IndividualUnit(during=SignalledPerson.walking)
    walk = Update(mind, 1, reset=one_step)


class GlidingPerson(SignalledPerson):
    """Reaches each border at its exact time."""

    eastward = Flow(SPEED * Person.east, target=Person.x, during=SignalledPerson.walking)
    northward = Flow(SPEED * Person.north, target=Person.y, during=SignalledPerson.walking)


class Grid(Network, until=20_000):
    """It stops when the last person has left."""

    crowd = Param(100, range=(0, 10_000))
    cells = Population(Cell(), size=SIDE**2)
    people = Population(Person(), size=crowd)

    open, empty = Mode(), Mode(final=True)
    finish = open.to(empty, Guard(count(people) == 0))


class HOC(Grid):
    """Hybrid in its cells only."""

    cells = Population(ScheduledCell(), size=SIDE**2)
    people = Population(WatchfulPerson(), size=Grid.crowd)
    view = Couple(cells[people.cell].is_green, people.is_on_green)


class ABMS(HOC):
    """Purely agent-based."""

    cells = Population(PolledCell(), size=SIDE**2)


class H(Grid):
    """Hybrid in its cells and its people."""

    cells = Population(SignallingCell(), size=SIDE**2)
    people = Population(SleepingPerson(), size=Grid.crowd)

    enter, leave = OutPort("person"), OutPort("person")
    hand_over = On(
        people.moved,
        out=[
            leave(to=cells[people.moved.left], person=people.moved.sender),
            enter(to=cells[people.moved.entered], person=people.moved.sender),
        ],
    )
    entering, leaving = Couple(enter, cells.enter), Couple(leave, cells.leave)
    signalling = Couple(cells.signal, people.signal)


class Exact(H):
    """With continuous motion."""

    people = Population(GlidingPerson(), size=Grid.crowd)


model = H
