"""The variables of a model or of one call of a macro."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from attrs import define, field

from habm.formalism.errors import ModelError
from habm.importers.equations.draft import Cell, Draft
from habm.importers.equations.sites import Function
from habm.importers.equations.syntax import Call, Each, Name, Node, unquoted, walk
from habm.importers.vensim.external import Sources
from habm.importers.vensim.file import Section
from habm.importers.vensim.grammar import Equation
from habm.importers.vensim.ranges import Ranges

if TYPE_CHECKING:
    from habm.importers.vensim.sites import VensimSite

Index = tuple[str, ...]


@define
class Context:
    """What all the scopes of a model share."""

    draft: Draft
    ranges: Ranges
    macros: Mapping[str, Section]
    sources: Sources
    functions: Mapping[str, Function]
    new_site: "type[VensimSite]"  # a site opens scopes in its turn, for the macros that it calls
    lacking: set[Cell] = field(factory=set)  # data for which there are no values


class Scope:
    def __init__(self, context: Context, caller: "VensimSite | None" = None) -> None:
        self.context, self.caller = context, caller
        self.root: Scope = caller.scope.root if caller else self
        self.depth: int = caller.scope.depth + 1 if caller else 0
        self.variables: dict[str, dict[Index, Cell]] = {}
        self.arguments: dict[str, Node] = {}  # of a macro, as its caller wrote them

    def declare(self, equations: Sequence[Equation]) -> None:
        equations = [each for each in equations if each.sort != "text"]
        for equation in equations:
            if not equation.left.subscripts and not self.caller:
                self.context.draft.reserve(unquoted(equation.left.text))
        for equation in equations:
            self._declare(equation)
        for equation in equations:  # only the last of an array's equations has these
            cells = self.variables[equation.left.key].values()
            for cell in cells if equation.unit or equation.doc else ():
                cell.unit, cell.doc = cell.unit or equation.unit, cell.doc or equation.doc

    def _declare(self, equation: Equation) -> None:
        draft, ranges, left = self.context.draft, self.context.ranges, equation.left
        axes = self._axes(left.subscripts, equation)
        exceptions = [[*map(set, self._axes(each, equation))] for each in equation.exceptions]
        keys = [subscript.key for subscript in left.subscripts]
        looped = [key for key in keys if key in ranges.elements]
        if len(set(looped)) < len(looped):
            raise _mistake(equation, "has one range twice on the left. Give it an alias with <->.")
        if any(len(exception) != len(axes) for exception in exceptions):
            raise _mistake(equation, "has an :EXCEPT: with another number of subscripts.")
        count = math.prod(map(len, axes))
        draft.require_room(count, unquoted(left.text), equation.location)
        outputs = [o for n, _ in walk(equation.right) if isinstance(n, Call) for o in n.outputs]
        self.variables.setdefault(left.key, {})
        for position, index in enumerate(itertools.product(*axes)):
            if any(all(map(set.__contains__, exception, index)) for exception in exceptions):
                continue
            cell = self._add(left, index, equation)
            bound = {key: each for key, each in zip(keys, index, strict=True) if key in looped}
            site = self.context.new_site(self, cell, equation.right, count, bound)
            cell.pending = functools.partial(site.fill, equation, position)
            for output in outputs:
                made = self._add(
                    output, site.index(output) if output.subscripts else index, equation
                )
                made.pending = functools.partial(_wait_for, draft, cell)

    def _axes(self, subscripts: Sequence[Node], equation: Equation) -> list[Sequence[str]]:
        ranges = self.context.ranges
        for each in subscripts:
            if isinstance(each, Each):
                raise _mistake(equation, "has a subscript with '!' on the left.")
            if each.key not in ranges.elements and each.key not in ranges.titles:
                raise _mistake(
                    equation, f"has the subscript '{each.text}', which no range defines."
                )
        return [ranges.elements.get(each.key, (each.key,)) for each in subscripts]

    def _add(self, name: Name, index: Index, equation: Equation) -> Cell:
        cells, label = self.variables.setdefault(name.key, {}), self.label(name, index)
        if index in cells or len(next(iter(cells), index)) != len(index):
            problem = "is defined twice" if index in cells else "has two numbers of subscripts"
            raise ModelError(f"'{label}' {problem}.", equation.location)
        if self.caller:
            cells[index] = self.caller.part(label, "aux")
        else:
            cells[index] = self.context.draft.variable(label, equation.location)
        return cells[index]

    def label(self, name: Name, index: Index) -> str:
        elements = ",".join(self.context.ranges.titles[element] for element in index)
        return unquoted(name.text) + (f"[{elements}]" if index else "")


def _wait_for(draft: Draft, cell: Cell) -> None:
    draft.defined(cell)


def _mistake(equation: Equation, problem: str) -> ModelError:
    return ModelError(f"'{unquoted(equation.left.text)}' {problem}", equation.location)
