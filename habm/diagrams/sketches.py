"""Lays out stocks and flows in the usual notation: straight pipes and thin arcs."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import evolve

from habm.diagrams import styles
from habm.diagrams.arcs import Box, Points, Sheet, outline
from habm.diagrams.graph import Arrow, ArrowRole, Node, Panel, shadow_of
from habm.diagrams.layout import measured, paint_node
from habm.diagrams.picture import Picture, Stroke
from habm.diagrams.piping import COLUMNS, MOST_ACROSS, Cell, Pipe, Plan, planned
from habm.diagrams.symbols import polyline
from habm.diagrams.untangling import Numbers, cross, grazing

_VALVE = 9.0  # half its height
_GAP = 26 + 26j  # between the things in two columns, and in two rows
_GAPS_ACROSS, _ARCS = (15, 44), 40  # as there is room, but for what arcs need at the sides
_ASPECT = 1.7  # of a cell, roughly
_FAR = 7.0  # rows, beyond which an arrow is too long to follow
_ROUNDS = 3
_CORNER = 8.0
_PIPES = ("conduit", "transfer")


def lay_out_sketch(panel: Panel, room: float) -> Picture | None:
    """None if the pipes cannot be laid."""
    tails = {a.head: a for a in panel.arrows if a.role in _PIPES and not a.pointed}
    roles = {
        Pipe(tails[a.tail].tail, a.tail, a.head): a.role
        for a in panel.arrows
        if a.role in _PIPES and a.pointed
    }
    ends = {end for pipe in roles for end in (pipe.tail, pipe.head) if end.role != "cloud"}
    stocks = [node for node in panel.nodes if node.role == "stock" or node in ends]
    sizes = measured(panel.nodes)
    stride = _GAP.real * 2 + sum(
        np.mean([sizes[node].real for node in group] or [0]) for group in (stocks, tails)
    )
    plan = planned(stocks, list(roles), MOST_ACROSS - int(MOST_ACROSS * stride > room))
    if plan is None:
        return None
    _place_the_rest(plan, panel, sizes, room)
    panel = _with_shadows(plan, panel)
    if shadows := [node for node in panel.nodes if node not in sizes]:
        sizes |= measured(shadows)
        _place_the_rest(plan, panel, sizes, room)
    links = _links(panel)
    point, size = _grid(plan, sizes, room)
    sheet, boxes, sides = Sheet(size), {}, {}
    for node in panel.nodes:
        centre = point(plan.cells[node])
        boxes[node] = name = outline(node, centre, sizes[node])
        if node.role == "tap":
            sides[node] = plan.labels[node] - plan.cells[node] if node in plan.labels else 1j
            extent = sizes[node].real if sides[node].real else sizes[node].imag
            name = outline(node, centre + sides[node] * (_VALVE + 1 + extent / 2), sizes[node])
            valve = Box(centre, 2 * _VALVE * (1 + 1j))
            boxes[node] = evolve(valve, parts=[valve, *(name.parts or [name])])
        paint_node(sheet.picture, node, name.centre, name.size)
        sheet.cover(boxes[node], inset=3 + 3j)
    for pipe, route in plan.routes.items():
        points = [point(cell) for cell in route]
        points[0] = _border(boxes[pipe.tail], points[1])
        points[-1] = _border(boxes[pipe.head], points[-2])
        paint_pipe(sheet.picture, points, roles[pipe])
        for start, end in itertools.pairwise(points):
            sheet.trace(np.linspace(start, end, 2 + int(abs(end - start) / 3), dtype=complex), 2.5)
    for pipe in plan.routes:
        paint_valve(sheet.picture, point(plan.cells[pipe.valve]), pipe.valve in plan.labels)

    def bend(tail: Node, head: Node) -> float:
        """From a stock to its own valve, an arrow arches over the pipe, away from the name."""
        if not any(pipe.valve is head and tail in pipe for pipe in roles):
            return 0.2
        left = -1j * (boxes[head].centre - boxes[tail].centre)
        return -0.65 if (left / sides[head]).real > 0 else 0.65

    arcs = sheet.join([(boxes[a.tail], boxes[a.head], bend(a.tail, a.head)) for a in links])
    for link, arc in zip(links, arcs, strict=True):
        sheet.arrow(arc, styles.ARROWS[link.role], (link.tail, link.head))
    return evolve(sheet.finished(), panels=[panel])


def _links(panel: Panel) -> list[Arrow]:
    return [arrow for arrow in panel.arrows if arrow.role not in _PIPES]


def _with_shadows(plan: Plan, panel: Panel) -> Panel:
    """In place of a long arrow, what is read stands again beside its reader."""
    shadows = {}
    for link in _links(panel):
        chord = plan.cells[link.head] - plan.cells[link.tail]
        if link.role == "influence" and math.hypot(_ASPECT * chord.real, chord.imag) > _FAR:
            shadows[link] = shadow_of(link.tail)
    if shadows:
        arrows = [evolve(arrow, tail=shadows.get(arrow, arrow.tail)) for arrow in panel.arrows]
        joined = {end for arrow in arrows for end in (arrow.tail, arrow.head)}
        nodes = [n for n in panel.nodes if n in joined or n.role not in ("shadow", "constant")]
        for node in set(panel.nodes).difference(nodes):
            plan.taken.remove(plan.cells.pop(node))
        return evolve(panel, nodes=[*nodes, *shadows.values()], arrows=arrows)
    return panel


def _border(box: Box, toward: complex) -> complex:
    side = (toward - box.centre) / abs(toward - box.centre)
    return box.centre + complex(side.real * box.size.real, side.imag * box.size.imag) / 2


def _place_the_rest(plan: Plan, panel: Panel, sizes: Mapping[Node, complex], room: float) -> None:
    """Each in the free cell from which its arrows are shortest, and pass through least."""
    neighbours: dict[Node, list[Node]] = defaultdict(list)
    for link in _links(panel):
        neighbours[link.tail].append(link.head)
        neighbours[link.head].append(link.tail)
    piped = {end for pipe in plan.routes for end in pipe}
    order = [node for node in plan.cells if node in piped or node.role == "stock"]
    loose = [node for node in panel.nodes if node not in order]
    for node in itertools.chain(order, loose):  # the first grows as it is read
        order += [other for other in dict.fromkeys(neighbours[node]) if other not in order]
    order = [node for node in dict.fromkeys(order + loose) if node in loose]
    rows = plan.rows() or [0]
    spare = 2 + len(loose) // 5
    cells = [
        complex(x, y)
        for y in range(int(min(rows)) - spare, int(max(rows)) + spare + 1)
        for x in range(COLUMNS)
    ]
    # What has one arrow can stand anywhere, so it chooses last.
    inner = [node for node in order if len(neighbours[node]) > 1]
    for node in order:
        plan.taken.discard(plan.cells.pop(node, math.inf))
    for node in inner * _ROUNDS + order * 2:
        plan.taken.discard(plan.cells.pop(node, math.inf))
        free = np.array([cell for cell in cells if plan.is_free(cell)])
        drawn = [(a, b) for a in plan.cells for b in neighbours[a] if b in plan.cells]
        lines = np.array([[plan.cells[end] for end in link] for link in drawn], dtype=complex)
        near = [plan.cells[other] for other in neighbours[node] if other in plan.cells]
        cost = (
            0.02 * abs(free - COLUMNS // 2)
            + _widening(plan, sizes, node, room)[free.real.astype(int)]
        )
        cost += _untidiness(plan, free, near, lines.reshape(-1, 2))
        plan.cells[node] = complex(free[np.argmin(cost)])
        plan.taken.add(plan.cells[node])


def _widening(plan: Plan, sizes: Mapping[Node, complex], node: Node, room: float) -> Numbers:
    """What a name costs in each column: little while the sheet still fits, and then much."""
    gap, widths = _GAPS_ACROSS[0], dict.fromkeys((cell.real for cell in plan.lanes), 0.0)
    for other, cell in plan.cells.items():
        x = plan.labels.get(other, cell).real
        widths[x] = max(widths.get(x, 0), sizes[other].real)
    spare = max(room - _ARCS - sum(widths.values()) - gap * (len(widths) - 1), 0)
    more = np.maximum([sizes[node].real - widths.get(x, -gap) for x in range(COLUMNS)], 0)
    return np.asarray(0.001 * more + 0.25 * np.maximum(more - spare, 0))


def _untidiness(plan: Plan, free: Points, near: list[Cell], lines: Points) -> Numbers:
    """Of a name in each free cell. ``lines`` has the ends of each other arrow, both ways round."""
    taken, piped = np.array([*plan.taken]), np.array([*plan.lanes])
    starts, ends = lines.T
    cost = 0.35 * grazing(free[:, None], starts, ends, np.array(0.5)).sum(1)
    for other in near:
        chord = free - other
        length = np.hypot(_ASPECT * chord.real, chord.imag)
        passed = np.round(other + chord[:, None] * np.linspace(0.2, 0.8, 4))
        is_beyond = (passed != other) & (passed != free[:, None])
        blocked = [(np.isin(passed, each) & is_beyond).any(1) for each in (taken, piped)]
        crossings = cross(free[:, None], np.array(other), starts, ends).sum(1) / 2
        cost += 0.6 * length + 0.05 * length**2 + 2.5 * blocked[0] + 0.8 * blocked[1]
        cost += 1.5 * crossings
    return np.asarray(cost)


def _grid(
    plan: Plan, sizes: Mapping[Node, complex], room: float
) -> tuple[Callable[[Cell], complex], complex]:
    """Where each cell lies, if each row and column is as large as it needs; and the whole size."""
    across: dict[float, list[float]] = defaultdict(lambda: [0, 0])  # its reach to either side
    down: dict[float, list[float]] = defaultdict(lambda: [0, 0])

    def make_room(cell: Cell, size: complex, below: float = 0) -> None:
        across[cell.real] = [max(reach, size.real / 2) for reach in across[cell.real]]
        up, under = down[cell.imag]
        down[cell.imag] = [max(up, size.imag / 2), max(under, size.imag / 2 + below)]

    for cell in plan.lanes:
        make_room(cell, 0)
    for node, cell in plan.cells.items():
        if node in plan.labels:
            make_room(cell, 2 * _VALVE * (1 + 1j))
            make_room(plan.labels[node], sizes[node] - _GAP.real)
        elif node.role == "tap":
            make_room(cell, complex(max(sizes[node].real, 40), 2 * _VALVE), sizes[node].imag)
        else:
            make_room(cell, sizes[node])

    def spaced(
        reaches: Mapping[float, list[float]], gap: float
    ) -> tuple[dict[float, float], float]:
        places, edge = {}, -gap
        for line in range(int(min(reaches)), int(max(reaches)) + 1):
            if line in reaches:
                places[float(line)] = edge + gap + reaches[line][0]
                edge = places[line] + reaches[line][1]
        return places, edge

    gap = np.clip((room - _ARCS - spaced(across, 0)[1]) / len(across), *_GAPS_ACROSS)
    (xs, width), (ys, height) = spaced(across, float(gap)), spaced(down, _GAP.imag)
    return lambda cell: complex(xs[cell.real], ys[cell.imag]), complex(width, height)


def paint_pipe(picture: Picture, points: Sequence[complex], role: ArrowRole) -> None:
    """With round corners, which show which way it turns where two pipes join."""
    ahead = (points[-1] - points[-2]) / abs(points[-1] - points[-2])
    neck = points[-1] - 10 * ahead
    start, curve = points[0], [points[0]]
    for before, corner, after in zip(points, points[1:-1], points[2:], strict=False):
        into, onward = ((b - a) / abs(b - a) for a, b in ((before, corner), (corner, after)))
        if abs(into - onward) > 0.1:
            curve += polyline(start, corner - _CORNER * into)[1:]
            start = corner + _CORNER * onward
            curve += [corner - 0.45 * _CORNER * into, corner + 0.45 * _CORNER * onward, start]
    curve += polyline(start, neck)[1:]
    look = styles.ARROWS[role]
    picture.strokes.append(Stroke(curve, look, points[-1]))
    if role == "conduit":
        picture.strokes.append(Stroke(curve, {"color": "white", "penwidth": "2.6"}))


def paint_valve(picture: Picture, centre: complex, is_upright: bool) -> None:
    """Two triangles that meet at their tips. They are filled by a line that goes to and fro."""
    turn = 1j if is_upright else 1
    levels = np.linspace(-_VALVE + 1, _VALVE - 1, 15)
    hatching = [complex(0.7 * abs(y) * side, y) for y in levels for side in (-1, 1)]
    corners = [
        complex(0.75 * x, y) * _VALVE for x, y in ((-1, -1), (1, -1), (-1, 1), (1, 1), (-1, -1))
    ]
    for points, colour in (hatching, "white"), (corners, styles.BLUE):
        picture.line(
            [centre + turn * point for point in points], {"color": colour, "penwidth": "1.4"}
        )
