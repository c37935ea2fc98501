"""Words the kernel's faults: which entity, which element, when, and what to do about it."""

import re

import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import ModelError, listing
from habm.kernel import codes
from habm.lowering.layout import Label, Role
from habm.simulation.errors import InvariantError, SimulationError, ZenoError
from habm.simulation.graphs import UnfitGraph
from habm.simulation.host import Host
from habm.simulation.naming import entity_name

_PROBLEMS = {
    codes.UNDEFINED: (
        "{element} has no value (NaN). Look for 0 / 0, the root or log of a negative number, "
        ".first of an empty queue, a value read through a ref that is empty or whose entity lacks "
        "it, the mean of nothing, or a distribution with impossible parameters; where(...) or a "
        "guard can protect it"
    ),
    codes.NEGATIVE_DELAY: (
        "{element} has a negative delay, {value:g}. Write maximum(delay, 0) if that means now"
    ),
    codes.NEGATIVE_HAZARD: (
        "{element} has a negative hazard. Write maximum(hazard, 0) if that means none"
    ),
    codes.BAD_PERIOD: (
        "{element} needs a period that is finite, and longer than both 2e-12 of the time since "
        "the start and 2e-24 of the whole run"
    ),
    codes.BLOW_UP: (
        "{element} blows up: it or its rate grows without bound. Look for a division by zero, or "
        "add a guard that ends the growth"
    ),
    codes.STALLED: (
        "the solver gets nowhere with {element}: its steps have shrunk to an instant. Look for a "
        "singularity there"
    ),
    codes.BAD_CHANCES: (
        "{element} has probabilities that are negative or do not add up to 1 ({value:g})"
    ),
    codes.BAD_COUNT: (
        "{element} asks for {value:g} members. It must be a whole number, 0 or more; floor(...) "
        "and maximum(..., 0) make it one"
    ),
    codes.WRONG_SORT: (
        "{element} has the wrong sort of value: a message has brought a number, a string or an "
        "entity where the variable holds another of these"
    ),
    codes.OUT_OF_RANGE: (
        "{element} is {value:g}, which is outside its range. Keep it within, or widen the range"
    ),
    codes.BAD_RADIUS: (
        "{element} cannot have a radius of {value:g}. It must be finite and not negative, under a "
        "third of each side of a space that wraps, and at least a billionth of any coordinate"
    ),
    codes.BAD_DELAY: "{element} has a length of {value:g}. A fixed delay must be above 0",
    codes.BELOW_ZERO: (
        "{element} would make the stock {value:g}, but it is non_negative. Test with only_if= that "
        "it has enough"
    ),
    codes.BAD_WEIGHT: "{element} has a weight of {value:g}. It must be finite, and 0 or more",
    codes.BAD_NEWCOMERS: (
        "{element} cannot link a new member: {value:g} is no number of links, probability or weight"
    ),
    codes.ENDLESS_MEETING: (
        "{element} come and go without end while time stands still: members turn away when they "
        "meet, and back when they part. Let them keep a course for a while, in a mode with After"
    ),
    codes.NOT_A_REF: "{element} needs an entity, but has a number or a string",
    codes.NOT_A_MEMBER: (
        "{element} is given an entity that is not a member of a population that it can act on"
    ),
    codes.EMPTY_QUEUE: "{element} takes .rest of an empty queue. Test its .length first",
    codes.TOO_MANY_ENTITIES: (
        "{element} would bring the run to {value:,.0f} entities. The limit is max_entities="
        "{options.max_entities:,}, and at most 33 million; is a population growing without end?"
    ),
    codes.OUT_OF_MEMORY: (
        "the run has taken {value:,.0f} bytes, over half of the memory there is. Is a population, "
        "a queue or the number of messages growing without end? For a long run, set log=False"
    ),
    codes.TOO_MANY_SAMPLES: (
        "the run has recorded more than {options.max_values:,} values. Choose a larger dt=, or "
        "less to record="
    ),
    codes.ENDLESS_FORWARDING: (
        "{element} is part of a loop of couplings that passes a message round for ever. Give one "
        "a delay="
    ),
    codes.ACCUMULATING: "{element} meet a threshold ever faster. Add a mode in which they rest",
    codes.CHATTERING: (
        "{element} switch back and forth without end at a threshold, in a way that cannot be "
        "followed as sliding. Put a dead band between the branches, or use modes"
    ),
    codes.BROKEN_INVARIANT: (
        "the invariant of {element} is broken. Add an edge that leaves the mode in time"
    ),
}
_ERRORS = {
    codes.BROKEN_INVARIANT: InvariantError,
    codes.ZENO: ZenoError,
    codes.ACCUMULATING: ZenoError,
    codes.CHATTERING: ZenoError,
    codes.ENDLESS_MEETING: ZenoError,
    codes.ENDLESS_FORWARDING: ZenoError,
}
_RECENT = 1e-5  # an island that stalls has spent at most this share of the run's time doing so


