"""Fetches from memory what the next looks around will read. It changes no result.

A look follows a chain of records, each of which holds the address of the next, and in a large
population none is in the cache. An entry rises through the schedule one level at a time, well
before its turn. At each level one more link of its chain is fetched.
"""

from habm.kernel.family import slot_of
from habm.kernel.native import NULL, inline, prefetch, prefetch_home, prefetch_item
from habm.kernel.spots import bucket_of
from habm.kernel.state import Spot, Spots, World

OWN_RECORDS, SQUARES, FIRST_IN_SQUARES, SECOND_IN_SQUARES = range(4)  # the stages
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
    for stage in range(SECOND_IN_SQUARES + 1):
        position = (position - 1) >> 2
        entry = heap.entries[position]
        if entry.spot:
            expect_look(world, entry.spot, stage, entry.time)


@inline
def expect_listed(world: World, spots: Spots, position: int) -> None:
    """The spots of a list are about to look around, one after the other."""
    for stage in range(SECOND_IN_SQUARES + 1):
        ahead = position + STRIDE * (SECOND_IN_SQUARES + 1 - stage)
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
            other = grid.buckets[bucket & mask]
            if stage == SECOND_IN_SQUARES:
                other = other.next if other else NULL
            prefetch_home(other if other else spot)  # to fetch NULL would cost a walk of the pages
    expect_member(world, spot, stage - SQUARES)
    if spot.partner and stage == SQUARES:
        prefetch_home(spot.partner)
    elif spot.partner:
        expect_member(world, spot.partner, stage - FIRST_IN_SQUARES)


@inline
def expect_member(world: World, spot: Spot, depth: int) -> None:
    """What moves a member, and what changes as it gains or loses a neighbour."""
    if depth == 0:
        prefetch_home(spot.home)
        prefetch(spot.near)
    elif depth == 1:
        home = spot.home
        for cell in range(0, min(len(home.role.scope.blank), MOST_CELLS), 16):
            prefetch_item(home.cells, cell)
        prefetch_item(world.entities, slot_of(home.ref))
        prefetch_item(home.neighbours, -1)
        prefetch_item(spot.near.members, 0)
        prefetch_item(home.islands, 0)  # the first island's records follow the list
        prefetch_item(home.islands, 16)
    else:
        for position in range(min(spot.near.count, 4)):
            prefetch(spot.near.members[position])
