"""Hypothesis strategies: the states that an entity may be in, and the messages that it may get."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import sympy
from attrs import evolve
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from habm import extras
from habm.formalism import altering, terms
from habm.formalism import specification as spec
from habm.formalism.altering import Kind
from habm.formalism.entity import Entity, Model, specify
from habm.formalism.errors import here, suggestion
from habm.formalism.naming import settable
from habm.formalism.sorts import SORTS
from habm.formalism.terms import Path, Term, build
from habm.simulation.errors import SimulationError
from habm.simulation.simulation import Simulation
from habm.testing import deriving as make

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

REACH = 1000  # how far values go on a side that nothing bounds, unless the model's are larger
_WHOLE = (sympy.Integer, sympy.Add, sympy.Mul, terms.Minimum, terms.Maximum, terms.Where)
_RULES = "(rules)"  # the invariants that blocks keep in components of their own


def _hypothesis() -> ModuleType:
    extras.require("hypothesis", "A strategy")
    import hypothesis.strategies

    return hypothesis


def _strategy(given: Any) -> SearchStrategy[Any]:
    st = _hypothesis().strategies
    return given if isinstance(given, st.SearchStrategy) else st.just(given)  # type: ignore[no-any-return]


def states(model: Model, /, **given: Any) -> SearchStrategy[Any]:
    """Configured copies, each in a mode that is not final, within its ranges and its invariant.

    Stocks, vars, inputs and params with a range vary, also in components. Keywords give a value or
    a strategy for any of them, or for ``mode``. What ``model`` has set stays as it is, and so
    do the parts of a block that have no range.
    """
    space = _Space(model, given)
    return _hypothesis().strategies.composite(lambda draw: space.draw(draw))()  # type: ignore[no-any-return]


def messages(
    model: Model, until: float | None = None, /, *, max_size: int = 20, **fields: Any
) -> SearchStrategy[list[tuple[float, str, dict[str, Any]]]]:
    """Lists of ``(time, port, fields)`` for the model's InPorts, for an assertion's ``messages=``.

    A field takes what its keyword gives. Otherwise it takes the values of the variable that it is
    stored in or the strings that it is compared with, or else any number up to 1000 in size.
    """
    st, kind = _hypothesis().strategies, specify(model).kind
    ports = [port for port in kind.ports.values() if port.direction == "in"]
    until = kind.until if until is None else until
    if not ports or until is None:
        lack = "horizon. Give messages() an until" if ports else "InPort to send messages to"
        raise ValueError(f"{kind.name} has no {lack}.")
    known = [name for port in ports for name in port.fields]
    for name in fields.keys() - set(known):
        raise TypeError(f"No InPort of {kind.name} has a field '{name}'. {suggestion(name, known)}")
    # Whole times often coincide, with each other and with the model's timers.
    start = kind.start or 0
    times = st.integers(0, math.floor(until - start)).map(lambda k: float(start + k))
    times |= _floats(start, until)

    def message(port: spec.Port) -> Any:
        contents = {
            name: _strategy(fields[name]) if name in fields else _field(kind, (port.name, name))
            for name in port.fields
        }
        return st.tuples(times, st.just(port.name), st.fixed_dictionaries(contents))

    lists = st.lists(st.one_of(*map(message, ports)), max_size=max_size)
    return lists.map(lambda drawn: sorted(drawn, key=lambda each: each[0]))  # type: ignore[no-any-return]


def _field(kind: Kind, path: Path) -> Any:
    st = _hypothesis().strategies
    strings: list[str] = []
    low, high = -math.inf, math.inf
    for owner, field in _arrivals(kind, path):
        strings += _strings(owner, field)
        for edge in owner.edges.values():
            for stored in (owner.variables[n] for n, value in edge.reset.items() if value == field):
                if SORTS[stored] == "ref":
                    return st.none()
                if SORTS[stored] == "string":
                    strings += _strings(owner, make.named(stored.name))
                if stored.range:
                    low, high = max(low, stored.range[0]), min(high, stored.range[1])
    if strings:
        return st.sampled_from(list(dict.fromkeys(strings)))
    return _floats(*_closed(low, high, 0))


def _arrivals(root: Kind, path: Path) -> list[tuple[Kind, Term]]:
    """Each kind that a field of the root's port reaches unchanged, and its name there."""
    kinds, found = root.kinds_by_place(), [path]

    def readers(field: Path) -> Iterator[tuple[Path, Term]]:
        """The entity that has the port, and the networks around it."""
        return ((field[:depth], terms.Field(field[depth:])) for depth in range(len(field) - 1))

    for known in found:
        for place, field in readers(known):
            kind = kinds[place]
            routes = [(route.target, route.fields) for route in kind.event_maps.values()]
            routes += [((s.port,), s.fields) for edge in kind.edges.values() for s in edge.out]
            for port, fields in routes:
                passed = [(*place, *port, name) for name in fields if fields[name] == field]
                found += [each for each in passed if each not in found]
    return [(kinds[place], field) for known in found for place, field in readers(known)]


