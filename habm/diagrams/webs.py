"""Lays out a causal loop diagram: each link with its sign, and each loop with a badge."""

import cmath
import json
import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from habm.diagrams import styles
from habm.diagrams.arcs import Arc, Box, Points, Sheet, outline
from habm.diagrams.graph import Arrow, Line, Node, Panel
from habm.diagrams.layout import measured, paint_node
from habm.diagrams.picture import POINTS_PER_INCH, Picture, Stroke, rows
from habm.diagrams.rendering import run_graphviz
from habm.diagrams.symbols import circle
from habm.diagrams.untangling import ROOM, STEP, Tangle
from habm.feedback.cycles import links_of

_TRIES, _FINALISTS = 6, 2  # first layouts, and those of them that are improved
_MOST_PLACES, _PLAINLY_ITS_OWN = 150, 0.6  # tried for a badge; of what surrounds it
_SIGN, _BADGE = 9 + 9j, 11.0


def lay_out_web(panel: Panel, width: float) -> Picture:
    sizes, pieces = measured(panel.nodes), []
    for nodes, arrows in panel.pieces():
        boxes = _boxes(nodes, arrows, np.array([sizes[node] for node in nodes]), width - 30)
        rounds = {badge: ring for badge, ring in panel.rounds.items() if ring[0] in boxes}
        pieces.append(_painted(boxes, arrows, rounds))
    return rows(pieces, width, 30 + 20j, centred=True)


def _boxes(nodes: list[Node], arrows: list[Arrow], sizes: Points, width: float) -> dict[Node, Box]:
    number = {node: n for n, node in enumerate(nodes)}
    pairs = Counter(tuple(sorted((number[a.tail], number[a.head]))) for a in arrows)
    links = {(a, b): count for (a, b), count in pairs.items() if a != b}
    tries = range(_TRIES if len(nodes) > 3 else 1)
    layouts = [_fitted(_stretched(len(nodes), links, seed), sizes, width) for seed in tries]
    places = layouts[0]
    if len(nodes) > 3:
        tangle = Tangle(sizes, links, width)
        best = map(tangle.untangled, sorted(layouts, key=tangle.untidiness)[:_FINALISTS])
        places = _parted(min(best, key=tangle.untidiness), sizes, width)
    corners = places - sizes / 2
    places = places - complex(corners.real.min(), corners.imag.min())
    placed = zip(nodes, places, sizes, strict=True)
    return {node: outline(node, complex(at), complex(size)) for node, at, size in placed}


def _stretched(count: int, links: dict[tuple[int, int], int], seed: int) -> Points:
    """Places at which each link is about 1 long, spread most along the real axis."""
    lines = [f"{a} -- {b} [len={1.15 if both > 1 else 1}]" for (a, b), both in links.items()]
    body = "; ".join([*map(str, range(count)), *lines])
    dot = f"graph {{ start={seed + 1}; splines=false; node [shape=point]; {body} }}"
    found = json.loads(run_graphviz(dot, "neato", "json0"))["objects"]
    places: Points = np.array([complex(*map(float, each["pos"].split(","))) for each in found])
    places /= POINTS_PER_INCH
    places -= places.mean()
    places *= cmath.rect(1, -cmath.phase((places**2).sum()) / 2)
    return -places if places[0].real > 0 else places  # what was declared first comes first


def _fitted(places: Points, sizes: Points, width: float) -> Points:
    """Across the page if it fits, and else down it."""
    room = width - sizes.real.mean()
    if np.ptp(places.real) * STEP.real > 1.15 * room:
        places = places * 1j
    across = min(STEP.real, room / max(np.ptp(places.real), 1e-9))
    down = STEP.imag * math.sqrt(STEP.real / across)
    places = (places.real * across + 1j * places.imag * down).astype(complex)
    return _parted(places - (places.real.max() + places.real.min()) / 2, sizes, width)


