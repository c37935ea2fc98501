"""Queues of entities. Each entity keeps its tickets, so that nothing is ever searched for."""

from habm.kernel.basics import append
from habm.kernel.changes import assign
from habm.kernel.codes import AHEAD, DUE, HEAD, LEAST_KEY, MOST_OBSERVED, SUM_OF_KEYS, WITHOUT
from habm.kernel.heap import place, release_entry, take_entry, withdraw
from habm.kernel.native import INFINITY, NAN, NULL, inline, new, rarely
from habm.kernel.observations import forget_observations
from habm.kernel.program import QueueSlot
from habm.kernel.state import Buffer, Entity, Entry, Heap, Queue, World


@inline
def queue_of(world: World, home: Entity, slot: QueueSlot) -> Queue:
    if not home.queues[slot.slot]:
        rarely()
        queue = new(world.memory, Queue)
        queue.heap = new(world.memory, Heap)
        queue.heap.breaks_ties = True
        queue.heap.queue = queue
        queue.home = home
        queue.place = slot
        home.queues[slot.slot] = queue
    return home.queues[slot.slot]


@inline
def add_to_total(queue: Queue, key: float, times: int) -> None:
    if abs(key) == INFINITY:
        queue.above += times * (key > 0)
        queue.below += times * (key < 0)
        return
    total = queue.total + times * key
    added = total - queue.total
    queue.lost += (queue.total - (total - added)) + (times * key - added)
    queue.total = total


@inline
def total_of(queue: Queue) -> float:
    if queue.above or queue.below:
        return (INFINITY if queue.above else 0.0) - (INFINITY if queue.below else 0.0)
    return queue.total + queue.lost


def add_observation(world: World, series: Queue, value: float) -> None:
    if not series.observed:
        series.observed = new(world.memory, Buffer)
    append(world, series.observed, value)
    add_to_total(series, value, 1)
    world.novelty += 1
    home = series.home
    cell = series.place.cell
    assign(world, home, cell, float(series.observed.count))
    assign(world, home, cell + MOST_OBSERVED, max(home.cells[cell + MOST_OBSERVED], value))
    assign(world, home, cell + LEAST_KEY, min(home.cells[cell + LEAST_KEY], value))
    assign(world, home, cell + SUM_OF_KEYS, total_of(series))


def publish(world: World, queue: Queue) -> None:
    heap = queue.heap
    world.novelty += 1
    home = queue.home
    cell = queue.place.cell
    assign(world, home, cell, float(heap.count))
    assign(world, home, cell + HEAD, heap.entries[0].entity.ref if heap.count else NAN)
    if queue.place.has_keys:
        assign(world, home, cell + LEAST_KEY, heap.keys[0] if heap.count else INFINITY)
        assign(world, home, cell + SUM_OF_KEYS, total_of(queue))


def enqueue(world: World, queue: Queue, entity: Entity, key: float, is_ahead: bool) -> None:
    ticket = take_entry(world)
    ticket.entity = entity
    world.sequence += 1
    ticket.sequence = -world.sequence if is_ahead else world.sequence
    ticket.time = key
    add_to_total(queue, key, 1)
    ticket.previous = NULL
    ticket.next = entity.tickets
    if entity.tickets:
        entity.tickets.previous = ticket
    entity.tickets = ticket
    place(world, queue.heap, ticket, key)


def tear_up(world: World, ticket: Entry) -> None:
    queue = ticket.heap.queue
    withdraw(ticket)
    add_to_total(queue, ticket.time, -1)
    if not queue.heap.count:
        queue.total = queue.lost = 0.0
    if ticket.previous:
        ticket.previous.next = ticket.next
    else:
        ticket.entity.tickets = ticket.next
    if ticket.next:
        ticket.next.previous = ticket.previous
    release_entry(world, ticket)


def dequeue(world: World, queue: Queue, entity: Entity) -> None:
    ticket = entity.tickets
    while ticket:
        following = ticket.next
        if ticket.heap is queue.heap:
            tear_up(world, ticket)
        ticket = following


@inline
def alter_queue(world: World, queue: Queue, kind: int, entity: Entity, key: float) -> None:
    if kind == WITHOUT:
        dequeue(world, queue, entity)
    else:
        key = (world.start + world.now) * queue.place.time_scale + key if kind == DUE else key
        enqueue(world, queue, entity, key, kind == AHEAD)


def empty_queue(world: World, queue: Queue) -> None:
    while queue.heap.count:
        tear_up(world, queue.heap.entries[queue.heap.count - 1])
    if queue.history:
        queue.history.pieces.count = queue.history.first = 0
    if queue.observed:
        forget_observations(queue)
        queue.total = queue.lost = 0.0
        queue.above = queue.below = 0


def leave_all_queues(world: World, entity: Entity) -> None:
    while entity.tickets:
        queue = entity.tickets.heap.queue
        tear_up(world, entity.tickets)
        publish(world, queue)
