"""The variables of a model, a module or one call of a macro."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal

from attrs import define, field

from habm.formalism.errors import ModelError
from habm.formalism.expressions import Formula
from habm.importers.equations import limits
from habm.importers.equations.draft import Cell, Draft
from habm.importers.equations.sites import Function
from habm.importers.equations.syntax import Node, unquoted
from habm.importers.xmile import grammar
from habm.importers.xmile.document import Element
from habm.importers.xmile.names import Dimension, key, path_of, title_of

Index = tuple[int, ...]

_VARIABLES = ("stock", "flow", "aux", "gf")


@define(eq=False)
class Variable:
    title: str
    element: Element
    scope: "Scope"
    dimensions: tuple[Dimension, ...]
    cells: dict[Index, Cell] = field(factory=dict)
    source: "Variable | None" = None  # to which it is connected, as the input of a module
    conveyor: "Variable | None" = None  # out of which it flows


@define
class Context:
    """What all the scopes of a model share."""

    draft: Draft
    root: Element
    dialect: Literal["standard", "stella", "vensim"]  # by the tool that the header names
    dimensions: Mapping[str, Dimension]
    functions: Mapping[str, Function]
    define: Callable[[Variable, Index], None]
    modules: dict[str, list["Scope"]] = field(factory=dict)

    def parse(self, element: Element, title: str) -> Node:
        def make() -> Node:
            if element.text.strip("? \t\n") == "":
                raise ModelError(f"'{title}' has no equation. Give it one.", element.location)
            return grammar.parse(element.text, title, element.location, self.dialect == "vensim")

        return self.draft.shared(element, make)


class Scope:
    def __init__(
        self, context: Context, body: Element, parent: "Scope | None" = None, prefix: str = "",
        owner: Cell | None = None,
    ) -> None:  # fmt: skip
        """``owner`` is the cell that calls a macro, whose variables become its parts."""
        self.context, self.body, self.parent = context, body, parent
        self.prefix, self.owner = prefix, owner
        self.depth: int = parent.depth + 1 if parent else 0
        self.root: Scope = parent.root if parent else self
        self.variables: dict[str, Variable] = {}
        self.modules: dict[str, Scope] = {}
        self.arguments: dict[str, Formula] = {}
        if self.depth > limits.MODULE_DEPTH:
            raise ModelError(
                f"Modules or macros are nested more than {limits.MODULE_DEPTH} deep, which is the "
                "limit. Does one contain itself?",
                body.location,
            )
        members = list(self._members())
        for element in members if not parent else ():
            if element.tag in _VARIABLES and element.find("dimensions") is None:
                context.draft.reserve(self._title(element))
        for element in members:
            if element.tag in _VARIABLES:
                self._declare(element)
            elif element.tag == "module":
                self._add_module(element)
            elif element.get("name") and (element.tag == "array" or element.find("eqn")):
                raise ModelError(
                    f"'{element.get('name')}' is a <{element.tag}>, which habm cannot import.",
                    element.location,
                )
        for variable in self.variables.values():
            if variable.element.find("conveyor"):
                for outflow in variable.element.all("outflow"):
                    if flow := self.find(outflow.text):
                        flow.conveyor = variable

    def _members(self) -> Iterator[Element]:
        """Stella 10 has no <variables> around them."""
        for holder in self.body, *self.body.all("variables"):
            yield from holder.children

    def _title(self, element: Element) -> str:
        """In Vensim, a backslash is a part of the name."""
        name = element.get("name")
        return unquoted(name) if self.context.dialect == "vensim" else title_of(name)

    def _name_of(self, element: Element, taken: Mapping[str, object]) -> str:
        name = self._title(element)
        if not key(name) or key(name) in taken:
            problem = (
                f"'{name}' is defined twice" if key(name) else f"A <{element.tag}> has no name"
            )
            raise ModelError(f"{problem}.", element.location)
        return name

    def _declare(self, element: Element) -> None:
        name, context = self._name_of(element, self.variables), self.context
        title, dimensions = self.prefix + name, []
        for each in element.all("dimensions", "dim"):
            if (dimension := context.dimensions.get(key(each.get("name")))) is None:
                raise ModelError(
                    f"'{title}' has the dimension '{each.get('name')}', which is not defined.",
                    each.location,
                )
            dimensions.append(dimension)
        variable = self.variables[key(name)] = Variable(title, element, self, tuple(dimensions))
        context.draft.require_room(math.prod(map(len, dimensions)), title, element.location)
        for index in itertools.product(*(range(len(each)) for each in dimensions)):
            label = title + _subscript_of(dimensions, index)
            if self.owner:
                cell = context.draft.part(self.owner, label)
            else:
                cell = context.draft.variable(label, element.location)
            cell.unit, cell.doc = element.text_of("units") or None, element.text_of("doc") or None
            cell.pending = functools.partial(context.define, variable, index)
            variable.cells[index] = cell

    def _add_module(self, element: Element) -> None:
        name = self._name_of(element, self.modules)
        wanted = key(element.get("model_name") or element.get("model") or name)
        body = next(
            (m for m in self.context.root.all("model") if key(m.get("name")) == wanted), None
        )
        if body is None or body.get("resource"):
            raise ModelError(
                f"The module '{name}' has no <model> in this file. Save the model with its modules "
                "in it.",
                element.location,
            )
        self.context.draft.take_room(1, name, element.location)
        scope = self.modules[key(name)] = Scope(
            self.context, body, self, f"{self.prefix}{name}.", self.owner
        )
        self.context.modules.setdefault(key(name), []).append(scope)

    def connect(self) -> None:
        """Once every module has its variables."""
        for element in self._members():
            if element.tag == "module":
                module = self.modules[key(element.get("name"))]
                for link in element.all("connect"):
                    to, origin = link.get("to"), link.get("from")
                    is_inner = len(path_of(to)) == 1
                    target, source = (module if is_inner else self).find(to), self.find(origin)
                    if target is None or source is None:
                        raise ModelError(
                            f"The module '{element.get('name')}' connects '{origin}' to '{to}', "
                            f"but there is no '{origin if target else to}'.",
                            link.location,
                        )
                    target.source = source
                module.connect()

    def find(self, name: str) -> Variable | None:
        if found := self.variables.get(key(name)):
            return found
        *modules, last = path_of(name)
        if not modules:
            return None
        starts = [self.root, self] if not modules[0] else [self, self.root]
        for scope in starts:
            inner: Scope | None = scope
            for module in filter(None, modules):
                inner = inner and inner.modules.get(module)
            if inner and last in inner.variables:
                return inner.variables[last]
        anywhere = self.context.modules.get(modules[-1], [])  # Stella leaves out the outer modules
        return anywhere[0].variables.get(last) if len(anywhere) == 1 else None


def _subscript_of(dimensions: Sequence[Dimension], index: Index) -> str:
    labels = ",".join(dimension.labels[n] for dimension, n in zip(dimensions, index, strict=True))
    return f"[{labels}]" if index else ""