def _terms(kind: Kind) -> Iterator[Term]:
    roots = [*(v.value for v in kind.variables.values()), *(f.rate for f in kind.flows.values())]
    for mode in kind.modes.values():
        roots += [mode.invariant, *mode.rates.values()]
    for edge in kind.edges.values():
        roots += [edge.only_if, *edge.reset.values(), *edge.targets.values()]
        roots += [argument for event in edge.events for argument in event.arguments]
        roots += [value for send in edge.out for value in send.fields.values()]
    for coupling in kind.event_maps.values():
        roots += [coupling.where, *coupling.fields.values()]
    return (part for root in roots for part in terms.walk(root))


def _strings(kind: Kind, leaf: Term) -> list[str]:
    """Those that it is compared with, starts as or is reset to."""
    found = [
        p for t in _terms(kind) if isinstance(t, Relational) and leaf in t.args for p in t.args
    ]
    if isinstance(leaf, terms.Name):
        name = leaf.value[0]
        found += [kind.variables[name].value]
        found += [edge.reset[name] for edge in kind.edges.values() if name in edge.reset]
    return list(dict.fromkeys(text for term in found for text in _outcomes(term)))


def _outcomes(term: Term) -> list[str]:
    if isinstance(term, terms.Where | terms.Random):
        return [text for part in term.args[1:] for text in _outcomes(part)]
    return [term.value] if isinstance(term, terms.Text) else []


def _closed(low: float, high: float, usual: float) -> tuple[float, float]:
    reach = max(REACH, *(10 * abs(x) for x in (low, high, usual) if math.isfinite(x)))
    return max(low, -reach), min(high, reach)


def _floats(low: float, high: float) -> Any:
    st = _hypothesis().strategies
    return st.floats(low + 0.0, high + 0.0, allow_subnormal=False) if low < high else st.just(low)


def _is_whole(kind: Kind, variable: spec.Variable) -> bool:
    """Whether it is a var that starts as a whole number, and that only such numbers change."""

    def is_whole(term: Term) -> bool:
        if isinstance(term, (sympy.floor, sympy.ceiling, terms.Indicator, *terms.CONDITIONS)):
            return True
        is_itself = term == make.named(variable.name)
        return is_itself or (isinstance(term, _WHOLE) and all(map(is_whole, term.args)))

    resets = [e.reset[variable.name] for e in kind.edges.values() if variable.name in e.reset]
    return variable.kind == "var" and all(map(is_whole, [variable.value, *resets]))


def _comparisons(invariant: Term) -> list[Term]:
    if isinstance(invariant, terms.AllOf):
        return [each for part in invariant.args for each in _comparisons(part)]
    return [invariant] if isinstance(invariant, Relational) and invariant.rel_op != "!=" else []


