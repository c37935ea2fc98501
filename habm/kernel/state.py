"""The records that make up a running simulation."""

from __future__ import annotations

from habm.kernel.native import EMPTY, NULL, Host, Memory, Small
from habm.kernel.program import (
    Choice,
    LinkSet,
    Port,
    Program,
    QueueSlot,
    Recording,
    Role,
    Scope,
    Shape,
    System,
    Tally,
    Threshold,
    Trigger,
)  # fmt: skip

# An entity's life. A BUILT one has its initial values, but no timers yet.
REMOVED, BLANK, BUILT, RUNNING, HALTED = range(5)


class Entity:
    """The root, a member or a component. The first two are *homes*: instances of a scope."""

    role: Role = NULL
    home: Entity = NULL
    cells: list[float] = EMPTY  # its home's
    alarms: list[Entry] = EMPTY  # by trigger: what is scheduled or due
    tickets: Entry = NULL  # its places in queues
    ref: float = 0.0
    stream: int = 0  # the state of its random numbers
    mode: Small = 0
    life: Small = 0
    # Only a home uses the rest.
    outer: Entity = NULL  # the enclosing home; once removed, the next in the pool
    primes: Small = 0  # tells a member that has moved in from one with the same index
    birth: int = 0  # counts all homes in order of creation
    index: int = 0
    position: Small = 0  # in its group
    lane: Small = 0  # in the island at hand
    parts: list[Entity] = EMPTY  # its components; part 0 is itself, and is not stored
    groups: list[Group] = EMPTY
    islands: list[Island] = EMPTY
    queues: list[Queue] = EMPTY
    neighbours: list[Neighbours] = EMPTY


class Group:
    """The members of one population, oldest first. A removed one leaves a hole for a while."""

    scope: Scope = NULL
    members: list[Entity] = EMPTY
    used: int = 0  # members and holes
    room: int = 0  # a power of two
    living: int = 0
    created: int = 0
    key: int = 0
    dice: Entity = NULL  # only its stream is used: that of the hazards that the members share
    next_pick: float = 0.0  # drawn ahead, so that the member can be fetched ahead
    youngest: int = 0  # the latest birth among those added
    is_shuffled: bool = False  # an older member has moved in
    trees: list[list[float]] = EMPTY  # by tally: a binary tree over the members' shares
    grids: list[Grid] = EMPTY  # by the slot of the links


class Neighbours:
    members: list[Entity] = EMPTY  # oldest first
    count: int = 0
    weights: list[float] = EMPTY
    births: list[int] = EMPTY  # of links that come and go all the time, to spare fetching members
    spot: Spot = NULL


class Spot:
    """Where a member is, for links that go by distance. Its shelf has a copy of its course."""

    column: Small = 0
    row: Small = 0
    home: Entity = NULL
    until: float = 0.0  # when it will look around again
    has_jumped: bool = False
    has_turned: bool = False
    is_new: bool = False
    is_straight: bool = False  # so its course is copied here, which spares them its other records
    x: float = 0.0  # from the corner of its square,
    y: float = 0.0
    vx: float = 0.0
    vy: float = 0.0
    time: float = 0.0  # at this time
    fine: float = 0.0
    scale: float = 0.0
    seen: int = 0  # by whose look, last
    shelf: Shelf = NULL
    place: int = 0  # on that
    links: LinkSet = NULL
    grid: Grid = NULL  # none until it is filed
    left: float = 0.0  # that corner, in its own coordinates, which need not wrap
    bottom: float = 0.0
    entry: Entry = NULL
    near: Neighbours = NULL
    partner: Spot = NULL  # whom it will next meet or leave, and the first bucket of its next look:
    corner: int = 0  # guesses, only so that they can be fetched early


class Spots:
    items: list[Spot] = EMPTY
    count: int = 0


class Shelf:
    """Some of the spots in one bucket, with a copy of their courses. All but the first are full."""

    next: Shelf = NULL  # in the bucket, or among the spare ones
    count: int = 0
    spots: list[Spot] = EMPTY
    courses: list[float] = EMPTY


class Grid:
    """A hash table of the squares of one space."""

    buckets: list[Shelf] = EMPTY
    spare: Shelf = NULL
    shelf_size: int = 0
    usual_neighbours: int = 0  # a number that is seldom exceeded
    stride: int = 0
    count: int = 0
    room: int = 0  # with more members than this, it is laid out again
    radius: float = 0.0
    side_x: float = 0.0
    side_y: float = 0.0
    wraps: bool = False
    columns: int = 0
    rows: int = 0


