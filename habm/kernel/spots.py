"""The spatial index: each member has a spot, which is filed under the square that it is in.

A square is at least as wide as the radius, so all within reach are in the nine squares around.
"""

from habm.kernel.basics import fail
from habm.kernel.codes import BAD_RADIUS, UNDEFINED
from habm.kernel.courses import COURSE, shelve_course
from habm.kernel.family import enclosing, first_within, focus, group_of, next_within
from habm.kernel.heap import withdraw
from habm.kernel.native import INFINITY, NULL, array, floor, grown, inline, isfinite, new, sqrt
from habm.kernel.polynomials import value_at
from habm.kernel.program import LinkSet
from habm.kernel.state import Entity, Entry, Grid, Group, Island, Shelf, Spot, Spots, World
from habm.kernel.tapes import age_of, evaluate

OVERLAP = 1e-6  # a member is filed anew once it is this share of a square's side past its edge
MOST_ROOM = 32.0  # that is made at first, on a shelf or in a list of neighbours
MOST_SQUARES = 1e9  # from the origin; further out, rounding would exceed the overlap


@inline
def add_spot(world: World, spots: Spots, spot: Spot) -> None:
    if spots.count == len(spots.items):
        spots.items = grown(world.memory, Spot, spots.items, 2 * spots.count + 8)
    spots.items[spots.count] = spot
    spots.count += 1


def note_jump(world: World, member: Entity, links: LinkSet) -> None:
    """The member is new, or has been put somewhere else."""
    near = member.neighbours[links.outgoing]
    if not near.spot:
        near.spot = new(world.memory, Spot)
        near.spot.home = member
        near.spot.entry = new(world.memory, Entry)
        near.spot.entry.entity = member
        near.spot.entry.cells = member.cells
        near.spot.entry.spot = near.spot
        near.spot.near = near
    near.spot.links = links
    if not near.spot.has_jumped:
        near.spot.has_jumped = True
        add_spot(world, world.jumped, near.spot)


@inline
def note_turn(world: World, spot: Spot) -> None:
    """Its next meeting must be worked out again."""
    if not spot.has_turned:
        spot.has_turned = True
        add_spot(world, world.turned, spot)


def note_turns(world: World, island: Island, links: LinkSet) -> None:
    member = first_within(world, island.home, links.scope)
    while member:
        if member.neighbours[links.outgoing].spot:
            note_turn(world, member.neighbours[links.outgoing].spot)
        member = next_within(world, island.home, member)


@inline
def mover_of(spot: Spot) -> Island:
    shape = spot.links.space.shape
    return enclosing(spot.home, shape.scope).islands[shape.slot] if shape else NULL


@inline
def coordinate(world: World, spot: Spot, axis: int) -> float:
    space = spot.links.space
    if not space.moves[axis]:
        return spot.home.cells[space.cells[axis]]
    island = mover_of(spot)
    age = age_of(world, island)
    return value_at(spot.home.cells, space.cells[axis], island.degree if age else 0, age)


@inline
def bucket_of(grid: Grid, column: int, row: int) -> int:
    return (row * grid.stride + column) & (len(grid.buckets) - 1)


def unfile(spot: Spot) -> None:
    """The last one to be filed in its bucket takes its place."""
    grid = spot.grid
    if not grid:
        return
    bucket = bucket_of(grid, spot.column, spot.row)
    first = grid.buckets[bucket]
    first.count -= 1
    last = first.spots[first.count]
    last.shelf = spot.shelf
    last.place = spot.place
    spot.shelf.spots[spot.place] = last
    for k in range(COURSE):
        spot.shelf.courses[COURSE * spot.place + k] = first.courses[COURSE * first.count + k]
    if not first.count:
        grid.buckets[bucket] = first.next
        first.next = grid.spare
        grid.spare = first
    grid.count -= 1
    spot.grid = NULL


def shelve(world: World, spot: Spot, grid: Grid) -> None:
    bucket = bucket_of(grid, spot.column, spot.row)
    shelf = grid.buckets[bucket]
    if not shelf or shelf.count == len(shelf.spots):
        shelf = grid.spare
        if shelf:
            grid.spare = shelf.next
        else:
            shelf = new(world.memory, Shelf)
            shelf.spots = array(world.memory, Spot, grid.shelf_size)
            shelf.courses = array(world.memory, float, COURSE * grid.shelf_size)
        shelf.next = grid.buckets[bucket]
        grid.buckets[bucket] = shelf
    spot.grid = grid
    spot.shelf = shelf
    spot.place = shelf.count
    shelf.spots[shelf.count] = spot
    shelf.count += 1
    grid.count += 1


