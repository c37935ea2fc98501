"""Requests that a `Dispatch` passes to another entity. A ticket follows each until it has ended."""

from collections.abc import Iterable, Sequence
from typing import Any

from habm.formalism.declarations import label, trail
from habm.formalism.entity import Entity
from habm.formalism.events import After, Guard, InPort, OutPort
from habm.formalism.expressions import Value
from habm.formalism.functions import where
from habm.formalism.modes import Mode, On
from habm.formalism.structure import Couple, Population, create, destroy
from habm.formalism.variables import Input, Queue, Ref, Var
from habm.library.control.requests import EXPIRY, SETTLED, TAKEN, Requests
from habm.library.control.wiring import ACTIVITIES, REPORTING, Wiring, final_modes, holders, inside
from habm.library.effects import Effect, add, put, take
from habm.library.parts import any_of, declared_in


class Handover:
    """The tickets of one rule. They bring withdrawals to the holder, and its requests back."""

    def __init__(self, wiring: Wiring, source: Requests, target: Requests) -> None:
        self.wiring, self.source = wiring, source
        holder = wiring.model.current(trail(target)[0])
        # A component in a final mode only stops. A member is removed, which its tickets notice.
        self.has_stopped = not isinstance(holder, Population) and any_of(*final_modes(holder))
        self.places = list(self._places(holder, label(trail(target)[1])))
        tickets = self.tickets = self._add_tickets(label(target))
        self.latest, self.made = wiring.add("_latest", Queue()), wiring.add("_made", Var(0))
        self.news = wiring.outlet("_news", tickets.news)
        self.recall = wiring.outlet("_recall", tickets.recall)
        for number, (holder, name) in enumerate(self.places):
            taking_back = Couple(tickets.take_back, inside(holder, f"{name}._take_back"))
            wiring.add(f"_taking_back_{number}", taking_back)
        if self.has_stopped is not False:
            wiring.add("_stopping", Couple(self.has_stopped, tickets.has_stopped))

        closed, back = tickets.closed, tickets.back
        ending = source._ending(wiring.model, closed.item, closed.origin, closed.outcome)
        wiring.add("_close", On(closed, order=ACTIVITIES, **ending.labels()))
        filing = source._holding(back.item, {name: getattr(back, name) for name in source._keys()})
        is_current = ~back.item.empty & ~source.items.holds(back.item)
        wiring.add("_file_again", On(back, only_if=is_current, order=ACTIVITIES, **filing.labels()))

    def _places(self, holder: Any, name: str) -> Iterable[tuple[Any, str]]:
        """The lists that share the target's port, in each population that a member may move to."""
        own = declared_in(holder)
        inlet = label(own[name]._inlets[0])
        for other in holders(self.wiring.model):
            if other is holder or (_are_populations(holder, other) and declared_in(other) is own):
                for name, one in own.items():
                    if isinstance(one, Requests) and inlet in map(label, one._inlets):
                        yield other, name

    def _add_tickets(self, target: str) -> Any:
        item, holder, has_stopped, is_recalled = Ref(), Ref(), Input(False), Var(False)
        keys = {name: Var(0) for name in self.source._keys()}
        news, recall = InPort("holder", "outcome"), InPort()
        take_back, back = OutPort("item"), OutPort("item", *keys)
        closed = OutPort("item", "origin", "outcome")
        sent, held, over = Mode(), Mode(), Mode(final=True)
        lost = Mode(
            invariant=False,
            doc=f"'{target}' has not taken a request that was passed to it. Its only_if= has "
            "turned it away, or to= is not one who has those requests",
        )
        object.__setattr__(lost, "_location", self.wiring.block._location)

        def closing(event: Value, outcome: Value, *out: Value, only_if: Value = True) -> Value:
            report = closed(item=item, origin=keys["origin"], outcome=outcome)
            return held.to(over, event, only_if=only_if, out=[*out, report], order=ACTIVITIES)

        is_orphan = (holder.empty | has_stopped) & ~is_recalled
        is_from_holder = (news.holder == holder) & (news.outcome != TAKEN)
        members = {
            **{f"the_{name}": key for name, key in keys.items()},
            **{"the_item": item, "the_holder": holder, "has_stopped": has_stopped},
            **{"is_recalled": is_recalled, "news": news, "recall": recall},
            **{"take_back": take_back, "back": back, "closed": closed},
            **{"sent": sent, "held": held, "over": over, "lost": lost},
            "drop": On(Guard(item.empty), to=over, order=REPORTING),
            "confirm": sent.to(
                held,
                news,
                only_if=news.outcome == TAKEN,
                reset={holder: news.holder},
                order=ACTIVITIES,
            ),
            "go_astray": sent.to(lost, After(0), order=EXPIRY),
            "close": closing(news, news.outcome, only_if=is_from_holder),
            "note": On(recall, reset={is_recalled: True}, order=ACTIVITIES),
            "withdraw": closing(Guard(is_recalled), SETTLED, take_back(to=holder, item=item)),
            "come_back": held.to(
                over, Guard(is_orphan), out=back(item=item, **keys), order=ACTIVITIES
            ),
        }
        return self.wiring.add("_tickets", Population(type("Ticket", (Entity,), members)()))

    def _ticket_of(self, ref: Value) -> Value:
        return self.tickets[where(self.latest.holds(ref), self.latest.key(ref), -1)]

    def passing(self, ref: Value) -> Effect:
        """The ticket that is made has the index ``made``, by which it is found again."""
        keys = {f"the_{name}": key for name, key in self.source._keys(ref).items()}
        ticket = create(self.tickets, the_item=ref, **keys)
        effect = take(ref, self.latest) + put(self.latest, ref, self.made) + add(self.made)
        return effect + Effect(do=(destroy(self._ticket_of(ref)), ticket))

    def recalling(self, ref: Value) -> Effect:
        return Effect(out=(self.recall(to=self._ticket_of(ref)),))

    def telling(self, news: Value) -> Value:
        return self.news(to=self._ticket_of(news.item), holder=news.sender, outcome=news.outcome)


def _are_populations(*holders: Any) -> bool:
    return all(isinstance(holder, Population) for holder in holders)


def wire_news(wiring: Wiring, handovers: Sequence[Handover]) -> None:
    """One edge for each port, because a message takes only one, and several rules may heed it."""
    heard: dict[str, tuple[Value, list[Value]]] = {}
    for handover in handovers:
        for holder, name in handover.places:
            port = inside(holder, f"{name}._news")
            port, out = heard.setdefault(label(port), (port, []))
            out.append(handover.telling(port))
    for number, (port, out) in enumerate(heard.values()):
        wiring.add(f"_hear_{number}", On(port, out=out, order=ACTIVITIES))
