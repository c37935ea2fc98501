"""`switching`: each stock is agents while that matters, and SD while it does not."""

import functools
import math
import numbers
import operator
from typing import Any

from attrs import frozen

from habm.formalism.aggregates import count, pick
from habm.formalism.entity import Model, Network
from habm.formalism.errors import ModelError, listing
from habm.formalism.events import After, Guard
from habm.formalism.expressions import Formula, Value, describe_value
from habm.formalism.functions import floor, index, maximum, where
from habm.formalism.modes import On
from habm.formalism.structure import create, destroy
from habm.formalism.variables import Flow, Param, Stock, Var
from habm.lowering.nodes import large_graphs
from habm.random import uniform
from habm.transform.accounts import Account
from habm.transform.assembly import AGENTS, Assembly
from habm.transform.building import own
from habm.transform.compartments import POPULATIONS, RULES, Compartments, Transfer
from habm.transform.definitions import name
from habm.transform.members import Members
from habm.transform.reading import read_sd, stocks_named

SWITCHES = "4. Switches"
# Within an instant, these come before the model's own edges, which then find it in order.
_ABSORB, _DECIDE, _ROUND, _SETTLE = -4, -3, -2, -1


def switching(
    model: Model, on: Any = None, *, low: float = 100, high: float = 1000, keep: Any = ()
) -> type[Network]:
    """An SD model that runs as agents where numbers are small.

    A stock becomes SD when it rises to ``high``, and agents when it falls to ``low``. If ``on``
    names a stock, or several to add up, then the whole model is SD while that count is large, by
    the same thresholds. The stocks in ``keep`` are always continuous.
    """
    kind = read_sd(model)
    for option, value in ("low", low), ("high", high):
        if not (isinstance(value, numbers.Real) and 1 <= float(value) < math.inf):
            raise ModelError(f"{option}= must be a number, 1 or more, not {describe_value(value)}.")
    if high < low + 2:
        raise ModelError(
            f"With low={low:g} and high={high:g}, the model could switch back and forth at once. "
            "Make high larger than low by 2 or more."
        )
    steps: dict[str, list[str]] = {step: [] for step in (POPULATIONS, AGENTS, RULES, SWITCHES)}
    account = Account(f"{kind.name}, switching between agents and SD", steps, [])
    with large_graphs():
        watched = stocks_named(kind, on, "on")
        assembly = Assembly(Compartments(kind, keep, account), {})
        _Switches(assembly, low, high).assemble(watched)
        return assembly.build("Switching")  # type: ignore[no-any-return]


@frozen(eq=False)
class _Level:
    """The part of a stock that is SD: all of it, or none."""

    stock: Stock
    is_sd: Var


