"""`update_sensitivity`: how much the results owe to the rates at which modules are updated."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy
from attrs import evolve, frozen

from habm.experiments.measures import Measures
from habm.experiments.results import Results
from habm.experiments.running import check_options, experiment
from habm.experiments.warming import with_warm_up
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.altering import adding, changing, variable
from habm.formalism.chance import may_draw
from habm.formalism.entity import Entity, Model, specify
from habm.formalism.errors import listing, suggestion
from habm.formalism.terms import Path, Term, build

if TYPE_CHECKING:
    import pandas as pd

_REPLICATIONS = 30  # of a model with any chance in it
_AS_WRITTEN, _ALL = "as written", "(all)"


@frozen(repr=False)
class UpdateSensitivity:
    """What `update_sensitivity` returns. ``results`` has every run."""

    results: Results
    _cases: Mapping[str, tuple[str, float]]  # for each scenario, what it varies and by which factor
    _is_random: bool
    _left_out: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each coupling, factor and measure.

        It has the mean ``as_written``, the ``change`` to it with the ``low`` and ``high`` ends of
        its interval, that change ``relative`` to the mean, and how many ``runs`` it rests on.
        """
        import pandas as pd

        results = self.results
        written: Any = results.summary().loc[_AS_WRITTEN, "mean"]
        names = [measure for measure in results.measures if measure in written.index]
        if not names:
            raise TypeError("No measure is a single number, so no change can be shown.")
        rows = []
        changes: Any = results.difference(names)
        for (label, measure), row in changes.iterrows():
            change, base = row["difference"], written[measure]
            ends = (row["low"], row["high"]) if self._is_random else (change, change)
            with np.errstate(divide="ignore", invalid="ignore"):
                share = np.float64(change) / abs(base) if change else 0.0
            rows.append(
                (*self._cases[label], measure, base, change, *ends, share, int(row["runs"]))
            )
        index = ["coupling", "factor", "measure"]
        columns = [*index, "as_written", "change", "low", "high", "relative", "runs"]
        return pd.DataFrame(rows, columns=columns).set_index(index)

    def _shown(self) -> tuple[str, pd.DataFrame, str]:
        results, frame = self.results, self.to_frame()
        title = f"{results.model_name}: changes when a period of sampling is multiplied by a factor"
        if self._is_random:
            title += (
                f", with {100 * results.confidence:g}% intervals from {results.replications:,} "
                f"paired runs (seed {results.seed})"
            )
        else:
            frame = frame.drop(columns=["low", "high", "runs"])
        is_moved = frame["change"] != 0
        notes = ["Rows with no change are left out."] * (not is_moved.all())
        if self._left_out:
            notes.append(f"Sampled with no period to vary: {listing(self._left_out)}.")
        if failed := len(results.failures):
            notes.append(f"{failed:,} runs failed: see .results.failures.")
        return f"{title}.", frame[is_moved], " ".join(notes)

    def __str__(self) -> str:
        title, frame, notes = self._shown()
        shares: Any = {"relative": "{:+.1%}".format}
        table = frame.to_string(float_format="{:.4g}".format, formatters=shares)
        return "\n".join(filter(None, [title, table if len(frame) else "", notes]))

    __repr__ = __str__


def update_sensitivity(
    model: Model,
    until: float | None = None,
    *,
    factors: Iterable[float] = (0.5, 2),
    couplings: str | Iterable[str] | None = None,
    measure: Measures | None = None,
    replications: int | None = None,
    **options: Any,
) -> UpdateSensitivity:
    """Rerun a model with each sampled coupling faster and slower, alone and then all together.

    Options:
        factors: what the period is multiplied by, so 0.5 samples twice as often.
        couplings: the dotted names of those to vary; by default all that have ``every=``, or an
            `Every` or a `Rate` for ``on=``. An edge with such an event may be named too.
        replications: by default 30 if the model has any chance in it, and else 1. Replication k
            has the same seed in every case, so changes are estimated from pairs.

    The other options are those of `experiment`, but for ``vary=``.
    """
    if "vary" in options:
        raise TypeError("update_sensitivity() varies the sampling itself, so it takes no vary=.")
    check_options(options, update_sensitivity, experiment)
    factors = _read_factors(factors)
    if options.get("warm_up"):  # its block cannot be added once the specification is altered
        model = with_warm_up(model, 0)
    root = specify(model).kind
    chosen, left_out = _choose(root, couplings)
    params = {}
    for number, (name, path) in enumerate(chosen.items()):
        root, params[name] = _paced(root, path, f"(period {number})")
    groups = {name: [param] for name, param in params.items()}
    if len(groups) > 1:
        groups[_ALL] = list(params.values())
    cases = {f"{name} × {factor!r}": (name, factor) for name in groups for factor in factors}
    written = dict.fromkeys(params.values(), 1.0)
    scenarios = {_AS_WRITTEN: written} | {
        label: written | dict.fromkeys(groups[name], factor)
        for label, (name, factor) in cases.items()
    }
    is_random = may_draw(specify(model))
    if replications is None and options.get("precision") is None:
        replications = _REPLICATIONS if is_random else 1
    results = experiment(
        _with_specification(model, root), until, vary=scenarios, measure=measure,
        replications=replications, **options,
    )  # fmt: skip
    return UpdateSensitivity(results, cases, is_random, left_out)


