"""The functions that work along a subscript."""

import itertools
import math
from typing import Any

import numpy as np

from habm.formalism.expressions import Formula
from habm.formalism.functions import floor, maximum, minimum
from habm.importers.equations.arithmetic import (
    NOT_AVAILABLE,
    choose,
    clamped,
    constant,
    greatest,
    item_at,
    least,
    plain,
    product_of,
    sum_of,
)
from habm.importers.equations.draft import Cell
from habm.importers.equations.functions import ranks
from habm.importers.equations.sites import takes_trees
from habm.importers.equations.syntax import Node
from habm.importers.vensim.sites import VensimSite

_LARGEST_LIVE_MATRIX = 6  # a larger one of constants is inverted once, on loading
_HUGE = 1e300  # stands for what is not selected, in a minimum or a maximum


@takes_trees
def select(
    site: VensimSite, selection: Node, value: Node, missing: Node, action: Node, error: Node
) -> Formula:
    pairs = [(each.value(selection), each.value(value)) for each in site.each(selection, value)]
    chosen = site.value(action)
    if site.draft.varies(chosen):
        chosen = site.common("action", floor(chosen))
    else:
        chosen = constant(site.whole(chosen, "its action", 0, 10))
    # The first six actions are weighted, and the last five repeat them without weights.
    way = site.common("way", chosen % 6)
    neutral = site.common("neutral", item_at(way, [0, 1, _HUGE, -_HUGE, 0, 1], 0))

    def term(weight: Formula, value: Formula) -> Formula:
        if plain(chosen) is not None:
            weighted = choose(chosen < 5, weight * value, choose(chosen == 5, value**weight, value))
            return choose(weight != 0, weighted, neutral)
        factor, power, rest = site.draft.shared(
            ("weight", weight._term, chosen._term),
            lambda: (
                site.named("factor", choose(chosen < 5, weight, weight != 0)),
                site.named("power", choose(chosen == 5, weight, weight != 0)),
                site.named("rest", choose(weight != 0, 0, neutral)),
            ),
        )
        return site.common("term", factor * value**power + rest)

    terms = [term(*pair) for pair in pairs]
    count = site.common("selected", sum_of(weight != 0 for weight, _ in pairs))
    total, product = sum_of(terms), product_of(terms)
    found = item_at(way, [total, product, least(terms), greatest(terms), total / count, product], 0)
    # Where Vensim would stop with a floating-point error, this divides by zero.
    strictness = site.whole(site.value(error), "its action on errors", 0, 3)
    if strictness & 2:
        found = found / (count <= 1)
    return found / (count > 0) if strictness & 1 else choose(count > 0, found, site.value(missing))


@takes_trees
def element_map(site: VensimSite, vector: Node, offset: Node) -> Formula:
    """The offset runs on through all the cells of the variable."""
    first, cells = site.cell_of(vector), site.cells_of(vector) or {}
    ranges = site.ranges

    def in_order() -> tuple[list[Cell | None], dict[Cell | None, int]]:
        axes = [ranges.elements[ranges.family(element)] for element in site.index(vector)]
        site.afford(math.prod(map(len, axes)))
        ordered = [cells.get(index) for index in itertools.product(*axes)]
        return ordered, {cell: n for n, cell in enumerate(ordered)}

    ordered, positions = site.draft.shared(("in order", id(cells)), in_order)
    if first not in positions:
        raise site.mistake(
            f"gives VECTOR ELM MAP '{first.title}', whose cells are of no one range."
        )
    position = site.named("offset", site.value(offset) + positions[first])
    if plain(position) is None:
        if not site.draft.varies(position):  # else each cell would depend on every other
            position = constant(site.settled(position, "an offset"))
        else:
            site.repeated(len(ordered))
    if (known := plain(position)) is not None:
        cell = ordered[int(known)] if 0 <= known < len(ordered) else None
        return cell.mention if cell else constant(NOT_AVAILABLE)
    return item_at(
        position, [cell.mention if cell else NOT_AVAILABLE for cell in ordered], NOT_AVAILABLE
    )


