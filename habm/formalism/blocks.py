"""Blocks: pieces of a class body that can be used again, such as the stages of a process."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self, TypeVar

from attrs import frozen

from habm.formalism import terms
from habm.formalism.declarations import Declaration, await_name, label, set_label, trail
from habm.formalism.errors import ModelError, UnknownName, suggestion
from habm.formalism.expressions import Value, describe_value
from habm.formalism.items import for_item, item
from habm.formalism.structure import Operation

D = TypeVar("D", bound=Declaration)


class Block(Declaration):
    """Declarations that join a model together, under the name that the block is given.

    A subclass makes them in ``__init__`` and binds them to attributes. ``desk = Service(...)``
    then adds ``desk.length`` and the rest to the entity itself. One whose name begins with an
    underscore is left out of results and diagrams.
    """

    shown: ClassVar[tuple[str, ...]] = ()
    """The parts that a plot or a summary shows unless it is asked for others."""
    statistics: ClassVar[tuple[str, ...]] = ()
    """The parts that sum up a whole run, which a summary lists too if the block has them."""

    _parts: dict[str, Declaration]
    _call: tuple[tuple[Any, ...], dict[str, Any]]  # its arguments, to write it out again

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        block = super().__new__(cls)
        vars(block).update(_parts={}, _call=(args, kwargs))
        await_name(block)
        return block

    def __setattr__(self, name: str, value: Any) -> None:
        is_own = isinstance(value, Declaration) and value._serial > self._serial
        if is_own and not value._through and not isinstance(value, Operation):
            if all(value is not part for _, part in parts_of(self, "")):
                set_label(value, name)
                vars(self).pop(name, None)
                self._parts[name] = value
                return
        self._parts.pop(name, None)
        vars(self)[name] = value

    def __getattr__(self, name: str) -> Any:
        parts = vars(self).get("_parts", {})
        if name not in parts:
            advice = suggestion(name, (part for part in parts if not part.startswith("_")))
            problem = f"The {type(self).__name__} '{label(self)}' has no '{name}'. {advice}"
            raise AttributeError(name) if name.startswith("_") else UnknownName(problem)
        if not self._through:
            return parts[name]
        view = object.__new__(type(parts[name]))
        vars(view).update(vars(parts[name]), _through=(*self._through[:-1], parts[name]))
        return view

    def wire(self, model: "ClassBody") -> Mapping[str, Declaration]:
        """Further elements, by their full names, for what depends on the rest of the class."""
        return {}

    def settings(self) -> Mapping[str, Value]:
        """What a diagram says of it."""
        return {}

    def arrows(self) -> list[tuple["Block", str, "Block"]]:
        """The arrows that it adds to a diagram: from where, with what label, and to where."""
        return []

    def mistake(self, problem: str) -> ModelError:
        """An error that names the block and its line."""
        name = f" '{self._label}'" if self._label else ""
        return ModelError(f"The {type(self).__name__}{name} {problem}", self._location)


def parts_of(block: Block, name: str) -> Iterator[tuple[str, Declaration]]:
    """Its parts at all depths, with their full names."""
    for attribute, part in block._parts.items():
        yield f"{name}.{attribute}", part
        if isinstance(part, Block):
            yield from parts_of(part, f"{name}.{attribute}")


@frozen
class ClassBody:
    """The class that a block is being wired into."""

    name: str
    _declarations: Mapping[str, Declaration]
    _names: Mapping[int, str]

    def all(self, kind: type[D]) -> list[D]:
        """Its declarations of one class, in order."""
        return [found for found in self._declarations.values() if isinstance(found, kind)]

    def name_of(self, declaration: Declaration) -> str:
        """The name of one of its own declarations."""
        name = self._names.get(id(declaration))
        if name is None or name not in self._declarations or len(trail(declaration)) > 1:
            raise ModelError(
                f"{self.name} uses {describe_value(declaration)}, which is not one of its own "
                "elements. Declare it there, under a name.",
                declaration._location,
            )
        return name

    def for_item(self, value: Value, ref: Value) -> Value:
        """An expression that may read `item`, for the entity that a ref holds."""
        return for_item(value, ref, self._names)

    def reads_item(self, value: Value) -> bool:
        """Whether it does, or may."""
        term = self.for_item(value, item)._term
        return any(
            part == terms.ITEM or isinstance(part, terms.Deferred) for part in terms.walk(term)
        )

    def current(self, declaration: D) -> D:
        """What stands under a declaration's name, once subclasses have overridden it."""
        return self._declarations[self.name_of(declaration)]  # type: ignore[return-value]


def wire_blocks(kind: str, declarations: dict[str, Declaration], names: dict[int, str]) -> None:
    body = ClassBody(kind, declarations, names)
    for block in body.all(Block):
        for name, element in block.wire(body).items():
            owner = declarations.get(name.rpartition(".")[0], block)
            object.__setattr__(element, "_location", owner._location)
            set_label(element, name)
            declarations[name], names[id(element)] = element, name
