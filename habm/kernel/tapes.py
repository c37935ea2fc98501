"""Evaluates a tape: expressions of the state at this moment."""

from habm.kernel import codes
from habm.kernel.arithmetic import compute, gap_between, interpolate, sign_of
from habm.kernel.basics import account, append, ask, offset_of
from habm.kernel.draws import any_member, below, draw, unit
from habm.kernel.family import entity_at, is_ref, numbered, part_of, tidy
from habm.kernel.native import INFINITY, NAN, NULL, inline, isnan
from habm.kernel.observations import quantile_of
from habm.kernel.polynomials import value_at
from habm.kernel.program import Op, Scan, Shape, Tape
from habm.kernel.state import BUILT, Entity, Entry, Island, Queue, World
from habm.kernel.trees import combine, member_by_weight, no_share

MOMENT = 1e-8  # relative to the time: long enough to move a gap past the error of a crossing


@inline
def island_in_focus(world: World, shape: Shape) -> Island:
    return world.homes[shape.scope.number].islands[shape.slot]


@inline
def age_of(world: World, island: Island) -> float:
    return (world.now - island.origin) + (world.fine - island.origin_fine)


@inline
def evaluate(world: World, tape: Tape) -> float:
    """Run a tape on the homes in focus, and give its first output."""
    registers = tape.registers
    for op in tape.loads:
        registers[op.out] = world.homes[op.a].cells[op.b]
    if len(tape.ops):
        run_ops(world, tape.ops, registers)
    return registers[tape.result]


def run_ops(world: World, ops: list[Op], r: list[float]) -> None:
    count = len(ops)
    position = 0
    while position < count:
        op = ops[position]
        position += 1
        code = op.code
        if code <= codes.SELECT:
            r[op.out] = compute(code, r[op.a], r[op.b], r[op.c])
        elif code == codes.LOAD:
            r[op.out] = world.homes[op.a].cells[op.b]
        elif code == codes.STOCK:
            island = island_in_focus(world, op.shape)
            age = age_of(world, island)
            cells = world.homes[op.a].cells
            r[op.out] = value_at(cells, op.b, island.degree, age) if age else cells[op.b]
        elif code == codes.COMPARE:
            r[op.out] = note_side(world, gap_between(world, r[op.a], r[op.b]))
        elif code == codes.NOW:
            r[op.out] = world.start + world.now
        elif code == codes.FIELD:
            r[op.out] = world.message.fields[op.a]
        elif code == codes.SENDER:
            r[op.out] = world.message.sender
        elif code == codes.STORE:
            world.homes[op.a].cells[op.b] = r[op.c]
        elif code == codes.SKIP_UNLESS:
            if r[op.a] != op.b:
                position += op.c
        elif code == codes.BATCH:
            run_batch(world, ops, position, position + op.a, r)
            position += op.a
        elif code >= codes.UNIFORM:
            r[op.out] = draw(world, code, r[op.a], r[op.b], r[op.c])
        else:
            r[op.out] = look_up(world, op, r)


def run_batch(world: World, ops: list[Op], first: int, end: int, r: list[float]) -> None:
    """These operations are all alike: one of the four of arithmetic, or the reading of a stock."""
    code = ops[first].code
    if code == codes.STOCK:
        read_stocks(world, ops, first, end, r)
    elif code == codes.ADD:
        compute_all(codes.ADD, ops, first, end, r)  # each call is compiled to a loop of its own
    elif code == codes.SUBTRACT:
        compute_all(codes.SUBTRACT, ops, first, end, r)
    elif code == codes.MULTIPLY:
        compute_all(codes.MULTIPLY, ops, first, end, r)
    else:
        compute_all(codes.DIVIDE, ops, first, end, r)


@inline
def compute_all(code: int, ops: list[Op], first: int, end: int, r: list[float]) -> None:
    for position in range(first, end):
        op = ops[position]
        r[op.out] = compute(code, r[op.a], r[op.b], 0.0)


@inline
def read_stocks(world: World, ops: list[Op], first: int, end: int, r: list[float]) -> None:
    shape: Shape = NULL
    age = 0.0
    degree = 0
    for position in range(first, end):
        op = ops[position]
        if op.shape is not shape:
            shape = op.shape
            age = age_of(world, island_in_focus(world, shape))
            degree = island_in_focus(world, shape).degree if age else 0
        r[op.out] = value_at(world.homes[op.a].cells, op.b, degree, age)


def run_just_after(world: World, ops: list[Op], registers: list[float]) -> None:
    """Run on the islands' curves a moment from now. The islands must be planned."""
    now = world.now
    world.now += MOMENT * max(now, 1e-3)
    run_ops(world, ops, registers)
    world.now = now


@inline
def note_side(world: World, gap: float) -> float:
    world.is_on_threshold = world.is_on_threshold or gap == 0
    return sign_of(gap)