class _Space:
    """Draws one variable after another. The engine evaluates the invariants, in a frozen copy."""

    def __init__(self, model: Model, given: Mapping[str, Any]) -> None:
        self.model, self.root = model, specify(model)
        whole = self.root.kind
        self.given = {settable(whole, name, here()): _strategy(v) for name, v in given.items()}
        self.kinds = {p: k for p, k in whole.kinds_by_place().items() if not whole.population_of(p)}
        inner = {p: self.kinds.pop(p) for p in list(self.kinds) if whole.is_in_block(p)}
        fixed = {*self.root.values, *self.given}
        for path, kind in self.kinds.items():
            fixed |= {path + coupling.target for coupling in kind.signal_maps.values()}
            for name, component in kind.components.items():  # its params are part of the design
                roles = {p: getattr(component.kind.find(p), "kind", "") for p in component.values}
                fixed |= {(*path, name, *p) for p in roles if roles[p] == "param"}
        self.modes = {p: k for p, k in self.kinds.items() if k.modes.keys() - {spec.ONLY_MODE}}
        self.modes = {p: k for p, k in self.modes.items() if (*p, "mode") not in fixed}
        self.free = {
            (*path, variable.name): variable
            for role in ("param", "input", "var", "stock")
            for path, kind in self.kinds.items()
            for variable in kind.variables_of(role)
            if (*path, variable.name) not in fixed and SORTS[variable] in ("number", "string")
            if variable.range or not (role == "param" or kind.block_of(variable.name))
            if not spec.is_private(variable.name)
        }
        self.frozen = make.inert(whole)
        for path, kind in whole.kinds_by_place().items():
            self.frozen = altering.changing(self.frozen, path, lambda k, o=kind: _gauged(k, o))  # type: ignore[misc]
        rules = [
            build(sympy.Ne, make.named(*path, f"({next(iter(kind.modes))})"), make.NO)
            for path, kind in inner.items()
        ]
        kept = altering.variable(_RULES, make.all_of(sympy.true, *rules), "aux")
        self.frozen = altering.adding(self.frozen, kept)

    def draw(self, draw: Any) -> Entity:
        hypothesis = _hypothesis()
        values = {path: draw(strategy) for path, strategy in self.given.items()}
        for path, kind in self.modes.items():
            running = [name for name, mode in kind.modes.items() if not mode.final]
            values[(*path, "mode")] = draw(
                hypothesis.strategies.sampled_from(running or [*kind.modes])
            )
        for path, variable in self.free.items():
            values[path] = draw(self.values_of(path, variable, values))
        state = self.look(values, {})
        hypothesis.assume(state is not None and state[_RULES] == 1)
        for path in self.kinds:
            mode = state[".".join((*path, "mode"))]
            hypothesis.assume(state[".".join((*path, f"({mode})"))] == 1)
        return self.configured(values)

    def configured(self, values: Mapping[Path, Any]) -> Entity:
        return self.model(**{".".join(path): value for path, value in values.items()})

    def look(self, values: Mapping[Path, Any], trial: Mapping[Path, float]) -> Any:
        """The frozen copy's values, or None if they are undefined."""
        root = specify(self.configured(values))
        tried = {path: sympy.Float(value) for path, value in trial.items()}
        root = evolve(root, kind=self.frozen, values={**root.values, **tried})
        try:
            return Simulation(root, root.kind.start or 0, seed=0, record=[], log=False).run().final
        except SimulationError:
            return None

    def values_of(self, path: Path, variable: spec.Variable, values: Mapping[Path, Any]) -> Any:
        st, kind = _hypothesis().strategies, self.kinds[path[:-1]]
        if SORTS[variable] == "string":
            return st.sampled_from(_strings(kind, make.named(variable.name)) or [""])
        if isinstance(variable.value, BooleanAtom):
            return st.booleans()
        usual = float(variable.value) if isinstance(variable.value, sympy.Number) else 0
        low, high = _closed(*self.bounds(path, variable, values), usual)
        if _is_whole(kind, variable):
            low, high = math.ceil(low), math.floor(high)
            return st.integers(low, high) if low <= high else st.nothing()
        return _floats(low, high) if low <= high else st.nothing()

    def bounds(
        self, path: Path, variable: spec.Variable, values: Mapping[Path, Any]
    ) -> tuple[float, float]:
        """Its range, narrowed by each linear part of an invariant whose last unknown it is."""
        low, high = variable.range or (-math.inf, math.inf)
        views: list[Any] = []
        for owner in (path[:end] for end in range(len(path))):
            for mode in self.kinds[owner].modes.values():
                for number, part in enumerate(_comparisons(mode.invariant)):
                    if self.reads(owner, part) & self.free.keys() - values.keys() != {path}:
                        continue
                    views = views or [self.look(values, {path: x}) for x in (0, 1, 3)]
                    if None in views or views[0][".".join((*owner, "mode"))] != mode.name:
                        continue
                    gaps = [view[".".join((*owner, f"({mode.name} {number})"))] for view in views]
                    slope = float(f"{gaps[1] - gaps[0]:.9g}")
                    if slope and math.isclose(gaps[2] - gaps[0], 3 * slope, rel_tol=1e-6):
                        is_cap = (part.rel_op[0] == "<") == (slope > 0)
                        if is_cap or part.rel_op == "==":
                            high = min(high, -gaps[0] / slope)
                        if not is_cap or part.rel_op == "==":
                            low = max(low, -gaps[0] / slope)
        return low, high

    def reads(self, owner: Path, term: Term) -> set[Path]:
        """Also through named expressions."""
        read = {owner + part.value for part in terms.walk(term) if isinstance(part, terms.Name)}
        for path in list(read):
            element = self.root.kind.find(path)
            if isinstance(element, spec.Variable) and element.kind in ("aux", "output"):
                read |= self.reads(path[:-1], element.value)
        return read


def _gauged(frozen: Kind, original: Kind) -> Kind:
    """With nothing that flows or has a range, and with each invariant and its gaps as values."""
    parts: list[spec.Element] = [evolve(f, source=None, target=None) for f in frozen.flows.values()]
    for variable in frozen.variables.values():
        if variable.range:
            parts.append(altering.variable(variable.name, variable.value, variable.kind))
    for name, mode in original.modes.items():
        parts.append(altering.variable(f"({name})", mode.invariant, "aux"))
        for number, part in enumerate(_comparisons(mode.invariant)):
            gap = build(
                sympy.Add, part.args[0], build(sympy.Mul, sympy.S.NegativeOne, part.args[1])
            )
            parts.append(altering.variable(f"({name} {number})", gap, "aux"))
    modes = {name: evolve(mode, rates={}) for name, mode in frozen.modes.items()}
    parts += [mode for mode in modes.values() if mode.declared]
    return evolve(altering.adding(frozen, *parts), modes=modes)
