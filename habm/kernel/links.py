"""Links between the members of a population. Each member lists its neighbours, oldest first."""

from habm.kernel.basics import account
from habm.kernel.changes import adjust_neighbourhood, assign
from habm.kernel.codes import COUNT
from habm.kernel.family import tidy
from habm.kernel.native import NAN, grown, inline
from habm.kernel.program import LinkSet
from habm.kernel.spots import vacate
from habm.kernel.state import Entity, Group, Neighbours, World

FEW = 32  # neighbours that are quicker to go through than to search, which fetches each one tried


def place_among(near: Neighbours, member: Entity) -> int:
    """Where it is, or would go."""
    for position in range(near.count if near.count <= FEW else 0):
        if near.members[position] is member:
            return position
    low = 0
    high = near.count
    while low < high:
        middle = (low + high) >> 1
        birth = near.births[middle] if len(near.births) else near.members[middle].birth
        if birth < member.birth:
            low = middle + 1
        else:
            high = middle
    return low


def is_among(near: Neighbours, member: Entity) -> bool:
    if near.count <= FEW:
        for position in range(near.count):
            if near.members[position] is member:
                return True
        return False
    position = place_among(near, member)
    return position < near.count and near.members[position] is member


def weight_between(links: LinkSet, a: Entity, b: Entity) -> float:
    near = a.neighbours[links.outgoing]
    return near.weights[place_among(near, b)] if links.is_weighted and is_among(near, b) else 1.0


@inline
def add_last(world: World, links: LinkSet, near: Neighbours, member: Entity, weight: float) -> None:
    if near.count == len(near.members):
        usual = near.spot.grid.usual_neighbours if near.spot and near.spot.grid else 0
        near.members = grown(world.memory, Entity, near.members, max(2 * near.count + 2, usual))
    if links.is_weighted:
        if len(near.weights) < len(near.members):
            near.weights = grown(world.memory, float, near.weights, len(near.members))
        near.weights[near.count] = weight
    if links.space or len(near.births):
        if len(near.births) < len(near.members):
            near.births = grown(world.memory, int, near.births, len(near.members))
        near.births[near.count] = member.birth
    near.members[near.count] = member
    near.count += 1


@inline
def copy_neighbour(links: LinkSet, near: Neighbours, source: int, target: int) -> None:
    near.members[target] = near.members[source]
    if len(near.births):
        near.births[target] = near.births[source]
    if links.is_weighted:
        near.weights[target] = near.weights[source]


def set_among(
    world: World, links: LinkSet, near: Neighbours, member: Entity, is_linked: bool, weight: float
) -> None:
    position = place_among(near, member)
    if is_linked:
        add_last(world, links, near, member, weight)
        for later in range(near.count - 1, position, -1):
            copy_neighbour(links, near, later - 1, later)
        near.members[position] = member
        if len(near.births):
            near.births[position] = member.birth
        if links.is_weighted:
            near.weights[position] = weight
    else:
        near.count -= 1
        for later in range(position, near.count):
            copy_neighbour(links, near, later + 1, later)


def announce(world: World, home: Entity, links: LinkSet) -> None:
    world.novelty += 1
    assign(world, home, links.version, home.cells[links.version] + 1)


def set_link(
    world: World, links: LinkSet, a: Entity, b: Entity, is_linked: bool, weight: float
) -> None:
    if is_among(a.neighbours[links.outgoing], b) == is_linked:
        return
    announce(world, a.outer, links)
    is_mutual = links.outgoing == links.incoming
    set_among(world, links, a.neighbours[links.outgoing], b, is_linked, weight)
    if a is not b or not is_mutual:
        set_among(world, links, b.neighbours[links.incoming], a, is_linked, weight)
    for tally in links.scope.tallies:
        if tally.via is links:
            sign = NAN if tally.kind != COUNT else 1.0 if is_linked else -1.0
            adjust_neighbourhood(world, a, tally, sign * b.cells[tally.share])
            if is_mutual and a is not b:
                adjust_neighbourhood(world, b, tally, sign * a.cells[tally.share])


def cut_links(world: World, member: Entity) -> None:
    for links in member.role.scope.link_sets:
        near = member.neighbours[links.outgoing]
        while near.count:
            set_link(world, links, member, near.members[near.count - 1], False, 0.0)
        if near.spot:
            vacate(near.spot)
        near = member.neighbours[links.incoming]
        while near.count:
            set_link(world, links, near.members[near.count - 1], member, False, 0.0)


def replace_links(world: World, home: Entity, links: LinkSet) -> None:
    """`exchange` holds each member's number of neighbours, their numbers, and any weights."""
    group = home.groups[links.scope.slot]
    announce(world, home, links)
    tidy(world, group)
    graph = world.exchange.values
    total = 0
    for position in range(group.used):
        total += int(graph[position])
        member = group.members[position]
        member.neighbours[links.outgoing].count = 0
        near = member.neighbours[links.incoming]
        near.count = 0
        if len(near.members) < graph[position]:
            near.members = grown(world.memory, Entity, near.members, int(graph[position]))
    cursor = group.used
    for position in range(group.used):  # going through the sources in order sorts each list
        for _ in range(int(graph[position])):
            target = group.members[int(graph[cursor])]
            weight = graph[cursor + total] if links.is_weighted else 1.0
            add_last(
                world, links, target.neighbours[links.incoming], group.members[position], weight
            )
            cursor += 1
    if links.incoming != links.outgoing:
        mirror_links(world, group, links)
    for tally in links.scope.tallies:
        if tally.via is links:
            for position in range(group.used):
                adjust_neighbourhood(world, group.members[position], tally, NAN)
    account(world, cursor)


def mirror_links(world: World, group: Group, links: LinkSet) -> None:
    for position in range(group.used):
        target = group.members[position]
        sources = target.neighbours[links.incoming]
        for k in range(sources.count):
            weight = sources.weights[k] if links.is_weighted else 1.0
            add_last(world, links, sources.members[k].neighbours[links.outgoing], target, weight)
