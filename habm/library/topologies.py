"""The usual ways to link a population, for ``Links`` and ``rewire``, and the degrees of links.

Their numbers may be params or other expressions. All that store their links take:

- ``directed=True``: a member's neighbours are those that it points to, and a degree counts those.
- ``weight=``: a number, or a distribution that is drawn once for each link.
- ``newcomers=``: a `Newcomers`, in place of the topology's own rule for members that join later.

A population that is too small for a degree has all the links that it can have.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

import numpy as np
from attrs import evolve

from habm.formalism import terms
from habm.formalism.aggregates import count, total
from habm.formalism.errors import ModelError, suggestion
from habm.formalism.expressions import Expr, Formula, Value, describe_value, formula
from habm.formalism.functions import maximum
from habm.formalism.structure import Links
from habm.formalism.topology import Everyone, Newcomers, Topology, Within
from habm.formalism.variables import Draw
from habm.library import graphs
from habm.random import poisson
from habm.simulation.graphs import UnfitGraph


class Options(TypedDict, total=False):
    directed: bool
    weight: Value
    newcomers: Newcomers


Constraint = tuple[str, Callable[[float], bool]]  # on an argument: in words, and as a test

_AMOUNT: Constraint = "a number that is 0 or more", lambda n: 0 <= n < math.inf
_SHARE: Constraint = "a number from 0 to 1", lambda n: 0 <= n <= 1
_WHOLE: Constraint = "a whole number that is 0 or more", lambda n: n >= 0 and n % 1 == 0
_EVEN: Constraint = "an even number that is 0 or more", lambda n: n >= 0 and n % 2 == 0
_POSITIVE: Constraint = "a whole number that is 1 or more", lambda n: n >= 1 and n % 1 == 0


def full() -> Everyone:
    """Each member is linked to all the others, newcomers too. No link is stored."""
    return Everyone()


def random_graph(
    degree: Value = None, *, probability: Value = None, **options: Unpack[Options]
) -> Topology:
    """Each pair is linked with one ``probability``, or with that which gives a mean ``degree``.

    A newcomer is linked in the same way to those who are there.
    """
    if (degree is None) == (probability is None):
        raise ModelError("random_graph() needs either degree= or probability=.")
    if degree is None:
        rule = Newcomers(chance=probability)
        return _topology(
            "random_graph", graphs.by_probability, rule, options, probability=(probability, _SHARE)
        )
    _check("random_graph", degree=(degree, _AMOUNT))
    rule = Newcomers(random=poisson(degree))
    return _topology("random_graph", graphs.by_degree, rule, options, degree=(degree, _AMOUNT))


def ring(degree: Value = 2, **options: Unpack[Options]) -> Topology:
    """A circle, on which each is linked to the ``degree`` nearest; if directed, to the next ones.

    A newcomer is linked to those who joined last.
    """
    reach, constraint = _reach("ring", degree, options)
    return _topology(
        "ring", graphs.ring, Newcomers(latest=reach), options, degree=(degree, constraint)
    )


def small_world(degree: Value = 4, rewiring: Value = 0.1, **options: Unpack[Options]) -> Topology:
    """Watts and Strogatz's: a `ring` in which each link gets a random far end, by ``rewiring``.

    A newcomer's links go to those who joined last, and that share of them to anybody.
    """
    reach, constraint = _reach("small_world", degree, options)
    _check("small_world", rewiring=(rewiring, _SHARE))
    share = formula(rewiring)
    newcomers = Newcomers(latest=reach * (1 - share), random=reach * share)
    arguments = {"degree": (degree, constraint), "rewiring": (rewiring, _SHARE)}
    return _topology("small_world", graphs.small_world, newcomers, options, **arguments)


def scale_free(links: Value = 2, **options: Unpack[Options]) -> Topology:
    """Barabási and Albert's: each in turn makes ``links`` links, to members drawn by their degree.

    The mean degree is twice that. Newcomers go on in the same way.
    """
    rule = Newcomers(popular=links)
    return _topology("scale_free", graphs.scale_free, rule, options, links=(links, _POSITIVE))


def grid(
    columns: Value = None,
    rows: Value = None,
    *,
    neighbours: int = 4,
    wrap: bool = False,
    **options: Unpack[Options],
) -> Topology:
    """A lattice that the members fill row by row, with 4 or 8 ``neighbours`` around each.

    A side that is left out follows from their number; without either, it is a square. It has no
    place for newcomers, who get no links.
    """
    if not isinstance(neighbours, numbers.Real) or neighbours not in (4, 8):
        raise ModelError(f"grid() needs 4 or 8 for neighbours=, not {describe_value(neighbours)}.")

    def build(*arguments: Any, **keywords: Any) -> graphs.Rows:
        return graphs.grid(*arguments, **keywords, diagonals=neighbours == 8, wrap=bool(wrap))

    sides = {"columns": columns, "rows": rows}
    given = {name: (side, _POSITIVE) for name, side in sides.items() if side is not None}
    lattice = _topology("grid", build, Newcomers(), options, **given)
    keywords = {**(lattice._keywords or {}), "neighbours": neighbours, "wrap": wrap}
    return evolve(lattice, keywords=keywords)


def within(
    x: Value,
    y: Value,
    radius: Value,
    *,
    size: tuple[Value, Value] | None = None,
    wrap: bool = False,
    meet: Value = None,
    part: Value = None,
) -> Within:
    """Members are linked for just as long as they are at most ``radius`` apart.

    ``x`` and ``y`` are stocks, vars or params of the members. To ``wrap``, the space needs its
    ``size``. ``meet`` and ``part`` are InPorts of the members, at which each hears from the other.
    """
    _check("within", radius=(radius, _AMOUNT))
    return Within(x, y, radius, size=size, wrap=wrap, meet=meet, part=part)


def degree(links: Links) -> Formula:
    """Each member's number of neighbours, as in ``largest(degree(contacts))``."""
    return count(links.population, via=links)