def _ranks(site: VensimSite, vector: Node, direction: Node) -> tuple[list[Formula], int]:
    cells, position = site.row(vector)
    is_rising = site.value(direction) > 0
    rising = ranks(site, [cell.mention for cell in cells])
    return [choose(is_rising, each, len(cells) - 1 - each) for each in rising], position


@takes_trees
def rank(site: VensimSite, vector: Node, direction: Node) -> Any:
    places, position = _ranks(site, vector, direction)
    return places[position] + 1


@takes_trees
def sort_order(site: VensimSite, vector: Node, direction: Node) -> Formula:
    places, position = _ranks(site, vector, direction)
    return sum_of(choose(place == position, n, 0) for n, place in enumerate(places) if n)


@takes_trees
def reorder(site: VensimSite, vector: Node, order: Node) -> Formula:
    return item_at(site.value(order), [cell.mention for cell in site.row(vector)[0]], NOT_AVAILABLE)


@takes_trees
def look_up(site: VensimSite, vector: Node, x: Node, low: Node, high: Node, mode: Node) -> Any:
    ys = [cell.mention for cell in site.row(vector)[0]]
    how, last = site.whole(site.value(mode), "its mode", 0, 9), len(ys) - 1
    if how not in (0, 2, 3, 4) or not last:
        raise site.mistake(
            f"gives VECTOR LOOKUP the mode {how} or one point, which habm cannot import."
        )
    share = (site.value(x) - site.value(low)) / (site.value(high) - site.value(low))
    along = site.named("along", share * last if how == 3 else clamped(share * last, 0, last))
    if how in (2, 4):
        return item_at(along if how == 2 else -floor(-along), ys, 0)
    piece = site.named("piece", maximum(minimum(floor(along), last - 1), 0))
    left, right = item_at(piece, ys[:-1], 0), item_at(piece, ys[1:], 0)
    return left * (piece + 1 - along) + right * (along - piece)


@takes_trees
def invert(site: VensimSite, matrix: Node, size: Node) -> Formula:
    rows, columns, index = site.axis(matrix, -2), site.axis(matrix), site.index(matrix)
    if not len(rows) == len(columns) == site.settled(site.value(size), "a size"):
        raise site.mistake("gives INVERT MATRIX a matrix that is not square, or not of that size.")

    def make() -> list[list[Formula]]:
        entries = [
            [site.cell_of(matrix, (*index[:-2], r, c)).mention for c in columns] for r in rows
        ]
        if len(rows) <= _LARGEST_LIVE_MATRIX or site.draft.varies(
            sum_of(sum_of(row) for row in entries)
        ):
            return _eliminated(site, entries)
        try:
            inverse = np.linalg.inv(
                [[site.settled(each, "an entry") for each in row] for row in entries]
            )
        except np.linalg.LinAlgError:
            raise site.mistake("gives INVERT MATRIX a matrix that has no inverse.") from None
        return [[*map(constant, row)] for row in inverse.tolist()]

    corner = site.cell_of(matrix, (*index[:-2], rows[0], columns[0]))
    inverse = site.draft.shared(("inverse", corner, len(rows)), make)
    return inverse[rows.index(index[-2])][columns.index(index[-1])]


def _eliminated(site: VensimSite, entries: list[list[Formula]]) -> list[list[Formula]]:
    """Gauss and Jordan's method. A row that has a larger pivot changes places with the pivot's."""
    size = len(entries)
    site.draft.require_room(3 * size**3, site.cell.title, site.cell.location)
    rows = [[*row, *(constant(n == k) for k in range(size))] for n, row in enumerate(entries)]
    for k in range(size):
        for n in range(k + 1, size):
            swaps = site.named("swap", abs(rows[n][0]) > abs(rows[k][0]))
            rows[k], rows[n] = (
                [site.named("entry", choose(swaps, b, a)) for a, b in zip(own, other, strict=True)]
                for own, other in ((rows[k], rows[n]), (rows[n], rows[k]))
            )
        pivot = [site.named("entry", each / rows[k][0]) for each in rows[k][1:]]
        rows = [
            pivot
            if n == k
            else [site.named("entry", a - row[0] * b) for a, b in zip(row[1:], pivot, strict=True)]
            for n, row in enumerate(rows)
        ]
    return rows
