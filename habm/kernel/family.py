"""Finding entities: by ref, by part, and among the members of populations."""

from habm.kernel.codes import NOBODY, REF_UNIT, SLOTS
from habm.kernel.native import NULL, array, grown, inline
from habm.kernel.program import Scope
from habm.kernel.state import REMOVED, Entity, Group, World
from habm.kernel.trees import has_tree, plant_tree


@inline
def part_of(home: Entity, part: int) -> Entity:
    return home.parts[part - 1] if part else home


@inline
def group_of(member: Entity) -> Group:
    return member.outer.groups[member.role.scope.slot]


@inline
def enclosing(home: Entity, scope: Scope) -> Entity:
    """The home itself, or the one around it, that is as deep as ``scope``."""
    while home.role.scope.depth > scope.depth:
        home = home.outer
    return home


@inline
def focus(world: World, home: Entity) -> None:
    """Let tapes see this home and those around it."""
    while home.outer:
        world.homes[home.role.scope.number] = home
        home = home.outer


@inline
def is_ref(value: float) -> bool:
    return NOBODY <= value < 2 * NOBODY


@inline
def slot_of(ref: float) -> int:
    return int((ref - NOBODY) / REF_UNIT) & (SLOTS - 1)


@inline
def entity_at(world: World, ref: float) -> Entity:
    """The living entity that a ref means, if any."""
    if not NOBODY < ref < 2 * NOBODY:
        return NULL
    slot = slot_of(ref)
    if slot > world.slots_used:
        return NULL
    entity = world.entities[slot]
    return entity if entity and entity.ref == ref and entity.life != REMOVED else NULL


def is_within(entity: Entity, network: Entity) -> bool:
    """Whether an entity is the network, or inside it at any depth."""
    part = entity.role.part
    home = entity.home
    while home.role.scope.depth > network.role.scope.depth:
        part = home.role.scope.owner
        home = home.outer
    return home is network.home and network.role.part <= part <= network.role.last_part


def first_within(world: World, home: Entity, scope: Scope) -> Entity:
    """The first instance of a scope that is, or is inside, a home."""
    if home.role.scope is scope:
        return home
    inner = scope
    while inner.outer is not home.role.scope:
        inner = inner.outer
    group = home.groups[inner.slot]
    if group.is_shuffled and not world.is_observing:
        tidy(world, group)
    return search_group(world, group, 0, scope)


def search_group(world: World, group: Group, start: int, scope: Scope) -> Entity:
    for position in range(start, group.used):
        member = group.members[position]
        if member:
            found = member if group.scope is scope else first_within(world, member, scope)
            if found:
                return found
    return NULL


def next_within(world: World, home: Entity, previous: Entity) -> Entity:
    """The instance of the same scope that follows ``previous`` inside a home."""
    scope = previous.role.scope
    while previous is not home:
        found = search_group(world, group_of(previous), previous.position + 1, scope)
        if found:
            return found
        previous = previous.outer
    return NULL


def numbered(group: Group, index: float) -> Entity:
    """The member that was created here with this index. Members are in order, unless they move."""
    low = 0
    high = group.used
    guess: Entity = group.members[int(index)] if 0 <= index < high else NULL
    if guess and guess.index == index and not guess.primes:
        return guess
    while low < high:
        middle = low if group.scope.kin_count > 1 else (low + high) >> 1
        found = middle
        while found < high and not group.members[found]:
            found += 1
        member: Entity = group.members[found] if found < high else NULL
        if member and member.index == index and not member.primes:
            return member
        if member and (member.index < index or group.scope.kin_count > 1):
            low = found + 1
        else:
            high = middle
    return NULL


def add_member(world: World, group: Group, member: Entity) -> None:
    if group.used == group.room:
        tidy(world, group)
    group.is_shuffled = group.is_shuffled or member.birth < group.youngest
    group.youngest = max(group.youngest, member.birth)
    world.in_lanes = NULL
    member.position = group.used
    group.members[group.used] = member
    group.used += 1
    group.living += 1


def drop_member(world: World, group: Group, member: Entity) -> None:
    group.members[member.position] = NULL
    group.living -= 1
    world.in_lanes = NULL
    if 4 * group.living < group.used and group.used > 32:
        tidy(world, group)  # so that going over the members, or picking one, meets few holes


def tidy(world: World, group: Group) -> None:
    """Close the holes, restore the order of creation, make room, and build the trees anew."""
    members = group.members
    count = 0
    for position in range(group.used):
        member = members[position]
        members[position] = NULL
        if member:
            members[count] = member
            count += 1
    group.used = count
    if group.is_shuffled:
        sort_by_birth(members, count)
        group.is_shuffled = False
    for position in range(count):
        members[position].position = position
    group.room = 8
    while 2 * group.room < 3 * count + 2:
        group.room *= 2
    if len(members) < group.room:
        group.members = grown(world.memory, Entity, members, group.room)
    for tally in group.scope.tallies:
        if has_tree(tally):
            plant_tree(world, group, tally)


def sort_by_birth(members: list[Entity], count: int) -> None:
    """Shell's sort, which is quick on the nearly sorted."""
    gap = count
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for position in range(gap, count):
            member = members[position]
            hole = position
            while hole >= gap and members[hole - gap].birth > member.birth:
                members[hole] = members[hole - gap]
                hole -= gap
            members[hole] = member


def fit_group(world: World, group: Group, scope: Scope) -> None:
    group.scope = scope
    if len(group.trees) < len(scope.tallies):
        group.trees = array(world.memory, list[float], len(scope.tallies))
