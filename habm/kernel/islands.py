"""Islands: each integrates on its own clock, and holds one entry in the schedule.

A change *touches* an island, which brings it up to the present. A *probe* then finds the sides of
its thresholds and the truth of its conditions. At the end of the instant it *plans* its next step.
"""

from habm.kernel import codes
from habm.kernel.agenda import report, set_time
from habm.kernel.basics import account, fail
from habm.kernel.family import enclosing, first_within, next_within, part_of
from habm.kernel.heap import place, withdraw
from habm.kernel.layers import bind, cells_in_lane, home_in_lane, load_constants, load_values
from habm.kernel.native import INFINITY, NULL, grown, inline
from habm.kernel.polynomials import shift, value_at
from habm.kernel.program import Reader, Shape, System
from habm.kernel.sides import find_sides, note_trouble
from habm.kernel.sliding import gather_sliding
from habm.kernel.spans import consider_implicit, end_span, take_fixed_step, take_implicit_step
from habm.kernel.state import BUILT, Entity, Island, Islands, World
from habm.kernel.steps import plan_step
from habm.kernel.tapes import age_of
from habm.kernel.values import FIRST, compute_values

STALL_LIMIT = 1000  # steps in a row that get nowhere, besides one for each entity of the island


@inline
def enlist(world: World, islands: Islands, island: Island) -> None:
    if islands.count == len(islands.items):
        islands.items = grown(world.memory, Island, islands.items, 2 * islands.count + 8)
    islands.items[islands.count] = island
    islands.count += 1


@inline
def current_system(island: Island) -> System:
    systems = island.shape.systems
    return systems[part_of(island.home, island.shape.part).mode if len(systems) > 1 else 0]


@inline
def upstream_of(island: Island, shape: Shape) -> Island:
    return enclosing(island.home, shape.scope).islands[shape.slot]


def advance(world: World, island: Island, t: float) -> None:
    """Move the island's states t along their curves, and its origin to the present."""
    island.origin = world.now
    island.origin_fine = world.fine
    if island.degree == 0:
        return
    bind(world, island)
    world.novelty += 1
    for state in island.system.states:
        for lane in range(state.layer.lanes):
            cells = cells_in_lane(world, state.layer, lane)
            if island.span > 0:
                shift(cells, state.cell, island.degree, t)
            else:
                cells[state.cell] = value_at(cells, state.cell, island.degree, t)
    island.span = island.span - t if island.span - t > codes.INSTANT * world.now else 0.0


def arrive(world: World, island: Island) -> None:
    """The island's step ends in this instant."""
    advance(world, island, island.step)
    island.has_arrived = True
    bind(world, island)
    entities = 0
    is_root = False
    for layer in island.system.layers:
        entities += layer.lanes
    for threshold in island.system.thresholds:
        for lane in range(threshold.layer.lanes):
            cells = cells_in_lane(world, threshold.layer, lane)
            if cells[threshold.cell + codes.MARK] > 0:
                is_root = True
                if threshold.snaps:
                    cells[threshold.snaps.cell] = cells[threshold.cell + codes.RIGHT_WAS]
    if is_root:
        interval = world.now - island.last_root
        island.hastening = island.hastening + 1 if interval < island.interval else 0
        island.interval = max(interval, 0.5 * (interval + island.interval))  # a cycle may be uneven
        island.last_root = world.now
    if island.shape.method < codes.EULER:
        island.span = 0.0  # a flow may have switched
    is_short = island.step <= 2000 * max(codes.INSTANT * world.now, 1e-17)
    island.stalls = island.stalls + 1 if is_short and not island.is_implicit else 0
    if island.stalls > STALL_LIMIT + entities:
        fail(world, codes.STALLED, part_of(island.home, island.shape.part), island.shape.label, 0.0)


def touch(world: World, island: Island, flows_change: bool) -> None:
    """Call this before anything that the island reads is changed."""
    if island.is_listed and not island.probe and (island.is_changed or not flows_change):
        return
    age = age_of(world, island)
    if age != 0:
        advance(world, island, age)
        if island.is_on_surface:
            keep_on_surfaces(world, island)
    if flows_change:
        end_span(island)
        island.is_changed = True
    island.probe = 0
    island.is_planned = False
    if not island.is_listed:
        island.is_listed = True
        enlist(world, world.unplanned, island)
    if not island.is_unwatched:
        island.is_unwatched = True
        enlist(world, world.unwatched, island)
    for reader in island.shape.readers:
        touch_readers(world, island.home, reader, flows_change)


