"""Islands: each integrates on its own clock, and holds one entry in the schedule.

A change *touches* an island, which brings it up to the present. A *probe* then finds the sides of
its thresholds and the truth of its conditions. At the end of the instant it *plans* its next step.
"""

from habm.kernel import codes
from habm.kernel.agenda import report, set_time
from habm.kernel.basics import account, fail
from habm.kernel.delays import keep_signals, replay
from habm.kernel.family import enclosing, first_within, focus, next_within, part_of
from habm.kernel.heap import place, withdraw
from habm.kernel.layers import bind, cells_in_lane, home_in_lane, load_constants, load_values
from habm.kernel.native import INFINITY, NULL, grown, inline, per_island
from habm.kernel.polynomials import shift, value_at
from habm.kernel.program import Reader, Shape, System, Tape
from habm.kernel.sides import find_sides, note_trouble
from habm.kernel.sliding import gather_sliding
from habm.kernel.spans import (
    consider_implicit,
    end_span,
    take_fixed_step,
    take_implicit_step,
    take_slopes,
)
from habm.kernel.spots import note_turns
from habm.kernel.state import BUILT, Entity, Island, Islands, World
from habm.kernel.steps import note_undefined, plan_step
from habm.kernel.tapes import age_of, evaluate, run_just_after
from habm.kernel.values import FIRST, compute_values

STALL_LIMIT = 1000  # steps in a row that get nowhere, besides one for each entity of the island


@inline
def enlist(world: World, islands: Islands, island: Island) -> None:
    if islands.count == len(islands.items):
        islands.items = grown(world.memory, Island, islands.items, 2 * islands.count + 8)
    islands.items[islands.count] = island
    islands.count += 1


@inline
def is_in_use(island: Island) -> bool:
    """While it was listed, its home may have gone, or joined a population without it."""
    return island.home.life >= BUILT and island.shape is not NULL


@inline
def current_system(island: Island) -> System:
    systems = island.shape.systems
    return systems[part_of(island.home, island.shape.part).mode if len(systems) > 1 else 0]


@inline
def upstream_of(island: Island, shape: Shape) -> Island:
    return enclosing(island.home, shape.scope).islands[shape.slot]


@per_island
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
            rounding = 4 * codes.ROUNDING * cells[state.cell] + codes.OVERDRAFT
            if island.degree == 1:
                cells[state.cell] += cells[state.cell + 1] * t
            elif island.span > 0:
                shift(cells, state.cell, island.degree, t)
            else:
                cells[state.cell] = value_at(cells, state.cell, island.degree, t)
            if state.has_floor and -rounding < cells[state.cell] < 0:
                cells[state.cell] = 0.0
    island.span = island.span - t if island.span - t > codes.INSTANT * world.now else 0.0


@per_island
def arrive(world: World, island: Island) -> None:
    """The island's step ends in this instant."""
    advance(world, island, island.step)
    island.has_arrived = True
    island.has_pairs = island.is_on_surface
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
                island.has_pairs = island.has_pairs or not threshold.snaps
                if threshold.snaps:
                    cells[threshold.snaps.cell] = cells[threshold.cell + codes.RIGHT_WAS]
                if threshold.rings:
                    home = home_in_lane(world, threshold.layer, lane)
                    report(world, part_of(home, threshold.snaps.part), threshold.rings, 1.0, 1.0)
    if not is_root:
        island.pace *= 4
    else:
        interval = world.now - island.last_root
        island.hastening = island.hastening + 1 if interval < island.interval else 0
        island.interval = max(interval, 0.5 * (interval + island.interval))  # a cycle may be uneven
        island.last_root = world.now
    if island.shape.method < codes.EULER:
        island.span = 0.0  # a flow may have switched
    if len(island.system.delays):
        replay(world, island)
    is_short = island.step <= 2000 * max(codes.INSTANT * world.now, 1e-17)
    island.stalls = island.stalls + 1 if is_short and not island.is_implicit else 0
    if island.stalls > STALL_LIMIT + entities:
        fault = (
            codes.ACCUMULATING if island.interval < 1e-6 * world.now and is_root else codes.STALLED
        )
        fail(world, fault, part_of(island.home, island.shape.part), island.shape.label, 0.0)


def touch(world: World, island: Island, effect: int) -> None:
    """Call this before anything that the island reads is changed."""
    is_news = (effect & codes.NEW_FLOWS) != 0 and not island.is_changed
    was_passed_over = island.shape.is_eager and not island.is_unwatched  # in a mode with no guard
    if is_news or island.probe or island.is_planned or was_passed_over or not island.is_listed:
        bring_to_present(world, island, effect)
    if effect & codes.NEW_CONSTANTS:
        island.constants = 0


def bring_to_present(world: World, island: Island, effect: int) -> None:
    age = age_of(world, island)
    if age != 0:
        island.pace = age if island.pace == INFINITY else max(age, 0.9 * island.pace)
        advance(world, island, age)
        if island.is_on_surface:
            keep_on_surfaces(world, island)
    if effect & codes.NEW_FLOWS:
        end_span(island)
        island.is_changed = True
    island.probe = 0
    island.is_planned = False
    if not island.is_listed:
        island.is_listed = True
        enlist(world, world.unplanned, island)
    if not island.is_unwatched and (island.shape.is_eager or island.has_pairs):
        island.is_unwatched = True
        enlist(world, world.unwatched, island)
    for reader in island.shape.readers:
        touch_readers(world, island.home, reader, effect)


