"""Shares a supply among requests, by finding the priority at which they add up to it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from habm.formalism.expressions import Formula
from habm.formalism.functions import exp, maximum
from habm.importers.equations.arithmetic import choose, clamped, greatest, least, sum_of
from habm.importers.equations.sites import takes_trees
from habm.importers.equations.syntax import Node
from habm.importers.vensim.sites import VensimSite

_HALVINGS = 16  # after which a straight line is as good as the curve


def _triangular(z: Formula) -> Any:
    z = clamped(z, -0.5, 0.5)
    return 0.5 + 2 * z * (1 - abs(z))


def _normal(z: Formula) -> Any:
    """Abramowitz and Stegun's 26.2.16. It is good to 1e-5, and gives Vensim's own tails."""
    t = 1 / (1 + 0.33267 * abs(z))
    series = t * (0.4361836 + t * (-0.1201676 + 0.9372980 * t))
    return abs((z >= 0) - series * exp(-0.5 * z**2) * (2 * math.pi) ** -0.5)


def _exponential(z: Formula) -> Any:
    return abs((z >= 0) - 0.5 * exp(-abs(z)))


# For each type of profile: the share that is granted to a request whose priority is so many widths
# above the market's, and the distance beyond which that is all or nothing.
_PROFILES: dict[int, tuple[Callable[[Formula], Any], float]] = {
    1: (lambda z: clamped(z + 0.5, 0, 1), 0.5), 2: (_triangular, 0.5),
    3: (_normal, 8), 4: (_exponential, 30),
}  # fmt: skip


class _Request(NamedTuple):
    amount: Formula
    profile: int
    priority: Formula
    width: Formula

    def granted(self, site: VensimSite, market: Formula) -> Any:
        z = (self.priority - market) / self.width
        return self.amount * _PROFILES[self.profile][0](
            site.named("lead", z) if self.profile > 1 else z
        )

    def ends(self) -> tuple[Formula, Formula]:
        reach = self.width * _PROFILES[self.profile][1]
        return self.priority - reach, self.priority + reach


@takes_trees
def by_priority(
    site: VensimSite, request: Node, priority: Node, size: Node, width: Node, supply: Node
) -> Formula:
    (amounts, position), priorities = site.row(request), site.row(priority)[0]
    if not len(amounts) == len(priorities) == site.settled(site.value(size), "a size"):
        raise site.mistake("gives ALLOCATE BY PRIORITY a size that is not that of its requests.")
    spread = maximum(site.value(width), 1e-9)  # at 0, each priority is served before the next
    requests = [
        _Request(a.mention, 1, p.mention, spread) for a, p in zip(amounts, priorities, strict=True)
    ]
    return _shares(site, requests, site.value(supply))[position]


@takes_trees
def available(site: VensimSite, request: Node, profiles: Node, supply: Node) -> Formula:
    (amounts, position), who = site.row(request), site.axis(profiles, -2)
    index, parts = site.index(profiles), site.axis(profiles)
    if len(who) != len(amounts) or len(parts) < 3:
        raise site.mistake(
            "must give ALLOCATE AVAILABLE a type, priority and width for each request."
        )
    requests = []
    for amount, element in zip(amounts, who, strict=True):
        sort, priority, width = (
            site.cell_of(profiles, (*index[:-2], element, p)).mention for p in parts[:3]
        )
        if (profile := site.settled(sort, "a type of profile")) not in _PROFILES:
            raise site.mistake(
                f"gives ALLOCATE AVAILABLE the profile {profile:g}. habm imports 1 to 4."
            )
        requests.append(_Request(amount.mention, int(profile), priority, width))
    return _shares(site, requests, site.value(supply))[position]


def _shares(site: VensimSite, requests: Sequence[_Request], supply: Formula) -> list[Formula]:
    def make() -> list[Formula]:
        is_straight = all(request.profile == 1 for request in requests)
        low, high = (_between_corners if is_straight else _by_halving)(site, requests, supply)
        most, fewest = (
            [site.named("granted", r.granted(site, m)) for r in requests] for m in (low, high)
        )
        gap = sum_of(most) - sum_of(fewest)
        part = site.named(
            "part", choose(gap > 0, clamped((supply - sum_of(fewest)) / gap, 0, 1), 0)
        )
        is_enough = site.named(
            "is_enough", supply >= sum_of(request.amount for request in requests)
        )
        return [
            choose(is_enough, request.amount, choose(supply > 0, b + part * (a - b), 0))
            for request, a, b in zip(requests, most, fewest, strict=True)
        ]

    terms = [(r.amount._term, r.profile, r.priority._term, r.width._term) for r in requests]
    return site.draft.shared(("shares", supply._term, *terms), make)


def _between_corners(
    site: VensimSite, requests: Sequence[_Request], supply: Formula
) -> tuple[Formula, Formula]:
    """The two corners of the demand curve between which it meets the supply."""
    site.afford(2 * len(requests) ** 2)
    corners = [site.named("corner", end) for request in requests for end in request.ends()]
    is_short = [
        site.named("is_short", sum_of(r.granted(site, c) for r in requests) > supply)
        for c in corners
    ]
    first, last = site.named("first", least(corners)), site.named("last", greatest(corners))
    pairs = list(zip(is_short, corners, strict=True))
    low = greatest(choose(short, corner, first) for short, corner in pairs)
    high = least(choose(short, last, corner) for short, corner in pairs)
    return site.named("low", low), site.named("high", high)


def _by_halving(
    site: VensimSite, requests: Sequence[_Request], supply: Formula
) -> tuple[Formula, Formula]:
    low = site.named("low", least(request.ends()[0] for request in requests))
    span = site.named("span", greatest(request.ends()[1] for request in requests) - low)
    for halving in range(1, _HALVINGS + 1):
        middle = site.named("middle", low + span / 2**halving)
        demand = sum_of(request.granted(site, middle) for request in requests)
        low = site.named("low", choose(demand > supply, middle, low))
    return low, site.named("high", low + span / 2**_HALVINGS)
