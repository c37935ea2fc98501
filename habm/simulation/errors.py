"""The ways in which a run can fail."""

from typing import Any


class SimulationError(Exception):
    """A run that cannot go on. ``time`` is when, and ``run`` has the results up to then."""

    def __init__(self, message: str, time: float = 0.0, run: Any = None) -> None:
        super().__init__(message)
        self.time, self.run = time, run


class ZenoError(SimulationError):
    """Events go on without end, and time does not."""


class InvariantError(SimulationError):
    """An entity is in a mode whose invariant does not hold."""


class UnknownResult(KeyError):
    """A name that a run's results do not have."""

    def __str__(self) -> str:
        return str(self.args[0])
