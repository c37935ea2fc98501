"""The squares of a space, which know who is in them."""

from collections.abc import Mapping

from habm.formalism import blocks
from habm.formalism.declarations import Declaration
from habm.formalism.entity import Entity
from habm.formalism.events import InPort
from habm.formalism.functions import index, where
from habm.formalism.modes import On
from habm.formalism.variables import Aux, Input, Param, Queue


class Occupants(Queue):
    """In a `Cell`, those of one population. It takes the name of that population."""


class Door(blocks.Block):
    """Lets bodies in and out of a cell's queues."""

    def __init__(self, everybody: Queue) -> None:
        self._everybody = everybody
        self.columns, self.side = Input(1), Input(1)
        self._enter, self._leave = InPort("population"), InPort()

    def wire(self, model: blocks.ClassBody) -> Mapping[str, Declaration]:
        enter, leave, kinds = self._enter, self._leave, model.all(Occupants)
        admitted = {self._everybody: self._everybody.plus(enter.sender)} | {
            queue: where(enter.population == model.name_of(queue), queue.plus(enter.sender), queue)
            for queue in kinds
        }
        dismissed = {queue: queue.without(leave.sender) for queue in admitted}
        name = model.name_of(self)
        return {
            f"{name}._admit": On(enter, reset=admitted),
            f"{name}._dismiss": On(leave, reset=dismissed),
        }


class Cell(Entity):
    """A square of a Space, with its centre at x and y. Its occupants are the bodies in it."""

    occupants = Queue()
    crowd = Aux(occupants.length)
    door = Door(occupants)
    column, row = Param(index % door.columns), Param(index // door.columns)
    x, y = Param((column + 0.5) * door.side), Param((row + 0.5) * door.side)
