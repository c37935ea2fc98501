"""What a coupling gives to its input, once its units are converted.

The `units` check lets a bare number stand for any constant. A coupling has to decide, so there it
is a pure number wherever that makes the dimensions agree. Such a guess raises no alarm.
"""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import sympy
from attrs import evolve, frozen
from sympy.core.relational import Relational

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.errors import ModelError
from habm.formalism.inference import CLOCK, Inference, Site
from habm.formalism.measures import Measure, differ_in_dimension, disagreement
from habm.formalism.terms import Path, Term, build
from habm.units import Unit, parse, spelling

BY_HAND = 0.02  # a number this near the factor is a conversion already, as 30 is for a month

_AMOUNT = Unit({"#?": 1}, words={"amount": 1})  # whatever a stock with no unit holds
_GUESS = (1.0,)
_ALIKE = (sympy.Add, sympy.Mod, Relational, terms.Minimum, terms.Maximum, terms.Where)


@frozen(eq=False)
class Mismatch(Exception):
    problem: str
    remedy: str
    found: Measure
    wanted: Measure


class _SpeltApart(Exception):
    """Only the meaning of the words can tell."""


class Conversions:
    """Those of all couplings in a model, each by the path of its network and its name."""

    def __init__(self, root: spec.Specification) -> None:
        self.sources: dict[Path, Term] = {}
        self.mismatches: dict[Path, Mismatch] = {}
        self.compared: set[Path] = set()
        as_spelt = _Units(root, spelling)  # which needs no pint
        self.kinds = as_spelt.kinds
        as_meant = functools.cache(lambda: _Units(root, parse))
        for path, kind in self.kinds.items() if as_spelt.has_units else ():
            for name, coupling in kind.signal_maps.items():
                if is_converted(coupling):
                    try:
                        self._add((*path, name), _Coupling(as_spelt, path, coupling), coupling)
                    except _SpeltApart:
                        self._add((*path, name), _Coupling(as_meant(), path, coupling), coupling)

    def _add(self, key: Path, site: "_Coupling", coupling: spec.SignalMap) -> None:
        try:
            self.sources[key] = site.source(coupling)
        except Mismatch as mismatch:
            self.mismatches[key] = mismatch
        if site.has_compared:
            self.compared.add(key)

    def source(self, network: Path, coupling: spec.SignalMap) -> Term:
        """One whose units do not fit stays as it was written."""
        return self.sources.get((*network, coupling.name), coupling.source)

    def required(self) -> "Conversions":
        """Refuse a model in which the units of any coupling do not fit."""
        for (*network, name), mismatch in self.mismatches.items():
            kind = self.kinds[tuple(network)]
            raise ModelError(
                f"{kind.name}.{name} {mismatch.problem}. {mismatch.remedy}",
                kind.elements[name].location,
            )
        return self


@functools.lru_cache(maxsize=16)
def conversions(root: spec.Specification) -> Conversions:
    return Conversions(root)


def is_converted(coupling: spec.SignalMap) -> bool:
    """Those that a block keeps to itself carry formulas that it also uses elsewhere."""
    return "._" not in coupling.name


class _Units(Inference):
    def __init__(self, root: spec.Specification, read: Callable[[str], Unit]) -> None:
        super().__init__(root, read)
        for path, kind in self.kinds.items():
            if stated := self.site(path, kind).stated(kind.time_unit, CLOCK):
                self.clocks[path], self.clock = stated, self.clock or stated

    def site(self, path: Path, element: spec.Element) -> "_Guessing":
        return _Guessing(self, path, element)


