"""Fetches from memory what the next looks around will read. It changes no result.

A look follows a chain of records, each of which holds the address of the next, and in a large
population none is in the cache. An entry rises through the schedule one level at a time, well
before its turn. At each level one more link of its chain is fetched.
"""

from habm.kernel.courses import COURSE
from habm.kernel.family import slot_of
from habm.kernel.heap import least_of_four
from habm.kernel.native import inline, prefetch, prefetch_home, prefetch_item, prefetch_span
from habm.kernel.spots import bucket_of
from habm.kernel.state import Entity, Heap, Neighbours, Spot, Spots, World

OWN_RECORDS, SQUARES, FIRST_SHELVES, SECOND_SHELVES = range(4)  # the stages
LEVEL_5 = 341  # the first position in a heap below its five upper levels
HUGE_HEAP, CACHED_LEVELS = 30_000, 6  # in a larger heap, only these upper levels stay in the cache
MOST_CELLS = 128  # of a member that are fetched
BATCH = 16  # changes of links whose members are fetched together
STRIDE = 4  # members of a list between one stage and the next


def expect_risen(world: World) -> None:
    """The first entry has been taken out, so one has risen to each level above the last hole."""
    heap = world.future
    position = heap.hole
    heap.ahead = 0
    if heap.count > HUGE_HEAP:
        expect_removal(heap, CACHED_LEVELS)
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


def expect_changes(world: World, first: int) -> None:
    """Links are about to be made or cut. Each step of the chain is fetched for all at once."""
    changes = world.changes.values
    for depth in range(3):
        for position in range(first, min(first + 3 * BATCH, world.changes.count), 3):
            other = world.entities[slot_of(changes[position + 1])]
            if depth == 0:
                prefetch_home(other)
            elif depth == 1:
                prefetch_item(other.neighbours, -1)  # the lists' records follow
                expect_tallies(other)
            else:
                expect_list(other.neighbours[int(changes[position + 2]) >> 1])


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
    elif depth == 1:
        prefetch_item(world.entities, slot_of(spot.home.ref))
        prefetch_item(spot.home.neighbours, -1)
        expect_tallies(spot.home)
        expect_list(spot.near)


@inline
def expect_tallies(home: Entity) -> None:
    for tally in home.role.scope.tallies:
        if tally.via:
            prefetch_item(home.cells, tally.share)
            prefetch_item(home.cells, tally.result)


@inline
def expect_list(near: Neighbours) -> None:
    prefetch_span(near.members, near.count + 1)
    prefetch_span(near.births, near.count + 1)


@inline
def expect_removal(heap: Heap, levels: int) -> None:
    """The first entry's hole will sink along the least children. Fetch two more levels of that."""
    position = heap.ahead
    for _ in range(levels):
        if 4 * position + 4 < heap.count:
            position = least_of_four(heap.keys, 4 * position + 1)
    heap.ahead = position
    first = 4 * position + 1
    if first < heap.count:
        prefetch_item(heap.keys, first)
        prefetch_item(heap.entries, first)
    if 4 * first < heap.count:
        prefetch_item(heap.keys, 4 * first + 1)
        prefetch_item(heap.keys, 4 * first + 16)
        prefetch_item(heap.entries, 4 * first + 1)
