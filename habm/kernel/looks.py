"""A member looks at the nine squares around: who is in reach, and when will that next change?"""

from habm.kernel.agenda import set_time
from habm.kernel.basics import account, append
from habm.kernel.codes import INSTANT
from habm.kernel.courses import COURSE, UNTIL, VX, VY, X, Y, is_clear_of, shelve_end, time_to_cross
from habm.kernel.heap import place, withdraw
from habm.kernel.links import is_among
from habm.kernel.native import INFINITY, NULL, inline, prefetch, prefetch_home, prefetch_item, sqrt
from habm.kernel.polynomials import NOISE, first_root, shift
from habm.kernel.spots import OVERLAP, add_spot, bucket_of, mover_of
from habm.kernel.state import Entity, Grid, Shelf, Spot, World
from habm.kernel.tapes import age_of

OWN, OTHER = 0, 2  # where in `world.paths` a member's x is; its y is the next


@inline
def load_path(world: World, spot: Spot, first: int, is_planned: bool) -> int:
    """Its curves from now on, relative to the corner of its square. Gives their degree."""
    space = spot.links.space
    island = mover_of(spot)
    age = age_of(world, island) if island else 0.0
    degree = island.degree if island is not NULL and (is_planned or age != 0) else 0
    for axis in range(2):
        path = world.paths[first + axis]
        for k in range(degree + 1):
            path[k] = spot.home.cells[space.cells[axis] + k] if space.moves[axis] or not k else 0.0
        world.path_scale += abs(path[0])
        if age:
            shift(path, 0, degree, age)
        world.path_scale += abs(path[0])
        path[0] -= spot.bottom if axis else spot.left
    while degree and world.paths[first][degree] == 0 and world.paths[first + 1][degree] == 0:
        degree -= 1
    return degree if is_planned else 0


def time_in_square(world: World, spot: Spot, degree: int, end: float) -> float:
    for axis in range(2):
        path = world.paths[OWN + axis]
        side = spot.grid.side_y if axis else spot.grid.side_x
        for is_upper in range(2):
            sign = 1.0 - 2 * is_upper
            for k in range(degree + 1):
                world.poly[k] = sign * path[k]
            world.poly[0] += (is_upper + OVERLAP) * side
            if degree > 1:
                end = min(end, first_root(world, degree, end, -1.0, 0.0))
            elif world.poly[1] < 0:
                end = min(end, -world.poly[0] / world.poly[1])
    return end


@inline
def wrapped(grid: Grid, number: int, count: int) -> int:
    if not grid.wraps:
        return number
    return count - 1 if number < 0 else 0 if number == count else number


@inline
def column_at(spot: Spot, square: int) -> int:
    """The nine squares around a spot are numbered row by row."""
    return wrapped(spot.grid, spot.column + square % 3 - 1, spot.grid.columns)


