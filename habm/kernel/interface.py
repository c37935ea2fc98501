"""The kernel as Python sees it. Entities are refs here, and records are those of the program."""

from typing import Any

from habm.kernel import codes
from habm.kernel.access import Accessor, Live, Stage, live_at, operate, present, run_action
from habm.kernel.basics import append, append_path, offset_of, reserve
from habm.kernel.draws import unit
from habm.kernel.family import entity_at, first_within, focus, next_within, part_of
from habm.kernel.lives import build, start
from habm.kernel.loop import open_instant, run_until
from habm.kernel.messages import reach, take_message
from habm.kernel.native import (
    NULL,
    Memory,
    array,
    close_memory,
    from_numpy,
    hold_host,
    host_of,
    isfinite,
    load,
    new,
    open_memory,
    to_numpy,
)  # fmt: skip
from habm.kernel.program import (
    LinkSet,
    Operation,
    Port,
    Program,
    QueueSlot,
    Recording,
    Scope,
    Send,
    Tape,
    Write,
)
from habm.kernel.recording import JUMP_BUDGET, observe
from habm.kernel.spans import compute_rates, compute_sensitivity
from habm.kernel.state import (
    Buffer,
    Entity,
    Entry,
    Heap,
    Islands,
    Lanes,
    Mailbox,
    Slide,
    Spots,
    Stale,
    World,
)  # fmt: skip
from habm.kernel.tapes import evaluate
from habm.kernel.triggers import settle


def new_world(memory: Memory, program: Program) -> World:
    world = new(memory, World)
    world.memory = memory
    world.program = program
    world.future = new(memory, Heap)
    world.agenda = new(memory, Heap)
    world.agenda.breaks_ties = True
    world.mail = array(memory, Mailbox, program.orders)
    for order in range(program.orders):
        world.mail[order] = new(memory, Mailbox)
    world.tenants = array(memory, Lanes, program.most_layers)
    for layer in range(program.most_layers):
        world.tenants[layer] = new(memory, Lanes)
    world.lines = array(memory, Entry, program.lines + 1)
    world.pools = array(memory, Entity, program.pools)
    world.homes = array(memory, Entity, len(program.scopes))
    world.stale_tallies = new(memory, Stale)
    world.stale_triggers = new(memory, Stale)
    world.arrived = new(memory, Islands)
    world.unwatched = new(memory, Islands)
    world.unplanned = new(memory, Islands)
    world.arguments = new(memory, Buffer)
    world.operands = new(memory, Buffer)
    world.doomed = new(memory, Buffer)
    world.exchange = new(memory, Buffer)
    world.fault_path = new(memory, Buffer)
    world.observed = new(memory, Buffer)
    world.jumps = new(memory, Buffer)
    world.slide = new(memory, Slide)
    world.jumped = new(memory, Spots)
    world.turned = new(memory, Spots)
    world.doubtful = new(memory, Spots)
    world.listed = new(memory, Buffer)
    world.changes = new(memory, Buffer)
    world.paths = array(memory, list[float], 4)
    for path in range(4):
        world.paths[path] = array(memory, float, program.order + 1)
    world.poly = array(memory, float, 2 * program.order + 2)  # a distance has twice the degree
    world.hull = array(memory, float, 2 * program.order + 2)
    world.reciprocals = array(memory, float, program.order + 4)
    for k in range(1, program.order + 4):
        world.reciprocals[k] = 1.0 / k
    return world


