"""A model on its way from a file to a class: one cell for each value, defined when first needed."""

import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Literal, NamedTuple, TypeVar

from attrs import define, field

from habm.formalism import terms
from habm.formalism.bodies import RESERVED
from habm.formalism.errors import Location, ModelError, warn
from habm.formalism.expressions import Formula, Value, number
from habm.formalism.terms import Term
from habm.importers.equations import limits
from habm.importers.equations.arithmetic import constant, evaluate
from habm.importers.equations.tables import Table

T = TypeVar("T")

# A "table" has no value of its own. One that is "held" is worked out where each step begins.
Sort = Literal["param", "input", "aux", "flow", "stock", "held", "table"]


class Lag(NamedTuple):
    """A block of the library, which counts as a stock."""

    block: Any
    part: str  # that gives its value
    signal: Formula
    time: Formula
    order: int


@define(eq=False)
class Cell:
    name: str
    title: str  # the variable of the file that it is, or is a part of
    location: Location
    label: str | None = None  # None for a part, which stays out of the results
    unit: str | None = None
    doc: str | None = None
    sort: Sort = "aux"
    value: Formula = constant(0)  # of a stock, the initial one
    at_start: Formula | None = None  # what initial values read in its place
    table: Table | None = None
    lag: Lag | None = None
    pipes: list[tuple[int, Formula]] = field(factory=list)  # what fills (1) and drains (-1) a stock
    source: "Cell | None" = None
    target: "Cell | None" = None
    is_non_negative: bool = False
    is_constant: bool = False  # a param that the file gives as a number
    holds_result: bool = False  # whether a function has made it its stock or its param
    is_rejected: Formula | None = None  # whether a draw must be made again
    pending: Callable[[], None] | None = None  # defines it

    @property
    def mention(self) -> Formula:
        return Formula(terms.Name((f"{self.name}.{self.lag.part}" if self.lag else self.name,)))

    @property
    def formulas(self) -> list[Formula]:
        rest = [self.lag.signal, self.lag.time] if self.lag else [rate for _, rate in self.pipes]
        return [self.value, *rest, *([] if self.at_start is None else [self.at_start])]

    def mistake(self, problem: str) -> ModelError:
        return ModelError(f"'{self.title}' {problem}", self.location)

    def warn(self, problem: str) -> None:
        warn(f"'{self.title}' {problem}", self.location)


def snake_case(text: str) -> str:
    """``Birth Rate[north]`` becomes ``birth_rate_north``."""
    letters = unicodedata.normalize("NFKC", text.lower())
    words = "".join(letter if f"_{letter}".isidentifier() else "_" for letter in letters)
    name = unicodedata.normalize("NFKC", re.sub("_+", "_", words).strip("_"))
    if not name.isidentifier():
        return f"variable_{name}".rstrip("_")
    return f"{name}_" if keyword.iskeyword(name) or name in RESERVED else name


