"""A ball that loses speed at each bounce, and comes to rest.

An ideal ball would bounce infinitely often in a finite time. This one settles as soon as it lands
too slowly to matter, so the run goes on.
"""

from habm import Entity, Guard, Mode, Param, Stock


class Ball(Entity, until=12, time_unit="second"):
    """Dropped from a height onto a hard floor."""

    gravity = Param(9.81, unit="m/s**2")
    restitution = Param(0.75, doc="The share of its speed that a bounce keeps.")
    settling_speed = Param(0.05, unit="m/s")

    height = Stock(10, unit="m")
    velocity = Stock(0, unit="m/s")

    flying = Mode(rates={height: velocity, velocity: -gravity}, invariant=height >= 0)
    resting = Mode()

    lands = Guard(height < 0)

    bounce = flying.to(
        flying, lands, only_if=velocity < -settling_speed, reset={velocity: -restitution * velocity}
    )
    settle = flying.to(resting, lands, reset={velocity: 0})
