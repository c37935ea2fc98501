"""Reads an SD model as populations, between whose stocks individuals pass."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import networkx as nx
import sympy
from attrs import evolve, frozen

from habm.feedback.intervals import NON_NEGATIVE
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import Location, ModelError, here, listing
from habm.formalism.terms import Term, build
from habm.transform import probing
from habm.transform.accounts import Account
from habm.transform.arithmetic import ZERO
from habm.transform.bounds import Bounds, sign_of
from habm.transform.definitions import Definitions, derivative, name, rate_of
from habm.transform.monomials import Monomials
from habm.transform.pairing import Ends, paired
from habm.transform.reading import refusal, stocks_named

POPULATIONS, RULES = "1. Populations", "3. Transitions"
_SIGNALS = ("Smooth", "Trend")  # blocks whose stocks hold no material


@frozen
class Transfer:
    """A flow that is never negative. Its rate is the sum of ``products``."""

    name: str
    source: str | None
    target: str | None
    products: list[Term]
    location: Location
    doc: str | None = None


class Compartments:
    """``varied`` are the params that will differ between individuals."""

    def __init__(
        self, kind: spec.Specification, keep: Any, account: Account, varied: Collection[str] = ()
    ) -> None:
        self.kind, self.account, self.definitions = kind, account, Definitions(kind)
        self.stocks = self.counted(stocks_named(kind, keep, "keep"))
        self.initial = probing.first_values(kind, {stock: name(stock) for stock in kind.flows_of})
        self.refuse_the_uncountable()
        self.varied = self.with_derived(varied)
        self.definitions.formulas |= {p: kind.variables[p].value for p in self.varied - {*varied}}
        self.reads_varied = self.definitions.reader(self.varied.__contains__)
        self.never_negative = self.find_the_never_negative()
        self.monomials = Monomials(self.bounds(self.never_negative), self.stocks, self.reads_varied)
        self.flows = [f for f in kind.flows.values() if {f.source, f.target} & {*self.stocks}]
        self.names = {*kind.elements}
        self.transfers = [
            self.keeping_whole(transfer)
            for flow in (*map(self.of_flow, self.flows), *self.of_rates())
            for transfer in self.split(flow)
        ]
        self.populations = self.joined((t.source, t.target) for t in self.transfers)

    def joined(self, pairs: Iterable[Ends], stocks: Iterable[str] = ()) -> list[list[str]]:
        graph: nx.Graph[Any] = nx.empty_graph(stocks or self.stocks)
        graph.add_edges_from([pair for pair in pairs if all(end in graph for end in pair)])
        return [[s for s in graph if s in group] for group in nx.connected_components(graph)]

    def counted(self, kept: list[str]) -> list[str]:
        """The stocks that become counts. A block's own, if they join no other, do not."""
        kind = self.kind

        def is_internal(stock: str) -> bool:
            block = kind.block_of(stock)
            return spec.is_private(stock) or bool(block and block.kind in _SIGNALS)

        moving = [stock for stock in kind.moving_stocks if stock not in kept]
        pairs = ((flow.source, flow.target) for flow in kind.flows.values())
        groups = self.joined(pairs, moving) if moving else []
        counted = {stock for group in groups if not all(map(is_internal, group)) for stock in group}
        if not counted:
            raise ModelError(
                f"{kind.name} has no stock with flows left to turn into agents.", here()
            )
        for stock in kind.flows_of:
            if stock not in counted and (stock in kept or not spec.is_private(stock)):
                why = "it is in keep=" if stock in kept else "it is a block's own, or has no flows"
                self.account._say(POPULATIONS, f"'{stock}' stays a stock: {why}.")
        return [stock for stock in kind.flows_of if stock in counted]

    def refuse_the_uncountable(self) -> None:
        for stock in self.stocks:
            if not 0 <= self.initial[stock] < float("inf"):
                raise refusal(
                    self.kind,
                    self.kind.variables[stock],
                    f"starts at {self.initial[stock]:g}, which is no number of agents. If it is "
                    f"not a count, leave it continuous with keep=['{stock}'].",
                )
            for edge in (edge for edge in self.kind.edges.values() if stock in edge.reset):
                raise refusal(
                    self.kind,
                    edge,
                    f"resets '{stock}', and does not say which agents that changes. Write it as a "
                    f"flow, or leave the stock continuous with keep=['{stock}'].",
                )

    def with_derived(self, varied: Collection[str]) -> set[str]:
        found = set(varied)
        while more := [
            param
            for param, value in self.definitions.params.items()
            if param not in found and self.definitions.reader(found.__contains__)(value)
        ]:
            found.update(more)
        return found

    def bounds(self, never_negative: Iterable[str]) -> Bounds:
        return Bounds(self.definitions, dict.fromkeys(never_negative, NON_NEGATIVE))

    def find_the_never_negative(self) -> set[str]:
        """Stocks and vars: first suppose that all are, and then drop those that break it."""
        kind, found = self.kind, {v.name for v in self.kind.variables_of("stock", "var")}
        while True:
            bounds = self.bounds(found)
            monomials = Monomials(bounds, [s for s in kind.flows_of if s in found], lambda _: True)
            broken = set()
            for each in found - {*self.stocks}:
                resets = [edge.reset[each] for edge in kind.edges.values() if each in edge.reset]
                parts = derivative(kind, each) if each in kind.flows_of else []
                drains = [p for part in parts for p in monomials.of(part) if monomials.sign(p) < 1]
                if not kind.variables[each].non_negative and not (
                    all(bounds(value).low >= 0 for value in (kind.variables[each].value, *resets))
                    and all(monomials.vanishes(drain, each) for drain in drains)
                ):
                    broken.add(each)
            if not broken:
                return found
            found -= broken

    def fresh(self, wish: str) -> str:
        while wish in self.names:
            wish += "_"
        self.names.add(wish)
        return wish

    def of_flow(self, flow: spec.Flow) -> Transfer:
        products = self.monomials.of(rate_of(flow))
        return Transfer(flow.name, flow.source, flow.target, products, flow.location, flow.doc)

    def of_rates(self) -> Iterator[Transfer]:
        modes, monomials = self.kind.modes, self.monomials
        by_mode = {
            mode: paired(monomials, {s: r for s, r in found.rates.items() if s in self.stocks})
            for mode, found in modes.items()
        }
        for source, target in dict.fromkeys(ends for flows in by_mode.values() for ends in flows):
            rates = {mode: flows.get((source, target), []) for mode, flows in by_mode.items()}
            products, *others = rates.values()
            if any(other != products for other in others):
                whole = {mode: monomials.rest(rate, 1) for mode, rate in rates.items() if rate}
                choices = [build(terms.Where, name(m), rate, ZERO) for m, rate in whole.items()]
                products = [
                    product for choice in choices for product in monomials.of_choice(choice)
                ]
            location = next(modes[mode].location for mode, rate in rates.items() if rate)
            title = f"{source}_to_{target}" if source else f"{target}_gain"
            if source:
                self.account._say(
                    RULES, f"Terms of '{source}' and '{target}' match, so are a flow."
                )
            yield Transfer(self.fresh(title), source, target, products, location)

    def split(self, flow: Transfer) -> list[Transfer]:
        """One transfer for each way that the flow can go."""
        monomials, atoms = self.monomials, self.monomials.atoms
        whole = monomials.rest(flow.products, 1)
        if self.definitions.reader(lambda _: False, lambda p: isinstance(p, terms.Noise))(whole):
            raise ModelError(
                f"{self.kind.name}.{flow.name} has noise(). Agents are random by themselves: take "
                "it out.",
                flow.location,
            )
        is_of_rates = flow.name not in self.kind.flows
        title = f"{flow.target}_loss" if is_of_rates and not flow.source else f"{flow.name}_reverse"
        reverse = evolve(flow, name=self.fresh(title), source=flow.target, target=flow.source)

        def both(forward: list[Term], back: list[Term]) -> list[Transfer]:
            parts = evolve(flow, products=forward), evolve(reverse, products=back)
            return [part for part in parts if part.products]

        signs = {product: monomials.sign(product) for product in flow.products}
        forward = [product for product in flow.products if signs[product] > 0]
        back = [-product for product in flow.products if signs[product] < 0]
        common = monomials.common(flow.products)
        net = monomials.rest(flow.products, common)
        sign = sign_of(monomials.bounds(whole))
        # Between two stocks, only an exchange such as k * (a - b) has terms that go both ways.
        is_exchange = not sign and all(flow.source not in monomials.factors(p) for p in back)
        ways = []
        if all(signs.values()) and (
            is_exchange or not (forward and back and flow.source and flow.target)
        ):
            ways.append(both(forward, back))
        ahead, behind = net, monomials.rest(flow.products, -common)
        if sign:
            ways.append(
                both([common * atoms(ahead)] * (sign > 0), [common * atoms(behind)] * (sign < 0))
            )
        else:
            parts = ([common * atoms(build(terms.Maximum, rate, ZERO))] for rate in (ahead, behind))
            ways.append(both(*parts))
        for way in ways:
            if all(map(self.stops, way)):
                if len(way) > 1 and not is_of_rates:
                    self.account._say(RULES, f"'{flow.name}' can change sign, so it becomes two.")
                return way
        (one_way,) = both([common * atoms(net)], [])
        if not sign and self.stops(one_way) and probing.time_below_zero(self.kind, whole) is None:
            self.account._admit(
                f"'{flow.name}' is taken never to be negative, as in the SD model's own run. If it "
                "ever is, the run fails with a negative hazard."
            )
            return [one_way]
        raise self.overdraft(flow, next(part for part in ways[-1] if not self.stops(part)))

    def stops(self, transfer: Transfer) -> bool:
        """Whether nothing is taken from an empty stock."""
        source = transfer.source
        if source is None or source not in self.stocks or self.kind.variables[source].non_negative:
            return True
        return all(self.monomials.vanishes(product, source) for product in transfer.products)

    def overdraft(self, flow: Transfer, part: Transfer) -> ModelError:
        stock = part.source
        if flow.name not in self.kind.flows:
            subject = f"The rate of {self.kind.name}.{stock} has a term that"
        else:
            subject = f"{self.kind.name}.{flow.name}" + " can be negative, and then" * (
                stock != flow.source
            )
        return ModelError(
            f"{subject} goes on draining '{stock}' when that is empty, and there is no agent left "
            f"to take. Make it a multiple of '{stock}', give the stock non_negative=True, or leave "
            f"it continuous with keep=['{stock}'].",
            flow.location,
        )

    def keeping_whole(self, transfer: Transfer) -> Transfer:
        """A stock that stays continuous gives only whole agents, so that no material is made."""
        source = transfer.source
        if source is None or source in self.stocks or source not in self.never_negative:
            return transfer
        self.account._admit(f"'{transfer.name}' waits while '{source}' holds less than one agent.")
        has_one = self.monomials.atoms(build(sympy.Ge, name(source), sympy.S.One))
        return evolve(transfer, products=[has_one * product for product in transfer.products])

    def report_populations(self, names: Iterable[str]) -> None:
        for population, stocks in zip(names, self.populations, strict=True):
            self.account._say(POPULATIONS, f"'{population}' takes the place of {listing(stocks)}.")