def vacate(spot: Spot) -> None:
    """Its member has left."""
    unfile(spot)
    withdraw(spot.entry)
    spot.links = NULL


def file_spot(world: World, spot: Spot, grid: Grid) -> None:
    x = coordinate(world, spot, 0)
    y = coordinate(world, spot, 1)
    if not (abs(x) < MOST_SQUARES * grid.side_x and abs(y) < MOST_SQUARES * grid.side_y):
        fault = BAD_RADIUS if isfinite(x) and isfinite(y) else UNDEFINED
        fail(world, fault, spot.home, spot.links.label, grid.radius)
        return
    column = floor(x / grid.side_x)
    row = floor(y / grid.side_y)
    spot.left = column * grid.side_x
    spot.bottom = row * grid.side_y
    if grid.wraps:
        column -= grid.columns * floor(column / grid.columns)
        row -= grid.rows * floor(row / grid.rows)
    if not (spot.grid and spot.column == int(column) and spot.row == int(row)):
        unfile(spot)
        spot.column = int(column)
        spot.row = int(row)
        shelve(world, spot, grid)
    shelve_course(world, spot, x - spot.left, y - spot.bottom, 0.0, 0.0)


def grid_for(world: World, spot: Spot) -> Grid:
    group = group_of(spot.home)
    links = spot.links
    if len(group.grids) <= links.outgoing:
        group.grids = grown(world.memory, Grid, group.grids, links.scope.link_slots)
    if not group.grids[links.outgoing]:
        group.grids[links.outgoing] = new(world.memory, Grid)
    grid = group.grids[links.outgoing]
    if not grid.count or group.living > grid.room:
        lay_out(world, grid, group, spot)
    return grid


@inline
def seldom_exceeded(mean: float, deviations: float) -> int:
    """Of a Poisson count."""
    return int(min(mean + deviations * sqrt(mean) + 0.5, MOST_ROOM))


def lay_out(world: World, grid: Grid, group: Group, spot: Spot) -> None:
    """Choose squares that hold about one member each, unless the radius needs larger ones."""
    links = spot.links
    for position in range(group.used):
        member = group.members[position]
        if member and member.neighbours[links.outgoing].spot.grid:
            unfile(member.neighbours[links.outgoing].spot)
            note_jump(world, member, links)
    tape = links.space.tape
    focus(world, spot.home)
    grid.radius = evaluate(world, tape)
    width = tape.registers[tape.outputs[1]]
    height = tape.registers[tape.outputs[2]]
    least = grid.radius * (1 + 4 * OVERLAP)
    side = max(least, sqrt(width * height / group.living))
    side = side if side > 0 else 1.0
    grid.wraps = links.space.wraps
    grid.side_x = grid.side_y = side
    is_sound = 0 <= grid.radius < INFINITY and 0 <= width < INFINITY and 0 <= height < INFINITY
    if not is_sound or (grid.wraps and not 3 * least < min(width, height)):
        fail(world, BAD_RADIUS, spot.home.outer, links.label, grid.radius)
        return
    grid.room = 2 * group.living + 8
    buckets = 16
    while buckets < grid.room:
        buckets *= 2
    if len(grid.buckets) < buckets:
        grid.buckets = array(world.memory, Shelf, buckets)
    crowd = group.living * side * side / (width * height) if width * height > 0 else 1.0
    grid.shelf_size = seldom_exceeded(crowd, 2.0)
    grid.usual_neighbours = seldom_exceeded(crowd * 3.14 * (least / side) * (least / side), 2.5)
    grid.columns = max(int(min(width / side, MOST_SQUARES)), 3)
    grid.rows = max(int(min(height / side, MOST_SQUARES)), 3)
    grid.stride = grid.columns + 2 if width else int(sqrt(float(buckets))) | 1
    if grid.wraps:
        grid.side_x = width / grid.columns
        grid.side_y = height / grid.rows
