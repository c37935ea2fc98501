"""The kind of agent for one population, and what it must be told by its network."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import sympy

from habm.formalism import terms
from habm.formalism.entity import Entity
from habm.formalism.events import OutPort, Rate
from habm.formalism.expressions import Formula, Value
from habm.formalism.modes import Mode
from habm.formalism.structure import Population
from habm.formalism.terms import Term, build
from habm.formalism.variables import Input, Param
from habm.transform.building import Builder
from habm.transform.compartments import Compartments, Transfer
from habm.transform.definitions import name


class Members:
    """``draws`` has the distribution of each param that differs between members."""

    def __init__(
        self, sd: Compartments, stocks: list[str], title: str, draws: Mapping[str, Term]
    ) -> None:
        self.sd, self.stocks, self.name, self.draws = sd, stocks, title, draws
        self.kind = Builder(sd.kind.location, [*stocks, *(t.name for t in sd.transfers)])
        self.modes = {
            stock: self.kind.add(
                stock, Mode(doc=sd.kind.variables[stock].doc), sd.kind.variables[stock].location
            )
            for stock in stocks
        }
        self.gone: Mode | None = None
        self.params: dict[str, str] = {}  # its own name for each of the network's
        self.signals: dict[Term, str] = {}  # the input that has each changing term of the network
        self.neighbours: dict[str, str] = {}  # the input that counts those nearby in each mode
        self.per_neighbour: Term | None = None  # for how many members one neighbour stands
        self.values: dict[str, Value] = {}
        self.position: dict[str, Value] = {}
        self.population: Any = None

    def own(self, term: Term, title: str) -> Term:
        """A term of the network, as a member reads it."""
        sd = self.sd

        def rule(part: Term) -> Term | None:
            if sd.definitions.changes(part) and not sd.reads_varied(part):
                if part not in self.signals:
                    self.signals[part] = self.kind.fresh(title)
                    self.kind.add(self.signals[part], Input(0))
                return name(self.signals[part])
            if (formula := sd.definitions.formula(part)) is not None:
                return self.own(formula, title)
            return self.param(part.name) if isinstance(part, terms.Name) else None

        return terms.rewrite(term, rule)

    def param(self, shared: str) -> Term:
        if shared not in self.params:
            variable = self.sd.kind.variables[shared]
            title = self.params[shared] = self.kind.fresh(shared)
            default = variable.value if variable.value.is_Number else sympy.S.One
            declaration = Param(Formula(default), unit=variable.unit, doc=variable.doc)
            self.kind.add(title, declaration, variable.location)
            self.values[title] = Formula(self.draws.get(shared, name(shared)))
        return name(self.params[shared])

    def partner(self, product: Term, stock: str) -> str | None:
        """Whom a member in this mode must meet, if the term is one of mass action."""
        factors = self.sd.monomials.factors(product)
        if self.per_neighbour is None or stock not in factors:
            return None
        factors.remove(stock)
        return min(factors, key=stock.__eq__, default=None)

    def hazards(self, transfer: Transfer, stock: str, products: list[Term]) -> list[Term]:
        """The terms for each member in a mode. Each hazard is its own factor times a shared one,
        which is the form that costs O(log N)."""
        sd, atoms = self.sd, self.sd.monomials.atoms
        groups: defaultdict[tuple[Term, str | None], list[Term]] = defaultdict(list)
        for product in products:
            is_multiple = stock in sd.monomials.factors(product)
            size = name(stock) if is_multiple else build(terms.Maximum, name(stock), sympy.S.One)
            shared, own = sd.monomials.separate(product / atoms(size), sd.reads_varied)
            if partner := self.partner(product, stock):
                shared /= atoms(name(partner))
                groups[own, partner].append(shared * atoms(self.per_neighbour))
            if partner in (None, stock):  # nobody is their own neighbour, but each counts
                groups[own, None].append(shared)
        hazards = []
        for (own, partner), parts in groups.items():
            role = "per_neighbour" if partner else "hazard" if own == 1 else "factor"
            shared = sympy.Add(*parts)
            if not sd.definitions.changes(signal := atoms.term(shared)):
                hazard = atoms.term(own * shared)
            else:
                hazard = signal if own == 1 else build(sympy.Mul, atoms.term(own), signal)
            hazard = self.own(hazard, f"{transfer.name}_{role}")
            hazards.append(build(sympy.Mul, hazard, self.nearby(partner)) if partner else hazard)
        return hazards

    def nearby(self, stock: str) -> Term:
        if stock not in self.neighbours:
            self.neighbours[stock] = self.kind.fresh(f"{stock}_neighbours")
            self.kind.add(self.neighbours[stock], Input(0))
        return name(self.neighbours[stock])

    def add_edge(self, transfer: Transfer, stock: str, products: list[Term], tells: bool) -> str:
        """The edge by which a member leaves a mode, or has a new member made. Gives its port."""
        events = [Rate(Formula(hazard)) for hazard in self.hazards(transfer, stock, products)]
        options: dict[str, Any] = {"doc": transfer.doc}
        is_leaving, port = stock == transfer.source, ""
        if tells:
            fields = {} if is_leaving else self.position
            port = self.kind.fresh(f"{transfer.name}_notice")
            options["out"] = self.kind.add(port, OutPort(*fields))(**fields)
        if not is_leaving:
            edge = self.modes[stock].stay(*events, **options)
        elif transfer.target in self.modes:
            edge = self.modes[stock].to(self.modes[transfer.target], *events, **options)
        else:
            self.gone = (
                self.gone if self.gone is not None else self.kind.new("gone", Mode(final=True))
            )
            edge = self.modes[stock].to(self.gone, *events, **options)
        title = (
            self.kind.fresh(transfer.name) if transfer.name in self.kind.members else transfer.name
        )
        self.kind.add(title, edge, transfer.location)
        return port

    def finish(self, size: Value, **values: Value) -> Population:
        title = self.name.removesuffix("s").replace("_", " ").title().replace(" ", "")
        kind = self.kind.build(title, Entity)
        self.population = Population(kind(**self.values, **values), size=size)
        return self.population  # type: ignore[no-any-return]
