"""A request is taken back where it was filed. The withdrawal follows it to wherever it has gone."""

from collections.abc import Sequence

from habm.formalism.expressions import Value
from habm.formalism.modes import On
from habm.library.control.handovers import Handover
from habm.library.control.requests import SETTLED, Requests
from habm.library.control.wiring import ACTIVITIES, Wiring
from habm.library.effects import Effect, take
from habm.library.parts import is_same, item_of


def wire_withdrawals(wiring: Wiring, handovers: Sequence[Handover]) -> None:
    """One edge for each port, because a message takes only one, and several lists may heed it."""
    model = wiring.model
    lists = model.all(Requests)
    ports: list[Value] = []
    for requests in lists:
        for port in requests._withdrawals:
            if any(is_same(port, known) for known in ports):
                continue
            ports.append(Wiring(requests, model).claim(port))
            heeding = [one for one in lists if any(is_same(port, own) for own in one._withdrawals)]
            ref, effect = item_of(port), Effect()
            for one in lists:
                if any(origin in heeding for origin in one._origins(model)):
                    effect += take(ref, *one._queues)
                    effect += one._ending(model, ref, one._origin.key(ref), SETTLED)
                    for handover in handovers:
                        if handover.source is one:
                            effect += handover.recalling(ref)
            wiring.add(f"_withdraw_{len(ports)}", On(port, order=ACTIVITIES, **effect.labels()))