class Entry:
    """An item of a heap: an alarm, an island's step, a spot's look, a late message or a ticket."""

    heap: Heap = NULL
    position: Small = 0  # in the heap, unless it has risen since
    mode: Small = 0  # the mode that `choice` belongs to
    time: float = 0.0  # of a ticket: its key
    fine: float = 0.0  # what rounding took from `time`
    entity: Entity = NULL
    cells: list[float] = EMPTY  # its entity's or island's, only so that they can be fetched early
    trigger: Trigger = NULL
    choice: Choice = NULL  # the edge whose turn it awaits
    island: Island = NULL
    spot: Spot = NULL  # whose look it is. An alarm's may well lead to one.
    message: Message = NULL
    sequence: int = 0
    next: Entry = NULL  # in its line, among an entity's tickets, or in the pool
    previous: Entry = NULL
    fault: Small = 0  # raised if it is still due when all else is done
    line: Small = 0
    is_spent: bool = False  # an edge has taken it, and only samples remain


class Heap:
    keys: list[float] = EMPTY
    entries: list[Entry] = EMPTY
    count: int = 0
    hole: int = 0  # where the last entry to be moved came to rest
    ahead: int = 0  # how far down the way of the next removal has been fetched
    breaks_ties: bool = False
    queue: Queue = NULL  # whose tickets it holds, if any


class Queue:
    """Entities in order, or observations, or the history of a delay."""

    heap: Heap = NULL
    home: Entity = NULL
    place: QueueSlot = NULL
    total: float = 0.0  # of the finite keys or values,
    lost: float = 0.0  # and what rounding took from it
    above: int = 0  # how many are infinite, and how many are minus that
    below: int = 0
    observed: Buffer = NULL
    splits: Split = NULL
    history: History = NULL


class History:
    pieces: Buffer = NULL
    first: int = 0  # where the one that is being played begins


class Split:
    """Observations in two heaps, on either side of a quantile."""

    share: float = 0.0
    lower: Buffer = NULL  # negated, so that the greatest is first
    upper: Buffer = NULL
    next: Split = NULL


class Message:
    port: Port = NULL
    fields: list[float] = EMPTY
    sender: float = 0.0
    receiver: float = 0.0
    addressee: float = 0.0  # 0 unless it was sent to one entity
    order: int = 0
    next: Message = NULL


class Mailbox:
    """The messages of one order that wait for their turn in the instant."""

    first: Message = NULL
    last: Message = NULL


class Island:
    """An instance of a shape. Its states' curves are polynomials in the time since `origin`."""

    shape: Shape = NULL
    home: Entity = NULL
    system: System = NULL
    entry: Entry = NULL
    origin: float = 0.0
    origin_fine: float = 0.0
    step: float = 0.0  # how long the curves hold
    span: float = 0.0  # how long the interpolant of a fixed or implicit step holds, if any
    degree: int = 0
    probe: int = 0  # its latest; 0 once that is out of date
    constants: int = 0  # the probe that loaded its discrete inputs, if they still hold
    order: int = 0  # that of its last short step
    pace: float = 0.0  # how long its steps have lately run before a change cut them short
    is_planned: bool = False
    is_changed: bool = False  # its flows are not what they were when it was last probed
    is_listed: bool = False  # among those to plan at the end of the instant
    is_unwatched: bool = False  # among those whose conditions need a new look
    has_arrived: bool = False  # at the end of its step, so marked thresholds are met exactly
    has_pairs: bool = False  # and their values must be noted before any transition
    is_on_surface: bool = False  # some gap is zero all along the step
    is_implicit: bool = False
    last_root: float = 0.0  # when it last met a threshold,
    interval: float = 0.0  # how long that took,
    hastening: int = 0  # and how many times in a row it has taken less
    stalls: int = 0  # steps in a row that were about as short as an instant
    stiffness: int = 0  # counts steps that speak for the other of Taylor and Radau
    patience: int = 0  # doubles whenever Radau was tried in vain
    taylor_step: float = 0.0
    implicit_step: float = 0.0
    trouble: int = 0  # a fault, raised if it outlasts the instant
    trouble_label: int = 0
    trouble_entity: Entity = NULL


class Lanes:
    """The instances of a scope that a layer's lanes stand for."""

    homes: list[Entity] = EMPTY
    outer: list[int] = EMPTY  # for each lane: that of its enclosing home


class Stale:
    """A stack of entities, each with the number of the tally or trigger to evaluate again."""

    entities: list[Entity] = EMPTY
    slots: list[int] = EMPTY
    count: int = 0


class Islands:
    items: list[Island] = EMPTY
    count: int = 0


class Buffer:
    values: list[float] = EMPTY
    count: int = 0


class Slide:
    """The thresholds along which an island slides, and the equations for their weights."""

    thresholds: list[Threshold] = EMPTY
    lane_of: list[int] = EMPTY
    count: int = 0
    slopes: list[float] = EMPTY  # by row: how each gap's rate changes with each weight
    matrix: list[float] = EMPTY  # scratch for elimination
    rates: list[float] = EMPTY
    is_ambiguous: bool = False  # one surface follows from others, as a - c from a - b and b - c
    is_twin: list[int] = EMPTY  # its surface is an earlier one's, so it takes that one's weight


