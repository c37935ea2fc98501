"""Turns the kernel's numbers back into the modeller's names."""

from collections.abc import Sequence
from typing import Any

from habm.kernel import codes
from habm.lowering.layout import Role
from habm.simulation.history import member_name


def pattern_of(role: Role, element: str = "") -> tuple[str, ...]:
    """The pieces of a name between members' indices: ``("homes", ".residents", ".age")``."""
    pieces = [""] if role.path or element else [role.kind.name]
    for holder in reversed([role, *role.ancestors()][:-1]):
        pieces[-1] += ("." if len(holder.path) > 1 else "") + holder.path[-1]
        pieces += [""] * holder.component.is_population
    pieces[-1] += f".{element}" if role.path and element else element
    return tuple(pieces)


def entity_name(role: Role, path: Sequence[Any]) -> str:
    """``homes[2].residents[7]``, from the indices of the enclosing members, innermost first."""
    return member_name(pattern_of(role), path) or "the model"  # as what watches for stop= has none


def is_ref(value: float) -> bool:
    return codes.NOBODY <= value < 2 * codes.NOBODY
