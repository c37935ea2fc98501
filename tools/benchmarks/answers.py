"""The right answer to each workload, and how far from it a program may be."""

import functools
import math

import reference
import regions

DEVIATIONS = 5  # standard deviations, for the answer of one stochastic run
EXACT = 1e-7  # relative, for a deterministic answer
FIXED_STEP = 5e-3  # relative and in addition, for the peers that take a fixed step
FIXED_STEP_PEERS = {"rooms_mesa", "reservoir_mesa", "reservoir_numpy"}

# Printed by reference.py.
NEURON = {
    1000: (23, 967.3053706900935),
    100_000: (2232, 99957.92716351314),
    1_000_000: (22316, 999970.4432735441),
}
OSCILLATORS = {20: (120, -0.042370164026515666), 1000: (5973, 0.05236571597921855)}


@functools.cache
def expected(workload, size):
    """``{name: (value, tolerance)}``. The standard deviations are those at a size of 100,000."""
    spread = DEVIATIONS * math.sqrt(100_000 / size)
    match workload:
        case "neuron":
            spikes, last = NEURON[size]
            return {"spikes": (spikes, 0), "last_spike": (last, EXACT * last)}
        case "rooms":
            switches, energy = reference.rooms(size).values()
            # Among millions of switches, one or two are too near the horizon to call.
            return {"switches": (switches, switches // 10**6), "energy": (energy, EXACT * energy)}
        case "queue":
            served = (3.6 * size, DEVIATIONS * math.sqrt(3.6 * size))
            return {"served": served, "mean_wait": (reference.queue()["mean_wait"], 0.083 * spread)}
        case "contagion":
            return {k: (value, 0.0016 * spread) for k, value in reference.contagion(size).items()}
        case "reservoir":
            return {k: (value, 0.0006 * spread) for k, value in reference.reservoir().items()}
        case "walkers":
            # A disc of radius 1 at a density of 1/2 sweeps a band 2 wide, at a mean relative
            # speed of 4/pi, for 5 units of time.
            company, meetings = (math.pi / 2, 0.0056 * spread), (20 / math.pi, 0.014 * spread)
            return {"company": company, "meetings": meetings}
        case "crowd":
            # The same at a density of 2, for 2 units of time. Walls hide a share of each disc and
            # of its rim, by the distribution of the distance between two points in a square.
            side = math.sqrt(size / 2)
            company = 2 * math.pi * (1 - 8 / (3 * math.pi * side))
            meetings = 32 / math.pi * (1 - 4 / (math.pi * side))
            return {"company": (company, 0.012 * spread), "meetings": (meetings, 0.016 * spread)}
        case "homes":  # the homes ask for 0.1 * 0.4 * 960 / 0.9 a day, on 181 mornings
            shifts = 181 * 0.04 * 960 / 0.9
            return {"shifts": (shifts, 0.03 * shifts + DEVIATIONS * math.sqrt(shifts))}
        case "outbreak":  # the root of z = 1 - exp(-2 z); agents' spread is 0.92 / sqrt(size)
            return {"final_size": (0.79681213, DEVIATIONS * 0.92 / math.sqrt(size))}
        case "regions":
            recovered = regions.recovered(size)
            return {"recovered": (recovered, EXACT * recovered)}
        case "relay":
            return {"delivered": (1000 * size, 0)}
        case "oscillators":
            spikes, mean = OSCILLATORS[size]
            tolerance = 1e-7 / size  # more cells cut the steps shorter, which makes them more exact
            return {"spikes": (spikes, 0), "mean": (mean, tolerance)}
        case "patterns" | "experiments":
            return {"deviations": (0, DEVIATIONS)}
        case "start" | "stocks":
            return {"error": (0, EXACT)}
    raise LookupError(f"There is no workload {workload!r}.")


def mistakes(workload, tool, size, result):
    """A sentence for each value of the result that is wrong."""
    slack = FIXED_STEP if f"{workload}_{tool}" in FIXED_STEP_PEERS else 0
    found = []
    for name, (value, tolerance) in expected(workload, size).items():
        tolerance += slack * abs(value)
        if not abs(result.get(name, math.nan) - value) <= tolerance:
            found.append(f"{name} is {result.get(name)}, not {value:.12g} +- {tolerance:.2g}")
    return found