@inline
def row_at(spot: Spot, square: int) -> int:
    return wrapped(spot.grid, spot.row + square // 3 - 1, spot.grid.rows)


@inline
def shelf_in(spot: Spot, square: int) -> Shelf:
    return spot.grid.buckets[bucket_of(spot.grid, column_at(spot, square), row_at(spot, square))]


@inline
def squares_apart(grid: Grid, number: int, count: int) -> int:
    """The short way round, if that makes them neighbours."""
    if not grid.wraps:
        return number
    return number - count if number > 1 else number + count if number < -1 else number


@inline
def copy_course(world: World, spot: Spot, degree: int) -> None:
    spot.is_straight = degree <= 1
    spot.x = world.paths[OWN][0]
    spot.y = world.paths[OWN + 1][0]
    spot.vx = world.paths[OWN][1] if degree else 0.0
    spot.vy = world.paths[OWN + 1][1] if degree else 0.0
    spot.time = world.now
    spot.fine = world.fine
    spot.scale = world.path_scale


@inline
def load_course(world: World, spot: Spot, is_planned: bool) -> int:
    age = (world.now - spot.time) + (world.fine - spot.fine)
    world.paths[OTHER][0] = spot.x + spot.vx * age
    world.paths[OTHER + 1][0] = spot.y + spot.vy * age
    world.paths[OTHER][1] = spot.vx
    world.paths[OTHER + 1][1] = spot.vy
    world.path_scale += spot.scale
    return 1 if is_planned and (spot.vx != 0 or spot.vy != 0) else 0


def look_around(world: World, spot: Spot, is_planned: bool) -> None:
    grid = spot.grid
    near = spot.near
    for square in range(0, 9, 3):  # these arrive while its own path is worked out
        prefetch_item(grid.buckets, bucket_of(grid, column_at(spot, square), row_at(spot, square)))
    prefetch_item(near.members, 0)
    world.path_scale = grid.radius + grid.side_x + grid.side_y
    degree = load_path(world, spot, OWN, is_planned)
    scale = world.path_scale
    step = mover_of(spot).step - age_of(world, mover_of(spot)) if is_planned else 0.0
    wait = step
    if degree:
        wait = min(step, 64 * max(world.now, 1.0)) if degree > 1 else step
        wait = time_in_square(world, spot, degree, wait)
    copy_course(world, spot, degree)
    world.probes += 1
    spot.partner = NULL
    wait = read_shelves(world, spot, wait, is_planned)
    for position in range(world.doubtful.count):
        prefetch(world.doubtful.items[position].home)
    for position in range(world.doubtful.count):
        other = world.doubtful.items[position]
        across = squares_apart(grid, other.column - spot.column, grid.columns)
        up = squares_apart(grid, other.row - spot.row, grid.rows)
        if -1 <= across <= 1 and -1 <= up <= 1 and other is not spot:  # squares share buckets
            if not is_planned:
                other.seen = world.probes
            if not (other.has_turned if is_planned else other.has_jumped):  # or it will look
                world.path_scale = scale
                highest = load_pair(world, other, degree, is_planned)
                world.paths[OTHER][0] += across * grid.side_x
                world.paths[OTHER + 1][0] += up * grid.side_y
                change = compare_pair(world, spot, other, highest, wait, is_planned)
                if change < wait:
                    wait = change
                    spot.partner = other
    for position in range(0 if is_planned else near.count):  # only a jump goes out of sight
        if near.members[position].neighbours[spot.links.outgoing].spot.seen != world.probes:
            note_change(world, spot, near.members[position], False)
    if not is_planned:
        return
    spot.until = world.now + wait
    shelve_end(world, spot)
    if wait < step:
        set_time(world, spot.entry, world.fine, max(wait, 2 * INSTANT * world.now))
        place(world, world.future, spot.entry, spot.entry.time)
    else:
        withdraw(spot.entry)


@inline
def read_shelves(world: World, spot: Spot, wait: float, is_planned: bool) -> float:
    """Shorten the wait to the first crossing of straight courses, and list the doubtful."""
    grid = spot.grid
    now = world.now
    scale = 2 * world.path_scale
    own_speed = abs(spot.vx) + abs(spot.vy)
    world.doubtful.count = 0
    for square in range(9):
        prefetch_home(shelf_in(spot, square))
    for square in range(9):
        own_x = spot.x + (column_at(spot, square) - (square % 3 - 1)) * grid.side_x
        own_y = spot.y + (row_at(spot, square) - (square // 3 - 1)) * grid.side_y
        shelf = shelf_in(spot, square)
        while shelf:
            account(world, 2 * shelf.count)
            for k in range(shelf.count):
                first = COURSE * k
                left = shelf.courses[first + UNTIL] - now
                if is_planned and left <= 0:
                    continue  # it is about to look for itself
                vx = shelf.courses[first + VX]
                vy = shelf.courses[first + VY]
                x = shelf.courses[first + X] + vx * now - own_x
                y = shelf.courses[first + Y] + vy * now - own_y
                travel = (own_speed + abs(vx) + abs(vy)) * now
                is_clear = is_clear_of(grid.radius, x * x + y * y, scale, travel)
                is_far = x * x + y * y > grid.radius * grid.radius
                if not (is_clear and spot.is_straight and (is_planned or is_far)):
                    prefetch_home(shelf.spots[k])
                    add_spot(world, world.doubtful, shelf.spots[k])
                elif is_planned:
                    end = min(wait, left)
                    noise = 0.5 * NOISE * scale
                    time = time_to_cross(grid.radius, x, y, vx - spot.vx, vy - spot.vy, end, noise)
                    if time < wait and time <= left:
                        wait = time
                        spot.partner = shelf.spots[k]
            shelf = shelf.next
    return wait


@inline
def load_pair(world: World, other: Spot, degree: int, is_planned: bool) -> int:
    """The other's path, as seen from the member at hand."""
    if other.is_straight:
        theirs = load_course(world, other, is_planned)
    else:
        theirs = load_path(world, other, OTHER, is_planned)
    for axis in range(2):
        own = world.paths[OWN + axis]
        path = world.paths[OTHER + axis]
        for k in range(max(degree, theirs) + 1):
            path[k] = (path[k] if k <= theirs else 0.0) - (own[k] if k <= degree else 0.0)
    return max(degree, theirs)


@inline
def compare_pair(
    world: World, spot: Spot, other: Spot, degree: int, end: float, is_planned: bool
) -> float:
    """Note whether they are to be linked, and give the time until that changes."""
    x = world.paths[OTHER]
    y = world.paths[OTHER + 1]
    c = world.poly
    radius = spot.grid.radius
    was_linked = is_among(spot.near, other.home)
    distance = sqrt(x[0] * x[0] + y[0] * y[0])
    noise = NOISE * world.path_scale
    noise += 4 * INSTANT * world.now * (abs(x[1]) + abs(y[1])) if degree else 0.0
    is_on_edge = abs(distance - radius) <= noise
    end = min(end, other.until - world.now) if degree else 0.0
    swing = 0.0
    for k in range(degree, 0, -1):
        swing = (swing + abs(x[k]) + abs(y[k])) * end
    is_linked = distance < radius
    is_close = is_on_edge or abs(distance - radius) <= swing
    if is_close:
        for k in range(2 * degree + 1):
            c[k] = 0.0
            for j in range(max(k - degree, 0), min(k, degree) + 1):
                c[k] += x[j] * x[k - j] + y[j] * y[k - j]
        c[0] = 0.0 if is_on_edge else (distance - radius) * (distance + radius)
    speed = sqrt(x[1] * x[1] + y[1] * y[1]) if degree == 1 else 0.0
    is_touching = is_on_edge and abs(c[1]) < 2 * noise * speed
    if is_touching:
        is_linked = True
    elif is_on_edge and not is_planned:  # which way they head is not known yet
        is_linked = was_linked or spot.is_new or other.is_new or not spot.links.space.shape
    elif is_on_edge:
        lowest = 0
        while lowest < 2 * degree and c[lowest] == 0:
            lowest += 1
        is_linked = c[lowest] <= 0
    if is_linked != was_linked:
        note_change(world, spot, other.home, is_linked)
    if is_touching:
        return 4 * noise / speed  # by then they plainly draw apart
    if not (is_close and 0 < end < INFINITY):
        return INFINITY
    if degree == 1 and not is_on_edge:
        time = time_to_cross(radius, x[0], y[0], x[1], y[1], end, 0.5 * NOISE * world.path_scale)
        return time if time <= end else INFINITY
    for k in range(2 * degree + 1 if is_linked else 0):
        c[k] = -c[k]
    return first_root(world, 2 * degree, end, -1.0, 0.0)


def note_change(world: World, spot: Spot, other: Entity, is_linked: bool) -> None:
    """After turns, changes wait until all have looked: each would alter the courses it feeds."""
    append(world, world.changes, spot.home.ref)
    append(world, world.changes, other.ref)
    append(world, world.changes, float(2 * spot.links.outgoing + is_linked))
