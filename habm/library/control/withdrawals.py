"""A request is taken back where it was filed. The withdrawal follows it to wherever it has gone."""

from typing import Any

from habm.formalism.blocks import ClassBody
from habm.formalism.declarations import label, trail
from habm.formalism.expressions import Value
from habm.formalism.functions import where
from habm.formalism.modes import On
from habm.formalism.structure import Population
from habm.formalism.variables import Queue
from habm.library.control.requests import Requests
from habm.library.control.rules import Dispatch
from habm.library.control.wiring import ACTIVITIES, Wiring, inside
from habm.library.effects import Effect, take
from habm.library.parts import is_same, item_of


def wire_withdrawals(wiring: Wiring) -> None:
    """One edge for each port, because a message takes only one, and several lists may heed it."""
    model = wiring.model
    lists = model.all(Requests)
    relays = {
        label(inner): _Relay(wiring, inner) for inner in _reached(model, lists) if inner._through
    }
    ports: list[Value] = []
    for requests in lists:
        for port in requests._withdrawals:
            if any(is_same(port, known) for known in ports):
                continue
            ports.append(Wiring(requests, model).claim(port))
            heeding = [one for one in lists if any(is_same(port, own) for own in one._withdrawals)]
            ref, effect = item_of(port), Effect()
            for one in _reached(model, heeding):
                effect += relays[label(one)].about(ref) if one._through else take(ref, *one._queues)
            wiring.add(f"_withdraw_{len(ports)}", On(port, order=ACTIVITIES, **effect.labels()))


def _reached(model: ClassBody, lists: list[Requests]) -> list[Requests]:
    """These lists, and all that their requests may be passed to, also in components."""
    reached = {label(one): one for one in lists}
    pending = list(lists)
    for source in pending:
        for rule in model.all(Dispatch):
            target = rule._target
            if isinstance(target, Requests) and model.current(rule._requests) is source:
                target = target if target._through else model.current(target)
                if label(target) not in reached:
                    reached[label(target)] = target
                    pending.append(target)
    return list(reached.values())


class _Relay:
    """Knows which member of a population holds each request, so that no other is disturbed."""

    def __init__(self, wiring: Wiring, inner: Requests) -> None:
        holder, name = trail(inner)[0], label(trail(inner)[1])
        tag = label(inner).replace(".", "_")
        self.holder: Any = holder
        self.port = wiring.outlet(f"_take_back_{tag}", inside(holder, f"{name}._take_back"))
        if isinstance(holder, Population):
            where_to = self.where_to = wiring.add(f"_passed_to_{tag}", Queue())
            receipt = inside(holder, f"{name}._receipt")
            noted = where_to.without(receipt.item).plus(receipt.item, receipt.member)
            wiring.add(f"_receipt_of_{tag}", On(receipt, reset={where_to: noted}, order=ACTIVITIES))

    def about(self, ref: Value) -> Effect:
        if not isinstance(self.holder, Population):
            return Effect(out=(self.port(item=ref),))
        member = self.holder[where(self.where_to.holds(ref), self.where_to.key(ref), -1)]
        return take(ref, self.where_to) + Effect(out=(self.port(to=member, item=ref),))
