"""The edges that wait for each event in a mode, in their turn, and when each can be taken."""

from __future__ import annotations

from functools import cached_property

import sympy
from attrs import frozen

from habm.formalism import specification as spec
from habm.verification.logic import TRUE, Formula
from habm.verification.places import Place, draws
from habm.verification.reading import Reading
from habm.verification.roles import Role

TIMERS, MESSAGES, CONDITIONS = range(3)
_CLASSES = {"message": MESSAGES, "guard": CONDITIONS, "becomes": CONDITIONS}

Rank = tuple[float, int, int, int]


@frozen(eq=False, slots=False)
class Option:
    """An event and an edge that it may take. With no edge, the event is spent on none."""

    role: Role
    event: spec.Event
    edge: spec.Edge | None
    before: tuple[Option, ...]  # those to which the event is offered first
    rank: Rank  # rule 3: the lowest goes first

    @cached_property
    def is_certain(self) -> bool:
        return self.edge is None or self.edge.only_if is sympy.true

    @cached_property
    def draws(self) -> bool:
        return self.edge is not None and draws(self.edge.only_if, self.role)

    def only_if(self, reading: Reading, place: Place | None = None) -> Formula:
        if self.edge is None:
            return TRUE
        return reading.truth(self.edge.only_if, place or Place(self.role))

    def condition(self, reading: Reading) -> Formula:
        return reading.truth(self.event.arguments[0], Place(self.role))

    def guard(self, reading: Reading) -> Formula:
        """All that a Guard's edge watches for."""
        watched = self.condition(reading) & self.only_if(reading)
        for earlier in self.before:
            watched &= ~earlier.only_if(reading)
        return watched


def options_in(role: Role, mode: str, position: int) -> list[Option]:
    """``position`` is the role's among those of the model."""
    edges = [item for item in enumerate(role.kind.edges.values()) if item[1] not in role.unfollowed]
    chains: dict[spec.Event, list[Option]] = {}
    for number, edge in sorted(edges, key=lambda item: item[1].precedence):
        for event in edge.events if edge.source in (None, mode) else ():
            chain = chains.setdefault(event, [])
            rank = edge.order, _CLASSES.get(event.kind, TIMERS), position, number
            chain.append(Option(role, event, edge, tuple(chain), rank))
    for event, chain in chains.items():
        if event.kind != "guard" and not any(option.is_certain for option in chain):
            chain.append(Option(role, event, None, tuple(chain), chain[-1].rank))
    return [option for chain in chains.values() for option in chain]
