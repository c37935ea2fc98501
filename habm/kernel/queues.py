"""Queues of entities. Each entity keeps its tickets, so that nothing is ever searched for."""

from habm.kernel.changes import assign
from habm.kernel.heap import place, release_entry, take_entry, withdraw
from habm.kernel.native import NAN, NULL, new
from habm.kernel.program import QueueSlot
from habm.kernel.state import Entity, Entry, Heap, Queue, World


def queue_of(world: World, home: Entity, slot: QueueSlot) -> Queue:
    queue = home.queues[slot.slot]
    if not queue:
        queue = new(world.memory, Queue)
        queue.heap = new(world.memory, Heap)
        queue.heap.breaks_ties = True
        queue.home = home
        queue.place = slot
        home.queues[slot.slot] = queue
    return queue


def publish(world: World, queue: Queue) -> None:
    heap = queue.heap
    world.novelty += 1
    assign(world, queue.home, queue.place.cell, float(heap.count))
    assign(
        world, queue.home, queue.place.cell + 1, heap.entries[0].entity.ref if heap.count else NAN
    )


def enqueue(world: World, queue: Queue, entity: Entity, key: float) -> None:
    ticket = take_entry(world)
    ticket.entity = entity
    ticket.queue = queue
    world.sequence += 1
    ticket.sequence = world.sequence
    ticket.previous = NULL
    ticket.next = entity.tickets
    if entity.tickets:
        entity.tickets.previous = ticket
    entity.tickets = ticket
    place(world, queue.heap, ticket, key)


def tear_up(world: World, ticket: Entry) -> None:
    withdraw(ticket)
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
        if ticket.queue is queue:
            tear_up(world, ticket)
        ticket = following


def empty_queue(world: World, queue: Queue) -> None:
    while queue.heap.count:
        tear_up(world, queue.heap.entries[queue.heap.count - 1])


def leave_all_queues(world: World, entity: Entity) -> None:
    while entity.tickets:
        queue = entity.tickets.queue
        tear_up(world, entity.tickets)
        publish(world, queue)
