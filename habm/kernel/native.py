"""What the kernel needs from the machine, in Python. `native.pxi` gives the same in C.

The two must agree bit for bit, so the arithmetic here follows C: it gives NaN or infinity where
Python would raise.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
import numpy.typing as npt

T = TypeVar("T")

Small: TypeAlias = int  # 32 bits in C, where memory per entity counts
Host: TypeAlias = Any  # the Python side of a simulation: see `ask_host`

NULL: Any = None  # no record
EMPTY: Any = ()  # an array of no items
INFINITY = math.inf
NAN = math.nan

atan, isfinite, isnan, tanh = math.atan, math.isfinite, math.isnan, math.tanh


def inline(function: T) -> T:
    """Have the C compiler copy this function into its callers."""
    return function


def per_island(function: T) -> T:
    """Compile this, and what it calls, a second time for an `island` that has just one lane."""
    return function


class Memory:
    """All that one simulation allocates. In C it is released as a whole."""

    used = 0  # bytes, roughly


def open_memory() -> Memory:
    return Memory()


def close_memory(memory: Memory) -> None:
    memory.used = 0


def new(memory: Memory, record: type[T]) -> T:
    """A record whose fields are all zero."""
    memory.used += 400
    return record()


def array(memory: Memory, item: type[T], length: int) -> list[T]:
    """An array of zeros, or of `NULL`."""
    memory.used += 56 + 16 * length
    zero: Any = item() if item in (int, float) else EMPTY if hasattr(item, "__origin__") else NULL
    return [zero] * length


def grown(memory: Memory, item: type[T], old: list[T], length: int) -> list[T]:
    """A longer array that starts with the old one, which must not be used again."""
    return [*old, *array(memory, item, length - len(old))]


def load(memory: Memory, copies: dict[int, Any], record: type[T], original: T) -> T:
    """This simulation's own copy of a record of the program, and of all that it refers to."""
    unfilled: list[tuple[Any, Any]] = []

    def copy_of(value: Any) -> Any:
        if isinstance(value, list | np.ndarray):
            return value.tolist() if isinstance(value, np.ndarray) else [copy_of(v) for v in value]
        if not hasattr(value, "__dataclass_fields__"):
            return value
        if id(value) not in copies:
            copies[id(value)] = (
                type(value)(),
                value,
            )  # the original is held, so its id stays its own
            unfilled.append(copies[id(value)])
        return copies[id(value)][0]

    result: T = copy_of(original)
    while unfilled:
        copy, source = unfilled.pop()
        for name in source.__dataclass_fields__:
            setattr(copy, name, copy_of(getattr(source, name)))
    return result


def rarely() -> None:
    """Tell the C compiler that this branch is seldom taken, so that it keeps it out of the way."""


def prefetch(record: object) -> None:
    """Have the processor fetch a record that will soon be needed. It may be NULL."""


def prefetch_home(home: object) -> None:
    """The same for a home and its first cells, which are allocated together."""


def prefetch_item(items: object, position: int) -> None:
    """The same for the items of an array from this position."""


def prefetch_span(start: object, items: int) -> None:
    """The same for a record or an array, and what follows it, up to the size of so many items."""


def to_numpy(values: list[float], length: int) -> npt.NDArray[np.float64]:
    return np.array(values[:length], dtype=float)


def from_numpy(values: list[float], source: npt.NDArray[np.float64]) -> None:
    if len(source):
        values[: len(source)] = source.tolist()


def hold_host(host: Any) -> Host:
    return host


def host_of(host: Host) -> Any:
    return host


def ask_host(host: Host, request: int, subject: int, ref: float) -> float:
    """Call Python. If that raises, the exception is left in ``host.error`` and NaN returned."""
    try:
        return float(host.answer(request, subject, ref))
    except BaseException as error:
        host.error = error
        return NAN


def host_failed(host: Host) -> bool:
    return host.error is not None


def _signed(bits: int) -> int:
    return (bits + 2**63) % 2**64 - 2**63


def scramble(a: int, b: int) -> int:
    """64 well-mixed bits from two numbers, by the output function of SplitMix64."""
    z = (a + b * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return _signed(z ^ z >> 31)


def next_state(state: int) -> int:
    return _signed(state + 0x9E3779B97F4A7C15)


def bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


def divide(a: float, b: float) -> float:
    """``a / b`` where b may be zero."""
    if b:
        return a / b
    return NAN if a == 0 or a != a else math.copysign(INFINITY, a) * math.copysign(1.0, b)


def _as_in_c(function: Callable[..., float], fallback: Callable[..., Any]) -> Callable[..., float]:
    def call(*arguments: float) -> float:
        try:
            return float(function(*arguments))
        except (ValueError, OverflowError):
            with np.errstate(all="ignore"):
                return float(fallback(*arguments))

    return call


exp, log, log1p = (
    _as_in_c(math.exp, np.exp),
    _as_in_c(math.log, np.log),
    _as_in_c(math.log1p, np.log1p),
)
sin, cos, tan = _as_in_c(math.sin, np.sin), _as_in_c(math.cos, np.cos), _as_in_c(math.tan, np.tan)
sqrt, power = _as_in_c(math.sqrt, np.sqrt), _as_in_c(math.pow, np.power)
floor, fmod = _as_in_c(math.floor, np.floor), _as_in_c(math.fmod, np.fmod)
