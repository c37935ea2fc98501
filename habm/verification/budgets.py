"""What a call may spend: time on the clock, and work, which is the same on any machine."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

OUT_OF_TIME, OUT_OF_WORK = "the time limit was reached", "the limit on effort was reached"

# The work of each thing that is counted, in seconds as they were measured on the examples.
ASSERTION, TRANSLATION, UNANSWERED = 5e-5, 5e-4, 0.1  # of formulas, and of questions
ELEMENT, POLL = 1e-4, 4e-4  # of a model that is prepared for a run, and of the run


class Budget:
    def __init__(self, seconds: float, work: float = math.inf, whole: Budget | None = None) -> None:
        self.deadline, self.work, self.whole = time.monotonic() + seconds, work, whole
        self.reserve = self.spent = 0.0

    def spend(self, work: float) -> None:
        self.work -= work
        self.spent += work
        if self.whole:
            self.whole.spend(work)

    def share(self, fraction: float) -> Budget:
        """A part of what is left."""
        seconds = self.deadline - time.monotonic()
        return Budget(fraction * seconds, fraction * (self.work - self.reserve), self)

    @contextmanager
    def keeping(self, fraction: float) -> Iterator[None]:
        """Hold back a part of the work that is left, for what comes later."""
        before = self.reserve
        if before < self.work < math.inf:
            self.reserve += fraction * (self.work - before)
        try:
            yield
        finally:
            self.reserve = before

    @property
    def why_spent(self) -> str | None:
        if self.work < self.reserve:
            return OUT_OF_WORK
        return OUT_OF_TIME if time.monotonic() > self.deadline else None