def error_for(host: Host) -> SimulationError | ModelError:
    fault, offset, label_number, value, role, path = host.kernel.fault()
    layout, time = host.lowered.layout, host.options.start + offset
    label = layout.labels[label_number] if label_number >= 0 else None
    element = f"the {label.what} '{label.name}'" if label else host.calling
    entity = entity_name(layout.roles[role], path) if role >= 0 else layout.root.kind.name
    location = label.location if label else None
    if label and role >= 0 and (block := _block_reset_by(label, layout.roles[role])):
        element, location = f"{element}, for the {block.kind} '{block.name}',", block.location
    cause = host.error or (host.undefined if fault == codes.UNDEFINED else None)
    looping = _looping_edges(host, offset, fault)
    if looping:
        fault, problem = codes.ZENO, _zeno(looping)
    elif isinstance(cause, UnfitGraph):
        problem, cause = f"{element} {cause}", None
    elif fault == codes.BROKEN_INVARIANT and label and label.doc and spec.is_private(entity):
        entity, problem = entity.partition("._")[0], label.doc  # a block's rule, in its own words
    elif fault == codes.NOT_A_MEMBER and label and label.doc and spec.is_private(label.name):
        problem = label.doc  # the same, for an edge that removes its items
    elif fault == codes.HOST_ERROR and label and label.doc == str(cause):
        problem, cause = str(cause), None  # the same, for a rule that an action upholds
    elif fault == codes.HOST_ERROR:
        action = "the action of " if label and label.what == "edge" else ""
        problem = f"{action}{element} raised {type(cause).__name__}: {cause}"
    else:
        problem = _PROBLEMS[fault].format(element=element, value=value, options=host.options)
    if label and fault in (
        codes.OUT_OF_RANGE,
        codes.BAD_DELAY,
    ):  # computed or drawn, so not seen until now
        return ModelError(f"In {entity}, {problem}.", label.location)
    message = f"{f'{location}: ' if location else ''}In {entity} at time {time:.12g}, {problem}"
    error = _ERRORS.get(fault, SimulationError)(
        message if message[-1] in ".?" else f"{message}.", time
    )
    error.__cause__ = cause
    return error


def _block_reset_by(label: Label, role: Role) -> spec.Block | None:
    """Where one block's edge resets a part of another, the value comes from that other."""
    if not (found := re.fullmatch("reset of '(.+)' by", label.what)):
        return None
    block = role.kind.block_of(found[1])
    return None if block is None or label.name.startswith(f"{role.name_of(block.name)}.") else block


def _looping_edges(host: Host, now: float, fault: int) -> dict[str, spec.Edge | spec.SignalMap]:
    """For a cascade: those that fired about as often as the most. For a stall: those just fired."""
    if fault not in (codes.ZENO, codes.ACCUMULATING, codes.STALLED):
        return {}
    counts = host.kernel.edge_counts()
    most = max((repeats for _, time, repeats in counts if time == now), default=0)
    return {
        role.name_of(edge.name): edge
        for ((role, edge), _), (fired, time, repeats) in zip(host.edges, counts, strict=True)
        if (
            time == now and 100 * repeats >= most > 0 < fired
            if fault != codes.STALLED
            else fired > 100 and time >= now * (1 - _RECENT)
        )
    }


def _zeno(edges: dict[str, spec.Edge | spec.SignalMap]) -> str:
    guards = [
        part
        for edge in edges.values()
        if isinstance(edge, spec.Edge)
        for event in edge.events
        if event.kind == "guard"
        for part in terms.walk(event.arguments[0])
    ]
    verb = "fires" if len(edges) == 1 else "fire"
    problem = f"{listing(edges)} {verb} without end while time stands still. "
    if any(isinstance(part, sympy.Le | sympy.Ge) for part in guards):
        problem += (
            "A Guard fires for as long as it holds, and one with <= or >= still holds on its "
            "threshold: write < or >, or Becomes(...). "
        )
    elif guards:
        problem += "A Guard fires for as long as it holds: to act once, write Becomes(...). "
    return problem + (
        "If events come ever faster, add a mode in which they have come to rest; if modes "
        "chatter, leave a gap between their thresholds; if messages circle, give one a delay"
    )
