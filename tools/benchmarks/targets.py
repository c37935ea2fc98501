"""The tables: which cases each row compares, and the target that it is held to."""

from collections.abc import Callable
from dataclasses import dataclass

from answers import OSCILLATORS
from programs import Case

SIZES = {
    "neuron": 100_000, "rooms": 10_000, "queue": 100_000, "contagion": 100_000,
    "reservoir": 100_000, "relay": 1000,
}  # fmt: skip
# How many times faster than each peer habm is to be.
PEERS = {
    "neuron": {"heyoka": 1, "scipy": 50}, "rooms": {"heyoka": 1, "mesa": 25},
    "queue": {"simpy": 10}, "contagion": {"eon": 5}, "reservoir": {"numpy": 1, "mesa": 100},
    "relay": {"xdevs": 7},
}  # fmt: skip
OTHER_PEERS = [
    Case("neuron", "roadrunner", 100_000), Case("neuron", "pathsim", 100_000),
    Case("rooms", "scipy", 1000), Case("queue", "salabim", 10_000),
    Case("contagion", "simpy", 100_000), Case("contagion", "mesa", 100_000),
    Case("relay", "simpy", 1000),
]  # fmt: skip
# The name of the model, what it stands for, the least N, and the most that 100 N may multiply by.
PATTERNS = [
    ("messages", "1: messages and counts", 1000, 10),
    ("signal", "2: a shared signal", 1000, 10),
    ("channel", "3: own factor × shared hazard", 1000, 10),
    ("thresholds", "4: own threshold on a shared signal", 1000, 10),
    ("feedback", "5: feedback through all members, O(N)", 100, 150),
    ("line", "5: the example's waiting line, O(N)", 100, None),
    ("shared_line", "4: the waiting line with one shared stock", 100, 10),
]


@dataclass(frozen=True)
class Row:
    """``cells`` takes the figures of each case. Its last two cells are the target and verdict."""

    workload: str
    cases: list[Case]
    cells: Callable[..., list[str]]


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    header: str
    rows: list[Row]
    is_repeated: bool = True


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def at_most(value, bound, unit="×"):
    if bound is None:
        return [figure(value) + unit, "none", ""]
    return [figure(value) + unit, f"≤ {figure(bound)}{unit}", "met" if value <= bound else "missed"]


def at_least(value, bound):
    if bound is None:
        return [f"{figure(value)}×", "none", ""]
    return [f"{figure(value)}×", f"≥ {bound}×", "met" if value >= bound else "missed"]


def against_c(workload, size):
    def cells(habm, c):
        times = habm["seconds"], c["seconds"]
        return [workload, f"{size:,}", *map(figure, times), *at_most(times[0] / times[1], 10)]

    return Row(workload, [Case(workload, "habm", size), Case(workload, "c", size)], cells)


def against_peer(peer, factor, tool="habm"):
    style = {"habm": "", "actions": ", in Python actions", "flowchart": ", as a flowchart"}
    name = ", ".join([peer.workload + style[tool], *peer.options])

    def cells(habm, other):
        times = habm["seconds"], other["seconds"]
        verdict = at_least(times[1] / times[0], factor)
        return [name, f"{peer.size:,}", peer.tool, *map(figure, times), *verdict]

    return Row(peer.workload, [Case(peer.workload, tool, peer.size, peer.options), peer], cells)


def oscillators(size):
    def cells(*both):
        errors = [f"{abs(each['result']['mean'] - OSCILLATORS[size][1]):.0e}" for each in both]
        times = [each["seconds"] for each in both]
        return [f"{size:,}", *errors, *map(figure, times), *at_least(times[1] / times[0], 3)]

    return Row("oscillators", [Case("oscillators", t, size) for t in ("habm", "scipy")], cells)


def growth(workload, size):
    def cells(habm, habm_large, c, c_large):
        of_c = c_large["seconds"] / c["seconds"]
        verdict = at_most(habm_large["seconds"] / habm["seconds"], max(15, 1.5 * of_c))
        return [workload, f"{size:,} to {10 * size:,}", f"{figure(of_c)}×", *verdict]

    cases = [Case(workload, tool, n) for tool in ("habm", "c") for n in (size, 10 * size)]
    return Row(workload, cases, cells)


def order(pattern, title, size, bound):
    def cells(*sizes):
        times = [1e6 * each["seconds"] for each in sizes]
        return [title, f"{size:,}", *map(figure, times), *at_most(times[2] / times[0], bound)]

    return Row(
        pattern, [Case("patterns", "habm", size * k, (pattern,)) for k in (1, 10, 100)], cells
    )


def limit(title, cases, measure, bound, unit):
    return Row(cases[0].workload, cases, lambda *f: [title, *at_most(measure(*f), bound, unit)])


def movers(workload, title):
    def cells(*both):
        times = [each["seconds"] for each in both]
        return [title, *map(figure, times), *at_most(times[1] / times[0], 15)]

    return Row(workload, [Case(workload, "habm", size) for size in (10_000, 100_000)], cells)


def care_homes():
    case = Case("homes", "habm", 5)
    return limit("A run of 180 days, the mean of five", [case], lambda f: f["seconds"], 0.5, " s")


