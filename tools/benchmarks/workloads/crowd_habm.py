"""A crowd on straight courses between walls. Each has about six others within reach."""

import math

from timing import report, size

from habm import Couple, Entity, InPort, Input, Network, On, Param, Population, Stock, count, sqrt
from habm.library import Body, Space
from habm.random import uniform

DENSITY, REACH, HORIZON = 2, 1, 2


class Walker(Entity):
    x, y = Stock(0), Stock(0)
    body = Body(x, y, heading=uniform(0, 2 * math.pi))
    company, meet = Input(0), InPort()
    greet = On(meet)


class Hall(Network):
    n = Param(10_000)
    side = Param(sqrt(n / DENSITY))
    walkers = Population(Walker(x=uniform(0, side), y=uniform(0, side)), size=n)
    space = Space(walkers, size=(side, side), walls="bounce")
    close = space.near(walkers, REACH, meet=walkers.meet)
    looking = Couple(count(walkers, via=close), walkers.company)


def result(run):
    company = run.final["walkers.company"]
    return {"company": company.mean(), "meetings": run.fired["walkers.greet"] / len(company)}


if __name__ == "__main__":
    report(Hall(n=size(10_000)), HORIZON, result)
