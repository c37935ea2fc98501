"""The loop: from instant to instant, and within each from transition to transition."""

from habm.kernel import codes
from habm.kernel.agenda import await_turn, cancel, is_active, leave_line, make_due, ring_now
from habm.kernel.basics import account, fail
from habm.kernel.draws import unit
from habm.kernel.family import entity_at, focus, part_of, tidy
from habm.kernel.foresight import expect_risen
from habm.kernel.heap import place, release_entry, withdraw
from habm.kernel.islands import arrive, enlist, holds, plan_all, touch
from habm.kernel.messages import JOINING, reach, release_message
from habm.kernel.native import INFINITY, NULL, inline, isnan, prefetch, prefetch_home, prefetch_item
from habm.kernel.program import Choice, Trigger
from habm.kernel.proximity import follow_turns
from habm.kernel.recording import record_jump, take_samples
from habm.kernel.spots import note_turn
from habm.kernel.state import RUNNING, Entity, Entry, Message, World
from habm.kernel.tapes import evaluate, run_just_after
from habm.kernel.transitions import fire
from habm.kernel.trees import expect_pick, member_by_weight, oldest_up_to
from habm.kernel.triggers import look_again, renew, settle, spend

LARGE = 1000  # a population or a schedule past this size is not all in the nearest cache


def run_until(world: World, until: float, transitions: int) -> int:
    """Run to ``until``, or to the end of the instant in which that many transitions have fired."""
    while not world.fault and not world.is_full:
        if world.is_open:
            finish_instant(world)
            continue
        if world.is_stopped or world.transitions >= transitions:
            take_samples(world, INFINITY, world.now)
            return codes.BUFFERS_FULL if world.is_full else codes.STOPPED
        time = world.future.keys[0] if world.future.count else INFINITY
        if world.next_sample * world.interval < time and min(time, until) < INFINITY:
            take_samples(world, time, until)
        if world.is_full or world.fault:
            break
        if time > until + codes.INSTANT * until or time == INFINITY:
            return codes.REACHED
        open_instant(world, time, world.future.entries[0].fine)
    return codes.FAILED if world.fault else codes.BUFFERS_FULL


@inline
def open_instant(world: World, time: float, fine: float) -> None:
    world.now = time
    world.fine = fine
    world.instant += 1
    world.instant_end = time + codes.INSTANT * time
    world.is_open = True
    world.is_suspect = False
    world.tie_count = 0
    collect_due(world)


def collect_due(world: World) -> None:
    """All islands that are due arrive before any is read, so that each is at its own root."""
    future = world.future
    arrived = world.arrived
    world.carry = world.fine
    while future.count and future.keys[0] <= world.instant_end:
        entry = future.entries[0]
        if entry.island:
            withdraw(entry)
            arrive(world, entry.island)
            enlist(world, arrived, entry.island)
        elif entry.message:
            place(world, world.agenda, entry, JOINING)
        elif entry.trigger:
            leave_line(world, entry)
            make_due(world, entry)
        else:
            withdraw(entry)
            note_turn(world, entry.spot)
    if future.count:
        prefetch(future.entries[0])
        if len(world.turned.items) > LARGE:  # so there are that many spots
            expect_risen(world)
    if arrived.count:
        for position in range(arrived.count):
            touch(world, arrived.items[position], 0)
        arrived.count = 0
        settle(world)


def finish_instant(world: World) -> None:
    agenda = world.agenda
    while not world.fault and not world.is_full:
        account(world, 8)
        entry: Entry = agenda.entries[0] if agenda.count else NULL
        if world.jump_budget > 0 and not world.is_jumping and (entry or world.mail_count):
            record_jump(world)
        if entry and entry.message:
            join_mail(world, entry)
            continue
        message: Message = NULL
        if world.mail_count:
            message = next_message(world, entry.choice.level if entry else -1)
        if message:
            deliver(world, message)
        elif entry:
            take_turn(world, entry)
        else:
            expect_next(world)
            plan_all(world, True)
            if world.turned.count and not agenda.count:
                follow_turns(world)
                settle(world)
                continue
            if world.struck:
                expect_pick(world.struck, world.weights, True)
                world.struck = NULL
            if not has_more_to_come(world) and not agenda.count:
                world.is_open = False
                if world.is_jumping:
                    record_jump(world)
                return
            collect_due(world)


@inline
def expect_next(world: World) -> None:
    """Have whoever is next fetched from memory while the islands plan."""
    if world.future.count > LARGE:
        entry = world.future.entries[0]
        prefetch_home(entry.entity)
        prefetch(entry.island)
        prefetch_item(entry.cells, 16)
    if world.struck and world.struck.scope is world.weights.scope:  # it may have moved
        expect_pick(world.struck, world.weights, False)
    else:
        world.struck = NULL


@inline
def has_more_to_come(world: World) -> bool:
    return world.future.count > 0 and world.future.keys[0] <= world.instant_end


@inline
def next_message(world: World, level: int) -> Message:
    """The first message of the lowest order, unless something at this level goes before it."""
    order = 0
    while not world.mail[order].first:
        order += 1
    if 0 <= level < order * codes.CLASSES + codes.MESSAGES:
        return NULL
    message = world.mail[order].first
    world.mail[order].first = message.next
    world.mail_count -= 1
    return message


