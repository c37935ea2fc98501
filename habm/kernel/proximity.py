"""Keeps links between the members that are within a distance of each other, exactly in time.

Each member holds one entry in the schedule: when it will next leave its square, or its distance to
somebody in the squares around will cross the radius. Of two members, the one that changed course
last answers for their meeting. An entry that has become void only causes another look.
"""

from habm.kernel.basics import fail
from habm.kernel.codes import ENDLESS_MEETING
from habm.kernel.family import entity_at
from habm.kernel.foresight import BATCH, expect_changes, expect_listed, expect_removal
from habm.kernel.links import is_among, set_link
from habm.kernel.looks import look_around
from habm.kernel.messages import reach, take_message
from habm.kernel.native import inline
from habm.kernel.program import LinkSet, Port
from habm.kernel.spots import file_spot, grid_for, note_turn
from habm.kernel.state import BUILT, RUNNING, Entity, World

MOST_ROUNDS = 10_000  # of links that change courses, and courses that change links, in an instant


def follow_jumps(world: World) -> None:
    """Link by position alone, so that the next transition finds the right neighbours."""
    spots = world.jumped
    done = 0
    while done < spots.count and not world.fault:  # all are filed before any looks around
        spot = spots.items[done]
        done += 1
        if spot.links and spot.home.life >= BUILT:
            spot.is_new = spot.is_new or not spot.grid
            grid = grid_for(world, spot)
            if not world.fault:
                file_spot(world, spot, grid)
    for position in range(spots.count):
        spot = spots.items[position]
        if spot.grid and not world.fault:
            expect_listed(world, spots, position)
            look_around(world, spot, False)
            if spot.links.space.shape:
                note_turn(world, spot)
            if world.changes.count >= 3 * BATCH:  # no link changes a position, so none need wait
                apply_changes(world)
        spot.has_jumped = spot.is_new = False
    spots.count = 0
    end_round(world)


def follow_turns(world: World) -> None:
    """Once all islands are planned: link as the members head, and find their next crossings."""
    spots = world.turned
    for position in range(spots.count):
        spot = spots.items[position]
        if spot.grid and not world.fault:
            file_spot(world, spot, spot.grid)
    for position in range(spots.count):
        spot = spots.items[position]
        if spot.grid and not world.fault:
            expect_listed(world, spots, position)
            look_around(world, spot, True)
        spot.has_turned = False
    spots.count = 0
    if world.future.ahead:
        expect_removal(world.future, 2)
    end_round(world)


@inline
def end_round(world: World) -> None:
    if world.changes.count:
        world.rounds = world.rounds + 1 if world.rounds_instant == world.instant else 1
        world.rounds_instant = world.instant
        apply_changes(world)


def apply_changes(world: World) -> None:
    changes = world.changes
    for position in range(0, changes.count, 3):
        if changes.count > 3 and position % (3 * BATCH) == 0:
            expect_changes(world, position)
        a = entity_at(world, changes.values[position])
        b = entity_at(world, changes.values[position + 1])
        near = a.neighbours[int(changes.values[position + 2]) >> 1]
        is_linked = int(changes.values[position + 2]) & 1 == 1
        links = near.spot.links
        if world.rounds > MOST_ROUNDS + 4 * world.living:
            fail(world, ENDLESS_MEETING, a, links.label, 0.0)
        if is_among(near, b) != is_linked:
            set_link(world, links, a, b, is_linked, 1.0)
            port = links.space.meet if is_linked else links.space.part
            if port and a.outer.life == RUNNING:
                older = a if a.birth < b.birth else b
                younger = b if a.birth < b.birth else a
                tell(world, links, port, older, younger)
                tell(world, links, port, younger, older)
    changes.count = 0


def tell(world: World, links: LinkSet, port: Port, receiver: Entity, sender: Entity) -> None:
    message = take_message(world)
    message.port = port
    message.sender = sender.ref
    message.receiver = receiver.ref
    message.addressee = 0.0
    message.order = links.space.order
    reach(world, receiver, message, 0)
