"""What the terms of a model with agents come to, when only the count in each mode is known."""

import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import sympy
from attrs import evolve, field, frozen

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.conversions import conversions
from habm.formalism.entity import Model
from habm.formalism.expressions import formula
from habm.formalism.terms import Path, Term, build
from habm.formalism.topology import Everyone, Topology
from habm.simulation.simulation import simulate
from habm.transform import probing
from habm.transform.accounts import Account
from habm.transform.arithmetic import ONE, ZERO, folded, over, plus, times
from habm.transform.building import Builder, names_in
from habm.transform.definitions import in_modes, name, rate_of
from habm.transform.means import chance_of, is_random, mean_of
from habm.transform.reading import refusal
from habm.writing import identifier

_OWN_STATE = "A mean field knows only how many are in each mode, so give that state modes."


class NoMeanField(Exception):
    """Its text goes on from the name of the element."""


@frozen
class Situation:
    """The mode of the member under consideration, by population, and the message at hand."""

    modes: Mapping[str, str] = field(factory=dict)
    fields: Mapping[Path, Term] = field(factory=dict)
    keeps_spread: bool = False  # whether a param that differs between members stays random

    def of(self, population: str, mode: str) -> "Situation":
        return evolve(self, modes={**self.modes, population: mode})


def _stated_degree(links: spec.Links) -> Term | None:
    """The mean degree, if it follows from the arguments of one of the library's topologies."""
    graph = links.graph
    if not isinstance(graph, Topology) or graph.directed != links.directed:
        return None
    if graph.name == "scale_free" and "links" in graph.arguments:
        ends = sympy.Integer(1 if graph.directed else 2)  # at which a link counts
        return times(ends, formula(graph.arguments["links"])._term)
    if graph.name in ("random_graph", "ring", "small_world") and "degree" in graph.arguments:
        return formula(graph.arguments["degree"])._term
    return None


def lifted(owner: str | None, term: Term) -> Term:
    """A term of a population's members, in the names of their network."""

    def rule(part: Term) -> Term | None:
        return type(part)((owner, *part.value)) if type(part) in (terms.Name, terms.Field) else None

    return terms.rewrite(term, rule) if owner else term


