"""`to_sd`: from agents to the equations that their counts follow in a large population."""

import numbers
from collections.abc import Callable

import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.clocks import inner_clock, root_clock
from habm.formalism.entity import Entity, Model, Network
from habm.formalism.errors import ModelError, listing
from habm.formalism.expressions import Value, describe_value
from habm.formalism.structure import Couple
from habm.formalism.terms import Term
from habm.lowering.nodes import large_graphs
from habm.transform.accounts import Account
from habm.transform.arithmetic import minus, plus
from habm.transform.averaging import Averages, NoMeanField, Situation
from habm.transform.building import own, span_of
from habm.transform.census import STOCKS, Census
from habm.transform.definitions import name
from habm.transform.reading import configured, refuse_python
from habm.transform.traffic import FLOWS, Traffic


def to_sd(model: Model, *, stages: int = 10) -> type[Entity]:
    """The mean-field equations of a network's populations, with a stock for each mode.

    A fixed delay becomes a chain of ``stages`` stocks, and a random one a chain that is no longer.
    `account` lists each approximation.
    """
    if not isinstance(stages, numbers.Integral) or not 1 <= stages <= 1000:
        raise ModelError(
            f"stages= must be a whole number, 1 to 1000, not {describe_value(stages)}."
        )
    kind = configured(model)
    account = Account(f"{kind.name} as SD", {STOCKS: [], FLOWS: []}, [])
    account._admit("Each count is its mean: it has fractions, no chance, and never dies out.")
    with large_graphs():
        averages = Averages(model, kind, account)
        _refuse_the_unfit(averages)
        traffic = Traffic(averages, {o: Census(averages, o, stages) for o in averages.populations})
        traffic.add_members()
        traffic.add_executive()
        result: type[Entity] = _Remainder(traffic).build()
    result._account = account
    return result


def _refuse_the_unfit(averages: Averages) -> None:
    kind = averages.kind
    if not averages.populations:
        raise ModelError(
            f"{kind.name} has no Population of its own, so to_sd() has nothing to do. Give it the "
            "network that holds the agents.",
            kind.location,
        )
    refuse_python(kind)
    clock = root_clock(kind)
    for population in averages.populations.values():
        refuse_python(population.kind)
        with averages.blaming(population):
            if population.kind.components:
                raise NoMeanField("has members with components. Give their states as modes.")
            if inner_clock(clock, population).scale != 1:
                raise NoMeanField(f"counts time in another unit. Give it the unit '{clock.unit}'.")