def touch_readers(world: World, home: Entity, reader: Reader, flows_change: bool) -> None:
    common = enclosing(home, reader.common)
    found = first_within(world, common, reader.scope)
    while found:
        if not len(reader.modes) or reader.modes[part_of(found, reader.shape.part).mode]:
            island = found.islands[reader.shape.slot]
            touch(world, island, flows_change and reader.kind == codes.FLOW_READER)
        account(world, 1)
        found = next_within(world, common, found) if found is not common else NULL


def keep_on_surfaces(world: World, island: Island) -> None:
    """Note the two sides of each gap that has been zero all along, before they are changed."""
    bind(world, island)
    island.system.holder = 0
    load_constants(world, island.system)
    load_values(world, island.system, 0.0, 0)
    world.trusts_roots = False
    world.trusts_surfaces = True
    compute_values(world, island.system.values, FIRST)


def upstream_limit(world: World, island: Island) -> float:
    """Plan what the island reads, and give the time for which all of that holds."""
    limit = INFINITY
    for shape in island.shape.upstream:
        upstream = upstream_of(island, shape)
        if upstream.is_listed and not upstream.is_planned:
            plan(world, upstream)
        if upstream.step < INFINITY:
            limit = min(limit, upstream.step - age_of(world, upstream))
    return limit


def probe(world: World, island: Island, limit: float) -> None:
    system = current_system(island)
    if system is not island.system and island.is_on_surface:
        for threshold in island.system.thresholds:
            island.home.cells[threshold.cell + codes.SIDE] = 0.0  # it slides no more
    world.trusts_roots = island.has_arrived
    world.trusts_surfaces = island.has_arrived
    island.system = system
    island.has_arrived = False
    world.is_jolted = island.is_changed
    island.is_changed = False
    island.trouble = 0
    world.probes += 1
    island.probe = world.probes
    if system.is_idle:
        return
    system.holder = world.probes
    bind(world, island)
    account(world, 20 + len(system.values))
    load_constants(world, system)
    method = island.shape.method
    world.is_given = False
    consider_implicit(world, island)
    if island.span == 0 and method >= codes.EULER:
        take_fixed_step(world, island)
    elif island.span == 0 and (method == codes.RADAU or island.is_implicit):
        find_sides(world, system)
        if not world.slide.count:
            take_implicit_step(world, island, limit)
    world.is_given = island.span > 0
    find_sides(world, system)
    if system.has_calls and not world.is_given and world.slide.count:
        note_trouble(world, codes.CHATTERING, island.home, world.slide.thresholds[0].label)


def watch(world: World, island: Island) -> None:
    """Bring the triggers that the island watches up to date."""
    island.is_unwatched = False
    if island.home.life < BUILT or not len(current_system(island).watches):
        return
    probe(world, island, upstream_limit(world, island))
    for condition in island.system.watches:
        layer = condition.layer
        for lane in range(layer.lanes):
            entity = part_of(home_in_lane(world, layer, lane), condition.trigger.role.part)
            at = layer.work[condition.was * layer.lanes + lane]
            report(
                world, entity, condition.trigger, at, layer.work[condition.row * layer.lanes + lane]
            )


def plan(world: World, island: Island) -> None:
    if island.is_unwatched:
        watch(world, island)
    limit = upstream_limit(world, island)
    if not island.probe or island.probe != world.probes or island.system.holder != island.probe:
        probe(world, island, limit)
    island.is_planned = True
    system = island.system
    if system.is_idle:
        island.degree = 0
        island.step = INFINITY
        island.is_on_surface = False
    else:
        bind(world, island)
        gather_sliding(world, system)
        island.step = plan_step(world, island, min(limit, island.span) if island.span else limit)
        system.holder = 0
    if island.step == INFINITY:
        withdraw(island.entry)
    else:
        set_time(world, island.entry, world.fine, island.step)
        place(world, world.future, island.entry, island.entry.time)


def raise_trouble(world: World, island: Island) -> None:
    """The trouble may have come from upstream."""
    for shape in island.shape.upstream:
        if upstream_of(island, shape).trouble:
            raise_trouble(world, upstream_of(island, shape))
    fail(world, island.trouble, island.trouble_entity, island.trouble_label, 0.0)


def plan_all(world: World) -> None:
    """The instant's transitions are done."""
    islands = world.unplanned
    for position in range(islands.count):
        island = islands.items[position]
        if island.home.life >= BUILT and not world.fault:
            if not island.is_planned:
                plan(world, island)
            if island.trouble:
                raise_trouble(world, island)
        island.is_listed = False
    islands.count = 0
