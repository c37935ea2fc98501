"""How long a `Delay` or a `Service` keeps an item, and the messages that change that."""

import math

from habm.formalism.expressions import Value
from habm.formalism.functions import maximum, now
from habm.library.effects import Effect, change
from habm.library.parts import is_endless, item_of
from habm.library.process.chart import Chart
from habm.library.process.stages import Stage


class Work:
    """The options ``time``, ``finish`` and ``add_work`` of a stage."""

    def __init__(self, stage: Stage, time: Value, finish: Value, add_work: Value) -> None:
        self.stage, self.finish, self.add_work = stage, finish, add_work
        stage._refuse(
            is_endless(time) and finish is None,
            "needs a finite time. To keep each item until it says that it is done, write "
            "finish=people.done, with an OutPort of the items.",
        )
        self.time = math.inf if is_endless(time) else stage._number("time", time)
        for option, port in ("finish", finish), ("add_work", add_work):
            if port is not None:
                stage._settings[option] = stage._listens_to(port, f"for {option}=")
        stage._refuse(
            add_work is not None and "work" not in getattr(add_work, "_fields", ()),
            'needs a field for the work in the port of add_work=, as in OutPort("work").',
        )

    def hear_of_finish(self, chart: Chart, due: Value) -> None:
        """``due`` is keyed by when each is done. One that is done already keeps its turn."""
        if self.finish is not None:
            item = item_of(self.finish)
            effect = change(due, lambda old: old.without(item).after(item, 0))
            effect = effect.only_if(due.key(item) > now)
            chart.hear(self.stage, "hear_finish", self.finish, effect, due.holds(item))


def prolong(due: Value, item: Value, work: Value) -> Effect:
    """Less work than none is none."""
    time = maximum(maximum(due.key(item) - now, 0) + work, 0)
    return change(due, lambda old: old.without(item).after(item, time))
