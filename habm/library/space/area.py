"""The block that gives a network's bodies their walls, their cells and their neighbours."""

import math
from collections.abc import Mapping
from typing import Any

from habm.formalism import blocks
from habm.formalism.aggregates import count, pick
from habm.formalism.declarations import Declaration, label
from habm.formalism.errors import suggestion
from habm.formalism.events import OutPort
from habm.formalism.expressions import Value, describe_value
from habm.formalism.functions import floor
from habm.formalism.modes import On
from habm.formalism.structure import Couple, Links, Population
from habm.formalism.variables import Param
from habm.library.parts import LibraryBlock, declared_in, is_fixed, is_number, is_random
from habm.library.space.body import SEEKING, Body
from habm.library.space.cells import Cell, Occupants
from habm.library.topologies import within

WALLS = ("bounce", "stop", "wrap")
_ROUNDING = 1e-9  # in the number of cells along a side, as in 0.3 / 0.1


class Space(LibraryBlock):
    """A rectangle from (0, 0) to ``size``, for populations and components that have a `Body`.

    At its ``walls`` they "bounce", "stop" or "wrap" round. ``cells`` is a population of `Cell`,
    with one for each square of ``cell_size``, row by row.
    """

    def __init__(
        self,
        *movers: Any,
        size: tuple[Value, Value],
        walls: str = "bounce",
        cells: Population | None = None,
        cell_size: Value = 1,
    ) -> None:
        if not isinstance(walls, str) or walls not in WALLS:
            raise self.mistake(f"has no walls that {walls!r}. {suggestion(str(walls), WALLS)}")
        if not (isinstance(size, tuple | list) and len(size) == 2):
            raise self.mistake("needs two values for size=, as in (100, 50).")
        for length in (*size, cell_size):
            if is_number(length) and not 0 < length < math.inf:
                raise self.mistake(f"needs sizes that are finite and above 0, not {length}.")
        self._movers, self._walls, self._cells = movers, walls, cells
        self._settings = {"for": list(movers), "width": size[0], "height": size[1], "walls": walls}
        self._add_length("width", size[0])
        self._add_length("height", size[1])
        self._require("size", (self.width > 0) & (self.height > 0), "its size must be above 0")
        if cells is not None:
            self._settings |= {"cells": cells, "cell_size": cell_size}
            self._add_cells(cells, size, cell_size)

    def near(
        self, population: Any, radius: Value, *, meet: Value = None, part: Value = None
    ) -> Links:
        """Links between those of a population who are at most ``radius`` apart. See `within`."""
        if not isinstance(population, Population):
            raise self.mistake(
                f"links the members of a population, not {describe_value(population)}."
            )
        body = self._body_of(population)
        x, y = (getattr(population, label(place)) for place in (body.x, body.y))
        size, wrap = (self.width, self.height), self._walls == "wrap"
        return Links(population, within(x, y, radius, size=size, wrap=wrap, meet=meet, part=part))

    def wire(self, model: blocks.ClassBody) -> Mapping[str, Declaration]:
        if not self._movers and self._cells is None:
            raise self.mistake("is empty. Name who is in it: Space(people, size=(100, 50)).")
        if all(space._cells is None for space in model.all(Space)):
            self._refuse_searches(model)
        parts: dict[str, Declaration] = {}
        names = [model.name_of(mover) for mover in self._movers if self._body_of(mover)]
        for name, mover in zip(names, self._movers, strict=True):
            body = self._body_of(model.current(mover))
            wiring = self._walling(body) | self._filing(name, names.index(name), body)
            parts |= {f"{name}_{role}": part for role, part in wiring.items()}
        if self._cells is not None:
            cells = self._checked_cells(model.current(self._cells), names)
            parts["columns"] = Couple(self.columns, cells.door.columns)
            parts["side"] = Couple(self.cell_size, cells.door.side)
        return {f"{model.name_of(self)}._{name}": part for name, part in parts.items()}

    def _add_length(self, name: str, given: Value) -> None:
        """It is read once, so an expression must not change afterwards."""
        setattr(self, name, length := Param(given))
        if not (is_fixed(given) or is_random(given)):
            self._require(name, length == given, f"its {name} cannot change. Give it a Param")

    def _refuse_searches(self, model: blocks.ClassBody) -> None:
        for mover in map(model.current, filter(self._body_of, self._movers)):
            elements = declared_in(mover).values()
            for body in (element for element in elements if isinstance(element, Body)):
                for edge in body._seeking(elements):
                    raise self.mistake(
                        f"has no cells, but '{label(mover)}.{label(edge)}' does jump_to_vacancy(). "
                        "Give it cells=, a population of Cell."
                    )

    def _add_cells(self, cells: Any, size: tuple[Value, Value], side: Value) -> None:
        self._checked_cells(cells, None)
        if all(is_number(length) for length in (*size, side, cells._size)):
            columns, rows = size[0] / side, size[1] / side
            if max(abs(n - round(n)) for n in (columns, rows)) > _ROUNDING:
                raise self.mistake(f"cannot be cut into whole cells of size {side:g}.")
            if (wanted := round(columns) * round(rows)) != cells._size:
                raise self.mistake(
                    f"has {columns:g} by {rows:g} squares for the {cells._size} members of "
                    f"'{label(cells)}'. Give that population size={wanted}."
                )
        self._add_length("cell_size", side)
        across, up = self.width / self.cell_size, self.height / self.cell_size
        self.columns, self.rows = Param(floor(across + 0.5)), Param(floor(up + 0.5))
        is_whole = abs(across - self.columns) + abs(up - self.rows) <= 2 * _ROUNDING
        self._require("whole", is_whole, "its size must be a whole number of cells each way")
        self._require(
            "count",
            count(cells) == self.columns * self.rows,
            f"'{label(cells)}' must have one member for each of its squares",
        )
        self._offer = OutPort("cell")

    def _checked_cells(self, cells: Any, movers: list[str] | None) -> Any:
        if not (isinstance(cells, Population) and isinstance(cells._member, Cell)):
            raise self.mistake(
                "needs a population of Cell for cells=, or of a subclass such as Patch(Cell)."
            )
        for name, element in declared_in(cells).items():
            if isinstance(element, Occupants) and movers is not None and name not in movers:
                raise self.mistake(
                    f"has no '{name}' for the Occupants of that name in its cells. "
                    f"{suggestion(name, movers)}"
                )
        return cells

    def _body_of(self, mover: Any) -> Any:
        """As the network sees it."""
        for name, element in declared_in(mover).items():
            if isinstance(element, Body):
                return getattr(mover, name)
        raise self.mistake(
            f"is given {describe_value(mover)}, which has no Body. Declare one in its kind: "
            "body = Body(x, y)."
        )

    def _walling(self, body: Any) -> dict[str, Declaration]:
        """Plain values, so that the edges which this space does not need cost nothing."""
        values = {"width": self.width, "height": self.height, "_has_cells": self._cells is not None}
        flags = dict(zip(WALLS, ("_bounces", "_stops", "wraps"), strict=True))
        values |= {flag: walls == self._walls for walls, flag in flags.items()}
        return {name: Couple(value, getattr(body, name)) for name, value in values.items()}

    def _filing(self, name: str, number: int, body: Any) -> dict[str, Declaration]:
        cells: Any = self._cells
        if cells is None:
            return {}
        # Counting the cells has them made first. Otherwise each body would hear of each new cell.
        rows = count(cells) // self.columns
        values = {
            "_side": self.cell_size, "_columns": self.columns, "_rows": rows,
            "_cell_due": cells[body.row * self.columns + body.column], "_list_due": number,
        }  # fmt: skip
        parts: dict[str, Declaration] = {
            part: Couple(value, getattr(body, part)) for part, value in values.items()
        }
        is_vacant = cells.crowd == 0
        offer = self._offer(cell=pick(cells, where=is_vacant), to=body._ask.sender)
        return parts | {
            "entering": Couple(body._enter, cells.door._enter, map={"population": name}),
            "leaving": Couple(body._leave, cells.door._leave),
            "search": On(body._ask, only_if=count(is_vacant) > 0, out=offer, order=SEEKING),
            "offering": Couple(self._offer, body._offer),
        }