class Draft:
    start: float = 0
    until: float = 0
    save_interval: float
    method: str = "euler"
    time_unit: str | None = None
    doc: str | None = None
    final_time: Cell | None = None  # if the run itself decides when to end

    def __init__(self, location: Location) -> None:
        self.location = location
        self.cells: dict[str, Cell] = {}
        self.afterwards: list[Callable[[], None]] = []  # for when every cell is defined
        self._unlisted = 0
        self._step: float | None = None
        self._owners: dict[str, str] = {}  # identifiers that are kept for a label
        self._last_suffix: dict[str, int] = {}
        self._shared: dict[Hashable, Any] = {}
        self._open: set[Cell] = set()  # those that are being defined

    def reserve(self, label: str) -> None:
        """Keep its identifier for a variable, so that ``x[a]`` does not take that of ``x_a``."""
        if (name := snake_case(label)) == label or name not in self._owners:
            self._owners[name] = label

    def require_room(self, count: int, title: str, location: Location) -> None:
        if len(self.cells) + self._unlisted + count > limits.CELLS:
            raise ModelError(
                f"With '{title}' the model has more than {limits.CELLS:,} values, which is the "
                "limit. For many parts of one kind, write a Population.",
                location,
            )

    def take_room(self, count: int, title: str, location: Location) -> None:
        """For what is no cell: modules, macros and the parts of blocks."""
        self.require_room(count, title, location)
        self._unlisted += count

    def variable(self, label: str, location: Location) -> Cell:
        return self._add(Cell(snake_case(label), label, location, label))

    def part(self, owner: Cell, role: str, sort: Sort = "aux", value: Value = 0) -> Cell:
        name = f"_{owner.name.strip('_')[:60]}_{snake_case(role).rstrip('_')}"
        return self._add(Cell(name, owner.title, owner.location, sort=sort, value=number(value)))

    def pipe(self, stock: Cell, role: str, rate: Formula) -> Cell:
        """A flow that the file gave no name. It is seen wherever its stock is."""
        if stock.label is None:
            return self.part(stock, role, "flow", rate)
        return self._add(
            Cell(f"{stock.name}_{role}", stock.title, stock.location, sort="flow", value=rate)
        )

    def _add(self, cell: Cell) -> Cell:
        self.require_room(1, cell.title, cell.location)
        stem = cell.name
        while cell.name in self.cells or self._owners.get(cell.name, cell.label) != cell.label:
            self._last_suffix[stem] = self._last_suffix.get(stem, 1) + 1
            cell.name = f"{stem}_{self._last_suffix[stem]}"
        self.cells[cell.name] = cell
        return cell

    def shared(self, key: Hashable, make: Callable[[], T]) -> T:
        """What all the cells of an array need is made once."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]  # type: ignore[no-any-return]

    def defined(self, cell: Cell) -> Cell:
        if cell in self._open:
            raise cell.mistake("is needed before the run begins, and depends on itself.")
        if cell.pending:
            self._open.add(cell)
            cell.pending()
            self._open.remove(cell)
            cell.pending = None
        return cell

    def define_all(self) -> None:
        while pending := [cell for cell in self.cells.values() if cell.pending]:
            for cell in pending:
                self.defined(cell)

    def mentioned(self, term: Term) -> Cell | None:
        return self.cells[term.value[0].partition(".")[0]] if isinstance(term, terms.Name) else None

    def read_by(self, value: Formula) -> Iterator[Cell]:
        """The cells that it reads as they are now, and not through a delay."""
        return filter(None, map(self.mentioned, terms.walk(value._term, skip=terms.Delayed)))

    def varies(self, value: Formula, with_time: bool = True) -> bool:
        """Without ``with_time``, what follows from the time alone does not count."""
        seen, values = set(), [value]
        while values:
            for term in terms.walk(values.pop()._term):
                if (with_time and term == terms.NOW) or isinstance(term, terms.Delayed):
                    return True
                if (cell := self.mentioned(term)) and cell not in seen:
                    seen.add(cell)
                    if cell in self._open or self.defined(cell).sort in ("stock", "held", "input"):
                        return True
                    if cell.at_start is not None:
                        return True
                    values += [cell.value] if cell.sort in ("aux", "flow") else []
        return False

    def before_run(self, value: Formula, time: Any = None, fixes: bool = True) -> Any:
        """Its value at the start, or at the times given.

        If it ``fixes`` them, the constants that it reads become auxiliaries, since setting one
        later would come too late.
        """
        known: dict[Cell, Any] = {}

        def other(term: Term) -> Any:
            if term == terms.NOW:
                return self.start if time is None else time
            if isinstance(term, terms.Delayed):
                return evaluate(Formula(term.args[2]), other)
            if (cell := self.mentioned(term)) is None or cell in self._open:
                return math.nan  # a random draw, or a cell that is still being defined
            if cell not in known:
                known[cell] = math.nan  # which is what a loop comes to
                self.defined(cell)
                known[cell] = evaluate(
                    cell.value if cell.at_start is None else cell.at_start, other
                )
                if fixes and cell.is_constant:
                    cell.sort = "aux"
            return known[cell]

        return evaluate(value, other)

    def first_value(self, cell: Cell) -> float:
        if not math.isfinite(value := float(self.before_run(cell.mention))):
            raise cell.mistake("has no finite value at the start.")
        return value

    def save_as_often_as(self, interval: Cell) -> None:
        """For Vensim's SAVEPER. If that changes, each step is saved."""
        wanted = 0 if self.varies(interval.mention) else self.first_value(interval)
        self.save_interval = max(wanted, self.step)

    @property
    def step(self) -> float:
        if self._step is None:
            raise ModelError(
                "The start or the time step is computed with a function that needs the time step. "
                "Give it as a number.",
                self.location,
            )
        return self._step

    @step.setter
    def step(self, step: float) -> None:
        if not 0 < step < math.inf:
            raise ModelError(f"The time step is {step:g}. It must be above 0.", self.location)
        self._step = step