def _parted(places: Points, sizes: Points, width: float) -> Points:
    """With room between any two names."""
    needed = (sizes[:, None] + sizes) / 2 + ROOM
    rank = np.arange(len(places))
    later = np.sign(rank[:, None] - rank)  # decides between two that stand on one spot
    for turn in range(400):
        apart = places[:, None] - places
        lack_x, lack_y = needed.real - abs(apart.real), needed.imag - abs(apart.imag)
        touching = (lack_x > 1) & (lack_y > 1) & (later != 0)
        if turn and not touching.any():
            break
        sideways = (lack_x < lack_y) & (turn < 100)  # there is always room further down
        x, y = (np.where(side == 0, later, np.sign(side)) for side in (apart.real, apart.imag))
        places = places + 0.5 * (touching * np.where(sideways, x * lack_x, 1j * y * lack_y)).sum(1)
        edge = np.maximum(width - sizes.real, 0) / 2
        places = np.clip(places.real, -edge, edge) + 1j * places.imag
    return places


def _painted(
    boxes: dict[Node, Box], arrows: list[Arrow], rounds: dict[Node, list[Node]]
) -> Picture:
    far = np.array([box.centre + box.size / 2 for box in boxes.values()])
    sheet = Sheet(complex(far.real.max(), far.imag.max()))
    for node, box in boxes.items():
        paint_node(sheet.picture, node, box.centre, box.size)
        sheet.cover(box, inset=4 + 4j)
    bends = _bends(boxes, arrows, rounds)
    wishes = [(boxes[a.tail], boxes[a.head], bends[a.tail, a.head]) for a in arrows]
    arcs = dict(zip(arrows, sheet.join(wishes), strict=True))
    for arrow, arc in arcs.items():
        sheet.arrow(arc, styles.link(arrow.label), (arrow.tail, arrow.head))
        sheet.cover(Box(arc.before_tip(4)[1], 3 + 3j))
    for box in boxes.values():  # signs and badges keep clear of their corners too
        sheet.cover(Box(box.centre, box.size))
    for arrow, arc in arcs.items():
        _annotate(sheet, arrow, arc)
    ways = {
        (arrow.tail, arrow.head): np.append(boxes[arrow.tail].centre, arc.at(np.linspace(0, 1, 11)))
        for arrow, arc in arcs.items()
    }
    taken: list[Points] = []
    for badge, ring in rounds.items():
        way = np.concatenate([ways[link] for link in links_of(ring)])
        others = np.concatenate([way[:0], *(ways[k] for k in ways if k not in links_of(ring))])
        if _add_badge(sheet, badge, way, others, taken):
            taken.append(way)
    return sheet.finished()


def _bends(
    boxes: dict[Node, Box], arrows: list[Arrow], rounds: dict[Node, list[Node]]
) -> dict[tuple[Node, Node], float]:
    """A link bulges away from the middle of the shortest loop that it is in."""
    bends = {(arrow.tail, arrow.head): 0.2 for arrow in arrows}
    for ring in sorted(rounds.values(), key=len, reverse=True):
        turn = _area(np.array([boxes[node].centre for node in ring]))
        bends |= dict.fromkeys(links_of(ring), math.copysign(0.32 if len(ring) < 5 else 0.2, turn))
    for tail, head in (link for link in bends if link[::-1] in bends):
        is_short = abs(boxes[head].centre - boxes[tail].centre) < 1.2 * STEP.real
        bends[tail, head] = 0.65 if is_short else 0.45  # with room for a badge between the two
    return bends


def _area(way: Points) -> float:
    """Above 0 if it runs clockwise on the page."""
    return float((way.conj() * np.roll(way, -1)).imag.sum() / 2)


def _annotate(sheet: Sheet, arrow: Arrow, arc: Arc) -> None:
    """The sign by the arrowhead, and the two strokes of a delay."""
    if arrow.label:
        spots = [arc.before_tip(distance)[1:] for distance in (10, 16, 23, 31, 40)]
        outer = -1j if _area(np.array(arc.controls)) > 0 else 1j  # the inside is for the badge
        places = [at + side * 9 * ahead for at, ahead in spots for side in (outer, -outer)]
        box = sheet.freest(places, _SIGN)
        paint_sign(sheet.picture, arrow.label, box.centre)
        sheet.cover(box)
    if arrow.is_delayed:
        before, after = arc.at(np.array([0.48, 0.52]))
        paint_delay(sheet.picture, before, (after - before) / abs(after - before), arrow.label)