def touch_readers(world: World, home: Entity, reader: Reader, effect: int) -> None:
    common = enclosing(home, reader.common)
    found = common if reader.scope is reader.common else first_within(world, common, reader.scope)
    while found:
        if not len(reader.modes) or reader.modes[part_of(found, reader.shape.part).mode]:
            touch(world, found.islands[reader.shape.slot], effect & reader.effect)
        if found is common:
            break
        account(world, 1)
        found = next_within(world, common, found)


def keep_on_surfaces(world: World, island: Island) -> None:
    """Note the two sides of each gap that has been zero all along, before they are changed."""
    bind(world, island)
    island.system.holder = 0
    load_constants(world, island)
    load_values(world, island.system, 0.0, 0)
    world.trusts_roots = False
    world.trusts_surfaces = True
    compute_values(world, island.system.values, FIRST)


def upstream_limit(world: World, island: Island) -> float:
    """Plan what the island reads, and give the time for which all of that holds."""
    limit = replay(world, island) if len(island.system.delays) else INFINITY
    for shape in island.shape.upstream:
        upstream = upstream_of(island, shape)
        if upstream.is_listed and not upstream.is_planned:
            plan(world, upstream)
        if upstream.step < INFINITY:
            limit = min(limit, upstream.step - age_of(world, upstream))
    return limit


@inline
def adopt(island: Island, system: System) -> None:
    if system is not island.system and island.is_on_surface:
        for threshold in island.system.thresholds:
            island.home.cells[threshold.cell + codes.SIDE] = 0.0  # it slides no more
    island.system = system


@per_island
def probe(world: World, island: Island, limit: float) -> None:
    system = current_system(island)
    adopt(island, system)
    world.trusts_roots = island.has_arrived
    world.trusts_surfaces = island.has_arrived
    island.has_arrived = island.has_pairs = False
    world.is_jolted = island.is_changed
    island.is_changed = False
    island.trouble = 0
    if not system.is_idle:
        bind(world, island)
        load_constants(world, island)
    world.probes += 1
    island.probe = system.holder = world.probes
    if system.is_idle:
        return
    account(world, 20 + len(system.values) * system.layers[len(system.layers) - 1].lanes)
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
    """Bring the island's guards up to date."""
    island.is_unwatched = False
    if is_in_use(island) and (current_system(island).is_eager or island.has_pairs):
        probe(world, island, upstream_limit(world, island))
        report_conditions(world, island)


@per_island
def report_conditions(world: World, island: Island) -> None:
    for condition in island.system.watches:
        layer = condition.layer
        trigger = condition.trigger
        for lane in range(layer.lanes):
            entity = part_of(home_in_lane(world, layer, lane), trigger.role.part)
            at = layer.work[condition.was * layer.lanes + lane]
            after = layer.work[condition.row * layer.lanes + lane]
            if at or after or trigger.kind == codes.BECOMES or entity.alarms[trigger.slot]:
                report(world, entity, trigger, at, after)


@inline
def plan_steady(world: World, island: Island, system: System) -> None:
    """Its flows are only in the tape of slopes, so no series could stand in for this."""
    adopt(island, system)
    is_stepped = island.shape.method == codes.EULER
    if not is_stepped:
        take_slopes(world, island, system)
    elif island.span == 0:
        upstream_limit(world, island)
        bind(world, island)
        account(world, 20 + len(system.slopes.ops))
        take_fixed_step(world, island)
    island.degree = 1
    island.step = island.span if is_stepped else INFINITY
    island.trouble = 0
    island.has_arrived = island.is_changed = island.is_on_surface = False
    for state in system.states:
        value = island.home.cells[state.cell]
        rate = island.home.cells[state.cell + 1]
        if not abs(value) + abs(rate) < INFINITY:
            world.island = island
            note_undefined(world, part_of(island.home, state.part), state, value, rate)
            island.degree = 0
            island.step = INFINITY


@inline
def plan_series(world: World, island: Island) -> None:
    limit = upstream_limit(world, island)
    if not island.probe or island.probe != world.probes or island.system.holder != island.probe:
        probe(world, island, limit)
        if not island.system.is_eager:
            report_conditions(world, island)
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


def plan(world: World, island: Island) -> None:
    if island.is_unwatched:
        watch(world, island)
    for links in island.shape.spaces:
        note_turns(world, island, links)
    system = current_system(island)
    if system.is_steady:
        plan_steady(world, island, system)
    else:
        plan_series(world, island)
    island.is_planned = True
    if len(system.delays):
        bind(world, island)
        keep_signals(world, island)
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


def plan_all(world: World, is_final: bool) -> None:
    """Plan the islands that were touched. Trouble is a fault once the transitions are all done."""
    islands = world.unplanned
    troubled = 0
    for position in range(islands.count):
        island = islands.items[position]
        is_alive = is_in_use(island) and not world.fault
        if is_alive and not island.is_planned:
            plan(world, island)
        island.is_listed = is_alive and island.trouble != 0
        if island.is_listed:
            islands.items[troubled] = island
            troubled += 1
            if is_final:
                raise_trouble(world, island)
    islands.count = troubled


def holds(world: World, tape: Tape, home: Entity, other: Entity) -> float:
    """A condition that no island watches holds if it is true now, or just after now."""
    focus(world, home)
    focus(world, other)
    world.is_on_threshold = False
    dice = world.drawing
    stream = dice.stream
    truth = evaluate(world, tape)
    if truth != 0 or not world.is_on_threshold:
        return truth
    plan_all(world, False)
    focus(world, home)
    focus(world, other)
    dice.stream = stream  # a chance is taken once
    run_just_after(world, tape.ops, tape.registers)
    return 1.0 if tape.registers[tape.result] == 1 else 0.0
