"""The options of a run, checked before anything is built."""

import functools
import math
import numbers
import os
import secrets
import sys
from collections.abc import Callable, Iterable
from typing import Any, TypedDict

from attrs import field, frozen

from habm.formalism import specification as spec
from habm.formalism.clocks import FIXED_METHODS, METHODS, Clock, root_clock
from habm.formalism.errors import suggestion, warn

MOST_ENTITIES = 4_000_000  # alive at once, by default
MOST_VALUES = 200_000_000  # sampled in one run: 1.6 GB
MOST_FIXED_STEPS = 10**10


class Settings(TypedDict, total=False):
    """The keywords of `simulate` and `Simulation`."""

    start: float | None
    dt: float | None
    seed: int | None
    rtol: float
    atol: float
    method: str | None
    step: float | None
    log: bool
    stop: Any
    record: str | Iterable[str] | None
    max_cascade: int | None
    max_entities: int
    progress: Callable[[float], object] | None


def require_number(name: str, value: Any, wanted: str, is_valid: Callable[[float], bool]) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be {wanted}, not {value!r}.")
    if not is_valid(float(value)):
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return float(value)


def _number(name: str, wanted: str, is_valid: Callable[[float], bool], default: Any) -> Any:
    def convert(value: Any) -> Any:
        if value is None and default is None:
            return None
        number = require_number(name, value, wanted, is_valid)
        return int(value) if "whole" in wanted else number

    return field(default=default, converter=convert)


def _is_positive(value: float) -> bool:
    return 0 < value < math.inf


def _is_count(value: float) -> bool:
    return 1 <= value < 2**62 and value == int(value)


def _seed(value: Any) -> int:
    if value is None:
        return secrets.randbits(32)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"seed must be a whole number, not {value!r}.")
    if not 0 <= int(value) < 2**64:
        raise ValueError(f"seed must be from 0 to 2**64 - 1, not {value!r}.")
    return int(value)


@frozen(kw_only=True)
class Options:
    start: float = _number("start", "a finite number", math.isfinite, 0.0)
    dt: float | None = _number("dt", "a number above 0", _is_positive, None)
    seed: int = field(default=None, converter=_seed)
    rtol: float = _number("rtol", "a number from 1e-15 to 0.01", lambda x: 1e-15 <= x <= 0.01, 1e-9)
    atol: float = _number("atol", "a number, 0 or more", lambda x: 0 <= x < math.inf, 1e-12)
    method: str | None = None
    step: float | None = _number("step", "a number above 0", _is_positive, None)
    log: bool = True
    stop: Any = None
    record: str | Iterable[str] | None = None
    max_cascade: int | None = _number("max_cascade", "a whole number above 0", _is_count, None)
    max_entities: int = _number("max_entities", "a whole number above 0", _is_count, MOST_ENTITIES)
    progress: Callable[[float], object] | None = None

    def __attrs_post_init__(self) -> None:
        if self.method is not None and self.method not in METHODS:
            advice = suggestion(str(self.method).lower(), METHODS)
            raise ValueError(f"There is no method {self.method!r}. {advice}")

    def clock(self, kind: spec.Specification) -> Clock:
        """The root's. Its own method and step hold unless the run gives others."""
        is_fixed = (self.method or kind.method) in FIXED_METHODS
        if self.method in FIXED_METHODS and (self.step or kind.step) is None:
            raise ValueError(f"method='{self.method}' needs step=, the length of its fixed step.")
        if self.step is not None and not is_fixed:
            raise ValueError(
                "step= is for method='euler' or 'rk4'; other methods choose their own steps. "
                "For the interval between samples, write dt=."
            )
        return root_clock(kind, self.method, self.step)

    @property
    def resolution(self) -> float:
        """Ten to the number of decimals that times near the start can hold; 0 if all do."""
        if not self.start:
            return 0.0
        return 10.0 ** min(22, math.floor(-math.log10(4 * math.ulp(self.start))))

    @property
    def max_values(self) -> int:
        return min(MOST_VALUES, self.max_memory // 32)

    @property
    def max_memory(self) -> int:
        return _memory() // 2


def read_options(settings: Settings, kind: spec.Specification) -> Options:
    """What they leave out, or give as None, the model may state."""
    for name in settings:
        if name not in Settings.__annotations__:
            raise TypeError(
                f"A run has no option '{name}'. {suggestion(name, Settings.__annotations__)} "
                "A model's own values are set on the model: Kind(name=value)."
            )
    if kind.start is None and settings.get("start") is None:
        _warn_of_other_starts(kind)
    stated: dict[str, Any] = {"start": kind.start or 0.0, "dt": kind.dt}
    given: dict[str, Any] = {
        name: v for name, v in settings.items() if v is not None or name not in stated
    }
    return Options(**stated | given)


def _warn_of_other_starts(kind: spec.Specification) -> None:
    for path, inner in ((p, c) for p, c in kind.descendants() if c.kind.start):
        warn(
            f"'{'.'.join(path)}' starts at {inner.kind.start:g} when it runs alone, but here at 0, "
            f"with its network. Say which is meant: class {kind.name}(..., start=...).",
            inner.location,
        )


@functools.cache
def _memory() -> int:
    """The bytes that this process may have, as far as the system says."""
    if sys.platform == "win32":
        return 8 << 30
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0] // 2)  # libraries map much of it
    try:
        with open("/sys/fs/cgroup/memory.max") as container:
            limits.append(int(container.read()))
    except (OSError, ValueError):
        pass
    return min(limit for limit in limits if limit > 0)


def round_interval(span: float) -> float:
    """1, 2 or 5 times a power of ten, for 200 to 500 samples."""
    if not 0 < span < math.inf:
        return 1.0
    exponent = math.floor(math.log10(span / 200))
    steps = [float(f"{digit}e{exponent}") for digit in (1, 2, 5, 10)]
    return max((step for step in steps if step <= span / 200 * (1 + 1e-9)), default=steps[0])
