"""A chain of SIZE tanks in one entity, each draining into the next, for one unit of time."""

import math
import time

from timing import show, size

from habm import Entity, Flow, Stock, simulate


def chain(n):
    tanks = [Stock(int(k == 0)) for k in range(n)]
    pipes = [Flow(a, source=a, target=b) for a, b in zip(tanks, tanks[1:], strict=False)]
    elements = {f"tank{k}": tank for k, tank in enumerate(tanks)}
    elements |= {f"pipe{k}": pipe for k, pipe in enumerate(pipes)}
    return type("Chain", (Entity,), elements)


if __name__ == "__main__":
    n = size(1000)
    start = time.process_time()
    run = simulate(chain(n), 1, log=False)
    seconds = time.process_time() - start
    show(seconds, {"error": abs(run.final["tank3"] - math.exp(-1) / 6)})
