"""What all stages have in common, and the paths that ``>>`` lays between them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypedDict, Unpack

from attrs import frozen

from habm.formalism import terms
from habm.formalism.blocks import Block
from habm.formalism.declarations import Declaration, label, set_label, trail
from habm.formalism.errors import ModelError, suggestion
from habm.formalism.events import InPort, OutPort, Port
from habm.formalism.expressions import Value, describe_value, formula
from habm.formalism.functions import now
from habm.formalism.items import substitute
from habm.formalism.structure import Couple, Population
from habm.formalism.variables import Aux, Param, Queue, Var
from habm.library.effects import NOTHING, Effect, change, put, take, take_first
from habm.library.parts import all_of
from habm.library.process.measures import Measured, ratio
from habm.library.process.moves import Move

if TYPE_CHECKING:
    from habm.library.process.chart import Chart
    from habm.library.process.paths import Paths

ONWARD = ""  # the name of a stage's ordinary way out


class Hooks(TypedDict, total=False):
    """The options of every stage."""

    on_enter: Value  # a port that hears of each item as it comes in,
    on_exit: Value  # and one that hears as it goes on
    reset: Mapping[Any, Value]  # made as an item comes in


@frozen(eq=False)
class Way:
    """A way out of a stage, such as ``line.timed_out``."""

    stage: Stage
    name: str

    def __rshift__(self, target: Value) -> Path:
        return Path((), self, target)


class Path(Block):
    """``a >> b >> c``: items go from each stage to the next."""

    def __init__(self, earlier: tuple[tuple[Way, Stage], ...], way: Way, target: Value) -> None:
        if not isinstance(target, Stage):
            found = (
                f"the way out '{target.name}'"
                if isinstance(target, Way)
                else describe_value(target)
            )
            raise ModelError(
                f">> leads to a stage, such as a Line or a Sink, but here to {found}. To go on "
                "from one of a stage's ways out, begin another path: other = stage.way >> next."
            )
        self._steps = (*earlier, (way, target))

    def __rshift__(self, target: Value) -> Path:
        if self._label is None:
            set_label(self, ">>")  # it lives on in the longer one, and needs no name of its own
        return Path(self._steps, Way(self._steps[-1][1], ONWARD), target)

    def arrows(self) -> list[tuple[Block, str, Block]]:
        return [(way.stage, way.name, target) for way, target in self._steps]


class Stage(Measured):
    """A block that items pass through. ``departures`` counts those that have gone onward."""

    _takes_items: ClassVar[bool] = True
    _removes_items: ClassVar[bool] = False
    _takes_guests = False  # entities from outside its network
    _ways: tuple[str, ...] = (ONWARD,)
    _optional_ways: tuple[str, ...] = ()  # of those, the ones that need lead nowhere

    def __init__(self, settings: Mapping[str, Value], /, **hooks: Unpack[Hooks]) -> None:
        super().__init__(settings)
        for name in [name for name in hooks if name not in Hooks.__annotations__]:
            self._refuse(True, f"has no option '{name}'. {suggestion(name, self._options())}")
        reset = hooks.get("reset") or {}
        is_wrong = self._refuse(not isinstance(reset, Mapping), "needs reset={variable: value}.")
        self._reset = {} if is_wrong else reset
        for variable, value in self._reset.items():
            self._refuse_nan("reset", value)
            self._refuse(
                isinstance(variable, Param | Aux) or bool(getattr(variable, "_through", ())),
                f"cannot reset {describe_value(variable)}. It can reset the network's own stocks "
                "and vars. To change an item, send it a message with on_enter=.",
            )
        self._tell_entry = self._herald("on_enter", "entered", hooks.get("on_enter"))
        self._tell_exit = self._herald("on_exit", "left", hooks.get("on_exit"))
        self.departures = Var(0)
        self.throughput = ratio(self.departures, self._elapsed)

    def _options(self) -> list[str]:
        kinds = [kind for kind in type(self).__mro__ if Stage in kind.__mro__[1:]]
        given = [p for kind in kinds for p in _parameters(kind)]
        named = [p.name for p in given if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        return list(dict.fromkeys([*named, *Hooks.__annotations__]))

    def settings(self) -> Mapping[str, Value]:
        declared = (v for v in self._reset if isinstance(v, Declaration))
        return self._settings | {f"reset {label(v)}": self._reset[v] for v in declared}

    def __rshift__(self, target: Value) -> Path:
        return Path((), Way(self, ONWARD), target)

    def _herald(self, option: str, name: str, port: Value) -> Callable[[Chart, Value], Effect]:
        """A message about an item. It goes to the item itself, wherever that can be meant."""
        is_inward = isinstance(port, InPort) and bool(port._through)
        is_sendable = is_inward or (isinstance(port, OutPort) and not port._through)
        if port is None or self._refuse(
            not is_sendable or bool(set(port._fields) - {"item"}),
            f"cannot send to {describe_value(port)}. For {option}=, give it an InPort of a "
            "component, such as people.called, or an OutPort of the network itself. The only "
            "field that the port may have is 'item'.",
        ):
            return lambda chart, item: NOTHING
        self._settings[option] = port
        sending = OutPort(*port._fields) if is_inward else port
        if is_inward:
            setattr(self, name, sending)
            setattr(self, f"_{name}_coupling", Couple(sending, port))
        is_for_item = not port._fields and any(isinstance(step, Population) for step in trail(port))
        self._refuse(
            is_for_item and self._removes_items,
            f"removes each item before it could hear of '{label(port)}'. End with an Exit, and let "
            "the item go to a final mode. To tell others, give the port a field 'item'.",
        )

        def tell(chart: Chart, item: Value) -> Effect:
            if port._fields:
                return Effect(out=(sending(item=item),))
            is_for_guest = not is_inward and any(stage._takes_guests for stage in chart.entries)
            return Effect(out=(sending(to=item) if is_for_item or is_for_guest else sending,))

        return tell

    def _listens_to(self, port: Value, purpose: str) -> Value:
        self._refuse(
            not isinstance(port, Port) or isinstance(port, OutPort) != bool(port._through),
            f"needs a port {purpose}: an OutPort of a component, such as people.request, or an "
            f"InPort of the network itself. It was given {describe_value(port)}.",
        )
        return port

    def _origins(self) -> list[Declaration]:
        """The population or component whose entities it brings into the process, if it is known."""
        return []

    def _piles_up(self) -> bool:
        """Whether it brings in items without end, of a kind that cannot end its own life."""
        return False

    def _pulls_from(self, paths: Paths) -> list[Holding]:
        """The stages that it takes items out of, other than by a path."""
        return []

    def _pulls_loads_of(self, paths: Paths) -> list[Stage]:
        """The batches whose loads those items are, if that is known."""
        return []

    def _pulls_anything(self) -> bool:
        """Whether those items may be of any kind."""
        return False

    def _room(self, chart: Chart) -> Value:
        """Whether any item could come in now."""
        return True

    def _receive(self, chart: Chart, move: Move) -> None:
        """Take a move further, or end it here."""
        raise NotImplementedError

    def _entering(self, chart: Chart, item: Value) -> Effect:
        effect = self._tell_entry(chart, item)
        for variable, value in self._reset.items():
            effect += change(variable, _in_terms_of_old(variable, chart.about(value, item)))
        return effect

    def _leaving(self, chart: Chart, item: Value) -> Effect:
        return self._count(self.departures) + self._tell_exit(chart, item)

    def _passing(self, chart: Chart, item: Value) -> Effect:
        return self._entering(chart, item) + self._leaving(chart, item)


def _parameters(kind: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(kind.__init__).parameters.values())[1:]


def _in_terms_of_old(variable: Value, value: Value) -> Callable[[Value], Value]:
    """So that two stages on one move can both add to a stock."""

    def new(old: Value) -> Value:
        def rule(part: terms.Term) -> terms.Term | None:
            is_it = isinstance(part, terms.Mention) and part.value is variable
            return formula(old)._term if is_it else None

        return substitute(value, rule)

    return new


class Holding(Stage):
    """A stage in which items stay. ``items`` has them in the order in which they will leave."""

    shown: ClassVar[tuple[str, ...]] = ("length",)

    def __init__(
        self, settings: Mapping[str, Value], capacity: Value = None, /, **hooks: Unpack[Hooks]
    ) -> None:
        super().__init__({**settings, "capacity": capacity}, **hooks)
        self.items = Queue()
        self.length = Aux(self.items.length)
        self.mean_length = self._average("length", self.length)
        self._capacity = self._limit("capacity", capacity)
        if self._capacity is not None:
            self.utilisation = ratio(self.mean_length, self._capacity)
        self._durations("wait")
        self._since: Value = self.items  # keyed by the time at which each came in

    def _room(self, chart: Chart) -> Value:
        return True if self._capacity is None else self.length + 1 <= self._capacity

    def _receive(self, chart: Chart, move: Move) -> None:
        """An item that comes straight back takes its own place."""
        room = True if move.origin is self else self._room(chart)
        chart.settle(move.plus(room, self._entering(chart, move.item)))

    def _entering(self, chart: Chart, item: Value) -> Effect:
        return put(self._since, item, now) + super()._entering(chart, item)

    def _places(self) -> list[Value]:
        """An item here is in one of these, keyed by the time at which it came in."""
        return [self._since]

    def _beginners(self, chart: Chart) -> list[Value]:
        """Its queues of items that `Chart.inside` does not have yet, keyed as that is."""
        return self._places() if self in chart.fronts else []

    def _notes(self, chart: Chart) -> list[Value]:
        """The queues, other than `items`, that may have an item while it is in that."""
        return [] if self._since is self.items else [self._since]

    def _queues(self, chart: Chart) -> list[Value]:
        """All that an item here may be in."""
        return [self.items, *self._notes(chart)]

    def _first_came(self) -> Value:
        is_in_order = self._since is self.items
        return self.items.first_key if is_in_order else self._since.key(self.items.first)

    def _first_leaves(self, chart: Chart, name: str = "leave", ready: Value = True) -> Move:
        first, came = self.items.first, self._first_came()
        effect = take_first(self.items) + take(first, *self._notes(chart))
        effect += self._observe(self.waits, came) + self._leaving(chart, first)
        return chart.move(self, name, first, all_of(self.length > 0, ready), effect, came)

    def _moves(self, chart: Chart) -> None:
        """Start the moves by which items leave it."""
        chart.follow(self, ONWARD, self._first_leaves(chart))
