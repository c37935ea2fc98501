"""Delays of material, which hold all that has gone in and has not yet come out.

Each takes its inflow from the stock ``source`` and gives its outflow to the stock ``target``.
Either may be left out.
"""

from typing import NoReturn

from habm.formalism.expressions import Value, number
from habm.formalism.functions import delayed, exp, maximum, now, where
from habm.formalism.variables import Aux, Flow, Param, Stock
from habm.library.dynamics.bases import Timed, Valued
from habm.library.parts import equals, is_fixed, is_number


class MaterialDelay(Timed, Valued):
    """A chain of ``order`` stocks, in which material stays for ``time`` on average.

    The time may vary. In an expression it stands for its ``outflow``, which starts at ``initial``,
    or else in balance with the inflow. It holds ``content``.
    """

    shown = ("content", "outflow")
    _stands_for = "outflow"

    def __init__(
        self,
        inflow: Value,
        time: Value,
        order: int = 1,
        *,
        initial: Value = None,
        source: Value = None,
        target: Value = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(time, inflow=inflow, order=order, initial=initial)
        count = len(self._stages(order))
        stay = self._duration() / count
        self._first = Param(inflow if initial is None else initial)
        stages = [Stock(self._first * stay, unit=unit) for _ in range(count)]
        self.inflow = Flow(inflow, source=source, target=stages[0])
        for position, stage in enumerate(stages, start=1):
            setattr(self, f"_stage{position}", stage)
            if position < count:
                setattr(self, f"_passing{position}", Flow(stage / stay, stage, stages[position]))
        self.outflow = Flow(stages[-1] / stay, source=stages[-1], target=target)
        self.content = Aux(sum(stages), unit=unit)


class PipelineDelay(Timed, Valued):
    """All that goes in comes out just ``time`` later. Until then the outflow is ``initial``.

    By default that is the first inflow. In an expression it stands for its ``outflow``.
    """

    shown = ("content", "outflow")
    _stands_for = "outflow"

    def __init__(
        self,
        inflow: Value,
        time: Value,
        *,
        initial: Value = None,
        source: Value = None,
        target: Value = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(time, inflow=inflow, initial=initial)
        time = 0 if equals(time, 0) else self._duration()
        self._first = Param(inflow if initial is None else initial)
        self.content = Stock(self._first * time, unit=unit)
        self.inflow = Flow(inflow, source=source, target=self.content)
        self.outflow = Flow(delayed(self.inflow, time, self._first), self.content, target)


class Conveyor(Timed, Valued):
    """Carries material for just ``time``, and may lose some on the way, to the stock ``leak_to``.

    ``leakage`` is the share of each load that is lost, evenly along the way. ``decay`` is instead
    the share of the content that is lost per unit of time, and may vary. The ``initial`` content
    lies as a steady inflow would have left it.
    """

    shown = ("content", "outflow")

    def __init__(
        self,
        inflow: Value,
        time: Value,
        *,
        initial: Value = 0,
        leakage: Value = None,
        decay: Value = None,
        source: Value = None,
        target: Value = None,
        leak_to: Value = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(time, inflow=inflow, initial=initial, leakage=leakage, decay=decay)
        if leakage is not None and decay is not None:
            raise self.mistake("has both leakage= and decay=. Give it one of them.")
        if leak_to is not None and leakage is None and decay is None:
            raise self.mistake("has leak_to=, but loses nothing. Give it leakage= or decay=.")
        time = self._duration()
        leaks = leakage is not None or decay is not None  # fixed steps would then overdraw it
        self.content = Stock(initial, unit=unit, non_negative=leaks)
        self.inflow = Flow(inflow, source=source, target=self.content)
        if leakage is not None:
            leak, outflow = self._leaking(time, leakage)
        elif decay is not None:
            leak, outflow = self._decaying(time, number(decay))
        else:
            leak, outflow = None, self._arriving(time, self.content / time)
        self.outflow = Flow(outflow, source=self.content, target=target)
        if leak is not None:
            self.leak = Flow(leak, source=self.content, target=leak_to)

    @property
    def _term(self) -> NoReturn:
        raise self.mistake("is not one value. Read its .content, .outflow or .leak.")

    def _arriving(self, time: Value, earlier: Value) -> Value:
        """What went in one transit ago. Before the start, ``earlier`` did."""
        self._earlier = Param(earlier)
        return delayed(self.inflow, time, self._earlier)

    def _leaking(self, time: Value, leakage: Value) -> tuple[Value, Value]:
        if not is_fixed(leakage):
            raise self.mistake("needs a number or a Param for leakage=. For a varying one: decay=.")
        if is_number(leakage):
            leakage = self.leakage = Param(leakage, range=(0, 1))
        self._share = Param(leakage, range=(0, 1))
        arriving = self._arriving(time, self.content / (time * (1 - self._share / 2)))
        # What it would hold if nothing had leaked. An error of fixed steps would leak for ever, so
        # the part from before the start is kept apart, and the transit that they give is measured.
        self._loaded, self._transit, self._cleared = Stock(0), Stock(0), Param(now + time)
        unloading = delayed(self.inflow, time, 0)
        self._loading = Flow(self.inflow - unloading, target=self._loaded)
        self._timing = Flow(1 - delayed(1, time, 0), target=self._transit)
        whole = self._loaded + self._earlier * maximum(self._cleared - now, 0)
        overstay = unloading * (self._transit / time - 1)
        return self._share * whole / time, arriving - self._share * (arriving + overstay)

    def _decaying(self, time: Value, decay: Value) -> tuple[Value, Value]:
        self._first_decay = first = Param(decay)
        exposure = first * time
        stay = where(abs(exposure) > 1e-8, (1 - exp(-exposure)) / first, time)  # else it cancels
        arriving = self._arriving(time, self.content / stay)
        if not is_fixed(decay):
            self._extra = Stock(0)  # of exposure, over the last transit
            extra = decay - first
            self._exposing = Flow(extra - delayed(extra, time, 0), target=self._extra)
            exposure += self._extra
        return decay * self.content, exp(-exposure) * arriving
