"""Alarms: when each trigger of an entity is due, and whose turn it is within an instant."""

from habm.kernel.codes import BECOMES, UNDEFINED
from habm.kernel.heap import hand_place, place, release_entry, take_entry, withdraw
from habm.kernel.native import INFINITY, NULL, inline, isnan, prefetch, prefetch_home
from habm.kernel.program import Choice, Trigger
from habm.kernel.state import RUNNING, Entity, Entry, Spot, World

BIRTH_UNIT = 2.0**-36  # a member's birth, times this, stays below the step between priorities

# The memory of a Becomes. One that is HELD_NOW holds in this instant, but not just after it.
FRESH, PRIMED, HELD, HELD_NOW = range(4)


@inline
def set_time(world: World, entry: Entry, fine: float, delay: float) -> None:
    """``now + fine + delay``, keeping what rounding takes, so that chained delays do not drift."""
    total = world.now + delay
    taken = total - world.now
    error = (world.now - (total - taken)) + (delay - taken) + fine
    entry.time = total + error
    entry.fine = error - (entry.time - total)


@inline
def leave_line(world: World, alarm: Entry) -> None:
    if not alarm.line:
        return
    following = alarm.next
    if following:
        following.previous = alarm.previous
    else:
        world.lines[alarm.line] = alarm.previous
    if alarm.previous:
        alarm.previous.next = following
    elif following:
        hand_place(alarm, following, following.time)
        prefetch(following.next)
        prefetch_home(following.entity)
    alarm.line = 0


def any_spot(home: Entity) -> Spot:
    for near in home.neighbours:
        if near.spot:
            return near.spot
    return NULL


@inline
def alarm_of(world: World, entity: Entity, trigger: Trigger) -> Entry:
    alarm = entity.alarms[trigger.slot]
    if not alarm:
        alarm = take_entry(world)
        alarm.entity = entity
        alarm.cells = entity.cells
        if len(world.jumped.items):  # so there are spots
            alarm.spot = any_spot(entity.home)
        alarm.trigger = trigger
        entity.alarms[trigger.slot] = alarm
    leave_line(world, alarm)
    alarm.fault = 0
    alarm.is_spent = False
    return alarm


@inline
def cancel(world: World, entity: Entity, trigger: Trigger) -> None:
    alarm = entity.alarms[trigger.slot]
    if alarm:
        leave_line(world, alarm)
        withdraw(alarm)
        release_entry(world, alarm)
        entity.alarms[trigger.slot] = NULL


def await_turn(world: World, alarm: Entry, choice: Choice) -> None:
    alarm.choice = choice
    alarm.mode = alarm.entity.mode
    outermost = alarm.entity.home
    while outermost.role.scope.depth > 1:
        outermost = outermost.outer
    place(world, world.agenda, alarm, choice.priority + outermost.birth * BIRTH_UNIT)


@inline
def make_due(world: World, alarm: Entry) -> None:
    await_turn(world, alarm, alarm.trigger.choices[alarm.entity.mode])


def ring_now(world: World, entity: Entity, trigger: Trigger) -> None:
    """Put a trigger on the agenda, unless it is there."""
    alarm = entity.alarms[trigger.slot]
    if not alarm or alarm.fault or alarm.heap is not world.agenda:
        alarm = alarm_of(world, entity, trigger)
        alarm.time = world.now
        alarm.fine = world.fine
        make_due(world, alarm)


@inline
def schedule(world: World, alarm: Entry) -> None:
    """Alarms of one delay come due in the order set, so they wait in line, not in the heap."""
    if alarm.time <= world.instant_end:
        make_due(world, alarm)
        return
    line = alarm.trigger.line
    last = world.lines[line]
    if line and (not last or last.time <= alarm.time):
        alarm.line = line
        alarm.previous = last
        alarm.next = NULL
        world.lines[line] = alarm
        if last:
            last.next = alarm
            withdraw(alarm)
            return
    place(world, world.future, alarm, alarm.time)


def ring_after(world: World, entity: Entity, trigger: Trigger, delay: float) -> None:
    if delay == INFINITY:
        cancel(world, entity, trigger)
    else:
        alarm = alarm_of(world, entity, trigger)
        set_time(world, alarm, world.carry, delay)
        schedule(world, alarm)


def ring_at(world: World, entity: Entity, trigger: Trigger, time: float) -> None:
    if time == INFINITY:
        cancel(world, entity, trigger)
    else:
        alarm = alarm_of(world, entity, trigger)
        alarm.time = time
        alarm.fine = 0.0
        schedule(world, alarm)


def fail_unless_mended(world: World, entity: Entity, trigger: Trigger, fault: int) -> None:
    """A value may be wrong part of the way through an instant. It is a fault if it stays so."""
    alarm = alarm_of(world, entity, trigger)
    alarm.fault = fault
    await_turn(world, alarm, world.program.last_choice)


@inline
def is_active(entity: Entity, trigger: Trigger) -> bool:
    return entity.life == RUNNING and trigger.choices[entity.mode] is not NULL


def report(world: World, entity: Entity, trigger: Trigger, at: float, after: float) -> None:
    """Act on the truth of a trigger's condition at this instant, and just after it."""
    if not is_active(entity, trigger):
        return
    after = at if isnan(after) else after
    holds = at == 1 or after == 1
    if not holds:
        if isnan(after):
            fail_unless_mended(world, entity, trigger, UNDEFINED)
        else:
            cancel(world, entity, trigger)
    if trigger.kind != BECOMES:
        if holds:
            ring_now(world, entity, trigger)
        return
    cells = entity.cells
    memory = cells[trigger.cell]
    if memory == HELD_NOW and cells[trigger.cell + 1] != world.instant:
        memory = PRIMED
    if holds and memory == PRIMED:
        ring_now(world, entity, trigger)
    cells[trigger.cell] = PRIMED if not holds else HELD if after == 1 else HELD_NOW
    cells[trigger.cell + 1] = world.instant
