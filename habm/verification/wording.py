"""Words the findings of the checks on behaviour. With a ``reason``, a finding is "unknown"."""

from __future__ import annotations

from collections import defaultdict

from habm.formalism import specification as spec
from habm.formalism.errors import listing
from habm.verification.doubts import Breach, Doubt, Overlap
from habm.verification.findings import Finding
from habm.verification.replay import State
from habm.verification.roles import Role

PASSED = {
    "overlap": "The order of declaration never decides between the model's own guards.",
    "dead_edge": "Each edge was seen to fire.",
    "unreachable_mode": "Each mode can be reached.",
    "reset_breaks_invariant": "No edge leaves an entity outside its invariant.",
    "invariant_escape": "No flow leaves an invariant with no edge to take.",
    "instant_loop": "Each instant ends.",
    "undefined": "Each expression has a value wherever it is computed.",
}
_INVARIANTS = ("reset_breaks_invariant", "invariant_escape")

Edges = list[tuple[Role, spec.Edge]]


def _finding(
    check: str,
    names: list[str],
    element: spec.Element,
    message: str,
    remedy: str,
    state: State | None = None,
    reason: str | None = None,
) -> Finding:
    return Finding(
        check=check,
        status="unknown" if reason else "fault",
        elements=tuple(dict.fromkeys(names)),
        location=element.location,
        message=f"{message.replace(' can ', ' may ', 1)}: {reason}." if reason else f"{message}.",
        remedy=remedy,
        counterexample=state or {},
    )


def doubt(role: Role, doubt: Doubt, state: State, reason: str | None) -> Finding:
    if isinstance(doubt, Overlap):
        first, second = role.name_of(doubt.first.name), role.name_of(doubt.second.name)
        message = (
            f"'{first}' and '{second}' can be due at once, and then '{first}' goes first only "
            "because it is declared first"
        )
        if doubt.is_indirect:
            matters = "may matter" if reason else "matters"
            message += f", which {matters} to the messages, timers or edges that follow"
        remedy = "Make their conditions exclusive, or give the one that should win a lower order=."
        return _finding("overlap", [first, second], doubt.second, message, remedy, state, reason)
    if isinstance(doubt, Breach):
        return _breach(role, doubt, state, reason)
    owner, hazard = role.name_of(doubt.owner.name), doubt.hazard
    inner = [role.name_of(".".join(path)) for path in hazard.within]
    culprit = role.kind.find(hazard.within[-1]) if hazard.within else None
    subject = f"'{inner[-1]}', as '{owner}' reads it," if inner else f"'{owner}'"
    message = f"{subject} can {hazard.problem}"
    if reason and hazard.condition is None:
        reason = "the checks cannot see into it"
    element = culprit or doubt.owner
    return _finding("undefined", [owner, *inner], element, message, hazard.remedy, state, reason)


def _breach(role: Role, breach: Breach, state: State, reason: str | None) -> Finding:
    mode = role.name_of(breach.mode)
    if breach.edge:
        edge = role.name_of(breach.edge.name)
        message = f"'{edge}' can land outside the invariant of '{mode}'"
        remedy = "Change its reset, restrict it with only_if=, or widen the invariant."
        return _finding(_INVARIANTS[0], [edge, mode], breach.edge, message, remedy, state, reason)
    message = f"The invariant of '{mode}' can be broken with no edge to take"
    remedy = "Add an edge whose guard holds at the boundary. An invariant never forces an edge."
    if spec.is_private(mode) and (rule := role.kind.modes[breach.mode].doc):
        message, remedy = f"A rule of '{mode.partition('._')[0]}' can be broken", f"Then {rule}."
    elif state.get("time") == 0 and not reason:
        message += ", at the very start"
        remedy = f"Check the initial values. Or: {remedy[0].lower()}{remedy[1:]}"
    return _finding(
        _INVARIANTS[1], [mode], role.kind.modes[breach.mode], message, remedy, state, reason
    )


