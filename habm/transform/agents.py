"""`to_agents`: the six steps of Achachlouei and Hilty, from an SD model to its agents."""

import math
from collections.abc import Mapping
from typing import Any

from habm.formalism.aggregates import count
from habm.formalism.entity import Model, Network
from habm.formalism.errors import ModelError, listing
from habm.formalism.expressions import Formula, Value
from habm.formalism.functions import floor, index, maximum, where
from habm.formalism.variables import Param
from habm.lowering.nodes import large_graphs
from habm.random import uniform
from habm.transform.accounts import Account
from habm.transform.assembly import AGENTS, Assembly
from habm.transform.compartments import POPULATIONS, RULES, Compartments
from habm.transform.contacts import LINKS, SPACE, Contacts, Graph, Plane, join_those_who_meet
from habm.transform.definitions import name
from habm.transform.members import Members
from habm.transform.reading import read_sd
from habm.transform.variation import VARIATION, read_draws

_STRIDE = 32_452_843  # a prime above the size of any population, so it visits each place once


def to_agents(
    model: Model,
    keep: Any = (),
    vary: Mapping[str, Value] | None = None,
    links: Any = None,
    space: Mapping[str, float] | bool | None = None,
) -> type[Network]:
    """The agents whose mean an SD model describes, as a network with the same names.

    Options:
        keep: the stocks that stay continuous.
        vary: ``{param: distribution}``, from which each agent draws its own value.
        links: a topology or a networkx graph. Agents then meet only their neighbours.
        space: True, or any of ``size``, ``radius`` and ``speed``. Agents then move in a square,
            and meet only those within the radius.

    `account` tells what each step did.
    """
    kind = read_sd(model)
    has_space = space is not None and space is not False
    if links is not None and has_space:
        raise ModelError("Give links= or space=, not both: each says who meets whom.")
    steps: dict[str, list[str]] = {
        s: [] for s in (POPULATIONS, AGENTS, RULES, VARIATION, LINKS, SPACE)
    }
    account = Account(f"{kind.name} as agents", steps, [])
    with large_graphs():
        draws = read_draws(model, kind, vary, account)
        sd = Compartments(kind, keep, account, draws)
        if links is not None or has_space:
            join_those_who_meet(sd, "space" if has_space else "links")
        assembly = Assembly(sd, draws)
        if has_space:
            contacts: Contacts = Plane(assembly, space)
        else:
            contacts = Contacts(assembly) if links is None else Graph(assembly, links)
        _assemble(assembly, contacts)
        for param in draws:
            if not any(param in members.params for members in assembly.populations):
                raise ModelError(
                    f"vary= has '{param}', but nothing that one agent does depends on it. To vary "
                    f"it between runs, write {kind.name}({param}=distribution)."
                )
        return assembly.build("Agents")  # type: ignore[no-any-return]


def _assemble(assembly: Assembly, contacts: Contacts) -> None:
    sd, arrivals = assembly.sd, []
    for transfer in sd.transfers:
        if transfer.source in assembly.home:
            assembly.add_departure(transfer)
        elif products := assembly.add_parents(transfer, contacts.are_placed):
            arrivals.append((transfer, products))
    assembly.add_initial_values()
    for members in assembly.populations:
        _populate(assembly, members, contacts.are_scattered)
    for stock, members in assembly.home.items():
        assembly.add_count(stock, count(getattr(members.population, stock)))
    contacts.connect()
    assembly.connect()
    for transfer, products in arrivals:
        event = assembly.occasion(transfer, assembly.rate(products))
        assembly.add_arrival(transfer, event, transfer.source)
        taken = f", and takes 1 from '{transfer.source}'." if transfer.source else "."
        sd.account._say(RULES, f"'{transfer.name}' creates agents in '{transfer.target}'{taken}")
        if sd.reads_varied(sd.monomials.rest(products, 1)):
            sd.account._admit(
                f"'{transfer.name}' has a term of no agent, which reads the SD value."
            )


def _populate(assembly: Assembly, members: Members, are_scattered: bool) -> None:
    sd, network, sizes = assembly.sd, assembly.network, []
    for stock in members.stocks:
        initial, size = sd.initial[stock], Formula(name(assembly.initials[stock]))
        sizes.append(floor(size + 0.5))
        if (whole := math.floor(initial + 0.5)) != round(initial, 9):
            remedy = " If the model counts in shares or thousands, scale it up." * (whole == 0)
            sentence = f"'{stock}' starts at {initial:g}, which is rounded to {whole}.{remedy}"
            sd.account._admit(sentence, warn=whole == 0)
    ends: list[Any] = [*sizes[:1]]
    for stock, size in zip(members.stocks, sizes[1:], strict=False):
        doc = "How many start in this mode or an earlier one."
        ends[-1] = network.new(f"up_to_{stock}", Param(ends[-1], doc=doc))
        ends.append(ends[-1] + size)
    place = index
    if are_scattered:  # or those who start in one mode would be each other's neighbours
        offset = network.new(f"{members.name}_offset", Param(floor(uniform(0, ends[-1]))))
        place = (index * _STRIDE + offset) % maximum(ends[-1], 1)
    modes = [members.modes[stock] for stock in members.stocks]
    values = {"mode": _mode_at(place, ends, modes)} if modes[1:] else {}
    network.add(members.name, members.finish(ends[-1], **values))
    sd.account._say(AGENTS, f"The modes of '{members.name}' are {listing(members.stocks)}.")


def _mode_at(place: Value, ends: list[Any], modes: list[Any]) -> Value:
    if len(modes) == 1:
        return modes[0]
    half = len(modes) // 2
    before, after = (
        _mode_at(place, ends[:half], modes[:half]),
        _mode_at(place, ends[half:], modes[half:]),
    )
    return where(place < ends[half - 1], before, after)