def outbreaks():
    def speed_up(switching, agents):
        title = "Agents throughout against switching, for one case among a million"
        return [title, *at_least(agents["seconds"] / switching["seconds"], 20)]

    def growth(few, many):
        return many["seconds"] / many["events"] / (few["seconds"] / few["events"])

    switching, agents, few = (
        Case("outbreak", "habm", size, (form,))
        for size, form in ((10**6, "switching"), (10**6, "agents"), (10**4, "agents"))
    )
    return [
        Row("outbreak", [switching, agents], speed_up),
        limit("Time per event, a million agents against 10,000", [few, agents], growth, 10, "×"),
    ]


def memory():
    def megabytes(run):
        return run["peak_bytes"] / 1e6

    def ratio(short, long):
        return long["peak_bytes"] / short["peak_bytes"]

    def per_event(plain, logged):
        return (logged["peak_bytes"] - plain["peak_bytes"]) / logged["events"]

    people, rooms, long = (Case(name, "habm", 10**6) for name in ("reservoir", "rooms", "queue"))
    queue, logged = Case("queue", "habm", 100_000), Case("queue", "habm", 100_000, ("--log",))
    return [
        limit("reservoir, a million people", [people], megabytes, 400, " MB"),
        limit("rooms, a million", [rooms], megabytes, 1000, " MB"),
        limit("queue, over ten times the horizon", [queue, long], ratio, 1.1, "×"),
        limit("queue, for each logged event", [queue, logged], per_event, 40, " bytes"),
    ]


def start():
    small, large = [Case("start", "habm", 200)], [Case("stocks", "habm", 1000)]
    return [
        limit("A thermostat, the first time", small, lambda f: 1e3 * f["seconds"], 50, " ms"),
        limit("Later, with another param", small, lambda f: 1e3 * f["later_seconds"], 1, " ms"),
        limit("A chain of 1,000 stocks", large, lambda f: f["seconds"], 3, " s"),
    ]


def experiments():
    def speed_up(each):
        ratio = each["one_worker_seconds"] / each["seconds"]
        title = f"Two workers against one, on 200 runs of {1e3 * each['run_seconds']:.0f} ms"
        return [title, *at_least(ratio, 1.7)]

    def overhead(each):
        return 1e3 * (each["seconds"] - each["loop_seconds"]) / 10_000

    def growth(few, many):
        return many["peak_bytes"] / few["peak_bytes"]

    def case(size, option):
        return Case("experiments", "habm", size, (option,))

    kept = [case(size, "trajectories") for size in (500, 5000)]
    return [
        Row("experiments", [case(200, "workers")], speed_up),
        limit("Overhead a run, of 10,000 tiny ones", [case(10_000, "tiny")], overhead, 1, " ms"),
        limit("Likewise, with a store", [case(10_000, "stored")], overhead, 1, " ms"),
        limit("Peak memory with a store, 5,000 trajectories against 500", kept, growth, 1.1, "×"),
    ]


def sections(all_peers):
    peers = [
        against_peer(Case(workload, peer, SIZES[workload]), factor)
        for workload, factors in PEERS.items()
        for peer, factor in factors.items()
    ]
    peers.append(against_peer(Case("queue", "simpy", SIZES["queue"]), 1, tool="actions"))
    peers.append(against_peer(Case("queue", "simpy", SIZES["queue"]), 5, tool="flowchart"))
    peers += [against_peer(Case("regions", "pysd", 480, run), 50) for run in ((), ("again",))]
    peers += [against_peer(peer, None) for peer in OTHER_PEERS if all_peers]
    smaller = SIZES | {"contagion": 10_000}  # networkx is slow to build a million nodes
    return [
        Section(
            "c", "Against C", "workload | size | habm (s) | C (s) | habm / C",
            [against_c(*item) for item in SIZES.items()],
        ),
        Section(
            "peers", "Against peers", "workload | size | peer | habm (s) | peer (s) | peer / habm",
            peers,
        ),
        Section(
            "oscillators", "Oscillators, at equal accuracy",
            "cells | habm's error | scipy's error | habm (s) | scipy (s) | scipy / habm",
            [oscillators(1000)],
        ),
        Section(
            "growth", "Growth at ten times the size", "workload | size | C | habm",
            [growth(*item) for item in smaller.items()],
        ),
        Section(
            "orders", "Time per event", "row | N | at N (µs) | at 10 N | at 100 N | growth",
            [order(*pattern) for pattern in PATTERNS], is_repeated=False,
        ),
        Section(
            "space", "Moving members at constant density",
            "model | 10,000 (s) | 100,000 (s) | growth",
            [movers("walkers", "random walkers"), movers("crowd", "a crowd between walls")],
        ),
        Section("study", "The care homes", "case | measured", [care_homes()]),
        Section("transform", "An SIR model, transformed", "case | measured", outbreaks()),
        Section("memory", "Peak memory", "model | measured", memory(), is_repeated=False),
        Section("start", "Start", "model | measured", start()),
        Section("experiments", "Experiments", "case | measured", experiments()),
    ]  # fmt: skip
