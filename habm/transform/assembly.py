"""The network that holds the agents: what is common to `to_agents` and `switching`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import sympy
from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.aggregates import total
from habm.formalism.entity import Network
from habm.formalism.events import Rate
from habm.formalism.expressions import Formula, Value
from habm.formalism.functions import where
from habm.formalism.modes import On
from habm.formalism.structure import Couple, create
from habm.formalism.terms import Term
from habm.formalism.variables import Aux, Output, Param
from habm.transform.building import Builder, continuous, described, names_in, own
from habm.transform.compartments import RULES, Compartments, Transfer
from habm.transform.definitions import name, rate_of
from habm.transform.members import Members

AGENTS = "2. Agents"


class Assembly:
    def __init__(self, sd: Compartments, draws: Mapping[str, Term]) -> None:
        self.sd, self.account, self.atoms = sd, sd.account, sd.monomials.atoms
        self.network = Builder(sd.kind.location, [*names_in(sd.kind), *sd.names])
        wishes = [f"{stocks[0]}_agents" for stocks in sd.populations]
        titles = [self.network.fresh(wish) for wish in (wishes if wishes[1:] else ["agents"])]
        self.populations = [
            Members(sd, stocks, title, draws)
            for stocks, title in zip(sd.populations, titles, strict=True)
        ]
        self.home = {stock: members for members in self.populations for stock in members.stocks}
        self.notices: list[tuple[Transfer, Members, str]] = []
        self.totals: list[tuple[str, Members, str, str]] = []
        self.units: dict[str, Param] = {}
        sd.report_populations(titles)

    def add_departure(self, transfer: Transfer) -> None:
        source, target = transfer.source, transfer.target
        assert source
        members, tells = self.home[source], target is not None and target not in self.home
        port = members.add_edge(transfer, source, transfer.products, tells)
        self.notices += [(transfer, members, port)] * tells
        effect = f"takes it to '{target}'" if target in self.home else "removes it"
        self.account._say(
            RULES,
            f"'{transfer.name}' is a hazard for each agent in '{source}', which {effect}"
            + (f" and adds 1 to '{target}'." if tells else "."),
        )

    def add_parents(self, transfer: Transfer, are_placed: bool) -> list[Term]:
        """Members bring about the newcomers where it matters who does. Gives the other terms."""
        by_parent: defaultdict[str | None, list[Term]] = defaultdict(list)
        for product in transfer.products:
            factors = self.sd.monomials.factors(product)
            parent = transfer.target if transfer.target in factors else next(iter(factors), None)
            matters = parent and (
                are_placed
                or self.home[parent].partner(product, parent)
                or self.sd.reads_varied(self.atoms.term(product))
            )
            by_parent[parent if matters else None].append(product)
        for parent, products in by_parent.items():
            if parent:
                port = self.home[parent].add_edge(transfer, parent, products, tells=True)
                self.notices.append((transfer, self.home[parent], port))
                self.account._say(
                    RULES, f"By '{transfer.name}', agents in '{parent}' add to '{transfer.target}'."
                )
        return by_parent[None]

    def add_arrival(self, transfer: Transfer, event: Value, source: Value, **values: Value) -> None:
        """An edge of the executive, which takes each new agent out of any ``source``."""
        assert transfer.target
        members = self.home[transfer.target]
        values |= {"mode": members.modes[transfer.target]} if len(members.stocks) > 1 else {}
        reset = source and {own(source): Formula(name(source)) - 1}
        edge = On(event, reset=reset, do=create(members.population, **values), doc=transfer.doc)
        self.network.new(f"{transfer.name}_adds", edge, transfer.location)

    def rate(self, products: list[Term]) -> Any:
        """For the whole population. When that has died out, a share of it is no longer defined."""
        monomials = self.sd.monomials
        rate = Formula(monomials.rest(products, 1))
        divisors = [
            b for p in products for b, n in p.as_powers_dict().items() if n < 0 and b.is_Symbol
        ]
        is_shared = any(
            monomials.reads_stock(term) and monomials.bounds(term).low <= 0
            for term in map(self.atoms.terms.__getitem__, divisors)
        )
        if is_shared and (needed := monomials.factors(monomials.common(products))):
            rate = where(Formula(name(needed[0])) > 0, rate, 0)
        return rate

    def occasion(self, transfer: Transfer, rate: Any) -> Rate:
        """A flow in persons a day has events so many times a day."""
        assert transfer.target
        unit = self.sd.kind.variables[transfer.target].unit
        if unit and unit not in self.units:
            self.units[unit] = self.network.new(f"one_{unit}", Param(1, unit=unit))
        return Rate(rate / self.units[unit] if unit else rate)

    def collective(self, rate: Term, title: str) -> Term:
        """A continuous flow that reads a varied param gets each member's own contribution."""
        sd, parts = self.sd, []
        if not sd.reads_varied(rate):
            return rate
        for product in sd.monomials.of(rate):
            rest, factor = sd.monomials.separate(product, sd.reads_varied)
            stock = next(iter(sd.monomials.factors(product)), None)
            if factor != 1 and stock:
                members, summed = self.home[stock], self.network.fresh(f"{title}_total")
                share = Output(Formula(members.own(self.atoms.term(factor), f"{title}_factor")))
                self.totals.append(
                    (summed, members, str(members.kind.new(f"{title}_share", share)._label), stock)
                )
                product = rest / self.atoms(name(stock)) * self.atoms(name(summed))
            elif factor != 1:
                self.account._admit(f"'{title}' has a term of no agent, which reads the SD value.")
            parts.append(product)
        return sd.monomials.rest(parts, 1)

    def the_rest(self) -> Iterator[spec.Element]:
        """The elements that stay as they are, or nearly."""
        sd = self.sd
        for element in sd.kind.elements.values():
            if isinstance(element, spec.Variable) and element.name in sd.stocks:
                continue
            if isinstance(element, spec.Flow) and element in sd.flows:
                rate = rate_of(element)
                yield spec.Variable(
                    name=element.name, location=element.location, kind="aux", value=rate,
                    **described(element),
                )  # fmt: skip
            elif isinstance(element, spec.Flow):
                yield evolve(element, rate=self.collective(element.rate, element.name))
            elif isinstance(element, spec.Mode):
                kept = {
                    s: self.collective(r, s) for s, r in element.rates.items() if s not in sd.stocks
                }
                if (
                    kept
                    or len(sd.kind.modes) > 1
                    or element.invariant is not sympy.true
                    or self.is_read(element)
                ):
                    yield evolve(element, rates=kept)
            elif isinstance(element, spec.Variable) and element.kind in ("aux", "output", "draw"):
                yield element
            elif isinstance(element, spec.Variable):
                is_derived = element.name in sd.definitions.formulas
                yield evolve(
                    element,
                    value=self.at_start(element.value),
                    kind="aux" if is_derived else element.kind,
                    range=None if is_derived else element.range,
                )
            else:
                yield element

    def is_read(self, mode: spec.Mode) -> bool:
        kind = self.sd.kind
        every = (term for element in kind.elements.values() for term in spec.terms_of(element))
        return bool(kind.edges or any(flow.during for flow in kind.flows.values())) or any(
            name(mode.name) in terms.walk(term) for term in every
        )

    def at_start(self, term: Term) -> Term:
        """An initial value, which cannot count agents that do not exist yet."""
        sd = self.sd

        def rule(part: Term) -> Term | None:
            if isinstance(part, terms.Name) and part.name in sd.stocks:
                return name(self.initials[part.name])
            formula = sd.definitions.formula(part)
            return (
                None
                if formula is None or not sd.monomials.reads_stock(part)
                else self.at_start(formula)
            )

        return terms.rewrite(term, rule)

    def add_initial_values(self) -> None:
        """Params, so that a copy can set them, as it could the stocks."""
        self.initials = {stock: self.network.fresh(f"initial_{stock}") for stock in self.sd.stocks}
        self.rest = list(self.the_rest())
        self.network.copy_all(e for e in self.rest if getattr(e, "kind", "") == "param")
        for stock, title in self.initials.items():
            variable = self.sd.kind.variables[stock]
            param = Param(Formula(self.at_start(variable.value)), unit=variable.unit)
            self.network.add(title, param, variable.location)

    def add_count(self, stock: str, value: Value) -> None:
        variable = self.sd.kind.variables[stock]
        self.network.add(stock, Output(value, **described(variable)), variable.location)

    def connect(self) -> None:
        """Once the populations and their counts are there."""
        network = self.network
        for title, members, share, stock in self.totals:
            people = members.population
            network.add(title, Aux(total(getattr(people, share), where=getattr(people, stock))))
        network.copy_all(e for e in self.rest if e.name not in network.members)
        for members in self.populations:
            for signal, title in members.signals.items():
                target = getattr(members.population, title)
                network.new(f"{title}_signal", Couple(Formula(signal), target))
        for transfer, members, title in self.notices:
            port = getattr(members.population, title)
            if transfer.target in self.home:
                position = {axis: getattr(port, axis) for axis in members.position}
                places = dict(
                    zip(self.home[transfer.target].position, position.values(), strict=True)
                )
                self.add_arrival(transfer, port, transfer.source, **places)
            else:
                assert transfer.target
                reset = {own(transfer.target): Formula(name(transfer.target)) + 1}
                network.new(f"{transfer.name}_counts", On(port, reset=reset), transfer.location)

    def build(self, suffix: str) -> Any:
        kind, options = self.sd.kind, continuous(self.sd.kind)
        if kind.step and "step" not in options:
            self.account._admit(
                f"Time is continuous, where the SD model takes steps of {kind.step:g} by the "
                f"method '{kind.method}'. The two differ by that method's error."
            )
        model = self.network.build(kind.name + suffix, Network, kind.doc, **options)
        model._account = self.account
        return model