def join_mail(world: World, entry: Entry) -> None:
    message = entry.message
    withdraw(entry)
    release_entry(world, entry)
    receiver = entity_at(world, message.receiver)
    port = message.port
    if receiver:
        message.port = receiver.role.ports[port.slot]  # it may have moved since
    else:
        release_message(world, message)
    if not receiver or not reach(world, receiver, message, 0):
        port.dropped += 1


@inline
def is_allowed(world: World, entity: Entity, choice: Choice, message: Message) -> bool:
    if not choice.only_if:
        return True
    world.drawing = entity
    world.message = message
    truth = holds(world, choice.only_if, entity.home, entity.home)
    if isnan(truth):
        fail(world, codes.UNDEFINED, entity, choice.edge.label, truth)
    return truth == 1


@inline
def deliver(world: World, message: Message) -> None:
    entity = entity_at(world, message.receiver)
    port = entity.role.ports[message.port.slot] if entity else message.port
    choice: Choice = NULL
    if entity and entity.life == RUNNING and port.trigger:
        choice = port.trigger.choices[entity.mode]
    is_taken = len(port.routes) > 0
    world.carry = world.fine
    is_spent = False
    while choice and entity.life == RUNNING:
        if choice.edge.sample or (not is_spent and is_allowed(world, entity, choice, message)):
            fire(world, entity, choice.edge, message)
            settle(world)
            is_taken = True
            is_spent = is_spent or not choice.edge.sample
        choice = choice.next
    port.dropped += not is_taken
    release_message(world, message)


def take_turn(world: World, alarm: Entry) -> None:
    """Offer a trigger to its next edge. If that will not have it, the one after awaits its turn."""
    entity = alarm.entity
    trigger = alarm.trigger
    choice = alarm.choice
    if alarm.fault or trigger.kind >= codes.FORBIDDEN:
        plan_all(world, False)  # an island that only watches has not yet seen the transitions
        if entity.alarms[trigger.slot] is alarm and world.agenda.entries[0] is alarm:
            conclude(world, entity, trigger, alarm.fault if alarm.fault else trigger.fault)
        return
    if alarm.mode != entity.mode and not alarm.is_spent:
        make_due(world, alarm)
        return
    world.carry = (alarm.time - world.now) + alarm.fine
    if trigger.ladder:
        climb_ladder(world, entity, trigger)
        return
    if trigger.channel:
        pass_to_member(world, entity, trigger)
        return
    edge = choice.edge
    is_taken = is_allowed(world, entity, choice, NULL)
    if entity.alarms[trigger.slot] is not alarm:
        return  # looking ahead has shown that its own condition has lapsed
    alarm.is_spent = alarm.is_spent or (is_taken and not edge.sample)
    following = choice.next
    while following and alarm.is_spent and not following.edge.sample:
        following = following.next
    if following:
        await_turn(world, alarm, following)
    else:
        spend(world, entity, trigger)
    has_entered = is_taken and fire(world, entity, edge, NULL)
    if not following and (trigger.always or not has_entered):
        renew(world, entity, trigger)
    settle(world)


def conclude(world: World, entity: Entity, trigger: Trigger, fault: int) -> None:
    """The instant's transitions are done, and this still holds."""
    if fault:
        fail(world, fault, entity, trigger.label, 0.0)
    else:
        world.is_stopped = True
        cancel(world, entity, trigger)


def pass_to_member(world: World, entity: Entity, trigger: Trigger) -> None:
    """A population's shared hazard has struck. It falls on one member, by weight."""
    group = entity.home.groups[trigger.channel.scope.slot]
    world.drawing = group.dice
    member = member_by_weight(
        group, trigger.channel, group.next_pick if group.next_pick else unit(world)
    )
    group.next_pick = unit(world)
    world.struck = group if group.room > LARGE else NULL
    world.weights = trigger.channel
    spend(world, entity, trigger)
    renew(world, entity, trigger)
    if member and is_active(part_of(member, trigger.delegate.role.part), trigger.delegate):
        ring_now(world, part_of(member, trigger.delegate.role.part), trigger.delegate)
    settle(world)


def climb_ladder(world: World, entity: Entity, trigger: Trigger) -> None:
    """A shared signal has passed some members' thresholds. The oldest of them awaits one turn."""
    group = entity.home.groups[trigger.ladder.scope.slot]
    if group.is_shuffled:
        tidy(world, group)
    if trigger.shape:
        plan_all(world, False)
    focus(world, entity.home)
    height = evaluate(world, trigger.height)
    if trigger.shape:  # a threshold that the signal is on, but for the solver's error, is on it
        run_just_after(world, trigger.height.ops, trigger.height.registers)
        rise = 0.1 * (trigger.height.registers[trigger.height.result] - height)
        height += rise if trigger.is_strict else abs(rise)
    home = oldest_up_to(group, trigger.ladder, height, trigger.is_strict)
    member = part_of(home, trigger.delegate.role.part)
    ref = member.ref
    cancel(world, entity, trigger)
    ring_now(world, member, trigger.delegate)
    take_turn(world, world.agenda.entries[0])
    if entity_at(world, ref) and member.role is trigger.delegate.role:
        cancel(world, member, trigger.delegate)
    if entity.life == RUNNING and entity.role is trigger.role:
        look_again(world, entity, trigger)
        settle(world)
