"""What the names and subscripts in an equation mean, for one cell of its variable."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

from habm.formalism.errors import suggestion
from habm.formalism.expressions import Formula
from habm.importers.equations.arithmetic import (
    OPERATORS,
    constant,
    item_at,
    plain,
    quotient_or,
    remainder,
    vensim_quotient_or,
)
from habm.importers.equations.draft import Cell
from habm.importers.equations.sites import Site
from habm.importers.equations.syntax import Call, Each, Name, Node, Position, Span, walk
from habm.importers.equations.tables import Table
from habm.importers.xmile.document import Element
from habm.importers.xmile.names import Dimension, key, path_of, title_of
from habm.importers.xmile.scopes import Index, Scope, Variable

_REDUCTIONS = ("sum", "prod", "mean", "stddev", "size", "rank", "min", "max", "vmin", "vmax")
_VENSIM_OPERATORS = {**OPERATORS, "mod": remainder}


class _Loop(NamedTuple):
    """What a sum runs over. Two that are equal run in step."""

    dimension: Dimension
    positions: Sequence[int]
    occurrence: int  # in one reference, which may have a dimension twice


def _is_reduction(node: Node) -> bool:
    """With more arguments, MIN and the like work cell by cell."""
    is_one = isinstance(node, Call) and node.function.key in _REDUCTIONS
    return is_one and (len(node.arguments) == 1 or node.function.key == "rank")


class XmileSite(Site):
    def __init__(
        self, scope: Scope, cell: Cell, bound: Sequence[tuple[Dimension, int]], copies: int
    ) -> None:
        super().__init__(scope.context.draft, cell, None, copies)
        self.scope, self.functions = scope, scope.context.functions
        self.operators = _VENSIM_OPERATORS if scope.context.dialect == "vensim" else OPERATORS
        self.bound = bound  # the cell's own place in each of its dimensions
        self.summed: Mapping[_Loop, int] = {}

    @classmethod
    def of(cls, variable: Variable, index: Index) -> Self:
        bound = list(zip(variable.dimensions, index, strict=True))
        return cls(variable.scope, variable.cells[index], bound, len(variable.cells))

    def given(self, element: Element) -> Formula:
        return self.value(self.scope.context.parse(element, self.cell.title))

    def name(self, node: Name) -> Formula:
        scope, name = self.scope, key(node.text)
        if name in scope.arguments:
            self.refuse_subscripts(node)
            return scope.arguments[name]
        if variable := scope.find(node.text):
            return self.read(variable, node)
        if name == "self":
            return self.cell.mention
        if (position := self._position_named(node)) is not None:
            return constant(position + 1)
        if name in self.functions:
            return self.value(Call(node, ()))
        raise self.mistake(
            f"reads '{title_of(node.text)}', which is not defined. "
            f"{suggestion(name, scope.variables)}"
        )

    def quotient_or_zero(self, a: Formula, b: Formula) -> Formula:
        return (vensim_quotient_or if self.scope.context.dialect == "vensim" else quotient_or)(a, b)

    def _position_named(self, node: Name) -> int | None:
        """A dimension stands for the number of the element at hand, and an element for its own."""
        dimensions, path = self.scope.context.dimensions, path_of(node.text)
        if dimension := dimensions.get(path[0]):
            return dimension.find(path[1]) if path[1:] else self._current(dimension, 0)
        found = {each.positions.get(path[0]) for each in dimensions.values()} - {None}
        own = {each.positions.get(path[0]) for each, _ in self.bound} - {None}
        return (own or found).pop() if len(own or found) == 1 and not path[1:] else None

    def read(self, variable: Variable, node: Name) -> Formula:
        return self._among(variable, self._index(variable, node), ())

    def _among(self, variable: Variable, rest: Sequence[int | Formula], index: Index) -> Formula:
        """A subscript outside the array gives 0, as XMILE says."""
        if not rest:
            return variable.cells[index].mention if index in variable.cells else constant(0)
        if isinstance(rest[0], int):
            return self._among(variable, rest[1:], (*index, rest[0]))
        size = len(variable.dimensions[len(index)])
        site = self.repeated(size)
        return item_at(
            rest[0], [site._among(variable, rest[1:], (*index, n)) for n in range(size)], 0
        )

    def _visible(self, node: Name) -> Variable | None:
        """A macro may call the graphical functions of the model too."""
        found = self.scope.find(node.text)
        return self.scope.root.find(node.text) if self.scope.owner and not found else found

    def cell_of(self, node: Node) -> Cell:
        variable = self._visible(node) if isinstance(node, Name) else None
        index: Any = variable and tuple(self._index(variable, node))
        if (
            variable is None
            or not all(isinstance(n, int) for n in index)
            or index not in variable.cells
        ):
            raise self.mistake(f"must give {self.function} one variable, or one cell of an array.")
        return variable.cells[index]

    def _subscripts(self, variable: Variable, node: Name) -> list[tuple[Dimension, Node, int]]:
        """Each with its dimension, and how often that has come before. None is one left out."""
        dimensions = variable.dimensions
        if node.subscripts and len(node.subscripts) != len(dimensions):
            raise self.mistake(
                f"gives '{variable.title}' {len(node.subscripts)} subscripts, but it has "
                f"{len(dimensions)}."
            )
        pairs = list(zip(dimensions, node.subscripts or [None] * len(dimensions), strict=True))
        found, seen = [], Counter[object]()
        for own, subscript in reversed(pairs) if node.is_transposed else pairs:
            is_open = subscript is None or isinstance(subscript, Each | Span)
            sort = (is_open, own if is_open else self._dimension_in(subscript, own))
            found.append((own, subscript, seen[sort]))
            seen[sort] += 1
        return found[::-1] if node.is_transposed else found

    def _dimension_in(self, subscript: Node, own: Dimension) -> Dimension | None:
        """The dimension that a subscript names, if it does."""
        if (
            isinstance(subscript, Name)
            and not subscript.subscripts
            and own.find(subscript.text) is None
        ):
            return self.scope.context.dimensions.get(key(subscript.text))
        return None

    def _loop(self, own: Dimension, subscript: Node, occurrence: int) -> _Loop | None:
        """What this subscript would run over in a sum."""
        if isinstance(subscript, Name) and subscript.text.endswith(".*"):
            subscript = Each(subscript.text[:-2])
        if isinstance(subscript, Span):
            first, last = (self._position(own, end, 0) for end in (subscript.first, subscript.last))
            ends = [n if isinstance(n, int) else self.settled(n, "a range") for n in (first, last)]
            if not 0 <= ends[0] <= ends[1] < len(own):
                raise self.mistake(f"has a range of subscripts that is not within '{own.title}'.")
            return _Loop(own, range(int(ends[0]), int(ends[1]) + 1), occurrence)
        if isinstance(subscript, Each) and subscript.range:
            if (part := self.scope.context.dimensions.get(key(subscript.range))) is None:
                raise self.mistake(f"has the dimension '{subscript.range}', which is not defined.")
            return _Loop(part, range(len(part)), occurrence)
        if subscript is None or isinstance(subscript, Each):
            return _Loop(own, range(len(own)), occurrence)
        named = self._dimension_in(subscript, own)
        if named and self._current(named, occurrence, is_summed=False) is None:
            return _Loop(named, range(len(named)), occurrence)
        return None

    def _index(self, variable: Variable, node: Name) -> list[int | Formula]:
        index: list[int | Formula] = []
        for own, subscript, occurrence in self._subscripts(variable, node):
            if (loop := self._loop(own, subscript, occurrence)) is None:
                index.append(self._position(own, subscript, occurrence))
            elif loop in self.summed:
                index.append(self._translated(self.summed[loop], loop.dimension, own))
            elif isinstance(subscript, Each) and variable.dimensions.count(own) > 1:
                raise self.mistake(f"gives '{variable.title}' a * outside a function such as SUM.")
            elif (position := self._current(loop.dimension, occurrence)) is None or isinstance(
                subscript, Span
            ):
                raise self.mistake(
                    f"reads '{variable.title}' without saying which element of "
                    f"'{loop.dimension.title}'. Give a subscript, or use a function such as SUM."
                )
            else:
                index.append(self._translated(position, loop.dimension, own))
        return index

    def _current(self, dimension: Dimension, occurrence: int, is_summed: bool = True) -> int | None:
        """The position at hand in a dimension: that of the cell, or else that of a sum."""
        same = [position for each, position in self.bound if each is dimension]
        if same:
            return same[min(occurrence, len(same) - 1)]
        summed = [(loop.dimension, n) for loop, n in self.summed.items() if is_summed]
        alike = [
            self._translated(position, each, dimension)
            for each, position in (*self.bound, *summed)
            if each is dimension
            or (dimension.holds(each) and (is_summed or len(each) < len(dimension)))
        ]
        return alike[0] if len(alike) == 1 else None

    def _translated(self, position: int, origin: Dimension, own: Dimension) -> int:
        """By its label if it can be, or else by its number."""
        if origin is not own and own.holds(origin):
            return own.positions[key(origin.labels[position])]
        if len(origin) != len(own) and origin.is_named:
            if (found := own.positions.get(key(origin.labels[position]))) is not None:
                return found
            raise self.mistake(
                f"uses the dimension '{origin.title}' in the place of '{own.title}'."
            )
        return position

    def _position(self, own: Dimension, subscript: Node, occurrence: int) -> int | Formula:
        if isinstance(subscript, Position):
            if not 1 <= subscript.number <= len(self.bound):
                raise self.mistake(f"has @{subscript.number}, but not that many dimensions.")
            origin, position = self.bound[subscript.number - 1]
            return self._translated(position, origin, own)
        if isinstance(subscript, Name) and not subscript.subscripts:
            path, dimensions = path_of(subscript.text), self.scope.context.dimensions
            if (found := own.find(subscript.text)) is not None:
                return found
            if (
                len(path) == 2
                and path[0] in dimensions
                and (found := own.positions.get(path[1])) is not None
            ):
                return found
            if (named := self._dimension_in(subscript, own)) and (
                found := self._current(named, occurrence)
            ) is not None:
                return self._translated(found, named, own)
            if (
                len(path) == 1
                and not self.scope.find(subscript.text)
                and path[0] not in {*self.functions, *self.scope.arguments}
            ):
                raise self.mistake(
                    f"has the subscript '{subscript.text}', which is not in '{own.title}'."
                )
        value = self.named("subscript", self.value(subscript) - 1)
        return value if (known := plain(value)) is None else math.floor(known)

    def each(self, *nodes: Node) -> Iterator[Self]:
        groups = []
        for node, _ in walk(*nodes, skip=_is_reduction):
            if isinstance(node, Name) and (variable := self.scope.find(node.text)):
                found = (self._loop(*each) for each in self._subscripts(variable, node))
                groups.append([loop for loop in found if loop])
        loops = max(groups, key=len, default=[])
        if not all(set(group) <= set(loops) for group in groups):
            raise self.mistake(f"gives {self.function} arrays whose dimensions do not match.")
        if not loops and self.scope.context.dialect == "vensim":  # whose export drops the '!'
            raise self.mistake(
                f"does not say what {self.function} runs over. Write * for that subscript."
            )
        site = self.repeated(math.prod(len(loop.positions) for loop in loops))
        for index in itertools.product(*(loop.positions for loop in loops)):
            site = site.repeated(1)
            site.summed = dict(zip(loops, index, strict=True))
            yield site

    def table(self, node: Node) -> Table:
        cell = self.cell_of(node)
        if cell.table is None and self.draft.defined(cell).table is None:
            raise self.mistake(f"uses '{cell.title}' as a graphical function, but it has none.")
        assert cell.table
        return cell.table

    def own_function(self, node: Call) -> Formula | None:
        name = key(node.function.text)
        if len(path := path_of(node.function.text)) == 2 and path[0] in ("std", "isee"):
            return self.value(Call(Name(path[1]), node.arguments))
        for macro in self.scope.context.root.all("macro"):
            if key(macro.get("name")) in (name, path_of(node.function.text)[-1]):
                return self._macro(macro, node)
        if (variable := self._visible(node.function)) and len(node.arguments) == 1:
            element, cells = variable.element, variable.cells.values()
            if (
                name not in self.functions
                or element.tag == "gf"
                or (element.find("gf") and self.cell not in cells)
            ):
                return self.table(node.function).at(self.value(node.arguments[0]))
        return None

    def _macro(self, macro: Element, node: Call) -> Formula:
        title, parameters, result = macro.get("name"), list(macro.all("parm")), macro.find("eqn")
        if macro.find("sim_specs") or result is None:
            problem = "has <sim_specs> of its own" if result else "has no equation"
            raise self.mistake(
                f"calls the macro {title}, which {problem}. habm cannot import that."
            )
        missing = parameters[len(node.arguments) :]
        if len(node.arguments) > len(parameters) or not all(
            each.get("default") for each in missing
        ):
            raise self.mistake(f"does not give the macro {title} the arguments that it takes.")
        self.draft.take_room(1, self.cell.title, self.cell.location)
        scope = Scope(self.scope.context, macro, self.scope, owner=self.cell)
        inside = XmileSite(scope, self.cell, (), self.copies)
        for parameter, argument in zip(parameters, node.arguments, strict=False):
            scope.arguments[key(parameter.text)] = self.named(parameter.text, self.value(argument))
        for parameter in missing:
            default = Element("eqn", {}, parameter.location, pieces=[parameter.get("default")])
            scope.arguments[key(parameter.text)] = inside.given(default)
        return inside.given(result)
