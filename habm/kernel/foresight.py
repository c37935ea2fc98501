"""Fetches from memory what the next looks around will read. It changes no result.

A look follows a chain of records, each of which holds the address of the next, and in a large
population none is in the cache. An entry rises through the schedule one level at a time, well
before its turn. At each level one more link of its chain is fetched.
"""

from habm.kernel.courses import COURSE
from habm.kernel.family import slot_of
from habm.kernel.native import inline, prefetch, prefetch_home, prefetch_item, prefetch_span
from habm.kernel.spots import bucket_of
from habm.kernel.state import Entity, Spot, Spots, World

OWN_RECORDS, SQUARES, FIRST_SHELVES, SECOND_SHELVES = range(4)  # the stages
LEVEL_5 = 341  # the first position in a heap below its five upper levels
MOST_CELLS = 128  # of a member that are fetched
STRIDE = 4  # members of a list between one stage and the next


def expect_risen(world: World) -> None:
    """The first entry has been taken out, so one has risen to each level above the last hole."""
    heap = world.future
    position = heap.hole
    if position < LEVEL_5:
        return
    while position >= LEVEL_5:
        position = (position - 1) >> 2
    prefetch(heap.entries[position])
    for stage in range(SECOND_SHELVES + 1):
        position = (position - 1) >> 2
        entry = heap.entries[position]
        if entry.spot:
            expect_look(world, entry.spot, stage, entry.time)


@inline
def expect_listed(world: World, spots: Spots, position: int) -> None:
    """The spots of a list are about to look around, one after the other."""
    for stage in range(SECOND_SHELVES + 1):
        ahead = position + STRIDE * (SECOND_SHELVES + 1 - stage)
        if ahead < spots.count:
            expect_look(world, spots.items[ahead], stage, world.now)


@inline
def expect_look(world: World, spot: Spot, stage: int, time: float) -> None:
    if stage == OWN_RECORDS:
        prefetch_home(spot)
        return
    grid = spot.grid
    if not grid:
        return
    if stage == SQUARES:
        x = spot.x + spot.vx * (time - spot.time)
        y = spot.y + spot.vy * (time - spot.time)
        column: int = spot.column + (x > grid.side_x) - (x < 0)
        row: int = spot.row + (y > grid.side_y) - (y < 0)
        spot.corner = bucket_of(grid, column - 1, row - 1)  # at a wrapped edge, a wrong guess
    mask = len(grid.buckets) - 1
    for line in range(3):
        first = spot.corner + line * grid.stride
        if stage == SQUARES:
            prefetch_item(grid.buckets, first & mask)
            continue
        for bucket in range(first, first + 3):
            shelf = grid.buckets[bucket & mask]
            if stage == SECOND_SHELVES and shelf:
                shelf = shelf.next
            if shelf:  # to fetch NULL would cost a walk of the pages
                prefetch_span(shelf, 6 + (COURSE + 1) * grid.shelf_size)
    expect_member(world, spot, stage - SQUARES)
    if stage == FIRST_SHELVES:
        expect_motion(spot.home)
    if spot.partner and stage == SQUARES:
        prefetch_home(spot.partner)
    elif spot.partner:
        expect_member(world, spot.partner, stage - FIRST_SHELVES)


@inline
def expect_motion(home: Entity) -> None:
    for cell in range(0, min(len(home.role.scope.blank), MOST_CELLS), 16):
        prefetch_item(home.cells, cell)
    prefetch_item(home.islands, 0)  # the first island's records follow the list
    prefetch_item(home.islands, 16)


@inline
def expect_member(world: World, spot: Spot, depth: int) -> None:
    """What changes as a member gains or loses a neighbour."""
    if depth == 0:
        prefetch_home(spot.home)
        prefetch(spot.near)
    elif depth == 1 and spot.links:
        home = spot.home
        for tally in spot.links.scope.tallies:
            prefetch_item(home.cells, tally.share)
            prefetch_item(home.cells, tally.result)
        prefetch_item(world.entities, slot_of(home.ref))
        prefetch_item(home.neighbours, -1)
        prefetch_span(spot.near.members, spot.near.count + 1)
        prefetch_span(spot.near.births, spot.near.count + 1)
