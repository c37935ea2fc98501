"""The block that moves an entity through a plane."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from attrs import frozen

from habm.formalism import blocks
from habm.formalism.declarations import Declaration, label
from habm.formalism.errors import ModelError
from habm.formalism.events import Becomes, Guard, InPort, OutPort
from habm.formalism.expressions import Formula, RefExpr, Value, describe_value, formula
from habm.formalism.functions import cos, floor, maximum, minimum, now, sin, sqrt, where
from habm.formalism.modes import Edge, On
from habm.formalism.variables import Aux, Flow, Input, Ref, Stock, Var
from habm.library.parts import LibraryBlock, is_number, is_random

Reset = dict[Any, Value]

# The `order` of a body's edges. All are below 0, so a modeller's own edges find it inside the walls
# and in the right cell. Where it is comes before which cell that is, and both before a search.
CHECKS, COMMANDS, WALLS = -0.99, -0.98, -0.96
CROSSING, FILING, SEEKING, SETTLED = -0.95, -0.94, -0.93, -0.92
ARRIVING = -101  # before any other block can give a new command, which would wipe out the goal

# What a reset has asked for. It only notes its arguments, and an edge of the body acts on them,
# because a draw that stood in several formulas would be drawn several times.
NOTHING, GO, HEAD, SEEK = "none", "go to", "head", "jump to vacancy"

_BELOW = 1 - 1e-15  # times a line, which belongs to the cell above it, gives a point just under it
_NEARLY = 1 - 1e-12  # likewise one that still counts as on it: 0.3 is a hair under 3 * 0.1
_ROUNDING = 1e-9  # relative to the coordinates of a trip


@frozen(eq=False)
class Axis:
    name: str
    place: Any
    velocity: Any
    goal: Any
    length: Any
    slot: Any  # the column or the row
    slots: Any


class Body(LibraryBlock):
    """Moves its entity, whose position is the stocks ``x`` and ``y``. With vars, it only jumps.

    It starts at rest, or along ``heading`` (in radians from the x axis), or with ``velocity``: two
    values, or two stocks or vars of the entity, which it then uses. ``speed`` is the usual one.

    `go_to` and the other commands give a ``reset=``; join it to others with ``|``. ``arrived``,
    ``hit_wall`` and ``entered`` (a cell) are events. Walls and cells come from a `Space`.
    """

    shown = ("speed",)

    def __init__(
        self,
        x: Stock | Var,
        y: Stock | Var,
        *,
        speed: Value = 1,
        heading: Value = None,
        velocity: tuple[Value, Value] | None = None,
    ) -> None:
        if not any(isinstance(x, kind) and isinstance(y, kind) for kind in (Stock, Var)) or x is y:
            raise self.mistake(
                f"needs two stocks for its position, or two vars if it only jumps, not "
                f"{describe_value(x)} and {describe_value(y)}."
            )
        self._moves, self._usual_speed = isinstance(x, Stock), self._checked(speed)
        self._settings = {"x": x, "y": y} | ({"speed": speed} if self._moves else {})
        self.x, self.y = x, y
        self._add_velocity(heading, velocity)
        self.width, self.height = Input(math.inf), Input(math.inf)
        self._stops, self._bounces, self.wraps = Input(False), Input(False), Input(False)
        self._has_cells, self._side = Input(False), Input(1)
        # The engine allows for rounding where a stock meets a line, but compares a var exactly.
        self._spacing = self._side if self._moves else _NEARLY * self._side
        self._columns, self._rows = Input(1), Input(1)
        self._command, self._goal_x, self._goal_y = Var(NOTHING), Var(0), Var(0)
        self._due, self._has_arrived, self._is_clear = Var(math.inf), Var(True), Var(True)
        self.travelling = Aux(self._due < math.inf)
        # Each flag is lowered and raised at once, so no later command can make its event lapse.
        self.arrived, self.hit_wall = Becomes(self._has_arrived), Becomes(self._is_clear)
        self._settle = On(Guard(~self._is_clear), reset={self._is_clear: True}, order=SETTLED)
        self._add_cells()
        for axis in (
            Axis("x", x, self.vx, self._goal_x, self.width, self.column, self._columns),
            Axis("y", y, self.vy, self._goal_y, self.height, self.row, self._rows),
        ):
            self._add_walls(axis)
            self._add_crossings(axis)
        if self._moves:
            self._add_motion()

    def go_to(self, x: Value, y: Value = None, *, speed: Value = None) -> Reset:
        """Go straight to a point, and stop there. For a ref, that is its ``x`` and ``y`` now."""
        self._require_motion("go_to")
        if self._accelerates:
            raise self.mistake("has stocks for its velocity, so it cannot plan a go_to().")
        x, y = self._point("go_to", x, y)
        return self._asking(GO, speed) | {self._goal_x: x, self._goal_y: y}

    def head(self, heading: Value, *, speed: Value = None) -> Reset:
        """Go on in this direction, in radians from the x axis."""
        self._require_motion("head")
        return self._asking(HEAD, speed) | {self._heading: heading}

    def steer(self, vx: Value, vy: Value) -> Reset:
        """Go on with this velocity."""
        self._require_motion("steer")
        return {self.vx: vx, self.vy: vy, self._due: math.inf}

    def halt(self) -> Reset:
        """Stop where it is."""
        return self.steer(0, 0)

    def jump_to(self, x: Value, y: Value = None) -> Reset:
        """Be at a point at once, or where a ref is. That ends a `go_to`; other motion goes on."""
        x, y = self._point("jump_to", x, y)
        return {self.x: x, self.y: y} | self._giving_up(self.travelling)

    def jump_by(self, dx: Value, dy: Value) -> Reset:
        """Likewise, by an offset."""
        return self.jump_to(self.x + dx, self.y + dy)

    def jump_to_vacancy(self) -> Reset:
        """Be at the centre of a random cell that nobody is in. If there is none, stay."""
        return {self._command: SEEK}

    def offset_to(self, x: Value, y: Value = None) -> tuple[Formula, Formula]:
        """How far a point lies along each axis; the shorter way, if the space wraps."""

        def shorter(gap: Any, length: Any) -> Any:
            return where(self.wraps, gap - length * floor(gap / length + 0.5), gap)

        x, y = self._point("offset_to", x, y)
        if is_random(x) or is_random(y):
            raise ModelError("A body cannot measure to a random point. Draw it into vars first.")
        return shorter(x - self.x, self.width), shorter(y - self.y, self.height)

    def distance_to(self, x: Value, y: Value = None) -> Formula:
        """Likewise, in a straight line."""
        dx, dy = self.offset_to(x, y)
        return sqrt(dx**2 + dy**2)

    def wire(self, model: blocks.ClassBody) -> Mapping[str, Declaration]:
        for extra in model.all(Body)[1:]:
            raise extra.mistake(f"is the second in {model.name}, which can only be in one place.")
        if not self._seeking(model.all(Edge)):
            return {}
        is_in_vain = ~self._has_cells & (self._command == SEEK)
        problem = "jump_to_vacancy() needs the body to be in a Space with cells="
        return {f"{model.name_of(self)}._check_cells": _refusal(is_in_vain, problem)}

    def _seeking(self, elements: Iterable[Declaration]) -> list[Edge]:
        """Among the elements of its class, the edges that `jump_to_vacancy`."""
        edges = (element for element in elements if isinstance(element, Edge))
        return [
            edge
            for edge in edges
            if isinstance(edge.reset, Mapping) and edge.reset.get(self._command) is SEEK
        ]

    def _add_velocity(self, heading: Value, velocity: Any) -> None:
        if heading is not None and velocity is not None:
            raise self.mistake("takes a heading= or a velocity=, not both.")
        if velocity is not None and not (isinstance(velocity, tuple | list) and len(velocity) == 2):
            raise self.mistake("needs two values for velocity=, as in (1, 0).")
        if heading is not None or velocity is not None:
            self._require_motion("have a velocity")
        self._pace = Var(0 if heading is None else self._usual_speed)
        self._heading = Var(0 if heading is None else heading)
        given = velocity or (self._pace * cos(self._heading), self._pace * sin(self._heading))
        self.vx, self.vy = (v if isinstance(v, Stock | Var) else Var(v) for v in given)
        self._accelerates = any(isinstance(v, Stock) for v in given)
        self.speed = Aux(sqrt(self.vx**2 + self.vy**2))

    def _add_motion(self) -> None:
        self.along_x, self.along_y = Flow(self.vx, target=self.x), Flow(self.vy, target=self.y)
        pace, heading = self._pace, self._heading
        done = {self._command: NOTHING}
        course = self.steer(pace * cos(heading), pace * sin(heading))
        self._turn = On(Guard(self._command == HEAD), reset=course | done, order=COMMANDS)
        self._check_speed = _refusal(pace < 0, "a body's speed must be 0 or more")
        if self._accelerates:
            return
        distance = self.distance_to(self._goal_x, self._goal_y)
        dx, dy = self.offset_to(self._goal_x, self._goal_y)
        share = where(distance > 0, pace / distance, 0)
        duration = where(distance > 0, where(pace > 0, distance / pace, math.inf), 0)
        trip = self.steer(dx * share, dy * share) | {self._due: now + duration}
        self._set_off = On(Guard(self._command == GO), reset=trip | done, order=COMMANDS)
        # If something else has moved it meanwhile, it sets off anew from where it is.
        is_there = distance <= self._tolerance()
        landing = {
            self.x: where(is_there, self._goal_x, self.x),
            self.y: where(is_there, self._goal_y, self.y),
            self._has_arrived: ~is_there,
            self._command: where(is_there | (self._command != NOTHING), self._command, GO),
        }
        self._arrive = On(Guard(now >= self._due), reset=self.halt() | landing, order=ARRIVING)
        has_arrived = self._has_arrived
        self._announce = On(Guard(~has_arrived), reset={has_arrived: True}, order=ARRIVING)

    def _tolerance(self) -> Value:
        """How far rounding may take it from its course."""
        scale = abs(self._goal_x) + abs(self._goal_y) + self._pace * (1 + abs(self._due))
        return _ROUNDING * scale

    def _add_cells(self) -> None:
        for name, place, slots in ("column", self.x, self._columns), ("row", self.y, self._rows):
            slot = where(self._has_cells, _between(floor(place / self._spacing), 0, slots - 1), 0)
            setattr(self, name, Var(slot))
        self.cell, self._cell_due = Ref(), Input(None)
        self.entered = Becomes(self.cell == self._cell_due)
        self._leave, self._enter, self._ask = OutPort(), OutPort(), OutPort()
        self._offer = InPort("cell")
        self._list, self._list_due = Var(0), Input(0)  # differ once it moves to another population
        is_misfiled = (self.cell != self._cell_due) | (self._list != self._list_due)
        self._file = On(
            Guard(self._has_cells & is_misfiled),
            out=[self._leave(to=self.cell), self._enter(to=self._cell_due)],
            reset={self.cell: self._cell_due, self._list: self._list_due},
            order=FILING,
        )
        self._seek = On(
            Guard(self._has_cells & (self._command == SEEK)),
            out=self._ask,
            reset={self._command: NOTHING},
            order=SEEKING,
        )
        self._accept = On(self._offer, reset=self.jump_to(self._offer.cell))

    def _add_walls(self, axis: Axis) -> None:
        place, velocity, length = axis.place, axis.velocity, axis.length
        stops, bounces, wraps = self._stops, self._bounces, self.wraps
        # Rounding may take it a hair past a wall on its way to a point on that wall.
        is_bound_inside = self.travelling & (axis.goal >= 0) & (axis.goal <= length)
        margin = where(~wraps & is_bound_inside, self._tolerance(), 0)

        def add(
            name: str, hit: Value, wrapped: Value, mirrored: Value, wall: Value, way: int
        ) -> None:
            reset = self._giving_up(stops | (bounces & self.travelling))
            if self._moves:
                turns = bounces & ~self.travelling
                reset[velocity] = where(turns, way * abs(velocity), reset[velocity])
            reset[place] = where(wraps, wrapped, where(bounces, mirrored, wall))
            edge = On(Guard(hit), reset=reset | {self._is_clear: False}, order=WALLS)
            setattr(self, f"_{name}_{axis.name}", edge)

        under, over = maximum(-place, 0), maximum(place - length, 0)
        is_under = (stops | bounces | wraps) & (place < -margin)
        is_over = ((stops | bounces) & (place > length + margin)) | (wraps & (place >= length))
        round_the_back = where(under > 0, minimum(place % length, _BELOW * length), _BELOW * length)
        add("low", is_under, round_the_back, under, 0, 1)
        add("high", is_over, over % length, length - over, length, -1)

    def _add_crossings(self, axis: Axis) -> None:
        """At a crossing the position may round either way, so each puts it in the new cell."""
        place, slot, last, side = axis.place, axis.slot, axis.slots - 1, self._spacing
        low, high, reached = slot * side, (slot + 1) * side, floor(place / side)
        back = {slot: _between(reached, 0, slot - 1), place: minimum(place, _BELOW * low)}
        forth = {slot: _between(reached, slot + 1, last), place: maximum(place, high)}
        for name, crosses, reset in (
            ("back", (slot > 0) & (place < low), back),
            ("forth", (slot < last) & (place >= high), forth),
        ):
            edge = On(Guard(self._has_cells & crosses), reset=reset, order=CROSSING)
            setattr(self, f"_{name}_{axis.name}", edge)

    def _giving_up(self, stops: Value) -> Reset:
        """It stops, and any trip is over, if a condition holds."""
        if not self._moves:
            return {}
        velocity = {v: where(stops, 0, v) for v in (self.vx, self.vy)}
        return velocity | {self._due: where(stops, math.inf, self._due)}

    def _asking(self, command: str, speed: Value) -> Reset:
        pace = self._usual_speed if speed is None else self._checked(speed)
        return {self._command: command, self._pace: pace}

    def _point(self, command: str, x: Value, y: Value) -> tuple[Any, Any]:
        if y is not None:
            return formula(x), formula(y)
        if not isinstance(x, RefExpr):
            raise ModelError(f"{command}() needs x and y, or a ref, not {describe_value(x)} alone.")
        if is_random(x):
            raise ModelError(
                f"{command}() would draw one ref for its x and another for its y. Put the ref in a "
                "Ref first, and give it that."
            )
        return x.x, x.y

    def _checked(self, speed: Value) -> Value:
        if is_number(speed) and not 0 <= speed < math.inf:
            raise ModelError(f"A body's speed must be finite and 0 or more, not {speed:g}.")
        return speed

    def _require_motion(self, action: str) -> None:
        if not self._moves:
            raise ModelError(
                f"'{label(self)}' has vars for its position, so it can jump but cannot {action}. "
                "Make them stocks."
            )


def _between(value: Value, low: Value, high: Value) -> Formula:
    return minimum(maximum(value, low), high)


def _refusal(condition: Value, problem: str) -> Edge:
    """An entity has no place for an invariant that holds in all its modes."""

    def refuse(entity: object, event: object) -> None:
        raise ValueError(problem)

    events = (Guard(condition),)
    return Edge(source=None, target=None, events=events, order=CHECKS, action=refuse, doc=problem)
