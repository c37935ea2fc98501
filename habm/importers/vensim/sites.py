"""What the names and subscripts in an equation mean, for one cell of its variable."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from habm.formalism.errors import suggestion
from habm.formalism.expressions import Formula
from habm.formalism.functions import now
from habm.importers.equations import limits
from habm.importers.equations.arithmetic import NOT_AVAILABLE, constant, vensim_quotient_or
from habm.importers.equations.draft import Cell
from habm.importers.equations.neighbours import label_key
from habm.importers.equations.sites import Site
from habm.importers.equations.syntax import (
    Call,
    Each,
    Listed,
    Name,
    Node,
    key_of,
    unquoted,
    walk,
)
from habm.importers.equations.tables import Reading, Table
from habm.importers.vensim.external import sort_read
from habm.importers.vensim.file import Section
from habm.importers.vensim.grammar import Equation
from habm.importers.vensim.scopes import Index, Scope

_READINGS: Mapping[str | None, Reading] = {
    "hold backward": "backward", "look forward": "forward", "raw": "raw",
}  # fmt: skip
_REDUCTIONS = ("sum", "prod", "vmin", "vmax", "vector select")


def _is_reduction(node: Node) -> bool:
    return isinstance(node, Call) and node.function.key in _REDUCTIONS


class VensimSite(Site):
    def __init__(
        self, scope: Scope, cell: Cell, equation: Node, copies: int, bound: Mapping[str, str]
    ) -> None:
        super().__init__(scope.context.draft, cell, equation, copies)
        self.scope, self.ranges, self.functions = (
            scope,
            scope.context.ranges,
            scope.context.functions,
        )
        self.bound = bound  # the element of each range on the left
        self.summed: Mapping[str, str] = {}  # and of each that is marked with '!'

    def fill(self, equation: Equation, position: int) -> None:
        """``position`` is that of the cell among those of its equation."""
        cell, right, sources = self.cell, equation.right, self.scope.context.sources
        read, subject = sort_read(right), f"'{cell.title}'"
        reading = _READINGS.get(equation.reading, "linear")
        if read == "constants":
            shape = [len(self.ranges.elements[key]) for key in self.bound]
            self.equation = sources.constants(right, shape, position, subject, cell.location)
        elif read:
            series = sources.series(right, position, subject, cell.location)
            if read == "data":
                return self.hold(series.read_as(reading))
            cell.sort, cell.table = "table", series
            return None
        elif equation.sort == "table":
            cell.sort, cell.table = "table", self.points(right)
            return None
        elif right is None:
            if exported := sources.exported(label_key(cell.title)):
                return self.hold(exported.read_as(reading))
            cell.sort, cell.value = "input", constant(NOT_AVAILABLE)
            return self.scope.context.lacking.add(cell)
        elif isinstance(right, Listed):
            if len(right.items) != self.copies:
                raise self.mistake(
                    f"is one of {self.copies} cells, but there are {len(right.items)} numbers."
                )
            self.equation = right.items[position]
        self.define()
        if equation.sort == "data":
            self._resample(reading)
        return None

    def hold(self, data: Table) -> None:
        self.cell.table, self.cell.value = data, data.in_time(now, self.draft.step)

    def _resample(self, reading: Reading) -> None:
        """A data equation is worked out at the times of its data, and interpolated between them."""
        cell = self.cell
        tables = [self.draft.defined(each).table for each in self.draft.read_by(cell.value)]
        if cell.table:
            self.hold(cell.table.read_as(reading))
        elif times := sorted({time for table in tables if table for time in table.xs}):
            values = self.draft.before_run(cell.value, np.array(times)) + np.zeros(len(times))
            if not np.isfinite(values).all():
                raise self.mistake("has no finite value at one of the times of its data.")
            points = [
                (t, y) for t, y in zip(times, values.tolist(), strict=True) if y != NOT_AVAILABLE
            ]
            self.hold(Table.of(points, reading))

    def points(self, node: Node) -> Table:
        """Pairs in brackets, or all the x and then all the y."""
        items = node.items if isinstance(node, Listed) else ()
        if all(isinstance(item, Listed) and len(item.items) == 2 for item in items):
            items = tuple(item.items[side] for side in (0, 1) for item in items)
        if not items or len(items) % 2 or not all(isinstance(item, float) for item in items):
            raise self.mistake("has a lookup that is not made of pairs of numbers.")
        return Table.of(zip(items[: len(items) // 2], items[len(items) // 2 :], strict=True))

    def name(self, node: Name) -> Formula:
        scope, key, ranges = self.scope, node.key, self.ranges
        if scope.caller and key in scope.arguments:
            self.refuse_subscripts(node)
            caller, argument = scope.caller, scope.arguments[key]
            return self.draft.shared(
                (scope, key), lambda: caller.named(key, caller.value(argument))
            )
        if self.cells_of(node) is not None:
            return self.cell_of(node).mention
        if key.removesuffix("$").strip() == "time":
            return now
        if key in ranges.titles or key in ranges.elements:
            return self._numbered(node, key)
        return self.cell_of(node).mention  # which refuses the name

    def marked(self, node: Each) -> Formula:
        return self._numbered(node, key_of(node.range or ""))

    def _numbered(self, subscript: Name | Each, key: str) -> Formula:
        """As a number, an element is its place in the longest range that holds it, from 1."""
        return constant(self.ranges.position(self._element(subscript), self.ranges.family(key)) + 1)

    def quotient_or_zero(self, a: Formula, b: Formula) -> Formula:
        return vensim_quotient_or(a, b)

    def cells_of(self, node: Name) -> dict[Index, Cell] | None:
        """In a macro, a name that ends with $ is the model's."""
        if node.key in self.scope.variables or not self.scope.caller:
            return self.scope.variables.get(node.key)
        return self.scope.root.variables.get(node.key.removesuffix("$").strip())

    def cell_of(self, node: Node, index: Index | None = None) -> Cell:
        if not isinstance(node, Name):
            raise self.mistake(f"gives {self.function} an expression where it needs a variable.")
        if self.scope.caller and node.key in self.scope.arguments:
            self.refuse_subscripts(node)
            return self.scope.caller.cell_of(self.scope.arguments[node.key])
        if (cells := self.cells_of(node)) is None:
            raise self.mistake(
                f"reads '{unquoted(node.text)}', which has no equation. "
                f"{suggestion(node.key, self.scope.variables)}"
            )
        index = self.index(node) if index is None else index
        if index not in cells:
            raise self.mistake(f"reads '{self.scope.label(node, index)}', which has no equation.")
        return cells[index]

    def index(self, node: Name) -> Index:
        return tuple(map(self._element, node.subscripts))

    def _element(self, subscript: Name | Each) -> str:
        if isinstance(subscript, Each):
            if (element := self.summed.get(key_of(subscript.range or ""))) is None:
                raise self.mistake(f"has '{subscript.range}!' outside a function such as SUM.")
            return element
        if subscript.key not in self.ranges.elements:
            if subscript.key not in self.ranges.titles:
                raise self.mistake(f"has the subscript '{subscript.text}', which no range defines.")
            return subscript.key
        if (element := self.ranges.element_for(subscript.key, self.bound)) is None:
            raise self.mistake(
                f"has the range '{subscript.text}' on the right, but neither that nor one that it "
                "is mapped to on the left."
            )
        return element

    def axis(self, node: Node, which: int = -1) -> Sequence[str]:
        """The elements along one subscript of a variable."""
        self.cell_of(node)
        if len(node.subscripts) < -which:
            raise self.mistake(
                f"gives {self.function} '{node.text}', which has too few subscripts."
            )
        key = getattr(node.subscripts[which], "key", None)
        if key in self.ranges.elements:
            return self.ranges.elements[key]
        return self.ranges.elements[self.ranges.family(self.index(node)[which])]

    def row(self, node: Node) -> tuple[list[Cell], int]:
        """The cells along its last subscript, and which of them it names."""
        axis, index = self.axis(node), self.index(node)
        self.repeated(len(axis))
        return [self.cell_of(node, (*index[:-1], each)) for each in axis], axis.index(index[-1])

    def table(self, node: Node) -> Table:
        if isinstance(node, Listed):
            return self.points(node)
        cell = self.draft.defined(self.cell_of(node))
        if cell.table is None:
            raise self.mistake(f"uses '{cell.title}' as a lookup or as data, but it is neither.")
        return cell.table

    def own_function(self, node: Call) -> Formula | None:
        key, scope = node.function.key, self.scope
        if key in scope.context.macros:
            return self._macro(scope.context.macros[key], node)
        if len(node.arguments) == 1 and (key in scope.arguments or self.cells_of(node.function)):
            if (
                key not in self.functions
                or node.function.subscripts
                or self._is_table(node.function)
            ):
                return self.table(node.function).at(self.value(node.arguments[0]))
        if node.outputs and key != "delayp":
            raise self.mistake(f"gives {node.function.text} outputs after ':', but it is no macro.")
        return None

    def _is_table(self, node: Name) -> bool:
        cell = (self.cells_of(node) or {}).get(())
        return (
            cell is not None and cell is not self.cell and self.draft.defined(cell).sort == "table"
        )

    def _macro(self, macro: Section, node: Call) -> Formula:
        assert macro.heading
        heading, title = macro.heading, node.function.text
        given, wanted = ((len(call.arguments), len(call.outputs)) for call in (node, heading))
        if given != wanted:
            raise self.mistake(f"does not give the macro {title} the arguments that it takes.")
        if self.scope.depth >= limits.MODULE_DEPTH:
            raise self.mistake(
                f"calls macros more than {limits.MODULE_DEPTH} deep, which is the limit."
            )
        scope = Scope(self.scope.context, self)
        scope.arguments = {
            name.key: a for name, a in zip(heading.arguments, node.arguments, strict=True)
        }
        scope.declare(macro.equations)
        inside = VensimSite(scope, self.cell, None, self.copies, self.bound)
        for output, inner in zip(node.outputs, heading.outputs, strict=True):
            self.output(output).value = inside.name(inner)
        return inside.name(heading.function)

    def output(self, node: Name) -> Cell:
        """One without subscripts has those of the left."""
        cells = self.scope.variables[node.key]
        if node.subscripts or () in cells:
            return self.cell_of(node)
        own = next(each for each in self.scope.variables.values() if self.cell in each.values())
        return next(cells[index] for index, cell in own.items() if cell is self.cell)

    def each(self, *nodes: Node) -> Iterator[Self]:
        marks = [node for node, _ in walk(*nodes, skip=_is_reduction) if isinstance(node, Each)]
        keys = {key_of(mark.range or ""): mark.range for mark in marks}
        for key, title in keys.items():
            if key not in self.ranges.elements:
                raise self.mistake(f"has '{title}!', but that is no range.")
        axes = [self.ranges.elements[key] for key in keys]
        site = self.repeated(math.prod(map(len, axes)))
        for index in itertools.product(*axes):
            site = site.repeated(1)
            site.summed = {**self.summed, **dict(zip(keys, index, strict=True))}
            yield site