def with_inner_merged(findings: list[Finding], inner: set[str]) -> list[Finding]:
    """What is unknown about the inner parts of blocks takes one finding for each check.

    Those are the findings on private parts, and those whose message is in ``inner``.
    """
    kept: list[Finding] = []
    merged: dict[str, list[Finding]] = defaultdict(list)
    for finding in findings:
        is_inner = finding.message in inner or any(map(spec.is_private, finding.elements))
        (merged[finding.check] if is_inner and finding.status == "unknown" else kept).append(
            finding
        )
    for check, (first, *rest) in merged.items():
        dotted = [name for finding in (first, *rest) for name in finding.elements]
        names = [name.partition(".")[0] for name in dotted if "." in name] or dotted
        message = f"The inner parts of {listing(dict.fromkeys(names))} were checked only by runs."
        kept.append(
            Finding(
                check=check,
                status="unknown",
                elements=tuple(dict.fromkeys(names)),
                location=first.location,
                message=message,
            )
        )
    return kept


def loop(edges: Edges, state: State, error: object, has_piled_up: bool, root: Role) -> Finding:
    names = [role.name_of(edge.name) for role, edge in edges]
    location = edges[0][1].location if edges else root.kind.location
    problem = f"{listing(names)} can fire without end in one instant."
    remedy = (
        "A Guard fires for as long as it holds: make the edge falsify it, write < or > for <= or "
        ">=, or use Becomes. Leave a gap between thresholds, and delay messages that circle."
    )
    if has_piled_up:
        problem = f"{listing(names)} can fire ever faster, so that a run ends with ZenoError."
        problem = problem if names else f"A run ends with ZenoError. {error}"
        remedy = "Add a mode in which the motion has come to rest, or end runs before that time."
    return Finding(
        check="instant_loop",
        status="note" if has_piled_up else "fault",
        elements=tuple(names),
        location=location,
        message=problem,
        remedy=remedy,
        counterexample=state,
    )


def possible_loop(edges: Edges, reason: str) -> Finding:
    names = [role.name_of(edge.name) for role, edge in edges]
    message = f"{listing(names)} can fire without end in one instant"
    if all(edge in role.unfollowed for role, edge in edges):
        blocks = listing(dict.fromkeys(name.rpartition(".")[0] for name in names))
        message = f"The edges of {blocks} can fire without end in one instant"
        reason = "nothing was found that they use up, but no run has shown it"
    return _finding("instant_loop", names, edges[0][1], message, "", None, reason)


def untaken(role: Role, edge: spec.Edge, is_stranded: bool, reason: str | None) -> Finding:
    name = role.name_of(edge.name)
    if reason:
        message, remedy = f"'{name}' was never seen to fire", "Cover it with a test."
    elif is_stranded:
        message = f"'{name}' can never fire, because its mode '{edge.source}' is never reached"
        remedy = "Make the mode reachable, or remove both."
    else:
        message = f"'{name}' can never fire: its event never occurs, or another edge is first"
        remedy = "Check its condition against the values that the mode allows, or remove it."
    return _finding("dead_edge", [name], edge, message, remedy, None, reason)


def unreached(role: Role, mode: spec.Mode, reason: str | None) -> Finding:
    name = role.name_of(mode.name)
    entries = [edge.name for edge in role.kind.edges.values() if mode.name in edge.targets]
    cause = f"{listing(entries)} never enters it" if entries else "no edge leads to it"
    message = f"'{name}' was never seen" if reason else f"'{name}' is never reached: {cause}"
    remedy = "" if reason else "Give it an edge that can fire, or remove it."
    return _finding("unreachable_mode", [name], mode, message, remedy, None, reason)


def unfinished(check: str, role: Role, reason: str) -> Finding:
    return _finding(check, [repr(role)], role.kind, f"'{role!r}' was not checked", "", None, reason)
