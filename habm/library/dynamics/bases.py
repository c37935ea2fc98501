"""What the blocks of system dynamics share."""

import math
from types import FunctionType

from habm.formalism import terms
from habm.formalism.events import Becomes
from habm.formalism.expressions import Expr, Formula, Value, describe_value, number
from habm.formalism.modes import On
from habm.formalism.terms import Term
from habm.formalism.variables import Param, Stock
from habm.library.parts import LibraryBlock, is_fixed, is_number

HIGHEST_ORDER = 1000


class Timed(LibraryBlock):
    """A block that takes some time over what it is given."""

    def __init__(self, time: Value, /, **settings: Value) -> None:
        self._show({**settings, "time": time})
        self._given_time = time

    def _duration(self) -> Value:
        """Its time. A plain number becomes a param, so that a copy or a sweep can set it."""
        time = self._given_time
        if is_number(time):
            if not 0 < float(time) < math.inf:
                raise self.mistake(f"has a time of {time:g}. It must be finite, and above 0.")
            time = self.time = Param(time)
        elif not isinstance(time, Expr | FunctionType):
            raise self.mistake(
                f"needs a number or an expression for its time, not {describe_value(time)}."
            )
        self._time = Param(time, range=(0, None))
        if not is_fixed(time):  # the stock refuses the reset, with this block's line
            self._new_time = Stock(0, non_negative=True)
            self._negative_time = On(Becomes(number(time) < 0), reset={self._new_time: time})
        return number(time)

    def _stages(self, order: Value) -> range:
        if not is_number(order) or order not in range(1, HIGHEST_ORDER + 1):
            raise self.mistake(
                f"needs a whole number from 1 to {HIGHEST_ORDER:,} for its order, not "
                f"{describe_value(order)}."
            )
        return range(1, round(float(order)) + 1)


class Valued(LibraryBlock, Formula):
    """A block that can stand in an expression, for the part that it names in ``_stands_for``."""

    _stands_for = "value"
    _depth, _size = 0, 1

    @property
    def _term(self) -> Term:
        return terms.Mention(getattr(self, self._stands_for))