class _Remainder:
    """The rest of the network, which stays as it is but for what it reads of the members."""

    def __init__(self, traffic: Traffic) -> None:
        self.traffic, self.averages = traffic, traffic.averages
        self.kind, self.builder = traffic.kind, traffic.averages.builder
        self.lost: dict[Term, ModelError] = {}  # the auxiliaries that have no mean field

    def build(self) -> type[Entity]:
        averages, builder, kind = self.averages, self.builder, self.kind
        counts = [v for census in self.traffic.censuses.values() for v in census.variables()]
        flows = list(self.traffic.flows())
        replaced = {*averages.populations, *self.traffic.absorbed, *(v.name for v in counts)}
        self.find_the_lost(replaced)
        filled = {flow.target for flow in flows}
        builder.copy_all([*counts, *flows])
        builder.translate = self.translate
        kept = [e for e in kind.elements.values() if e.name not in replaced]
        for element in sorted(kept, key=lambda element: isinstance(element, spec.Edge)):
            with averages.blaming(element):
                if isinstance(element, spec.Variable) and element.name in filled:
                    element = evolve(element, kind="stock")
                self.keep(element)
        builder.copy_all(averages.params.values())
        for flow in flows:
            self.require_known(flow.rate)
        base = Network if len(kind.components) > len(averages.populations) else Entity
        options = span_of(kind) | {"time_unit": root_clock(kind).unit}
        options |= {"method": kind.method, "step": kind.step}
        return builder.build(f"{kind.name}SD", base, kind.doc, **options)  # type: ignore[no-any-return]

    def translate(self, term: Term) -> Term:
        return self.require_known(self.averages.plain(term, Situation()))

    def require_known(self, term: Term) -> Term:
        for part in (part for part in terms.walk(term) if part in self.lost):
            raise self.lost[part]
        return term

    def find_the_lost(self, replaced: set[str]) -> None:
        """They are a fault only if something else needs them."""
        left = [v for v in self.kind.variables_of("aux", "output") if v.name not in replaced]
        known = -1
        while known < (known := len(self.lost)):  # those that read them are lost too
            for variable in (v for v in left if name(v.name) not in self.lost):
                try:
                    with self.averages.blaming(variable):
                        self.translate(variable.value)
                except ModelError as error:
                    self.lost[name(variable.name)] = error
        if self.lost:
            names = listing(term.name for term in self.lost)
            self.averages.account._admit(f"No count can tell {names}, so that is left out.")

    def is_of_members(self, *paths: terms.Path) -> bool:
        return any(path and path[0] in self.averages.populations for path in paths)

    def is_outside(self, port: terms.Path) -> bool:
        """Whether neither members nor the executive send at it."""
        if len(port) == 1:
            return self.kind.ports[port[0]].direction == "in"
        return not self.is_of_members(port)

    def keep(self, element: spec.Element) -> None:
        builder, value = self.builder, self.builder.value
        match element:
            case spec.Links() | spec.Block():
                pass
            case spec.Component():
                original = self.averages.root._declarations[element.name]
                values = {".".join(path): _given(v, value) for path, v in element.values.items()}
                builder.add(element.name, type(original)(**values), element.location)
            case spec.SignalMap() | spec.EventMap():
                source = element.source if isinstance(element, spec.EventMap) else ()
                if source and self.is_of_members(element.target) and self.is_outside(source):
                    raise NoMeanField(
                        "brings single messages to members, which a flow cannot follow. Couple "
                        "a value to an Input of theirs in its place."
                    )
                if not self.is_of_members(source, element.target):
                    title = builder.fresh(element.name) if "." in element.name else element.name
                    builder.add(title, self.coupling(element), element.location)
            case spec.Edge():
                if events := tuple(e for e in element.events if not self.is_of_members(e.port)):
                    builder.copy(self.at_an_instant(evolve(element, events=events)))
            case _ if name(element.name) not in self.lost:
                builder.copy(element)

    def coupling(self, coupling: spec.Coupling) -> Couple:
        value = self.builder.value
        during = coupling.during and [own(mode) for mode in coupling.during]
        if isinstance(coupling, spec.SignalMap):
            on = [*map(self.builder.event, coupling.sampled)] or None
            order = coupling.order if on else None
            source = value(coupling.source)
            return Couple(source, own(*coupling.target), on=on, order=order, during=during)
        return Couple(
            own(*coupling.source), own(*coupling.target), during=during,
            map={field: value(term) for field, term in coupling.fields.items()},
            where=None if coupling.where is sympy.true else value(coupling.where),
            delay=None if coupling.delay is None else value(coupling.delay),
        )  # fmt: skip

    def at_an_instant(self, edge: spec.Edge) -> spec.Edge:
        """What an edge that stays an edge creates or destroys, it now resets."""
        if self.traffic.reaches_members(evolve(edge, do=())):
            raise NoMeanField(
                "sends to members at one instant, which a flow cannot follow. Send at a Rate, or "
                "couple a Var to an Input of theirs."
            )
        reset = dict(edge.reset)
        for source, target, amount in self.traffic.changes(edge, Situation()):
            if source:
                reset[source] = minus(reset.get(source, name(source)), amount)
            if target:
                reset[target] = plus([reset.get(target, name(target)), amount])
        if any(event.kind == "rate" for event in edge.events):
            self.averages.account._say(FLOWS, f"'{edge.name}' stays an event, and random.")
        return evolve(edge, reset=reset, do=())


def _given(term: Term, value: Callable[[Term], Value]) -> Value:
    return term.value if isinstance(term, terms.Text) else value(term)
