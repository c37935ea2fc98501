"""The records of a home and its components: allocating them, and using them again."""

from habm.kernel import codes
from habm.kernel.family import fit_group, part_of
from habm.kernel.native import INFINITY, NULL, array, grown, inline, new
from habm.kernel.program import Scope
from habm.kernel.state import (
    BLANK,
    REMOVED,
    Entity,
    Entry,
    Group,
    Island,
    Neighbours,
    Queue,
    World,
)  # fmt: skip

LAST_GENERATION = codes.NOBODY + codes.REF_UNIT * codes.SLOTS * (2**27 - 1)


def register(world: World, entity: Entity) -> None:
    """Give an entity a slot of its own. Slot 0 is nobody's."""
    world.slots_used += 1
    if world.slots_used >= len(world.entities):
        world.entities = grown(world.memory, Entity, world.entities, 2 * world.slots_used + 8)
    world.entities[world.slots_used] = entity
    entity.ref = codes.NOBODY + codes.REF_UNIT * world.slots_used


def new_home(world: World, scope: Scope) -> Entity:
    home = new(world.memory, Entity)
    home.parts = array(world.memory, Entity, len(scope.roles) - 1)
    for part in range(len(scope.roles)):
        entity = new(world.memory, Entity) if part else home
        entity.home = home
        register(world, entity)
        if part:
            home.parts[part - 1] = entity
    home.queues = array(world.memory, Queue, scope.queue_slots)
    home.groups = array(world.memory, Group, len(scope.populations))
    for slot in range(len(scope.populations)):
        home.groups[slot] = new(world.memory, Group)
        home.groups[slot].dice = new(world.memory, Entity)
    return home


def cast(world: World, home: Entity, scope: Scope) -> None:
    """Make a home's records fit a scope of its kind."""
    if len(home.cells) < len(scope.blank):
        home.cells = grown(world.memory, float, home.cells, len(scope.blank))
    for role in scope.roles:
        entity = part_of(home, role.part)
        entity.role = role
        entity.cells = home.cells
        if len(entity.alarms) < len(role.triggers):
            entity.alarms = grown(world.memory, Entry, entity.alarms, len(role.triggers))
    for population in scope.populations:
        fit_group(world, home.groups[population.slot], population)
    count = len(home.neighbours)
    if count < scope.link_slots:
        home.neighbours = grown(world.memory, Neighbours, home.neighbours, scope.link_slots)
        for slot in range(count, scope.link_slots):
            home.neighbours[slot] = new(world.memory, Neighbours)
    count = len(home.islands)
    if count < len(scope.shapes):
        home.islands = grown(world.memory, Island, home.islands, len(scope.shapes))
        for slot in range(count, len(scope.shapes)):
            island = new(world.memory, Island)
            island.home = home
            island.entry = new(world.memory, Entry)
            island.entry.island = island
            home.islands[slot] = island
    for slot in range(len(home.islands)):
        home.islands[slot].entry.entity = home
        home.islands[slot].entry.cells = home.cells
        home.islands[slot].shape = scope.shapes[slot] if slot < len(scope.shapes) else NULL


@inline
def wipe(world: World, home: Entity, first_cell: int) -> None:
    """Set the cells from this one on, and the islands, as they are before anything has happened."""
    scope = home.role.scope
    for cell in range(first_cell, len(scope.blank)):
        home.cells[cell] = scope.blank[cell]
    for shape in scope.shapes:
        island = home.islands[shape.slot]
        island.system = shape.systems[0]
        island.has_pairs = False
        island.origin = world.now
        island.origin_fine = world.fine
        island.step = island.pace = island.taylor_step = INFINITY
        island.span = island.implicit_step = island.interval = 0.0
        island.last_root = world.now
        island.degree = island.order = island.constants = island.probe = island.trouble = 0
        island.stalls = island.hastening = island.stiffness = island.patience = 0
        island.is_planned = island.has_arrived = island.is_on_surface = island.is_implicit = False


@inline
def take_home(world: World, scope: Scope) -> Entity:
    home = world.pools[scope.pool]
    if home:
        world.pools[scope.pool] = home.outer
    else:
        home = new_home(world, scope)
    if home.role is not scope.roles[0]:
        cast(world, home, scope)
    wipe(world, home, 0)
    for part in range(len(scope.roles)):
        part_of(home, part).life = BLANK
        part_of(home, part).mode = 0
    world.living += len(scope.roles)
    return home


@inline
def release_home(world: World, home: Entity) -> None:
    """Each entity gets a new ref for its next life, so that an old one never means it."""
    scope = home.role.scope
    for part in range(len(scope.roles)):
        entity = part_of(home, part)
        entity.life = REMOVED
        if entity.ref < LAST_GENERATION:
            entity.ref += codes.REF_UNIT * codes.SLOTS
        else:
            register(world, entity)
    world.living -= len(scope.roles)
    home.outer = world.pools[scope.pool]
    world.pools[scope.pool] = home
