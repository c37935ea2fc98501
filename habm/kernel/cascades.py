"""Stops an instant that would never end."""

from habm.kernel.basics import fail
from habm.kernel.codes import ZENO
from habm.kernel.native import bits_of, inline, scramble
from habm.kernel.program import Edge
from habm.kernel.state import Entity, World

DEFAULT_CASCADE = 1_000_000
UNSUSPECTED = 200  # firings of one edge, besides one for each entity, before looking for a loop
MOST_PENDING = 32  # a loop is looked for only while this little is waiting
RETURNS = 8  # how often the same state must come round


@inline
def count_firing(world: World, entity: Entity, edge: Edge) -> None:
    if edge.instant != world.instant:
        edge.instant = world.instant
        edge.time = world.now
        edge.repeats = 0
    edge.repeats += 1
    if edge.repeats > UNSUSPECTED + world.living or world.max_cascade:
        limit = world.max_cascade if world.max_cascade else DEFAULT_CASCADE + world.living
        if edge.repeats >= limit or (
            edge.repeats > UNSUSPECTED and is_repeating(world, entity, edge)
        ):
            fail(world, ZENO, entity, edge.label, float(edge.repeats))


def is_repeating(world: World, entity: Entity, edge: Edge) -> bool:
    """Whether the instant keeps returning to one state, by Brent's search for a cycle."""
    if not world.is_suspect:
        world.is_suspect = True
        world.since_checkpoint = 0
        world.checkpoint_interval = 0
    if world.agenda.count + world.mail_count > MOST_PENDING:
        return False
    state = scramble(scramble(world.digest, world.novelty), bits_of(world.carry))
    state = scramble(scramble(state, bits_of(entity.ref)), edge.label)
    for position in range(world.agenda.count):
        entry = world.agenda.entries[position]
        if entry.trigger:
            state ^= scramble(bits_of(entry.entity.ref), entry.choice.rank)
    for box in world.mail:
        message = box.first
        while message:
            state = scramble(scramble(state, bits_of(message.receiver)), message.port.slot)
            state = scramble(state, bits_of(message.sender))
            for k in range(message.port.field_count):
                state = scramble(state, bits_of(message.fields[k]))
            message = message.next
    for k in range(world.message.port.field_count if world.message else 0):
        state = scramble(state, bits_of(world.message.fields[k]))
    world.returns += state == world.checkpoint
    world.since_checkpoint += 1
    if world.since_checkpoint > world.checkpoint_interval:
        world.checkpoint = state
        world.checkpoint_interval = 2 * world.checkpoint_interval + 16
        world.since_checkpoint = 0
        world.returns = 0
    return world.returns >= RETURNS
