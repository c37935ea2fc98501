"""No item is lost or doubled, on random flowcharts in which all times are small whole numbers."""

import os

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from habm import (
    After, Aux, Entity, Every, InPort, Mode, Network, On, OutPort, Param, Population, Var, now,
    simulate, total,
)  # fmt: skip
from habm.library import (
    Batch, Branch, Delay, Enter, Exit, Hold, Line, Pool, Release, Seize, Service, Source, Unbatch,
    Withdraw,
)  # fmt: skip
from habm.random import chance, integers

CREW = 3
EXAMPLES = int(os.environ.get("HABM_EXAMPLES", 25))


class Traveller(Entity):
    """Keeps its own count of the times that it has come in and gone out."""

    inside, trips = Var(0), Var(2)
    ask, quit, more = OutPort(), OutPort(), OutPort("work")
    came, went = InPort(), InPort()
    alive, dead = Mode(), Mode(final=True)
    come = On(came, reset={inside: inside + 1})
    go = On(went, reset={inside: inside - 1, trips: trips - 1})
    return_ = On(Every(2), only_if=(now < 20) & (trips > 0), out=ask)
    give_up = On(After(integers(0, 25)), out=quit)
    meddle = On(After(integers(0, 12)), out=more(work=integers(-2, 3)))
    is_frail = Param(chance(0.2))
    die = alive.to(dead, After(integers(0, 20)), only_if=is_frail)


class Builder:
    def __init__(self, draw):
        self.draw, self.people = draw, Population(Traveller())
        self.elements = {"people": self.people}
        self.out = self.add(Exit(self.people.went))
        self.crew = self.add(self.pick(
            lambda: Pool(CREW),
            lambda: Pool(shifts={0: CREW, 3: 1}, period=5, interrupt=self.either(False, True)),
            lambda: Pool(shifts={0: CREW, 3: 1}, period=5, time_to_failure=9, repair_time=1),
            lambda: Pool(CREW, time_to_failure=integers(1, 6), repair_time=integers(0, 3)),
        ))  # fmt: skip
        self.limits = {}

    def either(self, *options):
        return options[self.draw(st.integers(0, len(options) - 1))]

    def pick(self, *makers):
        return self.either(*makers)()

    def add(self, element):
        self.elements[f"part{len(self.elements)}"] = element
        return element

    def join(self, way, stage):
        self.add(way >> stage)
        return stage

    def line(self, before, kind, escapes, *arguments, **options):
        """``escapes`` is where items may go that do not stay; nowhere, if they are loads."""
        options |= {"capacity": self.either(None, 0, 1, 2)}
        ranked = {"priority": integers(0, 3)}
        options |= self.either({}, ranked, {"last_first": True})
        options |= ranked if options.get("preempt") else {}
        if escapes:
            options |= self.either({}, {"timeout": integers(0, 4)}, {"balk": chance(0.3)})
        if options["capacity"] == 0 and not escapes:
            options["capacity"] = 1
        stage = self.join(before, self.add(kind(*arguments, **options)))
        if "timeout" in options:
            self.join(stage.timed_out, escapes)
        if "balk" in options or options["capacity"] == 0:
            self.join(stage.balked, escapes)
        if options["capacity"] is not None and kind is not Service:  # interrupted work comes back
            self.limits[stage] = options["capacity"]
        return stage

    def stretch(self, before, escapes, may_seize=True, depth=0):
        """Some stages after a way out. They cannot deadlock, so every item must get through."""
        time = self.either(integers(0, 4), 1)
        kinds = ["line", "delay", "service", "hold"] + ["crew", "crew"] * may_seize
        kinds += ["branch", "batch", "seize"][: 2 + may_seize] * (depth < 2)
        match self.either(*kinds):
            case "line":
                return self.line(before, Line, escapes)
            case "delay":
                capacity = self.either(None, 1, 2)
                stage = self.join(
                    before, self.add(Delay(time, capacity, add_work=self.people.more))
                )
                self.limits |= {stage: capacity} if capacity else {}
                return stage
            case "service":
                options = {"preempt": self.either(False, True), "add_work": self.people.more}
                stage = self.line(before, Service, escapes, time, self.either(1, 2), **options)
                if options["preempt"] and escapes and self.either(False, True):
                    self.join(stage.preempted, escapes)
                return stage
            case "crew":
                options = {"units": self.either(1, 2, integers(1, CREW + 1))}
                options["preempt"] = self.either(False, True)
                stage = self.line(before, Service, escapes, time, self.crew, **options)
                return self.join(stage, self.add(Line()))
            case "hold":
                hold = self.pick(lambda: Hold(now % 4 < 2), lambda: Hold(release=Every(1)))
                return self.join(before, self.add(hold))
            case "branch":
                fork, meeting = self.join(before, self.add(Branch(a=0.4, b=0.4, c=0.2))), Line()
                for way in fork.a, fork.b:
                    self.join(self.stretch(way, escapes, may_seize, depth + 1), meeting)
                self.join(fork.c, meeting)
                fork = self.join(self.add(meeting), self.add(Branch(again=0.2, on=0.8)))
                self.join(self.join(fork.again, self.add(Delay(1))), meeting)
                return fork.on
            case "batch":
                batch = self.add(Batch(self.either(1, 2, 3), timeout=self.either(0, 2)))
                carried = self.stretch(self.join(before, batch), None, may_seize, depth + 1)
                return self.join(carried, self.add(Unbatch()))
        seize = self.line(before, Seize, escapes, self.crew, self.either(1, integers(1, 3)))
        held = self.line(self.join(seize, self.add(Delay(time))), Service, escapes, 1)
        return self.join(self.join(held, self.add(Release(self.crew))), self.add(Line()))