def mean_degree(links: Links) -> Formula:
    """The members' average number of neighbours; 0 over no members."""
    return formula(total(degree(links)) / maximum(count(links.population), 1))


def _reach(name: str, degree: Value, options: Options) -> tuple[Formula, Constraint]:
    """How many steps round a ring the links go, and what that asks of the degree."""
    sides, constraint = (1, _WHOLE) if options.get("directed") else (2, _EVEN)
    _check(name, degree=(degree, constraint))
    return formula(degree) / sides, constraint


def _check(name: str, **arguments: tuple[Value, Constraint]) -> None:
    """Plain values are checked at once, and expressions when the links are made."""
    for argument, (value, (wanted, holds)) in arguments.items():
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (holds(value) if is_number else isinstance(value, Expr) or callable(value)):
            raise ModelError(
                f"{name}() needs {wanted} for {argument}=, not {describe_value(value)}."
            )


def _topology(
    name: str,
    make: Callable[..., graphs.Rows],
    newcomers: Newcomers,
    options: Options,
    **arguments: tuple[Value, Constraint],
) -> Topology:
    for unknown in options.keys() - Options.__annotations__:
        advice = suggestion(unknown, [*arguments, *Options.__annotations__])
        raise ModelError(f"{name}() has no option '{unknown}'. {advice}")
    _check(name, **arguments)
    directed, weight = bool(options.get("directed")), options.get("weight")
    distribution, parameters = _weighing(name, weight)
    if "newcomers" in options:
        newcomers = options["newcomers"]
        if not isinstance(newcomers, Newcomers):
            raise ModelError(f"{name}() needs a rule for newcomers=, as in Newcomers(random=2).")
    if weight is not None and isinstance(newcomers.weight, int) and newcomers.weight == 1:
        newcomers = evolve(newcomers, weight=weight)

    def build(size: int, rng: np.random.Generator, **values: float) -> Any:
        for argument, (_, (wanted, holds)) in arguments.items():
            if not holds(values[argument]):
                raise UnfitGraph(f"needs {wanted} for {argument}=, not {values[argument]:g}")
        rows = make(size, rng, **{key: values[key] for key in arguments}, directed=directed)
        if weight is None:
            return rows
        weights = _draw(rng, distribution, [values[key] for key in parameters], len(rows))
        return np.column_stack([rows, weights])

    given = {argument: value for argument, (value, _) in arguments.items()}
    return Topology(
        name, build, given | parameters, directed=directed, weighted=weight is not None,
        newcomers=newcomers, keywords={**given, **options},
    )  # fmt: skip


def _weighing(name: str, weight: Value) -> tuple[str | None, dict[str, Value]]:
    """The name of the weights' distribution, if they have one, and its parameters."""
    if weight is None:
        return None, {}
    weight = weight.distribution if isinstance(weight, Draw) else weight
    _check(name, weight=(weight, _AMOUNT))
    term = formula(weight)._term
    is_drawn = isinstance(term, terms.Random)
    parameters = term.args[1:] if is_drawn else [term]
    for part in (part for parameter in parameters for part in terms.walk(parameter)):
        if isinstance(part, terms.Random | terms.Deferred) or isinstance(
            getattr(part, "value", None), Draw
        ):
            raise ModelError(
                f"{name}() needs a number or a single distribution for weight=, such as "
                "uniform(1, 3). For other weights, give Links a networkx graph."
            )
    if not is_drawn:
        return None, {"weight": weight}
    distribution = term.args[0].value
    return distribution, {f"{distribution}_{n}": Formula(p) for n, p in enumerate(parameters, 1)}


def _draw(rng: np.random.Generator, name: str | None, parameters: list[float], links: int) -> Any:
    half = len(parameters) // 2
    if name is None:
        return np.full(links, parameters[0])
    if name == "choice":
        return rng.choice(parameters[:half], links, p=parameters[half:])
    if name == "chance":
        return rng.random(links) < parameters[0]
    whole = [int(p) if p % 1 == 0 else p for p in parameters]  # numpy refuses 5.0 trials
    return getattr(rng, name)(*whole, size=links)