class _Guessing(Site):
    """Also follows bare numbers, temperatures in sums, and flows to their stocks."""

    def definition(self, element: spec.Variable | spec.Flow) -> Measure | None:
        if not isinstance(element, spec.Flow) or element.unit:
            return super().definition(element)
        moved = self.rate_of(element.source, element.target)
        if moved and not moved.factors:
            return moved
        found = super().definition(element)
        return found if not moved or (found and found.sources and not found.factors) else moved

    def rate_of(self, *stocks: str | None) -> Measure | None:
        levels = (self.named(stock) for stock in stocks if stock)
        level = next(filter(None, levels), Measure(_AMOUNT, (self.name,), factors=_GUESS))
        time = self.model.time(self.path)
        return time and level.times(time.power(-1))

    def atom(self, term: Term) -> Measure | None:
        if isinstance(term, sympy.Number) and abs(float(term)) != 1:
            return Measure(factors=(float(term) or 1.0,))
        return super().atom(term)

    def alike(self, parts: list[Measure | None], wording: str) -> Measure | None:
        sure = [part if part and not part.factors else None for part in parts]
        if any(part and part.sources for part in sure):
            return super().alike(sure, wording)
        guessed = [part for part in parts if part and part.sources]
        if any(disagreement(guessed[0], part) for part in guessed[1:]):
            return None
        found = guessed[0] if guessed else super().alike(parts, wording)
        factors = tuple(factor for part in guessed for factor in part.factors)
        return found and evolve(found, factors=factors or _GUESS * (None in sure))

    def compare(self, found: Measure | None, wanted: Measure | None, wording: str) -> bool:
        return any(m and m.factors for m in (found, wanted)) or super().compare(
            found, wanted, wording
        )

    def compound(self, term: Term) -> Measure | None:
        found = super().compound(term)
        if not found or not isinstance(term, sympy.Add | sympy.Mul):
            return found
        levels = [m for m in map(self.measure, term.args) if m and m.unit.zero is not None]
        if not levels or found.unit.dimensions != levels[0].unit.dimensions:
            return found
        zeros = {level.unit.zero or 0.0 for level in levels}
        numbers = [number for number in map(_constant, term.args) if number is not None]
        share = sum(level.share for level in levels) if len(zeros) == 1 else math.nan
        addends = [addend for level in levels for addend in level.addends]
        if isinstance(term, sympy.Add):
            addends += numbers
        else:
            share *= math.prod(numbers) if len(numbers) == len(term.args) - 1 else math.nan
        unit = evolve(found.unit, zero=max(zeros))
        return evolve(found, unit=unit, share=share, addends=tuple(addends))


class _Coupling(_Guessing):
    has_compared = False

    def source(self, coupling: spec.SignalMap) -> Term:
        self.made: dict[int, Term] = {}
        self.kept: list[Term] = []  # measures are known by the ids of their terms
        source = self.converted(coupling.source)
        wanted = self.named(*coupling.target) or self.implied(coupling)
        wording = f"feeds '{'.'.join(coupling.target)}' a value in {{}}, where it needs {{}}"
        source = self.into(source, wanted, wording)
        self.compare(self.measure(source), wanted, wording)
        return source

    def implied(self, coupling: spec.SignalMap) -> Measure | None:
        """Between two clocks, an input that is the whole of a flow or a hazard is a rate."""
        holder, name = (*self.path, *coupling.target[:-1]), terms.Name(coupling.target[-1:])
        read = [part.value for part in terms.walk(coupling.source) if isinstance(part, terms.Name)]
        places = [holder, *((*self.path, *path[:-1]) for path in read)]
        if len({str(time.unit) for time in map(self.model.time, places) if time}) < 2:
            return None
        kind = self.model.kinds[holder]
        uses: list[Sequence[str | None]] = [
            *((flow.source, flow.target) for flow in kind.flows.values() if flow.rate == name),
            *((s,) for mode in kind.modes.values() for s, r in mode.rates.items() if r == name),
            *(() for event in kind.events if event.kind == "rate" and name in event.arguments),
        ]
        rate = _Guessing(self.model, holder, coupling).rate_of(*uses[0]) if uses else None
        return rate and evolve(rate, factors=_GUESS)

    def converted(self, term: Term) -> Term:
        """With the sides of each sum, comparison and choice in one unit."""
        if not term.args or isinstance(term, terms.Delayed):  # which is known by its very term
            return term
        if id(term) not in self.made:
            parts = [self.converted(part) for part in term.args]
            if isinstance(term, _ALIKE):
                first = isinstance(term, terms.Where)
                stated = [m for m in map(self.measure, parts[first:]) if m and m.sources]
                surest = min(stated, key=lambda m: (bool(m.factors), m.slack), default=None)
                is_sum = isinstance(term, sympy.Add)
                parts[first:] = [
                    self.into(part, surest, "mixes {} with {}", is_sum) for part in parts[first:]
                ]
            is_same = all(new is old for new, old in zip(parts, term.args, strict=True))
            self.made[id(term)] = term if is_same else build(type(term), *parts)
        return self.made[id(term)]

    def into(self, term: Term, wanted: Measure | None, wording: str, is_sum: bool = False) -> Term:
        """It stays as it is if the dimensions differ, which `compare` then finds."""
        found = self.measure(term)
        if not (found and wanted and found.sources and wanted.sources) or found is wanted:
            return term
        if self.model.read is spelling:
            self.compare(found, wanted, wording)
            return term
        factor = _factor(found, wanted)
        if factor is None:
            return term
        zero, goal, offset = found.unit.zero, wanted.unit.zero, 0.0
        is_level = zero is not None and goal is not None and not math.isclose(zero, goal)
        if is_level and not (is_sum and 0 in (zero, goal)):  # there K may be a difference
            offset, zero = ((zero or 0) - (goal or 0)) / wanted.unit.scale, goal
        result = term
        if not _is_by_hand(found, factor, offset):
            if offset and not (is_sum and math.isfinite(found.share)):
                self.require_level_or_difference(found, wanted, wording)
            result = _scaled(term, factor, offset and offset * found.share)
        if result is term:  # under another id, since it has another unit here
            if not (offset or factor != 1 or found.factors):
                return term
            result = build(sympy.Mul, term, sympy.S.One)
        self.kept.append(result)
        unit = evolve(wanted.unit, zero=zero)
        self.known[id(result)] = evolve(
            found, unit=unit, factors=_GUESS if found.factors else (), addends=()
        )
        return result

    def require_level_or_difference(self, found: Measure, wanted: Measure, wording: str) -> None:
        if not any(abs(found.share - share) < 1e-9 for share in (0, 1)):
            raise Mismatch(
                _filled(wording, found, wanted),
                "It may be a temperature or a difference. Say which, with "
                'Aux(..., unit="degC") or Aux(..., unit="delta_degC").',
                found,
                wanted,
            )

    def compare(self, found: Measure | None, wanted: Measure | None, wording: str) -> bool:
        if not (found and wanted and found.sources and wanted.sources):
            return True
        self.has_compared = True
        if self.model.read is spelling:
            if not _are_spelt_alike(found.unit, wanted.unit):
                raise _SpeltApart
        elif not (found.factors or wanted.factors) and (remedy := disagreement(found, wanted)):
            raise Mismatch(_filled(wording, found, wanted), remedy, found, wanted)
        return True