def paint_sign(picture: Picture, sign: str, centre: complex) -> None:
    """As strokes, which are bolder than a letter of this size."""
    ink = {"color": styles.link(sign)["color"], "penwidth": "1.4"}
    level = [-1.2j, 4j] if sign == "±" else [0j]
    for offset in level:
        picture.line([centre + offset - 3.4, centre + offset + 3.4], ink)
    if sign != "-":
        picture.line([centre + level[0] - 3.4j, centre + level[0] + 3.4j], ink)


def paint_delay(picture: Picture, centre: complex, ahead: complex, sign: str) -> None:
    ink = {"color": styles.link(sign)["color"], "penwidth": "1.2"}
    for offset in -2, 2:
        picture.line([centre + ahead * (offset + side) for side in (-6j, 6j)], ink)


def _add_badge(sheet: Sheet, badge: Node, way: Points, others: Points, taken: list[Points]) -> bool:
    """Within the loop, and outside the other loops that have one. There may be no such place."""
    middle = way.mean()
    across, down = (
        np.arange(centre - 5 * (np.ptp(side) // 5), side.max(), 5)
        for centre, side in ((middle.real, way.real), (middle.imag, way.imag))
    )
    places = (across[:, None] + 1j * down).ravel()
    places = places[sheet.is_blank(places, 2 * _BADGE - 3)]
    places = places[_encloses(way[::2], places)]
    for other in taken:
        places = places[~_encloses(other[::3], places)]
    places = places[:: 1 + len(places) // _MOST_PLACES]
    places = places[_share_in_sight(places, way, others) >= _PLAINLY_ITS_OWN]
    if not len(places):
        return False
    # The deeper within it, the plainer it is whose badge this is.
    depth = abs(places[:, None] - np.append(way, others)).min(1) - 0.1 * abs(places - middle)
    centre = complex(places[np.argmax(depth)])
    paint_badge(sheet.picture, badge, centre, _area(way) > 0)
    sheet.cover(Box(centre, 2.4 * _BADGE * (1 + 1j)))
    return True


def _share_in_sight(places: Points, way: Points, others: Points) -> NDArray[np.float64]:
    """Of eight directions from each place, in how many a loop is nearer than any other link."""
    nearest = np.full((2, len(places), 8), np.inf)
    for distances, points in zip(nearest, (way, others), strict=True):
        offsets = points - places[:, None]
        directions = np.floor(np.angle(offsets) / math.tau * 8).astype(int)
        np.minimum.at(distances, (np.arange(len(places))[:, None], directions), abs(offsets))
    return np.asarray((nearest[0] <= nearest[1]).mean(1))


def _encloses(way: Points, places: Points) -> NDArray[np.bool_]:
    start, end = way - places[:, None], np.roll(way, -1) - places[:, None]
    spans = (start.imag > 0) != (end.imag > 0)
    is_right = ((start.conj() * end).imag > 0) == (end.imag > start.imag)
    return np.asarray((spans & is_right).sum(1) % 2 == 1)


def paint_badge(picture: Picture, badge: Node, centre: complex, is_clockwise: bool) -> None:
    """The loop's label in an arrow that turns as the loop does."""

    def placed(point: complex) -> complex:
        point *= cmath.rect(_BADGE, -0.9)
        return centre + (point if is_clockwise else -point.conjugate())

    ink = {"color": styles.INK, "penwidth": "0.8", "arrowsize": "0.45"}
    curve = [placed(point) for point in circle(quarters=3)]
    picture.strokes.append(Stroke(curve, ink, placed(cmath.rect(1, -1.05))))
    paint_node(picture, badge, centre, 15 + 11j)


def sample_badge(label: str) -> Picture:
    picture = Picture(2 * _BADGE + 2, 2 * _BADGE + 2)
    paint_badge(picture, Node("loop", [Line(label)]), picture.size / 2, True)
    return picture
