"""A heap, four children to a node, whose entries can be found and so can be moved.

An entry is not told when it rises, because that would fetch it from memory once for each level.
So it is at its `position`, or straight above.
"""

from habm.kernel.native import NULL, grown, inline, new, prefetch_item, rarely
from habm.kernel.state import Entry, Heap, World

LARGE_HEAP = 4096  # entries, beyond which the lower levels are seldom in the cache


@inline
def take_entry(world: World) -> Entry:
    entry = world.spare_entries
    if not entry:
        rarely()
        return new(world.memory, Entry)
    world.spare_entries = entry.next
    return entry


@inline
def release_entry(world: World, entry: Entry) -> None:
    entry.trigger = NULL
    entry.message = NULL
    entry.next = world.spare_entries
    world.spare_entries = entry


def wins_tie(a: Entry, b: Entry) -> bool:
    """For triggers: members as created, and otherwise the order of the tree. Else first come."""
    if not a.trigger or not b.trigger:
        return a.sequence < b.sequence
    x = a.entity.home
    y = b.entity.home
    while x.role.scope.depth > y.role.scope.depth:
        x = x.outer
    while y.role.scope.depth > x.role.scope.depth:
        y = y.outer
    while x.outer is not y.outer:
        x = x.outer
        y = y.outer
    if x is not y and x.role is y.role:
        return x.birth < y.birth
    return a.choice.rank < b.choice.rank


@inline
def goes_before(heap: Heap, key: float, entry: Entry, other_key: float, other: Entry) -> bool:
    return key < other_key or (key == other_key and heap.breaks_ties and wins_tie(entry, other))


@inline
def locate(entry: Entry) -> int:
    heap = entry.heap
    position = 0 if heap.entries[0] is entry else entry.position
    while position >= heap.count or heap.entries[position] is not entry:
        position = (position - 1) >> 2
    return position


@inline
def least_of_four(keys: list[float], first: int) -> int:
    """Without branches, none of which could be predicted."""
    left: int = first + (keys[first + 1] < keys[first])
    right: int = first + 2 + (keys[first + 3] < keys[first + 2])
    return left + (right - left) * (keys[right] < keys[left])


def settle_entry(heap: Heap, entry: Entry, key: float, hole: int) -> None:
    """Put an entry where it belongs, starting from an empty position."""
    keys = heap.keys
    entries = heap.entries
    start = hole
    while hole > 0:
        parent = (hole - 1) >> 2
        if not goes_before(heap, key, entry, keys[parent], entries[parent]):
            break
        keys[hole] = keys[parent]
        entries[hole] = entries[parent]
        entries[hole].position = hole
        hole = parent
    while hole >= start and 4 * hole + 1 < heap.count:
        first = 4 * hole + 1
        child = first
        if heap.count > LARGE_HEAP:  # fetch the next level while this one is compared
            prefetch_item(keys, 4 * first + 1)
            prefetch_item(entries, first)
        if not heap.breaks_ties and first + 4 <= heap.count:
            child = least_of_four(keys, first)
        else:
            for other in range(first + 1, min(first + 4, heap.count)):
                if goes_before(heap, keys[other], entries[other], keys[child], entries[child]):
                    child = other
        if not goes_before(heap, keys[child], entries[child], key, entry):
            break
        keys[hole] = keys[child]
        entries[hole] = entries[child]
        hole = child
    keys[hole] = key
    entries[hole] = entry
    entry.position = heap.hole = hole


@inline
def withdraw(entry: Entry) -> None:
    """Take an entry out of its heap, if it is in one."""
    heap = entry.heap
    if heap:
        hole = locate(entry)
        entry.heap = NULL
        heap.count -= 1
        if hole < heap.count:
            settle_entry(heap, heap.entries[heap.count], heap.keys[heap.count], hole)


@inline
def hand_place(entry: Entry, successor: Entry, key: float) -> None:
    """Take an entry out of its heap, and put another in."""
    hole = locate(entry)
    successor.heap = entry.heap
    entry.heap = NULL
    settle_entry(successor.heap, successor, key, hole)


def place(world: World, heap: Heap, entry: Entry, key: float) -> None:
    """Put an entry in a heap, or move it there."""
    if entry.heap is heap:
        settle_entry(heap, entry, key, locate(entry))
        return
    withdraw(entry)
    hole = heap.count
    if hole == len(heap.keys):
        rarely()
        heap.keys = grown(world.memory, float, heap.keys, 2 * hole + 2)
        heap.entries = grown(world.memory, Entry, heap.entries, 2 * hole + 2)
    entry.heap = heap
    heap.count += 1
    if hole == 0 or key > heap.keys[(hole - 1) >> 2]:
        heap.keys[hole] = key
        heap.entries[hole] = entry
        entry.position = hole
    else:
        settle_entry(heap, entry, key, hole)


def sort_heap(heap: Heap) -> None:
    """By Shell's sort. A sorted heap is still a heap."""
    gap = heap.count
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for position in range(gap, heap.count):
            entry = heap.entries[position]
            key = heap.keys[position]
            hole = position
            while hole >= gap and goes_before(
                heap, key, entry, heap.keys[hole - gap], heap.entries[hole - gap]
            ):
                heap.keys[hole] = heap.keys[hole - gap]
                heap.entries[hole] = heap.entries[hole - gap]
                hole -= gap
            heap.keys[hole] = key
            heap.entries[hole] = entry
    for position in range(heap.count):
        heap.entries[position].position = position
