"""Mistakes that show only once a class is complete: requests and starts that nobody would hear."""

from habm.formalism.blocks import Block, ClassBody
from habm.formalism.declarations import label
from habm.library.control.activities import Activity
from habm.library.control.interface import NAME, Interface, Role
from habm.library.control.requests import Requests
from habm.library.control.rules import Dispatch
from habm.library.control.wiring import holders
from habm.library.parts import declared_in


def check(block: Block, model: ClassBody) -> None:
    """``block`` lends its line to a mistake that is about something missing."""
    dispatched = [model.current(rule._requests) for rule in model.all(Dispatch)]
    for requests in model.all(Requests):
        if requests not in dispatched:
            raise requests.mistake(
                f"has no way out. Add a rule: some_name = Dispatch({label(requests)}, ...)."
            )
    steps = [step.current(model) for requests in model.all(Requests) for step in requests._steps]
    roles = [
        role.current(model) for activity in model.all(Activity) for role in activity._roles.values()
    ]
    for holder in holders(model):
        interface = declared_in(holder).get(NAME)
        for mode in interface._activities if isinstance(interface, Interface) else ():
            role, name = Role(holder, mode), f"{label(holder)}.{mode}"
            if mode in role.interface._asks_for() and not _is_among(role, steps):
                raise block.mistake(
                    f"is in a network where no unit holds the requests for '{name}', a step of "
                    f"their path. Add some_name = Requests(unit, {name})."
                )
            if role.proposals() and not _is_among(role, roles):
                raise block.mistake(
                    f"is in a network that has no activity for '{name}', which they start for "
                    f"themselves. Add some_name = Activity(duration, some_role={name})."
                )


def _is_among(role: Role, others: list[Role]) -> bool:
    """By kind, because a member may be moved to a population in which it is served."""
    return any(other.mode == role.mode and other.interface is role.interface for other in others)