class Kernel:
    """One simulation's state. The host must outlive it."""

    memory: Memory
    world: World
    copies: dict[int, Any]
    stage: Stage

    def __init__(self, program: Any, host: Any, options: Any) -> None:
        self.memory = open_memory()
        self.copies = {}
        world = new_world(self.memory, load(self.memory, self.copies, Program, program))
        self.world = world
        self.stage = Stage()
        self.stage.world = world
        self.stage.event = None
        self.stage.event_class = None
        self.stage.actions = host.functions
        self.stage.accessors = {}
        world.host = hold_host(host)
        world.start = options.start
        world.resolution = options.resolution
        world.rtol = options.rtol
        world.atol = max(options.atol, 1e-290)
        world.max_cascade = options.max_cascade or 0
        world.max_entities = options.max_entities
        world.max_memory = options.max_memory
        world.values_left = options.max_values
        if options.log:
            world.log = new(self.memory, Buffer)

    def __del__(self) -> None:
        if self.memory:
            close_memory(self.memory)
            self.memory = NULL

    def begin(self, seed: int, arguments: Any, until: float) -> None:
        """Build the root and open the first instant."""
        world = self.world
        reserve(world, world.arguments, len(arguments))
        from_numpy(world.arguments.values, arguments)
        world.until = until if isfinite(until) else 0.0
        open_instant(world, 0.0, 0.0)
        world.root = build(world, world.program.scopes[0], NULL, seed, 0, world.program.setup)
        if not world.fault:
            start(world, world.root)
            settle(world)

    def record(self, recordings: Any, interval: float) -> None:
        world = self.world
        world.interval = interval
        world.jump_budget = JUMP_BUDGET if world.log else 0
        world.recordings = array(self.memory, Recording, len(recordings))
        world.recorded = array(self.memory, Buffer, len(recordings))
        for position in range(len(recordings)):
            world.recordings[position] = load(
                self.memory, self.copies, Recording, recordings[position]
            )
            world.recorded[position] = new(self.memory, Buffer)

    def run(self, until: float, transitions: int) -> int:
        self.world.is_full = False
        self.world.until = until if isfinite(until) else 0.0
        return run_until(self.world, until, transitions)

    def offset(self, time: float) -> float:
        return offset_of(self.world, time)

    def clock(self) -> tuple[float, int, int]:
        """The latest instant, the transitions so far, and the samples so far."""
        return self.world.now, self.world.transitions, self.world.next_sample

    def drain_log(self) -> Any:
        return to_numpy(self.world.log.values, take_count(self.world.log))

    def drain_jumps(self) -> Any:
        return to_numpy(self.world.jumps.values, take_count(self.world.jumps))

    def drain_samples(self, position: int) -> Any:
        buffer = self.world.recorded[position]
        return to_numpy(buffer.values, take_count(buffer))

    def observe(self, recording: Any, time: float) -> Any:
        """Rows like those of a sample, for a time up to the next instant."""
        world = self.world
        buffer = world.observed
        observe(world, load(self.memory, self.copies, Recording, recording), buffer, time, 0.0)
        return to_numpy(buffer.values, take_count(buffer))

    def edge_counts(self) -> list[tuple[int, float, int]]:
        """For each edge: its firings, the time of the last, and how many were in that instant."""
        counts = []
        for edge in self.world.program.edges:
            counts.append((edge.fired, edge.time, edge.repeats))
        return counts

    def dropped_counts(self) -> list[int]:
        counts = []
        for port in self.world.program.ports:
            counts.append(port.dropped)
        return counts

    def fault(self) -> tuple[int, float, int, float, int, Any]:
        """The fault, its time, label and value, and the role and path of its entity."""
        world = self.world
        path = to_numpy(world.fault_path.values, world.fault_path.count)
        return (
            world.fault,
            world.fault_time,
            world.fault_label,
            world.fault_value,
            world.fault_role,
            path,
        )

    def identify(self, ref: float) -> tuple[int, Any]:
        """The role and path of an entity; the role is -1 if it has been removed."""
        world = self.world
        entity = entity_at(world, ref)
        world.exchange.count = 0
        if entity:
            append_path(world, world.exchange, entity.home, entity.role.scope.depth)
        return entity.role.number if entity else -1, self.take()

    def is_stopped(self) -> bool:
        return self.world.is_stopped

    def set_log_size(self, logged: int) -> None:
        """The log that Python holds counts against the run's memory too."""
        self.world.memory_outside = logged

    def inject(self, time: float, port: Any, fields: Any, order: int) -> bool:
        """A message from outside. True if the last sample is of this instant, and so is void."""
        world = self.world
        if time > world.instant_end:
            open_instant(world, time, 0.0)
        world.is_open = True
        world.carry = world.fine
        message = take_message(world)
        message.port = load(self.memory, self.copies, Port, port)
        message.sender = codes.NOBODY
        receiver = part_of(world.root, message.port.role.part)
        message.receiver = receiver.ref
        message.addressee = 0.0
        message.order = order
        from_numpy(message.fields, fields)
        target = message.port
        if not reach(world, receiver, message, 0):
            target.dropped += 1
        last = (world.next_sample - 1) * world.interval
        is_void = world.next_sample > 0 and last >= time - codes.INSTANT * time
        world.next_sample -= is_void
        return is_void

    # For Python actions, and other calls from the kernel.

    def give(self, values: Any) -> None:
        reserve(self.world, self.world.exchange, len(values))
        from_numpy(self.world.exchange.values, values)
        self.world.exchange.count = len(values)

    def take(self) -> Any:
        return to_numpy(self.world.exchange.values, self.world.exchange.count)

    def answer(self, request: int, subject: int, ref: float) -> Any:
        """The host's answer to the kernel. An action is run from here, which saves a call."""
        if request != codes.RUN_ACTION:
            return host_of(self.world.host).serve(request, subject)
        run_action(self.stage, self.world.program.edges[subject], ref)
        return 0.0

    def accessor(
        self,
        tape: Any = None,
        write: Any = None,
        queue: Any = None,
        send: Any = None,
        operation: Any = None,
        position: int = 0,
        is_whole: Any = False,
        fields: Any = (),
        convert: Any = None,
    ) -> Accessor:
        accessor: Accessor = Accessor()
        accessor.tape = load(self.memory, self.copies, Tape, tape)
        accessor.write = load(self.memory, self.copies, Write, write)
        accessor.queue = load(self.memory, self.copies, QueueSlot, queue)
        accessor.send = load(self.memory, self.copies, Send, send)
        accessor.operation = load(self.memory, self.copies, Operation, operation)
        accessor.position = position
        accessor.is_whole = is_whole
        accessor.fields = fields
        accessor.convert = convert
        return accessor

    def ref_of(self, value: Any) -> Any:
        """None unless the value is an entity of this simulation."""
        return value._ref if type(value) is Live and value._stage is self.stage else None

    def role_of(self, ref: float) -> int:
        return present(self.stage, ref).role.number

    def compute(self, tape: Any, ref: float) -> float:
        focus(self.world, present(self.stage, ref).home)
        return evaluate(self.world, load(self.memory, self.copies, Tape, tape))

    def message_port(self) -> int:
        return self.world.acting_on.port.slot if self.world.acting_on else -1

    def operate(self, operation: Any, values: list[Any]) -> Any:
        return operate(self.stage, load(self.memory, self.copies, Operation, operation), values)

    def members(self, scope: Any, ref: float) -> list[Any]:
        world = self.world
        home = present(self.stage, ref).home
        found = []
        member = first_within(world, home, load(self.memory, self.copies, Scope, scope))
        while member:
            found.append(live_at(self.stage, member.ref))
            member = next_within(world, home, member)
        return found

    def neighbours(self, slot: int, ref: float) -> list[Any]:
        near = present(self.stage, ref).neighbours[slot]
        found = []
        for position in range(near.count):
            found.append(live_at(self.stage, near.members[position].ref))
        return found

    def link_table(self, record: Any, ref: float) -> tuple[Any, Any]:
        """The rows of a `LinkTable`, for the members inside an entity, or with no ref for all."""
        world = self.world
        links = load(self.memory, self.copies, LinkSet, record)
        members = world.listed
        pairs = world.exchange
        pairs.count = 0
        was_observing = world.is_observing
        world.is_observing = True
        home = entity_at(world, ref).home if ref else world.root
        member = first_within(world, home, links.scope)
        while member:
            append(world, members, float(member.outer.birth))
            append(world, members, float(member.birth))
            append_path(world, members, member, 1)
            append(world, members, float(member.mode))
            near = member.neighbours[links.outgoing]
            for position in range(near.count):
                append(world, pairs, float(member.birth))
                append(world, pairs, float(near.members[position].birth))
                append(world, pairs, near.weights[position] if links.is_weighted else 1.0)
            member = next_within(world, home, member)
        world.is_observing = was_observing
        return to_numpy(members.values, take_count(members)), self.take()

    def draw_seed(self, ref: float) -> int:
        """52 bits from an entity's stream."""
        self.world.drawing = entity_at(self.world, ref) if ref else self.world.drawing
        return int(unit(self.world) * 2.0**52)

    def graph_size(self) -> int:
        return self.world.graph_size

    def rates(self, t: float, stocks: Any) -> Any:
        """For the island that asked for an implicit step."""
        self.give(stocks)
        compute_rates(self.world, t)
        return self.take()

    def sensitivity(self, direction: Any) -> Any:
        """The derivative of the last `rates` along a direction."""
        self.give(direction)
        compute_sensitivity(self.world)
        return 2 * self.take()


def take_count(buffer: Buffer) -> int:
    count = buffer.count
    buffer.count = 0
    return count
