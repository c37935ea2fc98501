"""The rows of the cost table, and the records that place a model's parts in them."""

from dataclasses import dataclass
from enum import IntEnum

from habm.formalism.errors import Location


class Row(IntEnum):
    LOCAL = 1
    SIGNAL = 2
    CHANNEL = 3
    THRESHOLDS = 4
    FEEDBACK = 5
    SWEEP = 6

    @property
    def pattern(self) -> str:
        return _TABLE[self][0]

    @property
    def cost(self) -> str:
        return _TABLE[self][1]


_TABLE = {
    Row.LOCAL: ("own state, messages and counts", "O(log N) per event"),
    Row.SIGNAL: ("a shared signal", "O(log N) per event, O(N) per step or jump of the signal"),
    Row.CHANNEL: ("own factor x shared hazard", "O(log N) per event"),
    Row.THRESHOLDS: ("own threshold on a shared signal", "O(log N) per event"),
    Row.FEEDBACK: ("feedback through all members", "O(N) per event"),
    Row.SWEEP: ("a visit to every member", "O(N) each time"),
}


@dataclass(frozen=True)
class Finding:
    """A reason why the population named ``subject`` is in a row of the cost table."""

    subject: str
    row: Row
    reason: str
    location: Location
    advice: str = ""


@dataclass(frozen=True)
class IslandOutline:
    """Entities that move together. Each member of the population ``each`` has such an island."""

    entities: tuple[str, ...]
    each: str | None
    stocks: tuple[str, ...]
    conditions: tuple[str, ...]  # the guards and invariants that are watched along its flows
    hazards: tuple[str, ...]
    reads: tuple[str, ...]  # what changes outside it
    row: Row
