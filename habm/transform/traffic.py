"""The flows that a population's edges, messages and executive come to on average."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Path, Term
from habm.transform.arithmetic import ONE, ZERO, minus, over, plus, times
from habm.transform.averaging import Averages, NoMeanField, Situation, lifted
from habm.transform.census import Census, is_memoryless
from habm.transform.definitions import in_modes, name
from habm.transform.means import is_random, mean_of

FLOWS = "Flows"


def contenders(kind: spec.Specification, event: spec.Event, mode: str | None) -> list[spec.Edge]:
    """The edges that an event may take, in their turn. Without a mode, those of all."""

    def waits(edge: spec.Edge) -> bool:
        is_active = mode is None or edge.source in (mode, None)
        return is_active and any(
            e is event or (e.port and e.port == event.port) for e in edge.events
        )

    return sorted(filter(waits, kind.edges.values()), key=lambda edge: edge.precedence)


def _random_fields(term: Term, at: Situation) -> list[Path]:
    """The fields of the message at hand that hold a draw, each as often as the term reads it."""
    read = (part.value for part in sympy.preorder_traversal(term) if isinstance(part, terms.Field))
    return [path for path in read if path in at.fields and is_random(at.fields[path])]


def _refuse_a_second_reading(paths: list[Path]) -> None:
    """Means multiply only if their draws are independent, and a field is drawn just once."""
    for path in (path for path in paths if paths.count(path) > 1):
        raise NoMeanField(
            f"reads the random '{'.'.join(path)}' again, but to_sd() would take that for a new "
            "draw. Test it once, and leave the other case to an edge without only_if=."
        )


class Traffic:
    def __init__(self, averages: Averages, censuses: Mapping[str, Census]) -> None:
        self.averages, self.censuses = averages, censuses
        self.kind, self.account = averages.kind, averages.account
        self.rates: defaultdict[tuple[str, str | None, str | None], list[Term]] = defaultdict(list)
        self.origins: dict[str, spec.Edge] = {}
        self.absorbed: set[str] = set()  # the executive's edges that have become flows
        self.sending: list[Path] = []

    def matters(self, owner: str, edge: spec.Edge) -> bool:
        """Whether it does anything that a count can show."""
        heard = {coupling.source for coupling in self.kind.event_maps.values()}
        heard |= {event.port for event in self.kind.events}
        return bool(edge.targets) or any((owner, send.port) in heard for send in edge.out)

    def add_members(self) -> None:
        active = {
            (census, mode): [
                edge
                for edge in census.kind.edges.values()
                if edge.source in (mode, None) and self.matters(owner, edge)
            ]
            for owner, census in self.censuses.items()
            for mode in census.modes
        }
        for (census, mode), edges in active.items():
            census.divide(mode, edges)
        for (census, mode), edges in active.items():
            for event, edge in {e: each for each in edges for e in each.events}.items():
                if event.kind != "message":
                    with self.averages.blaming(edge, census.owner):
                        self.occur(census, mode, event, self.hazards(census, mode, event, edge))

    def hazards(
        self, census: Census, mode: str, event: spec.Event, edge: spec.Edge
    ) -> dict[str, Term]:
        """For each stock of the mode from which the event can happen."""
        owner, stages, at = census.owner, census.stages[mode], census.at(mode)
        if event.kind != "after":
            return dict.fromkeys(stages, self.pace(event, at, f"{owner}.{edge.name}", owner))
        if contenders(census.kind, event, mode)[-1].only_if is not sympy.true:
            raise NoMeanField(
                "may let its delay pass, and then wait for ever. Add an edge for that."
            )
        delay = census.delay(event, mode)
        mean = mean_of(delay)
        if mean is None:
            mean = sympy.Float(self.averages.sample(delay).mean())
            self.account._admit(f"The mean delay of '{owner}.{edge.name}' follows no param.")
        if self.averages.changes(mean):
            self.account._admit(f"The delay of '{owner}.{edge.name}' changes also after entry.")
        if is_memoryless(delay):
            return dict.fromkeys(stages, over(ONE, mean))
        hazard = over(sympy.Integer(len(stages)), mean)
        for stage, following in zip(stages, stages[1:], strict=False):
            self.add(f"{stage}_moves_on", edge, stage, following, times(hazard, name(stage)))
        return {stages[-1]: hazard}

    def pace(self, event: spec.Event, at: Situation, title: str, owner: str | None = None) -> Term:
        if event.kind not in ("rate", "every"):
            raise NoMeanField(
                f"waits for {event.kind.title()}(...), which moves many members in one instant, "
                "and a flow cannot. Write it as a Rate, with the condition in only_if=."
            )
        value = self.averages.mean(lifted(owner, event.arguments[0]), at)
        if event.kind == "every":
            self.account._admit(f"'{title}' happens evenly over time, not once in each period.")
        return value if event.kind == "rate" else over(ONE, value)

    def taken(
        self, edges: Iterable[spec.Edge], at: Situation, owner: str | None = None
    ) -> Iterator[tuple[spec.Edge, Term]]:
        """Each edge, with the probability that the event takes it."""
        left = ONE
        tested: list[Path] = []
        for edge in edges:
            with self.averages.blaming(edge, owner):
                tested += _random_fields(lifted(owner, edge.only_if), at)
                rest = spec.terms_of(evolve(edge, only_if=sympy.true))
                for term in (sympy.true, *rest):
                    _refuse_a_second_reading(tested + _random_fields(lifted(owner, term), at))
                chance = self.averages.chance(lifted(owner, edge.only_if), at)
            chance = times(name(edge.source), chance) if edge.source and not owner else chance
            if (share := times(left, chance)) != ZERO:
                yield edge, share
            left = times(left, minus(ONE, chance))

    def occur(
        self,
        census: Census,
        mode: str,
        event: spec.Event,
        hazards: Mapping[str, Term],
        fields: Mapping[Path, Term] | None = None,
    ) -> None:
        owner, at = census.owner, evolve(census.at(mode), fields=fields or {})
        edges = contenders(census.kind, event, mode)
        while edges and not self.matters(owner, edges[-1]):
            edges.pop()
        for edge, chance in self.taken(edges, at, owner):
            with self.averages.blaming(edge, owner):
                title = f"{owner}_{edge.name}" if len(self.censuses) > 1 else edge.name
                for target, share in census.landings(census.targets(edge, at)).items():
                    into = census.stages[target][0] if target in census.stages else None
                    for stock, hazard in hazards.items():
                        self.add(
                            title, edge, stock, into, times(chance, share, hazard, name(stock))
                        )
                is_whole = len(hazards) == len(census.stages[mode])
                members = name(census.counts[mode] if is_whole else next(iter(hazards)))
                for send in edge.out:
                    rate = times(chance, next(iter(hazards.values())), members)
                    self.send(owner, send, rate, at)

    def add(
        self, title: str, edge: spec.Edge, source: str | None, target: str | None, rate: Term
    ) -> None:
        if source != target and rate != ZERO:
            self.rates[title, source, target].append(rate)
            self.origins[title] = edge

    def send(self, owner: str | None, send: spec.Send, rate: Term, at: Situation) -> None:
        """So many messages in each unit of time."""
        port = (owner, send.port) if owner else (send.port,)
        couplings = [c for c in self.kind.event_maps.values() if c.source == port]
        if port in self.sending:
            raise NoMeanField("answers a message in a loop within one instant. Put a Rate in it.")
        if couplings and send.to is not None:
            raise NoMeanField("sends to= one entity, but in a mean field nobody is told apart.")
        fields = {}
        for field, value in send.fields.items():
            try:
                fields[(*port, field)] = self.averages.plain(lifted(owner, value), at)
            except NoMeanField:  # which matters only if it is read
                continue
        self.sending.append(port)
        for coupling in couplings:
            with self.averages.blaming(coupling):
                self.deliver(coupling, rate, Situation(fields=fields))
        if owner:
            heard = spec.Event(kind="message", port=port, location=self.kind.location)
            self.execute(heard, rate, Situation(fields=fields))
        self.sending.pop()

    def deliver(self, coupling: spec.EventMap, rate: Term, at: Situation) -> None:
        averages, owner = self.averages, coupling.target[0]
        if coupling.delay is not None:
            raise NoMeanField("has a delay=. Take it out, or let the receivers wait in a mode.")
        for path in _random_fields(coupling.where, at):
            raise NoMeanField(
                f"tests the random '{'.'.join(path)}', which to_sd() would draw anew for each use. "
                "Write chance() in where= itself, or test the field in the receiver's edge."
            )
        rate = rate if coupling.during is None else times(in_modes(coupling.during), rate)
        heard = spec.Event(kind="message", port=coupling.target, location=coupling.location)
        if owner not in self.censuses:
            if coupling.target[1:] or self.kind.ports[owner].direction == "out":
                raise NoMeanField(
                    "carries messages that become a flow, which cannot reach a port. Couple a "
                    "count to an Input in its place."
                )
            rate = times(averages.chance(coupling.where, at), rate)
            return self.execute(heard, rate, self.received(coupling, at))
        census = self.censuses[owner]
        if coupling.to == "one":
            willing = averages.total(owner, sympy.true, coupling.where, at)
            rate = averages.share(rate, willing, owner, is_all=willing == name(owner))
            if coupling.source[0] == owner:
                averages.admit_large(owner)
            if coupling.via:
                averages.admit_mixed(coupling.via)
        elif coupling.via:
            rate = averages.nearby(rate, coupling.via)
        for mode in census.modes:
            there = at.of(owner, mode)
            hazard = times(averages.chance(coupling.where, there), rate)
            hazards = dict.fromkeys(census.stages[mode], hazard)
            fields = self.received(coupling, there).fields
            if hazard != ZERO:
                self.occur(census, mode, evolve(heard, port=coupling.target[1:]), hazards, fields)

    def received(self, coupling: spec.EventMap, at: Situation) -> Situation:
        fields = {}
        for field, value in coupling.fields.items():
            if not isinstance(value, terms.Field) or value.value in at.fields:
                fields[(*coupling.target, field)] = self.averages.plain(value, at)
        return Situation(fields=fields)

    def add_executive(self) -> None:
        """What it does to populations again and again."""
        for event in (event for event in self.kind.events if event.kind in ("rate", "every")):
            edges = contenders(self.kind, event, None)
            if any(map(self.reaches_members, edges)):
                with self.averages.blaming(edges[0]):
                    self.execute(event, self.pace(event, Situation(), edges[0].name), Situation())

    def reaches_members(self, edge: spec.Edge) -> bool:
        ports = {c.source for c in self.kind.event_maps.values() if c.target[0] in self.censuses}
        is_changing = any(operation.kind in ("create", "destroy", "move") for operation in edge.do)
        return is_changing or any((send.port,) in ports for send in edge.out)

    def execute(self, event: spec.Event, rate: Term, at: Situation) -> None:
        for edge, chance in self.taken(contenders(self.kind, event, None), at):
            self.absorbed.add(edge.name)
            with self.averages.blaming(edge):
                if edge.targets or len(edge.events) > 1:
                    raise NoMeanField(
                        "becomes a flow, so it can neither change the executive's mode nor have "
                        "a second event. Split it, and switch by a Guard on a count."
                    )
                for source, target, amount in self.changes(edge, at):
                    self.add(edge.name, edge, source, target, times(amount, chance, rate))
                for variable, value in edge.reset.items():
                    step = self.step(variable, self.averages.mean(value, at))
                    self.add(edge.name, edge, None, variable, times(step, chance, rate))
                for send in edge.out:
                    self.send(None, send, times(chance, rate), at)

    def step(self, variable: str, value: Term) -> Term:
        parts = list(value.args) if isinstance(value, sympy.Add) else []
        is_amount = self.kind.variables[variable].kind in ("var", "stock")
        if not is_amount or name(variable) not in parts:
            raise NoMeanField(
                f"becomes a flow, so its reset can only add to '{variable}' or take from it. "
                f"Write it as {variable} + something."
            )
        parts.remove(name(variable))
        return plus(parts)

    def changes(
        self, edge: spec.Edge, at: Situation
    ) -> Iterator[tuple[str | None, str | None, Term]]:
        """How many its operations take from one stock to another, each time."""
        for operation in edge.do:
            if operation.kind == "create":
                assert operation.subject
                census = self.censuses[operation.subject]
                amount = (
                    ONE if operation.amount is None else self.averages.mean(operation.amount, at)
                )
                entered = census.spread(census.first_mode({**operation.values}), ZERO, amount, at)
                for mode, share in census.landings(entered).items():
                    if mode in census.stages:
                        unit = self.averages.one(census.aliases.get(mode))
                        yield None, census.stages[mode][0], times(share, unit)
            elif operation.kind in ("destroy", "move"):
                yield from self.removals(operation, at)

    def removals(
        self, operation: spec.Operation, at: Situation
    ) -> Iterator[tuple[str, str | None, Term]]:
        averages, ref = self.averages, next(iter(operation.refs), None)
        if ref is None:
            owner, each = str(operation.subject), ONE
            where = sympy.true if operation.where is None else operation.where
        elif isinstance(ref, terms.Aggregate) and ref.args[2] == ref.args[4] == terms.ABSENT:
            owner, where = ref.args[1].value[0], ref.args[3]
            each = averages.share(ONE, averages.total(owner, sympy.true, where, at), owner, False)
        else:
            raise NoMeanField(
                f"has {operation.kind}() of a certain member, but in a mean field nobody is told "
                "apart. Use a random pick(), or let the member go to a final mode."
            )
        into = self.censuses[str(operation.subject)] if operation.kind == "move" else None
        for mode, stages in self.censuses[owner].stages.items():
            if into and len(into.stages[mode]) != len(stages):
                raise NoMeanField(
                    f"moves members to '{into.owner}', where their stay in '{mode}' has another "
                    "spread. Give both populations the same delay."
                )
            chance = times(averages.chance(where, at.of(owner, mode)), each)
            for place, stock in enumerate(stages):
                yield stock, into.stages[mode][place] if into else None, times(chance, name(stock))

    def flows(self) -> Iterator[spec.Flow]:
        titles = [title for title, _, _ in self.rates]
        for (title, source, target), parts in self.rates.items():
            edge = self.origins[title]
            if titles.count(title) > 1:
                is_one_source = len({s for t, s, _ in self.rates if t == title}) == 1
                title += f"_to_{target or 'none'}" if is_one_source else f"_from_{source or 'none'}"
            is_own = title in self.absorbed
            title = title if is_own else self.averages.builder.fresh(title)
            ends = f" from '{source}'" * bool(source) + f" into '{target}'" * bool(target)
            self.account._say(FLOWS, f"'{title}' flows{ends}.")
            yield spec.Flow(
                name=title, location=edge.location, doc=edge.doc, rate=plus(parts), source=source,
                target=target, during=None, unit=None,
            )  # fmt: skip