@st.composite
def flowcharts(draw):
    chart = Builder(draw)
    people, first = chart.people, chart.add(Line())
    chart.join(chart.add(Source(people, at={0: 4, 1: 3, 3: 5, 4: 3}, values={"inside": 1})), first)
    chart.join(chart.add(Enter(people.ask, on_enter=people.came)), first)
    if chart.either(False, True):
        chart.add(Withdraw(people.quit, on_exit=people.went))
    else:
        chart.join(chart.add(Withdraw(people.quit)), chart.either(first, chart.out))
    last = first
    for _ in range(draw(st.integers(2, 4))):
        last = chart.stretch(last, chart.out)
    chart.join(last, chart.out)
    return chart


@settings(
    max_examples=EXAMPLES, deadline=None, derandomize=True, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
@given(flowcharts(), st.integers(0, 1000))
def test_no_item_is_lost_or_doubled(chart, seed):
    blocks = [block for block in chart.elements.values() if block is not chart.people]
    stages = [block for block in blocks if hasattr(block, "items")]
    batches = [block for block in stages if isinstance(block, Batch)]
    places = sum(s.length + (s.busy if isinstance(s, Service) else 0) for s in stages)
    for batch in batches:  # a load stands for its contents, once it has left its batch
        places += total(batch.loads.items_left - 1, where=~batch._filling.holds(batch.loads))
    measures = {"places": Aux(places), "claimed": Aux(total(chart.people.inside))}
    measures["out_of_step"] = Aux(total(chart.people.inside * (chart.people.inside - 1)))
    measures["in_use"] = Aux(chart.crew.in_use)
    measures["excess"] = Aux(sum(s.length > most for s, most in chart.limits.items()))
    run = simulate(type("Chart", (Network,), chart.elements | measures), 400, dt=1, seed=seed)
    np.testing.assert_array_equal(run["places"], run["claimed"])
    assert not run["out_of_step"].any() and not run["excess"].any()
    assert run["in_use"].max() <= CREW
    assert (run["claimed"][-1], run["in_use"][-1]) == (0, 0)
