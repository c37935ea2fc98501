"""Random numbers. Each entity has a SplitMix64 stream of its own."""

from habm.kernel import codes
from habm.kernel.native import (
    INFINITY,
    NAN,
    NULL,
    cos,
    exp,
    floor,
    inline,
    isfinite,
    log,
    log1p,
    next_state,
    power,
    scramble,
    sqrt,
)  # fmt: skip
from habm.kernel.state import Entity, Group, World

TAU = 6.283185307179586
DIRECT_COUNT = 30  # counts with a smaller mean are drawn one by one, larger ones by halving


@inline
def unit(world: World) -> float:
    """Uniform on the open interval from 0 to 1."""
    entity = world.drawing
    entity.stream = next_state(entity.stream)
    world.novelty += 1
    return (((scramble(entity.stream, 0) >> 12) & 0xFFFFFFFFFFFFF) + 0.5) * 2.0**-52


@inline
def below(world: World, count: int) -> int:
    return min(int(unit(world) * count), count - 1)


def any_member(world: World, group: Group) -> Entity:
    member: Entity = NULL
    while group.living and not member:
        member = group.members[below(world, group.used)]
    return member


def standard_normal(world: World) -> float:
    radius = sqrt(-2 * log(unit(world)))
    return radius * cos(TAU * unit(world))


def standard_gamma(world: World, shape: float) -> float:
    """By the method of Marsaglia and Tsang (2000)."""
    if shape == 0:
        return 0.0
    if shape < 1:
        larger = standard_gamma(world, shape + 1)
        return larger * power(unit(world), 1 / shape)
    d = shape - 1.0 / 3
    while True:
        x = standard_normal(world)
        v = 1 + x / sqrt(9 * d)
        v = v * v * v
        if v > 0 and log(unit(world)) < 0.5 * x * x + d - d * v + d * log(v):
            return d * v


def draw_beta(world: World, a: float, b: float) -> float:
    """From the logarithms of two gammas, which for small shapes would underflow themselves."""
    x = log(standard_gamma(world, a + 1))
    x += log(unit(world)) / a
    y = log(standard_gamma(world, b + 1))
    y += log(unit(world)) / b
    return 1 / (1 + exp(y - x))


def draw_binomial(world: World, trials: float, p: float) -> float:
    """The median of the trials' uniforms settles half of them at once (Knuth, volume 2, 3.4.1)."""
    successes = 0.0
    while trials > DIRECT_COUNT:
        half = floor(trials / 2) + 1
        median = draw_beta(world, half, trials + 1 - half)
        if median >= p:
            trials = half - 1
            p /= median
        else:
            successes += half
            trials -= half
            p = (p - median) / (1 - median)
    for _ in range(int(trials)):
        successes += unit(world) < p
    return successes


def draw_poisson(world: World, mean: float) -> float:
    """Counts arrivals, skipping many at a time by their gamma-distributed sum."""
    arrivals = 0.0
    while mean > DIRECT_COUNT:
        skipped = floor(0.875 * mean)
        time = standard_gamma(world, skipped)
        if time >= mean:
            return arrivals + draw_binomial(world, skipped - 1, mean / time)
        arrivals += skipped
        mean -= time
    mean += log(unit(world))
    while mean > 0:
        arrivals += 1
        mean += log(unit(world))
    return arrivals


def draw_triangular(world: World, left: float, mode: float, right: float) -> float:
    u = unit(world)
    width = right - left
    if u * width < mode - left:
        return left + sqrt(u * width * (mode - left))
    return right - sqrt((1 - u) * width * (right - mode))


def draw(world: World, kind: int, a: float, b: float, c: float) -> float:
    """A draw, or NaN if the parameters make no distribution."""
    if kind == codes.EXPONENTIAL:
        return -a * log(unit(world)) if a >= 0 else NAN
    if not (isfinite(a) and isfinite(b) and isfinite(c)):
        return NAN
    if kind == codes.UNIFORM and a <= b:
        return a + (b - a) * unit(world)
    if kind == codes.CHANCE and 0 <= a <= 1:
        return 1.0 if unit(world) < a else 0.0
    if kind == codes.INTEGERS and a < b and a == floor(a) and b == floor(b):
        return min(a + floor((b - a) * unit(world)), b - 1)
    if kind == codes.NORMAL and b >= 0:
        return a + b * standard_normal(world)
    if kind == codes.LOGNORMAL and b >= 0:
        return exp(a + b * standard_normal(world))
    if kind == codes.GAMMA and a >= 0 and b >= 0:
        return b * standard_gamma(world, a)
    if kind == codes.BETA and a > 0 and b > 0:
        return draw_beta(world, a, b)
    if kind == codes.TRIANGULAR and a <= b <= c:
        return draw_triangular(world, a, b, c)
    if kind == codes.WEIBULL and a > 0:
        return power(-log(unit(world)), 1 / a)
    if kind == codes.PARETO and a > 0:
        return power(unit(world), -1 / a) - 1
    if kind == codes.RAYLEIGH and a >= 0:
        return a * sqrt(-2 * log(unit(world)))
    if kind == codes.LAPLACE and b >= 0:
        u = unit(world)
        return a + b * log(2 * u) if u < 0.5 else a - b * log(2 - 2 * u)
    if kind == codes.LOGISTIC and b >= 0:
        u = unit(world)
        return a + b * log(u / (1 - u))
    if kind == codes.GUMBEL and b >= 0:
        return a - b * log(-log(unit(world)))
    if kind == codes.CHISQUARE and a > 0:
        return 2 * standard_gamma(world, a / 2)
    if kind == codes.STANDARD_T and a > 0:
        z = standard_normal(world)
        return z * power(2 * standard_gamma(world, a / 2) / a, -0.5)
    if kind == codes.POISSON and a >= 0:
        return draw_poisson(world, a)
    if kind == codes.BINOMIAL and a >= 0 and a == floor(a) and 0 <= b <= 1:
        return draw_binomial(world, a, b)
    if kind == codes.GEOMETRIC and 0 <= a <= 1:
        return 1 + floor(log(unit(world)) / log1p(-a)) if a > 0 else INFINITY
    if kind == codes.NEGATIVE_BINOMIAL and a > 0 and 0 < b <= 1:
        return draw_poisson(world, standard_gamma(world, a) * (1 - b) / b)
    return NAN
