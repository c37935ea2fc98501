"""The values over which a sample or a search ranges."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy
from attrs import frozen

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.entity import Model, specify
from habm.formalism.errors import here, suggestion
from habm.formalism.naming import settable

Ranges: TypeAlias = str | Iterable[str] | Mapping[str, Any]

_COUNTS = ("servers", "capacity", "size", "limit")  # the settings of blocks that count things


@frozen
class Axis:
    """An interval, or choices, which are then numbered from ``low`` to ``high``."""

    name: str
    low: float
    high: float
    choices: Sequence[Any] | None = None
    start: float | None = None  # the model's own value, if that is a plain number

    def value(self, position: float) -> Any:
        position = min(max(float(position), self.low), self.high)
        return position if self.choices is None else self.choices[round(position)]

    def at_share(self, share: float) -> float:
        """The position this far along. Each choice has an equal part."""
        if self.choices is None:
            return self.low + share * (self.high - self.low)
        return min(math.floor(share * len(self.choices)), self.high)

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.high - self.low)


def read_axes(model: Model, ranges: Ranges, integers: str | Iterable[str] = ()) -> list[Axis]:
    names = [ranges] if isinstance(ranges, str) else ranges
    given = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)
    if not given:
        raise ValueError("vary= names no param.")
    root = specify(model)
    whole = {integers} if isinstance(integers, str) else set(integers)
    for name in sorted(whole - given.keys()):
        raise ValueError(f"integers= has '{name}', which is not varied. {suggestion(name, given)}")
    whole |= _counts(root.kind)
    return [_axis(root, name, extent, name in whole) for name, extent in given.items()]


def require_bounds(axes: list[Axis]) -> list[Axis]:
    for axis in axes:
        if not axis.is_bounded:
            raise _unbounded(axis.name)
    return axes


def _unbounded(name: str) -> ValueError:
    return ValueError(
        f"'{name}' needs both its bounds. Declare it with range=(low, high), or write "
        f"vary={{'{name}': (low, high)}}."
    )


def _axis(root: spec.Component, name: str, extent: Any, is_whole: bool) -> Axis:
    path = varied_path(root, name)
    declared = getattr(root.kind.find(path), "range", None) or (-math.inf, math.inf)
    if extent is not None and not _is_pair(extent):
        return _choices(name, extent)
    if isinstance(extent, list):
        raise ValueError(
            f"'{name}' has the list {extent}, which could mean two things. Write {tuple(extent)} "
            f"for the interval, or {{{extent[0]}, {extent[1]}}} for just those two values."
        )
    low, high = (
        float(own if end is None else end)
        for end, own in zip(extent or (None, None), declared, strict=True)
    )
    if not low < high:
        raise ValueError(f"'{name}' cannot range from {low:g} to {high:g}. The lower comes first.")
    if low < declared[0] or high > declared[1]:
        raise ValueError(
            f"'{name}' cannot range from {low:g} to {high:g}: it is declared with "
            f"range=({declared[0]:g}, {declared[1]:g})."
        )
    if is_whole:
        if not math.isfinite(high - low):
            raise _unbounded(name)
        return _choices(name, range(math.ceil(low), math.floor(high) + 1))
    own = own_value(root, path)
    return Axis(name, low, high, start=float(own) if isinstance(own, sympy.Number) else None)


def _is_pair(extent: Any) -> bool:
    def is_end(end: Any) -> bool:
        return end is None or (isinstance(end, numbers.Real) and not isinstance(end, bool))

    return isinstance(extent, tuple | list) and len(extent) == 2 and all(map(is_end, extent))


def _choices(name: str, extent: Any) -> Axis:
    if not isinstance(extent, range | list | tuple | set | frozenset | np.ndarray):
        raise TypeError(
            f"'{name}' needs (low, high), a range of whole numbers or a list of choices, "
            f"not {extent!r}."
        )
    ordered = sorted(extent) if isinstance(extent, set | frozenset) else extent
    choices = ordered if isinstance(ordered, range) else list(ordered)
    if not choices:
        raise ValueError(f"'{name}' has no values to choose from.")
    return Axis(name, 0, len(choices) - 1, choices)


def varied_path(root: spec.Component, name: object) -> terms.Path:
    if not isinstance(name, str):
        raise TypeError(f"vary= takes names, such as 'tank.area', not {name!r}.")
    return settable(root.kind, name, here())


def own_value(root: spec.Component, path: terms.Path) -> terms.Term | None:
    """What the model gives a variable or mode. The outermost configuration counts."""
    component = root
    while path not in component.values and len(path) > 1:
        component, path = component.kind.components[path[0]], path[1:]
    if path in component.values:
        return component.values[path]
    if path == ("mode",):
        return terms.Text(next(iter(component.kind.modes)))
    return component.kind.variables[path[0]].value


def _counts(root: spec.Specification) -> set[str]:
    """The variables that stand for a number of members or servers."""
    names: set[str] = set()
    for path, kind in root.kinds_by_place().items():
        counts = [component.size for component in kind.components.values()]
        counts += [block.settings.get(s) for block in kind.blocks.values() for s in _COUNTS]
        names |= {".".join(path + c.value) for c in counts if isinstance(c, terms.Name)}
        names |= {".".join((*path, block, s)) for block in kind.blocks for s in _COUNTS}
    return names
