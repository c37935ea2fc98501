"""`links`: gathers the crossings between modules into the rows of a table, and words them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from habm.formalism import specification as spec
from habm.formalism.entity import Model, specify
from habm.formalism.errors import ModelError, suggestion
from habm.formalism.terms import Path
from habm.linking.crossings import NO_DESIGN, Crossing, Crossings
from habm.linking.modules import Module, Modules
from habm.linking.moments import CONTINUOUS, UNKNOWN, Moment, rule_of
from habm.linking.table import DESIGNS, RULES, STATEMENT, Link, LinkTable

_MOST_NAMES = 4
_MOST_CAUSES = 2  # of one kind; more are summed up
_SUMMARIES = {
    "continuous": "continuously", "fixed": "at fixed times", "triggered": "when triggered",
    "unknown": UNKNOWN,
}  # fmt: skip


def links(model: Model) -> LinkTable:
    """For each link between modules: who sends what to whom, by which design and rule, and when.

    A module is the stocks and flows (SD), the agent (ABM) or the process (DES) of one entity. The
    ``doc=`` of a coupling or edge is its information, and may state what cannot be derived:
    ``doc="Staff catch the virus [from homes] [to staff] [design 1a] [rule A]"``.
    """
    modules = Modules(specify(model))
    crossings = list(_merged(_as_stated(crossing, modules) for crossing in Crossings(modules)))
    timetables: dict[frozenset[Module | None], list[frozenset[Moment]]] = defaultdict(list)
    for first, *_ in crossings:
        if CONTINUOUS not in first.moments:
            timetables[frozenset((first.sender, first.receiver))].append(first.moments)
    rows = []
    # Within an order, samples are taken first.
    for group in sorted(crossings, key=lambda group: not getattr(group[0].element, "sampled", ())):
        ends = frozenset((group[0].sender, group[0].receiver))
        rows.append(_row(group, modules, UNKNOWN if None in ends else rule_of(timetables[ends])))
    rows.sort(key=lambda row: math.inf if row.order is None else row.order)
    return LinkTable(modules.root.kind.name, tuple(rows))


def _statements(element: spec.Element) -> dict[str, str]:
    stated = {key: value.strip() for key, value in STATEMENT.findall(element.doc or "")}
    for key, choices in ("design", [*DESIGNS, NO_DESIGN]), ("rule", [*RULES, "continuous"]):
        if stated.get(key, choices[0]) not in choices:
            problem = f"'{element.name}' states the {key} '{stated[key]}', which there is not."
            raise ModelError(f"{problem} {suggestion(stated[key], choices)}", element.location)
    return stated


def _as_stated(crossing: Crossing, modules: Modules) -> Crossing:
    stated = _statements(crossing.element)

    def end(key: str, derived: Module | None) -> Module | None:
        if key not in stated:
            return derived
        known: dict[str, Module] = {}
        for place, kind in modules.kinds.items():
            parts = [modules.main(place), *(modules.of((*place, name)) for name in kind.elements)]
            known |= {modules.title(part): part for part in parts}
            known[".".join(place) or kind.name] = parts[0]
        if stated[key] not in known:
            problem = f"'{crossing.element.name}' states [{key} {stated[key]}], which is no module."
            advice = suggestion(stated[key], known)
            advice += " If that is only a remark, put it in round brackets."
            raise ModelError(f"{problem} {advice}", crossing.element.location)
        return known[stated[key]]

    sender, receiver = end("from", crossing.sender), end("to", crossing.receiver)
    design = stated.get("design", crossing.design)
    if design == UNKNOWN and sender and receiver and "SD" not in (sender.method, receiver.method):
        design = NO_DESIGN
    return crossing._replace(sender=sender, receiver=receiver, design=design)


def _merged(crossings: Iterable[Crossing]) -> Iterator[list[Crossing]]:
    """An element is one link between two modules, and elements that say the same share a row."""
    by_element: dict[object, Crossing] = {}
    for new in crossings:
        key = new.place, new.element, new.sender, new.receiver
        old = by_element.setdefault(key, new)
        designs = sorted({old.design, new.design}, key=_precedence)
        subjects = tuple(dict.fromkeys(old.subjects + new.subjects))
        moments = old.moments | new.moments
        moments = frozenset({CONTINUOUS}) if CONTINUOUS in moments else moments
        by_element[key] = old._replace(design=designs[0], subjects=subjects, moments=moments)
    groups: dict[object, list[Crossing]] = defaultdict(list)
    for crossing in by_element.values():
        ends = crossing.sender, crossing.receiver
        is_told = _description(crossing.element) or _statements(crossing.element) or None in ends
        alone = crossing.element.doc or crossing.element if is_told else None
        groups[
            *ends, crossing.design, _when(crossing.moments), _order(crossing.moments), alone
        ].append(crossing)
    yield from groups.values()


def _precedence(design: str) -> int:
    """Where an edge does two things, the more particular names it."""
    return ["3", "1b", "4", "1a", "2", "8", "7", "6", "5", NO_DESIGN, UNKNOWN].index(design)


def _description(element: spec.Element) -> str:
    """That of a flow or a mode is about the flow or the mode, and not about what it reads."""
    if isinstance(element, spec.Flow | spec.Mode) and not _statements(element):
        return ""
    return " ".join(STATEMENT.sub("", element.doc or "").partition("\n\n")[0].split())


def _order(moments: frozenset[Moment]) -> float | None:
    """Of several updates at fixed times, it is the last that brings the receiver up to date."""
    orders = {moment.order for moment in moments if moment.order is not None}
    is_fixed = all(moment.kind == "fixed" for moment in moments)
    return max(orders) if len(orders) == 1 or (orders and is_fixed) else None


def _when(moments: frozenset[Moment]) -> str:
    causes = []
    for kind, summary in _SUMMARIES.items():
        words = sorted({moment.words for moment in moments if moment.kind == kind})
        is_long = len(words) > _MOST_CAUSES or any("._" in text for text in words)
        causes += [summary] if is_long else words
    return "; ".join(causes) or "at the start"


def _ends(crossing: Crossing) -> list[Path]:
    """Where the information arrives."""
    place, element = crossing.place, crossing.element
    if isinstance(element, spec.Coupling):
        return [(*place, *element.target)]
    changed: list[str] = []
    if (*place, element.name) in crossing.subjects:  # it is itself what is passed on
        if isinstance(element, spec.Edge):
            changed = [operation.subject for operation in element.do if operation.subject]
            changed = changed or [*element.reset]
        elif isinstance(element, spec.Mode):
            changed = [*element.rates]
    return [(*place, name) for name in changed or [element.name]]


def _row(group: list[Crossing], modules: Modules, rule: str) -> Link:
    def names(paths: Iterable[Path], module: Module | None) -> str:
        """Each as its own module knows it."""
        home = module.place if module else ()
        short = [p[len(home) :] if p[: len(home)] == home and p != home else p for p in paths]
        found = list(dict.fromkeys(".".join(modules.visible(path)) for path in short))
        if len(found) > _MOST_NAMES + 1:
            return f"{', '.join(found[:_MOST_NAMES])} and {len(found) - _MOST_NAMES} more"
        return ", ".join(found)

    first = group[0]
    paths = (modules.visible((*crossing.place, crossing.element.name)) for crossing in group)
    elements = tuple(dict.fromkeys(map(".".join, paths)))
    subjects = names((path for crossing in group for path in crossing.subjects), first.sender)
    ends = names((path for crossing in group for path in _ends(crossing)), first.receiver)
    derived = f"{subjects or 'time'} → {ends}"
    if not subjects and getattr(first.element, "action", None):
        derived = f"the Python action {elements[0]}"
    rule = "continuous" if CONTINUOUS in first.moments else rule
    return Link(
        order=_order(first.moments),
        sender=modules.title(first.sender) if first.sender else UNKNOWN,
        receiver=modules.title(first.receiver) if first.receiver else UNKNOWN,
        information=_description(first.element) or derived,
        design=first.design,
        rule=_statements(first.element).get("rule", rule),
        when=_when(first.moments),
        elements=elements,
        location=first.element.location,
    )
