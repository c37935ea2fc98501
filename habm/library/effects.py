"""What an edge of a block does, put together from the shares of several blocks."""

from collections.abc import Callable
from typing import Any, TypeAlias

from attrs import frozen

from habm.formalism.expressions import Value
from habm.formalism.functions import where

Change: TypeAlias = tuple[Any, Callable[[Any], Value]]  # a variable, and its new value from its old


@frozen(eq=False)
class Effect:
    """The labels of an edge. Changes to one variable are made one after the other."""

    changes: tuple[Change, ...] = ()
    out: tuple[Value, ...] = ()
    do: tuple[Value, ...] = ()

    def __add__(self, other: "Effect") -> "Effect":
        return Effect(self.changes + other.changes, self.out + other.out, self.do + other.do)

    def only_if(self, condition: Value) -> "Effect":
        """For an effect that has nothing but changes."""

        def chosen(new: Callable[[Any], Value]) -> Callable[[Any], Value]:
            return lambda old: where(condition, new(old), old)

        return Effect(tuple((variable, chosen(new)) for variable, new in self.changes))

    def labels(self) -> dict[str, Any]:
        reset: dict[Any, Value] = {}
        for variable, new in self.changes:
            reset[variable] = new(reset.get(variable, variable))
        return {"reset": reset, "out": list(self.out), "do": list(self.do)}


NOTHING = Effect()


def change(variable: Value, new: Callable[[Any], Value]) -> Effect:
    return Effect(((variable, new),))


def assign(variable: Value, value: Value) -> Effect:
    return change(variable, lambda _: value)


def put(queue: Value, item: Value, key: Value = 0) -> Effect:
    return change(queue, lambda old: old.plus(item, key))


def take(item: Value, *queues: Value) -> Effect:
    return sum((change(queue, lambda old: old.without(item)) for queue in queues), NOTHING)


def take_first(queue: Value) -> Effect:
    return change(queue, lambda old: old.rest)


def add(counter: Value, amount: Value = 1) -> Effect:
    return change(counter, lambda old: old + amount)