def _filled(wording: str, found: Measure, wanted: Measure) -> str:
    return wording.replace("{}", str(found.unit), 1).replace("{}", str(wanted.unit), 1)


def _constant(term: Term) -> float | None:
    if terms.is_divisor(term):
        divisor = _constant(term.args[0])
        return 1 / divisor if divisor else None
    if isinstance(term, sympy.Mul):
        numbers = [number for number in map(_constant, term.args) if number is not None]
        return math.prod(numbers) if len(numbers) == len(term.args) else None
    return float(term) if isinstance(term, sympy.Number) else None


def _are_spelt_alike(one: Unit, other: Unit) -> bool:
    for rate, rest in (one, other), (other, one):
        if "#?" in rate.dimensions:
            return (rate / _AMOUNT).words.items() <= rest.words.items()
    return one.words == other.words


def _factor(found: Measure, wanted: Measure) -> float | None:
    """Where it is open what is counted, only the units of time are converted."""
    with suppress(OverflowError):
        is_open = "#?" in found.unit.dimensions or "#?" in wanted.unit.dimensions
        if not is_open and not differ_in_dimension(found, wanted):
            return _tidy((found.unit / wanted.unit).scale)
        if is_open or math.inf in (found.slack, wanted.slack):
            ratio = _time_in(found.unit) / _time_in(wanted.unit)
            return None if ratio.dimensions else _tidy(ratio.scale)
    return None


def _time_in(unit: Unit) -> Unit:
    times = [(parse(word), power) for word, power in unit.words.items()]
    return math.prod((t**p for t, p in times if t.dimensions == {"[time]": 1}), start=Unit())


def _is_by_hand(found: Measure, factor: float, offset: float) -> bool:
    if abs(factor - 1) > BY_HAND:
        return any(abs(abs(number) / factor - 1) <= BY_HAND for number in found.factors)
    return bool(offset) and any(abs(addend / offset - 1) <= BY_HAND for addend in found.addends)


def _tidy(number: float) -> float:
    """Without the rounding of the base units, so that 1.8 and 32 are what they should be."""
    short = float(f"{number:.10g}")
    return short if math.isclose(short, number, rel_tol=1e-12) else number


def _scaled(term: Term, factor: float, offset: float) -> Term:
    if factor > 1:
        term = build(sympy.Mul, term, sympy.Float(factor))
    elif factor < 1:
        divisor = sympy.Float(_tidy(1 / factor))
        term = build(sympy.Mul, term, build(sympy.Pow, divisor, sympy.S.NegativeOne))
    return build(sympy.Add, term, sympy.Float(_tidy(offset))) if offset else term