def _read_factors(given: Any) -> list[float]:
    factors = list(given) if isinstance(given, Iterable) else [given]
    if not factors or not all(
        isinstance(f, numbers.Real) and 0 < float(f) < math.inf for f in factors
    ):
        raise ValueError(f"factors= takes numbers above 0, such as (0.5, 2), not {given!r}.")
    return list(dict.fromkeys(map(float, factors)))


def _events(element: spec.Element) -> tuple[spec.Event, ...]:
    if isinstance(element, spec.SignalMap):
        return element.sampled
    return element.events if isinstance(element, spec.Edge) else ()


def _is_paced(event: spec.Event) -> bool:
    return event.kind in ("every", "rate")


def _choose(
    root: spec.Specification, names: str | Iterable[str] | None
) -> tuple[dict[str, Path], tuple[str, ...]]:
    """What to vary, and the sampled couplings that cannot be."""
    paced: dict[str, Path] = {}
    sampled = []
    for place, kind in root.kinds_by_place().items():
        for element in kind.elements.values():
            name = ".".join((*place, element.name))
            if not spec.is_private(name):
                if any(map(_is_paced, _events(element))):
                    paced[name] = (*place, element.name)
                sampled += [name] * (isinstance(element, spec.SignalMap) and bool(element.sampled))
    left_out = tuple(name for name in sampled if name not in paced and names is None)
    if names is None:
        names = [name for name in sampled if name in paced]
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        advice = f" To vary an edge, name it in couplings=: {listing(paced)}." if paced else ""
        raise ValueError(f"{root.name} has no coupling with every= to vary.{advice}")
    for name in names:
        if name not in paced:
            raise ValueError(
                f"{root.name} has no coupling or edge {name!r} with a period or a rate. "
                f"{suggestion(str(name), paced)}"
            )
    return {name: paced[name] for name in names}, left_out


def _paced(root: spec.Specification, path: Path, param: str) -> tuple[spec.Specification, str]:
    """With a param that multiplies the element's period, and that param's dotted name."""

    def slowed(event: spec.Event) -> spec.Event:
        factor: Term = terms.Name((param,))
        if event.kind == "rate":
            factor = build(sympy.Pow, factor, sympy.S.NegativeOne)
        first, *rest = event.arguments
        return evolve(event, arguments=(build(sympy.Mul, first, factor), *rest))

    def change(kind: spec.Specification) -> spec.Specification:
        element = kind.elements[path[-1]]
        new = {event: slowed(event) for event in _events(element) if _is_paced(event)}

        def renewed(holder: spec.Element) -> tuple[spec.Event, ...]:
            return tuple(new.get(event, event) for event in _events(holder))

        changed: list[spec.Element]
        if isinstance(element, spec.SignalMap):
            changed = [evolve(element, sampled=renewed(element))]
        else:  # edges that compete for the event must go on doing so
            changed = [evolve(edge, events=renewed(edge)) for edge in kind.edges.values()]
        return adding(kind, variable(param, sympy.S.One, "param"), *changed)

    return changing(root, path[:-1], change), ".".join((*path[:-1], param))


def _with_specification(model: Model, kind: spec.Specification) -> Model:
    base: Any = type(model) if isinstance(model, Entity) else model
    derived = type(base)(base.__name__, (base,), {})
    derived._specification = kind
    copy: Model = derived(**(model._values if isinstance(model, Entity) else {}))
    return copy