class Averages:
    def __init__(self, model: Model, kind: spec.Specification, account: Account) -> None:
        self.model, self.kind, self.account = model, kind, account
        self.root = model if isinstance(model, type) else type(model)
        self.builder = Builder(kind.location, names_in(kind))
        self.populations = {n: c for n, c in kind.components.items() if c.is_population}
        self.counts: dict[str, dict[str, str]] = {}  # what holds the count, by population and mode
        self.starts_empty: set[str] = set()
        self.params: dict[Path, spec.Variable] = {}  # the new ones, by what each stands for
        self.varied: dict[Term, str] = {}  # those that are a mean over unlike members
        self.conversions = conversions(kind).required()

    @contextmanager
    def blaming(self, element: spec.Element, owner: str | None = None) -> Iterator[None]:
        try:
            yield
        except NoMeanField as problem:
            kind = self.populations[owner].kind if owner else self.kind
            raise refusal(kind, element, str(problem)) from None

    def mean(self, term: Term, at: Situation) -> Term:
        """Over its draws."""
        return self.known(mean_of(self.plain(term, at)))

    def chance(self, condition: Term, at: Situation) -> Term:
        self.refuse_to_test_a_mean(plain := self.plain(condition, at))
        return self.known(chance_of(plain))

    def known(self, mean: Term | None) -> Term:
        if mean is None:
            raise NoMeanField(
                "has a draw whose mean to_sd() cannot work out. Write it as a sum or product of "
                "draws, and a random condition with chance()."
            )
        return mean

    def plain(self, term: Term, at: Situation) -> Term:
        """With nothing in it of any one member. Its draws are still there."""
        if isinstance(term, terms.Name):
            return self.named(term.value, at)
        if isinstance(term, terms.Field) and term.value[0] in self.populations:
            if term.value not in at.fields:
                raise NoMeanField(f"reads '{term.name}', but in a mean field nobody is told apart.")
            return at.fields[term.value]
        if isinstance(term, terms.Aggregate):
            return self.aggregate(term, at)
        if term == terms.INDEX or isinstance(term, terms.Whole | terms.Peek | terms.Created):
            raise NoMeanField("reads a single member or link, which a mean field does not have.")
        if not term.args:
            return at.fields.get(term.value, term) if isinstance(term, terms.Field) else term
        parts = [self.plain(part, at) for part in term.args]
        is_test = isinstance(term, terms.CONDITIONS)
        for part in parts[: len(parts) if is_test else isinstance(term, terms.Where)]:
            self.refuse_to_test_a_mean(part)
        return folded(type(term), parts)

    def refuse_to_test_a_mean(self, test: Term) -> None:
        for part in (part for part in terms.walk(test, terms.Random) if part in self.varied):
            raise NoMeanField(
                f"tests '{self.varied[part]}', which differs between members, and its mean would "
                "give all the same answer. Make each group a mode, or a population of its own."
            )

    def named(self, path: Path, at: Situation) -> Term:
        owner = path[0]
        if owner not in self.populations:
            variable = self.kind.variables.get(owner)
            if variable and variable.kind == "draw":  # so that its mean can be taken
                return self.plain(variable.value, at)
            return terms.Name(path)
        element = self.kind.find(path)
        if len(path) == 1 or owner not in at.modes:
            raise NoMeanField("refers to a single member, which a mean field does not have.")
        if isinstance(element, spec.Mode):
            return sympy.true if at.modes[owner] == element.name else sympy.false
        if isinstance(element, spec.Flow):
            return self.plain(lifted(owner, rate_of(element)), at)
        assert isinstance(element, spec.Variable)
        if element.kind in ("aux", "output", "draw"):
            return self.plain(self.given(owner, element), at)
        if element.kind == "input":
            feeds = [c for c in self.kind.signal_maps.values() if c.target == path]
            if all(coupling.during is not None for coupling in feeds):  # so its default counts
                self.require_alike(owner, element)
            return self.plain(self.coupled(feeds, self.given(owner, element)), at)
        member = self.populations[owner].kind
        is_reset = any(element.name in edge.reset for edge in member.edges.values())
        is_fixed = not is_reset and element.name not in member.moving_stocks
        if element.kind not in ("param", "var", "stock") or not is_fixed:
            raise NoMeanField(f"reads '{'.'.join(path)}', a member's own state. {_OWN_STATE}")
        return self.param(owner, element, at)

    def given(self, owner: str, variable: spec.Variable) -> Term:
        default = lifted(owner, variable.value)
        return self.populations[owner].values.get((variable.name,), default)

    def coupled(self, feeds: list[spec.SignalMap], default: Term) -> Term:
        for coupling in feeds:
            if coupling.sampled:
                self.account._admit(f"'{coupling.name}' is continuous, and no longer sampled.")
            source = self.conversions.source((), coupling)
            during = sympy.true if coupling.during is None else in_modes(coupling.during)
            default = folded(terms.Where, [during, source, default])
        return default

    def param(self, owner: str, variable: spec.Variable, at: Situation) -> Term:
        """One param of the network stands for that of all members."""
        path, given = (owner, variable.name), self.given(owner, variable)
        title = ".".join(path)
        self.require_alike(owner, variable)
        is_listed = isinstance(given, terms.PerMember) or given.has(terms.INDEX)
        value = given if is_listed else self.plain(given, at)
        differs = is_listed or is_random(value)
        if differs and at.keeps_spread and not is_listed:
            self.account._admit(f"'{title}' is drawn anew for each stay, not once for each member.")
            return value
        if isinstance(value, terms.Name):
            return value
        if path not in self.params:
            mean = None if is_listed else mean_of(value)
            if mean is None:
                mean = formula(self.sampled_mean(owner, value, title, is_listed))._term
            wish = f"{owner}_{variable.name}" if variable.name in self.builder.taken else path[1]
            self.params[path] = evolve(
                variable, name=self.builder.fresh(wish), kind="param", value=mean, label=title
            )
            if differs or self.varied.keys() & {*terms.walk(mean)}:
                self.varied[name(self.params[path].name)] = title
            if differs:
                self.account._admit(f"'{title}' differs between members. Its mean stands for all.")
        return name(self.params[path].name)

    def require_alike(self, owner: str, variable: spec.Variable) -> None:
        """Those who are created in a population, or moved to it, must have its value too."""
        key, title = (variable.name,), f"{owner}.{variable.name}"
        given = self.given(owner, variable)
        operations = [(edge, each) for edge in self.kind.edges.values() for each in edge.do]
        homes = [owner]  # and all from which members can come to it
        for home in homes:
            for edge, operation in (pair for pair in operations if pair[1].subject == home):
                if operation.kind == "create" and operation.values.get(key, given) != given:
                    raise NoMeanField(
                        f"reads '{title}', which '{edge.name}' sets for those that it creates. "
                        "Give it in Population(...) alone, or make those a population of their own."
                    )
                if operation.kind == "move" and isinstance(operation.refs[0], terms.Aggregate):
                    origin = operation.refs[0].args[1].value[0]
                    theirs = self.populations[origin].values.get(key, lifted(owner, variable.value))
                    if theirs != given:
                        raise NoMeanField(
                            f"reads '{title}', but those that '{edge.name}' moves keep the value "
                            f"that they had in '{origin}'. Give both populations the same, or make "
                            "it an Input with a coupling for each."
                        )
                    homes += [origin] * (origin not in homes)

    def sampled_mean(self, owner: str, value: Term, title: str, is_listed: bool) -> float:
        values = self.sample(value, self.populations[owner].size if is_listed else None)
        if not len(values) or not all(isinstance(each, numbers.Real) for each in values[:1]):
            raise NoMeanField(f"reads '{title}', which has no mean. Give it numbers.")
        return float(np.mean(values))

    def sample(self, term: Term, size: Term | None = None) -> Any:
        """Many draws, or one for each of so many members."""
        if self.changes(term):
            raise NoMeanField("has a draw that reads more than params. Let it read only those.")
        return probing.sample(self.params_alone(), term, size)

    def params_alone(self) -> spec.Specification:
        params = {v.name: v for v in (*self.kind.variables_of("param"), *self.params.values())}
        return evolve(self.kind, elements=params, modes={})

    def changes(self, term: Term) -> bool:
        params = self.params_alone().elements
        return any(
            part == terms.NOW or (isinstance(part, terms.Name) and part.name not in params)
            for part in terms.walk(term)
        )

    def one(self, count: spec.Variable | None) -> Term:
        """One member, in the unit of its count."""
        if not (count and count.unit):
            return ONE
        if (wish := identifier(f"one_{count.unit}", ())) in self.params_alone().elements:
            return name(wish)
        self.params["", count.unit] = spec.Variable(
            name=self.builder.fresh(wish), location=count.location, kind="param", value=ONE,
            unit=count.unit,
        )  # fmt: skip
        return name(self.params["", count.unit].name)

    def total(self, owner: str, value: Term, where: Term, at: Situation) -> Term:
        each = {}
        for mode, count in self.counts[owner].items():
            if (chance := self.chance(where, at.of(owner, mode))) != ZERO:
                each[name(count)] = times(chance, self.mean(value, at.of(owner, mode)))
        if len(each) == len(self.counts[owner]) and len(values := {*each.values()}) == 1:
            return times(*values, name(owner))
        return plus(times(factor, count) for count, factor in each.items())

    def share(self, part: Term, whole: Term, owner: str, is_all: bool = True) -> Term:
        """A count that has once been positive never quite runs out."""
        if is_all and owner not in self.starts_empty:
            return over(part, whole)
        return build(terms.Where, build(sympy.Gt, whole, ZERO), over(part, whole), ZERO)

    def aggregate(self, term: Term, at: Situation) -> Term:
        how, members, value, where, via = term.args
        owner = members.value[0]
        if owner not in self.populations:
            return term
        if how.value not in ("count", "total", "mean"):
            raise NoMeanField(f"has {how.value}(), but a mean field has no single members.")
        each = sympy.true if how.value == "count" else value
        whole = self.total(owner, each, where, at)
        if how.value == "mean":
            return self.share(whole, self.total(owner, sympy.true, where, at), owner)
        return whole if via == terms.ABSENT else self.nearby(whole, via.value[-1])

    def nearby(self, whole: Term, links: str) -> Term:
        """The part of a population's total that one member has among its neighbours."""
        found = self.kind.links[links]
        if isinstance(found.graph, Everyone):
            self.admit_large(found.population)
            return whole
        self.admit_mixed(links)
        return self.share(
            times(self.degree(found), whole), name(found.population), found.population
        )

    def admit_large(self, owner: str) -> None:
        self.account._admit(f"'{owner}' is large, so a member's others are N, and not N - 1.")

    def admit_mixed(self, links: str) -> None:
        if not isinstance(self.kind.links[links].graph, Everyone):
            self.account._admit(
                f"Neighbours by '{links}' are a fair sample of all, and each has as many. "
                "Clusters, hubs and changes of links are lost."
            )

    def degree(self, links: spec.Links) -> Term:
        if (links.name,) not in self.params:
            if (value := _stated_degree(links)) is None:
                value = formula(self.first_degree(links))._term
                self.account._admit(
                    f"The mean degree of '{links.name}' is that at one run's start."
                )
            self.params[links.name,] = spec.Variable(
                name=self.builder.fresh(f"{links.name}_degree"), location=links.location,
                kind="param", value=value, unit=None, doc="The mean number of neighbours.",
            )  # fmt: skip
        return name(self.params[links.name,].name)

    def first_degree(self, links: spec.Links) -> float:
        graph = simulate(self.model, self.kind.start or 0, seed=0, record=[]).graph(links.name)
        ends = graph.number_of_edges() * (1 if graph.is_directed() else 2)
        return float(ends / max(len(graph), 1))
