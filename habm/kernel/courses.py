"""Straight courses, for which the next meeting or parting has a closed form.

Those in one square lie side by side on its shelves, so a look around reads little memory.
"""

from habm.kernel.codes import INSTANT
from habm.kernel.native import INFINITY, NAN, inline, sqrt
from habm.kernel.polynomials import NOISE
from habm.kernel.state import Spot, World

X, Y, VX, VY, UNTIL, COURSE = range(6)  # X and Y are where it would have been at time 0
CLEAR = 64  # times the rounding. Nearer to the radius than that, the members' own records decide.


@inline
def shelve_course(world: World, spot: Spot, x: float, y: float, vx: float, vy: float) -> None:
    """From the corner of its square. It holds for this instant, until `shelve_end` says more."""
    courses = spot.shelf.courses
    first = COURSE * spot.place
    courses[first + X] = (spot.column * spot.grid.side_x + x) - vx * world.now
    courses[first + Y] = (spot.row * spot.grid.side_y + y) - vy * world.now
    courses[first + VX] = vx
    courses[first + VY] = vy
    courses[first + UNTIL] = world.now


@inline
def shelve_end(world: World, spot: Spot) -> None:
    """It has looked around, and answers for all its meetings until it does so again."""
    shelve_course(world, spot, spot.x if spot.is_straight else NAN, spot.y, spot.vx, spot.vy)
    spot.shelf.courses[COURSE * spot.place + UNTIL] = spot.until


@inline
def is_clear_of(radius: float, squared: float, scale: float, travel: float) -> bool:
    """Whether a distance is beyond all doubt on one side. `travel` is speed times the time."""
    margin = CLEAR * (NOISE * scale + 4 * INSTANT * travel)
    return abs(squared - radius * radius) > (2 * radius + margin) * margin


@inline
def time_to_cross(
    radius: float, x: float, y: float, vx: float, vy: float, end: float, noise: float
) -> float:
    """Of a point that is off the circle. To touch it counts. Past `end`, any later time will do."""
    gap = x * x + y * y - radius * radius
    closing = -(x * vx + y * vy)
    squared_speed = vx * vx + vy * vy
    if squared_speed == 0 or gap > 2 * max(closing, 0.0) * end:
        return INFINITY
    speed = sqrt(squared_speed)
    miss = abs(x * vy - y * vx) / speed  # the least distance
    if gap > 0 and (closing <= 0 or miss > radius + noise):
        return INFINITY
    if gap > 0 and miss >= radius - noise:
        return closing / squared_speed
    half_chord = speed * sqrt(max((radius - miss) * (radius + miss), 0.0))
    if gap > 0 or closing < 0:  # in each case the form in which nothing cancels
        return abs(gap) / (abs(closing) + half_chord)
    return (closing + half_chord) / squared_speed