class _Switches:
    def __init__(self, assembly: Assembly, low: float, high: float) -> None:
        self.assembly, self.sd, self.network = assembly, assembly.sd, assembly.network
        for transfer in self.sd.transfers:
            if transfer.source in assembly.home:
                assembly.add_departure(transfer)
        assembly.add_initial_values()
        self.low = self.network.new("switch_low", Param(low, doc="Agents take over here."))
        self.high = self.network.new("switch_high", Param(high, doc="SD takes over here."))
        self.levels: dict[str, _Level] = {}
        self.sd.account._say(
            SWITCHES, f"A stock becomes SD when it rises to {high:g}, and agents at {low:g}."
        )

    def assemble(self, watched: list[str]) -> None:
        assembly, network = self.assembly, self.network
        for members in assembly.populations:
            network.add(members.name, members.finish(0))
            self.sd.account._say(
                AGENTS, f"The modes of '{members.name}' are {listing(members.stocks)}."
            )
        for stock, members in assembly.home.items():
            variable = self.sd.kind.variables[stock]
            first = Formula(name(assembly.initials[stock]))
            level = Stock(first, unit=variable.unit, non_negative=variable.non_negative)
            network.new(f"{stock}_stock", level, variable.location)
            self.levels[stock] = _Level(level, network.new(f"{stock}_is_sd", Var(True)))
            assembly.add_count(stock, level + count(getattr(members.population, stock)))
        assembly.connect()
        for transfer in self.sd.transfers:
            self.add_flow(transfer)
        self.has_begun = network.new("has_begun", Var(False))
        network.new("begin", On(After(0), reset={self.has_begun: True}, order=self.order(_SETTLE)))
        allowed = self.add_overall_switch(watched) if watched else None
        for members in assembly.populations:
            self.add_switches(members, allowed)

    def add_flow(self, transfer: Transfer) -> None:
        """It is continuous between SD stocks, and into agents it comes one by one."""
        assembly, rate = self.assembly, self.assembly.rate(transfer.products)
        source, target = (self.levels.get(end or "") for end in (transfer.source, transfer.target))
        stocks = [
            level.stock if level else end and own(end)
            for level, end in ((source, transfer.source), (target, transfer.target))
        ]
        are_sd = functools.reduce(operator.and_, (end.is_sd for end in (source, target) if end))
        flow = Flow(where(are_sd, rate, 0), *stocks, doc=transfer.doc)
        self.network.new(f"{transfer.name}_flow", flow, transfer.location)
        if target:
            is_random = ~target.is_sd & source.is_sd if source else ~target.is_sd
            event = assembly.occasion(transfer, where(is_random, maximum(rate, 0), 0))
            assembly.add_arrival(
                transfer, event, source.stock._label if source else transfer.source
            )

    def order(self, phase: int, stock: str | None = None) -> int:
        """Several stocks can be due in one phase, so each has a turn of its own."""
        return phase * len(self.levels) + (list(self.levels).index(stock) if stock else 0)

    def is_small(self, size: Value) -> Any:
        """What starts between the thresholds starts as agents."""
        return (size <= self.low) | (~self.has_begun & (size < self.high))

    def add_overall_switch(self, watched: list[str]) -> Var:
        size = sum(Formula(name(stock)) for stock in watched)
        allowed = self.network.new("uses_agents", Var(False))
        for title, condition, value in (
            ("switch_to_agents", ~allowed & self.is_small(size), True),
            ("switch_to_sd", allowed & (size >= self.high), False),
        ):
            edge = On(Guard(condition), reset={allowed: value}, order=self.order(_DECIDE))
            self.network.new(title, edge)
        self.sd.account._say(
            SWITCHES, f"While the total of {listing(watched)} is large, all are SD."
        )
        return allowed

    def add_switches(self, members: Members, allowed: Var | None) -> None:
        """Rounding is systematic: with one lot for all, each count is unbiased, and so is their
        sum, which is exact if it was whole. The largest SD stock then takes what is left over."""
        network, people = self.network, members.population
        lot = network.new(f"{members.name}_lot", Var(uniform()))
        leftover = network.new(f"{members.name}_leftover", Var(0))
        stocks = [self.levels[stock].stock for stock in members.stocks]
        for title in members.stocks:
            stock, is_sd = self.levels[title].stock, self.levels[title].is_sd
            is_there, mode = getattr(people, title), {"mode": members.modes[title]}
            is_small, is_large = self.is_small(stock), count(is_there) >= self.high
            if allowed is not None:
                is_small, is_large = allowed & is_small, ~allowed | is_large
            whole = maximum(floor(stock + leftover + lot), 0)
            edges = {
                "to_agents": On(
                    Guard(is_sd & is_small),
                    reset={is_sd: False, stock: 0, leftover: stock + leftover - whole},
                    do=create(people, whole, **mode),
                    order=self.order(_ROUND, title),
                ),
                "to_sd": On(
                    Guard(~is_sd & is_large), reset={is_sd: True}, order=self.order(_ROUND, title)
                ),
                "absorbs": On(
                    Guard(is_sd & (count(is_there) > 0)),
                    reset={stock: stock + 1},
                    do=destroy(pick(people, where=is_there, by=index)),
                    order=self.order(_ABSORB, title),
                ),
                "settles": On(
                    Guard((leftover != 0) & (stock >= maximum(1, *stocks))),
                    reset={stock: stock + leftover, leftover: 0, lot: uniform()},
                    order=self.order(_SETTLE, title),
                ),
            }
            for suffix, edge in edges.items():
                network.new(f"{title}_{suffix}", edge, stock._location)
        self.sd.account._admit(
            f"When a stock becomes agents, it is rounded without bias. The largest SD stock of "
            f"'{members.name}' makes up the fraction, which waits in '{leftover._label}' while "
            "there is none."
        )