class World:
    memory: Memory = NULL
    host: Host = NULL
    program: Program = NULL

    # Options.
    start: float = 0.0
    resolution: float = 0.0  # the decimal places that a model time near `start` can hold
    rtol: float = 0.0
    atol: float = 0.0
    max_cascade: int = 0  # 0 for the default
    max_entities: int = 0
    max_memory: int = 0
    memory_outside: int = 0

    # Time, as an offset from `start`, in twice the precision of a float.
    now: float = 0.0
    fine: float = 0.0
    carry: float = 0.0  # like `fine`, for the timer that is firing: its delays count from there
    instant: int = 0
    instant_end: float = 0.0
    until: float = 0.0
    is_open: bool = False  # the instant has work left
    is_stopped: bool = False
    transitions: int = 0
    work: int = 0
    next_poll: int = 0  # the work at which Python gets its next turn

    future: Heap = NULL
    lines: list[Entry] = EMPTY  # the last of each; only the first of a line is in `future`
    agenda: Heap = NULL  # the timers and conditions that are due
    mail: list[Mailbox] = EMPTY  # by order
    mail_count: int = 0
    sequence: int = 0

    struck: Group = NULL  # in this instant, by a hazard with these weights
    weights: Tally = NULL

    root: Entity = NULL
    entities: list[Entity] = EMPTY  # by the slot of their ref
    slots_used: int = 0
    living: int = 0
    births: int = 0
    pools: list[Entity] = EMPTY
    spare_entries: Entry = NULL
    spare_messages: Message = NULL

    # What a tape sees.
    homes: list[Entity] = EMPTY  # by scope: the instance under consideration
    drawing: Entity = NULL
    message: Message = NULL
    acting_on: Message = NULL  # that of the Python action which is running
    operands: Buffer = NULL  # of its send or operation
    arguments: Buffer = NULL
    link_weight: float = 0.0
    ordinal: int = 0  # a new member's place among those created together
    ties: list[float] = EMPTY  # a hash table of (instant, a, b): pairs that count as equal
    tie_count: int = 0
    is_on_threshold: bool = False  # a tape has compared two continuous values and found them equal

    stale_tallies: Stale = NULL
    stale_triggers: Stale = NULL
    arrived: Islands = NULL
    unwatched: Islands = NULL
    unplanned: Islands = NULL
    doomed: Buffer = NULL  # refs that this transition will destroy
    doomed_done: int = 0
    graph_size: int = 0  # how many members the graph that Python is asked for must have
    listed: Buffer = NULL  # members, on their way to Python with their links
    exchange: Buffer = NULL  # values on their way to or from Python

    # The island at hand.
    island: Island = NULL
    tenants: list[Lanes] = EMPTY  # by layer
    in_lanes: Island = NULL  # whose members `tenants` holds, until any member comes or goes
    probes: int = 0
    reading: int = 0  # how thresholds find their sides
    trusts_roots: bool = False  # thresholds marked for a root are met exactly,
    trusts_surfaces: bool = False  # and so are those marked as zero all along
    zeros: int = 0  # gaps that are zero
    is_jolted: bool = False  # a transition has changed its flows or stocks
    is_given: bool = False  # stocks follow an interpolant
    last_tail: float = 0.0
    tail_before: float = 0.0
    slide: Slide = NULL
    poly: list[float] = EMPTY  # scratch
    hull: list[float] = EMPTY
    reciprocals: list[float] = EMPTY  # 1 / k

    # Links that go by distance.
    jumped: Spots = NULL
    turned: Spots = NULL
    doubtful: Spots = NULL  # those around a member whose courses on the shelves do not suffice
    changes: Buffer = NULL  # two refs, and the slot of the links * 2 + whether they are linked
    paths: list[list[float]] = EMPTY  # scratch
    path_scale: float = 0.0  # the size of the numbers that those come from
    rounds: int = 0  # of changes,
    rounds_instant: int = 0  # in this instant

    # The search for an instant that repeats itself.
    is_suspect: bool = False
    digest: int = 0  # of the cells
    novelty: int = 0  # counts all other changes
    checkpoint: int = 0
    since_checkpoint: int = 0
    checkpoint_interval: int = 0
    returns: int = 0

    log: Buffer = NULL
    recordings: list[Recording] = EMPTY
    recorded: list[Buffer] = EMPTY
    observed: Buffer = NULL
    is_observing: bool = False  # so nothing may change, not even the members' positions
    jumps: Buffer = NULL  # samples just before and after instants, for plots
    jump_budget: int = 0
    is_jumping: bool = False
    interval: float = 0.0
    next_sample: int = 0
    values_left: int = 0
    is_full: bool = False

    fault: int = 0
    fault_label: int = 0
    fault_value: float = 0.0
    fault_time: float = 0.0
    fault_role: int = 0
    fault_path: Buffer = NULL
