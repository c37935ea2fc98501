"""Whether the sequence of two edges can matter through what happens between them.

After the first, timers, messages and some conditions go ahead of the second, and each `Becomes`
and `After` sees the state in between. This goes by names alone, so it errs towards yes.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.chance import has_chance
from habm.formalism.terms import Term
from habm.verification.places import draws
from habm.verification.roles import Role

Names = frozenset[tuple[Role, str]]  # of variables, or "mode"


class Move(NamedTuple):
    role: Role
    edge: spec.Edge

    @property
    def writes(self) -> Names:
        names = [*self.edge.reset, *["mode"] * bool(self.edge.targets)]
        return frozenset((self.role, name) for name in names)

    @property
    def is_opaque(self) -> bool:
        """Whether it does more than its resets and messages show."""
        stops = any(self.role.kind.modes[mode].final for mode in self.edge.targets)
        return bool(self.edge.action or self.edge.do or stops)

    @property
    def draws(self) -> bool:
        """Timers that start as it enters a mode count too."""
        next_edges = (e for e in self.role.kind.edges.values() if e.source in self.edge.targets)
        return any(
            has_chance(edge) or any(draws(term, self.role) for term in spec.terms_of(edge))
            for edge in (self.edge, *next_edges)
        )


class Interference:
    def __init__(self, root: Role) -> None:
        self.roles = list(root.family())
        self.moves = [Move(role, edge) for role in self.roles for edge in role.kind.edges.values()]
        self.turns = {move: turn for turn, move in enumerate(self.moves)}
        self.sources, self.chain = cache(self.sources_of), cache(self.following)
        self.is_possible = cache(self.can_interfere)

    def can_interfere(self, first: Move, second: Move) -> bool:
        chains = self.chain(first, first, second), self.chain(second, first, second)
        pairs = (pair for pair in itertools.product(*chains) if pair != (first, second))
        if any(self.depends(*pair) or self.depends(*pair[::-1]) for pair in pairs):
            return True
        written = [frozenset().union(*(move.writes for move in chain)) for chain in chains]
        return any(
            all(names & (seen | _mode_of(move)) for names in written)
            for move in self.moves
            if move not in (first, second)
            for event in move.edge.events
            if event.kind in ("becomes", "after") and (seen := self.reads(move.role, event))
        )

    def swaps_draws(self, first: Move, second: Move) -> bool:
        """Then runs in the two sequences differ by chance alone."""
        chains = (self.chain(move, first, second) for move in (first, second))
        return all(any(move.draws or move.is_opaque for move in chain) for chain in chains)

    def depends(self, move: Move, other: Move) -> bool:
        touched = self.reads(move.role, move.edge) | _mode_of(move) | move.writes
        return other.is_opaque or bool(touched & other.writes)

    def following(self, start: Move, first: Move, second: Move) -> list[Move]:
        """An edge, and all that it can set off while the other of the two waits its turn."""
        chain = [start]
        for cause in chain:
            others = (move for move in self.moves if move not in (*chain, first, second))
            chain += [move for move in others if self.sets_off(cause, move, second)]
        return chain

    def sets_off(self, cause: Move, move: Move, waiting: Move) -> bool:
        role, edge = move
        is_entered = role is cause.role and edge.source in cause.edge.targets
        is_ahead = self.turns[move] < self.turns[waiting] or role.is_member
        for event in edge.events:
            if event.kind == "message":
                sent = {(cause.role, send.port) for send in cause.edge.out}
                if any((route.sender, route.port) in sent for route in role.routes(event.port)):
                    return True
                continue
            is_late = event.kind in ("guard", "becomes") and not is_ahead
            if (edge.order, is_late) > (waiting.edge.order, False) or _takes_time(event):
                continue
            watched = (event, edge.only_if) if event.kind == "guard" else event
            if is_entered or self.reads(role, watched) & cause.writes:
                return True
        return False

    def reads(self, role: Role, part: object) -> Names:
        found = set(self.named(role, spec.terms_of(part)))
        pending = list(found)
        while pending:
            more = self.sources(*pending.pop()) - found
            found |= more
            pending += more
        return frozenset(found)

    def named(self, role: Role, read: Iterable[Term]) -> Names:
        found = set()
        for part in (part for term in read for part in terms.walk(term)):
            if isinstance(part, terms.Name):
                found.add((role.at(part.value[:-1]), part.value[-1]))
            elif isinstance(part, terms.Attribute):  # of whichever entity a ref holds
                found |= {(holder, part.value) for holder in self.roles}
        return frozenset(found)

    def sources_of(self, role: Role, name: str) -> Names:
        """What a name stands for. Of a stock, what says which way it is moving."""
        kind, mode = role.kind, frozenset({(role, "mode")})
        if name in kind.modes:
            return mode
        if flow := kind.flows.get(name):
            return self.named(role, [flow.rate]) | (mode if flow.during else frozenset())
        if not (variable := kind.variables.get(name)):
            return frozenset()
        if variable.kind == "stock":
            rates = {each.rates.get(name, sympy.S.Zero) for each in kind.modes.values()}
            flows = {(role, flow) for flow, _ in kind.flows_of.get(name, ())}
            return self.named(role, rates) | flows | (mode if len(rates) > 1 else frozenset())
        found: Names = frozenset()
        if variable.kind in ("aux", "output", "draw", "input"):
            value, origin = role.given(name) or (variable.value, role)
            found = self.named(origin or self.roles[0], [value])
        for network, coupling in role.couplings(name):
            found |= self.named(network, [coupling.source])
            found |= {(network, "mode")} if coupling.during else set()
        return found


def _mode_of(move: Move) -> Names:
    return frozenset({(move.role, "mode")} if move.edge.source else ())


def _takes_time(event: spec.Event) -> bool:
    delay = event.arguments[0]
    return event.kind == "rate" or (event.kind == "after" and delay.is_Number and delay > 0)
