"""The discrete delays whose time changes: a slot for each step until a value is due."""

from collections.abc import Callable

import numpy as np

from habm.formalism.expressions import Formula, Value
from habm.importers.equations import dynamics, limits
from habm.importers.equations.arithmetic import choose, constant
from habm.importers.equations.sites import Site


def information(site: Site, signal: Formula, time: Formula, first: Formula) -> Formula:
    """A value replaces those that would come out after it, and holds until the next is due."""
    wait, longest = _steps(site, time)
    signal = site.named("signal", signal)
    return _slots(
        site, longest, lambda n, behind: choose(wait <= n, signal, behind), lambda n: first
    )


def material(
    site: Site, inflow: Formula, time: Formula, first: Formula, missing: Formula
) -> Formula:
    """What is due at the same step is added up. Where nothing is due, it gives ``missing``."""
    wait, longest = _steps(site, time)
    first_wait = site.fixed("first_wait", wait)

    def due(amount: Formula, at_start: Formula) -> Formula:
        return _slots(
            site,
            longest,
            lambda n, behind: behind + choose(wait == n, amount, 0),
            lambda n: choose(first_wait >= n, at_start, 0),
        )

    return choose(
        due(constant(1), constant(1)) > 0, due(site.named("inflow", inflow), first), missing
    )


def _steps(site: Site, time: Formula) -> tuple[Formula, int]:
    """The delay in steps, and the most that it comes to."""
    draft = site.draft
    wait = site.named("wait", dynamics.steps_in(site, time))
    steps = (draft.until - draft.start) / draft.step
    if draft.varies(time, with_time=False) or draft.final_time or not 0 <= steps <= limits.TERMS:
        if not steps <= limits.ORDER or draft.final_time:
            raise site.mistake(
                "has a delay time that depends on the state of the model, in a run of "
                f"more than {limits.ORDER:,} steps. habm cannot import that."
            )
        longest = steps + 1  # what waits longer never comes out
    else:
        longest = np.max(draft.before_run(wait, draft.start + draft.step * np.arange(steps + 1)))
    count = site.whole(
        constant(min(steps + 1, longest)), "the steps of its delay", 1, limits.ORDER + 1
    )
    site.warn_once(
        "has a delay time that changes. It has room for all that happens until the final time: "
        "for a longer run, change that in the file."
    )
    return wait, count


def _slots(
    site: Site, count: int, filled: Callable[[int, Formula], Value], first: Callable[[int], Value]
) -> Formula:
    """Slot n holds what comes out n steps after it was filled. This gives the first."""
    behind = constant(0)
    for n in range(count, 0, -1):
        behind = dynamics.previous(site, filled(n, behind), first(n))
    return behind