def look_up(world: World, op: Op, r: list[float]) -> float:
    """The operations that are met less often."""
    code = op.code
    if code == codes.INDEX:
        return float(world.homes[op.a].index)
    elif code == codes.SELF:
        return part_of(world.homes[op.a], op.b).ref
    elif code == codes.ORDINAL:
        return float(world.ordinal)
    elif code == codes.ARGUMENT:
        return world.arguments.values[op.a]
    elif code == codes.ENTRY:
        return op.table[int(r[op.a])] if 0 <= r[op.a] < len(op.table) else NAN
    elif code == codes.LOOKUP:
        return interpolate(op.table, r[op.a])
    elif code == codes.ALIVE:
        return 1.0 if entity_at(world, r[op.a]) else 0.0
    elif code == codes.COMPARE_TIME:
        gap = world.now - offset_of(world, r[op.a])
        return note_side(world, 0.0 if abs(gap) <= codes.INSTANT * world.now else gap)
    elif code == codes.KEY or code == codes.HOLDS:
        return read_tickets(world, world.homes[op.a].queues[op.b], r[op.c], code)
    elif code == codes.PEEK:
        entity = entity_at(world, r[op.a])
        if entity and entity.role is op.role and entity.life >= BUILT:
            return evaluate_for(world, entity.home, op.tape)
        return r[op.b]
    elif code == codes.NUMBERED:
        member = numbered(world.homes[op.scope.outer.number].groups[op.scope.slot], r[op.a])
        return member.ref if member else NAN if isnan(r[op.a]) else codes.NOBODY
    elif code == codes.QUANTILE:
        return quantile_of(world, world.homes[op.a].queues[op.b], r[op.c])
    elif code == codes.LINK_WEIGHT:
        return world.link_weight
    elif code == codes.SCAN:
        return scan_members(world, op.scan, r)
    elif code == codes.PICK:
        scope = op.tally.scope
        group = world.homes[scope.outer.number].groups[scope.slot]
        if group.living and isnan(group.trees[op.tally.slot][0]):
            return NAN
        member = member_by_weight(group, op.tally, unit(world))
        return member.ref if member else codes.NOBODY
    return call_function(world, op.a, op.operands, r, 1, 0)


def evaluate_for(world: World, home: Entity, tape: Tape) -> float:
    """Run a tape with another home in focus, and then put the focus back."""
    if not home.outer:
        return evaluate(world, tape)
    viewer = world.homes[home.role.scope.number]
    world.homes[home.role.scope.number] = home
    value = evaluate_for(world, home.outer, tape)
    world.homes[home.role.scope.number] = viewer
    return value


def read_tickets(world: World, queue: Queue, ref: float, code: int) -> float:
    """The sum of an entity's keys in a queue, or whether it has any place there."""
    entity = entity_at(world, ref)
    ticket: Entry = entity.tickets if entity else NULL
    result = 0.0 if is_ref(ref) else NAN
    while ticket:
        if ticket.heap.queue is queue:
            result = result + ticket.time if code == codes.KEY else 1.0
        ticket = ticket.next
    return result


def call_function(
    world: World, function: int, operands: list[int], values: list[float], lanes: int, lane: int
) -> float:
    world.exchange.count = 0
    for operand in operands:
        append(world, world.exchange, values[operand * lanes + lane])
    return ask(world, codes.CALL_FUNCTION, function, NULL, -1)


def share_just_after(world: World, scan: Scan, r: list[float], nothing: float) -> float:
    value = r[scan.value]
    run_just_after(world, scan.ops, r)
    return value if scan.value and r[scan.share] != nothing else r[scan.share]


def scan_members(world: World, scan: Scan, r: list[float]) -> float:
    scope = scan.scope
    viewer = world.homes[scope.number]
    group = world.homes[scope.outer.number].groups[scope.slot]
    if group.is_shuffled and not world.is_observing:
        tidy(world, group)
    members = group.members
    count = group.used
    is_listed = scan.via is not NULL and not scan.via.is_full
    if is_listed:
        members = viewer.neighbours[scan.via.outgoing].members
        count = viewer.neighbours[scan.via.outgoing].count
    chosen: Entity = NULL
    if scan.takes_all:
        if not is_listed:
            chosen = any_member(world, group)
            while scan.via and chosen is viewer:
                chosen = any_member(world, group) if group.living > 1 else NULL
        elif count:
            chosen = members[below(world, count)]
        return chosen.ref if chosen else codes.NOBODY
    account(world, count)
    nothing = 0.0 if scan.kind == codes.ANYONE else no_share(scan.kind)
    result = nothing
    lost = 0.0  # to rounding, in a total
    outer_weight = world.link_weight
    for position in range(count):
        member = members[position]
        if not member or (member is viewer and scan.via and not is_listed):
            continue
        if is_listed and scan.via.is_weighted:
            world.link_weight = viewer.neighbours[scan.via.outgoing].weights[position]
        world.homes[scope.number] = member
        world.is_on_threshold = world.is_on_threshold and not scan.looks_ahead
        run_ops(world, scan.ops, r)
        share = r[scan.share]
        if scan.looks_ahead and world.is_on_threshold and share == nothing:
            share = nothing if world.unplanned.count else share_just_after(world, scan, r, nothing)
        share *= world.link_weight if scan.is_weighted else 1.0
        if scan.kind == codes.ANYONE:
            result += share
            if share == 1 and unit(world) * result < 1:
                chosen = member
            continue
        if share < result or (share == result and chosen and member.birth < chosen.birth):
            chosen = member
        following = combine(scan.kind, result, share)
        if scan.kind == codes.TOTAL and abs(following) < INFINITY:
            added = following - result
            lost += (result - (following - added)) + (share - added)
        result = following
    world.homes[scope.number] = viewer
    world.link_weight = outer_weight
    if scan.kind < codes.WINNER or isnan(result):
        return result + lost
    return chosen.ref if chosen else codes.NOBODY
