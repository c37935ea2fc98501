"""Rewrites a model's terms as quantities: whatever can be more or less.

A queue becomes its length, a ref whether it holds anybody, and a population its size. Each name
becomes a path from the root.
"""

from collections.abc import Mapping

import sympy

from habm.feedback.intervals import EVERYTHING, NON_NEGATIVE, TRUTH, Interval, range_of
from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Name, Path, Term, build

KEYS = " keys"  # ends the path of the keys in a queue, or of the numbers in observations
NOTHING = sympy.S.Zero


class Between(terms.Leaf):
    """Some number in an `Interval`."""


class Rising(sympy.Function):  # type: ignore[misc]
    """``(Between, *arguments)``: a number of which no more is known than that it rises in each."""


class Elsewhere(sympy.Function):  # type: ignore[misc]
    """Any one of its arguments, as it is in some other entity or was at some other time."""


class Late(Elsewhere):
    """The same, after a delay."""


class Fixed(sympy.Function):  # type: ignore[misc]
    """Its argument, whose changes do not count as influences."""


class Given(sympy.Function):  # type: ignore[misc]
    """``(condition, term)``: a term that is used only while the condition holds."""


class Same(sympy.Function):  # type: ignore[misc]
    """Two forms of one value."""


def rising(*arguments: Term, within: Interval = NON_NEGATIVE) -> Term:
    return build(Rising, Between(within), *arguments)


def unknown(*arguments: Term, within: Interval = EVERYTHING) -> Term:
    return rising(*arguments, *map(minus, arguments), within=within)


def minus(term: Term) -> Term:
    return build(sympy.Mul, sympy.S.NegativeOne, term)


def times(*factors: Term) -> Term:
    return build(sympy.Mul, *factors)


def plus(*parts: Term) -> Term:
    return build(sympy.Add, NOTHING, *parts)


# How the mean of each distribution moves with each parameter, and the values that it can give.
_DISTRIBUTIONS = {
    "chance": ("+", TRUTH), "beta": ("+-", TRUTH), "exponential": ("+", NON_NEGATIVE),
    "lognormal": ("++", NON_NEGATIVE), "gamma": ("++", NON_NEGATIVE),
    "weibull": ("?", NON_NEGATIVE), "pareto": ("-", NON_NEGATIVE), "rayleigh": ("+", NON_NEGATIVE),
    "chisquare": ("+", NON_NEGATIVE), "poisson": ("+", NON_NEGATIVE),
    "binomial": ("++", NON_NEGATIVE), "geometric": ("-", NON_NEGATIVE),
    "negative_binomial": ("+-", NON_NEGATIVE), "normal": ("+0", EVERYTHING),
    "laplace": ("+0", EVERYTHING), "logistic": ("+0", EVERYTHING), "gumbel": ("++", EVERYTHING),
    "standard_t": ("0", EVERYTHING),
}  # fmt: skip
_BY_THEIR_ENDS = ("uniform", "integers", "triangular")


class Quantities:
    def __init__(self, root: spec.Specification, start: float) -> None:
        self.root = root
        self._times = NON_NEGATIVE if start >= 0 else EVERYTHING  # in any entity's unit of time
        self.kinds: Mapping[Path, spec.Specification] = root.kinds_by_place()

    def of(self, place: Path, term: Term) -> Term:
        """The quantity that a term of the entity at this place stands for."""
        return terms.rewrite(term, lambda part: self._rewritten(place, part))

    def _rewritten(self, place: Path, term: Term) -> Term | None:
        parts = term.args
        match term:
            case Name():
                is_ref = (*place, *term.value) in self.kinds
                return Between(TRUTH) if is_ref else Name((*place, *term.value))
            case terms.Field():
                return Between(TRUTH) if term.value[-1] == "sender" else Name((*place, *term.value))
            case terms.Text():
                return Between(EVERYTHING)
            case terms.Builtin() if term == terms.NOW:
                return Between(self._times)
            case terms.Builtin():
                return NOTHING if term == terms.NOBODY else Between(NON_NEGATIVE)
            case terms.PerMember():
                return Between(range_of(term.value) or EVERYTHING)
            case terms.Created() | terms.Numbered() | terms.First():
                return Between(TRUTH)
            case terms.IsEmpty():
                return build(sympy.Not, self.of(place, parts[0]))
            case terms.Indicator() | terms.Length():
                return self.of(place, parts[0])
            case terms.Rest():
                return plus(self.of(place, parts[0]), sympy.S.NegativeOne)
            case terms.Without():
                return plus(self.of(place, parts[0]), Between(-NON_NEGATIVE))
            case terms.Plus() | terms.Ahead() | terms.Due() | terms.Observe():
                return plus(self.of(place, parts[0]), Between(TRUTH))
            case terms.Holds():  # a block asks where one item is, and not how many there are
                queue = parts[0].value if isinstance(parts[0], Name) else ("",)
                return (
                    Between(TRUTH)
                    if "." in queue[-1]
                    else rising(self.of(place, parts[0]), within=TRUTH)
                )
            case terms.Key() | terms.Summary() | terms.Quantile():
                return self._of_keys(place, term)
            case terms.Delayed():
                signal, _, first = (self.of(place, part) for part in parts)
                earlier = [] if parts[2] == terms.ABSENT else [build(Fixed, first)]
                return build(Late, signal, *earlier)
            case terms.Call():
                return unknown(*(self.of(place, part) for part in parts[1:]))
            case terms.GraphMeasure():
                return unknown(Name((*place, *parts[0].value)))
            case terms.Weight():
                return Between(NON_NEGATIVE)  # a run refuses a negative one
            case terms.Own():
                return self.of(place, parts[1])
            case terms.Peek():
                return self._peek(place, term)
            case terms.Random():
                return _drawn(parts[0].value, [self.of(place, part) for part in parts[1:]])
            case terms.Aggregate():
                return self._aggregate(place, *parts)
        return None

    def _of_keys(self, place: Path, term: Term) -> Term:
        held = [part for part in terms.walk(term.args[0]) if isinstance(part, Name)]
        length = self.of(place, term.args[0])
        keys = Name((*place, *held[0].value, KEYS)) if held else Between(EVERYTHING)
        match term.args[1].value if isinstance(term, terms.Summary) else "":
            case "count":
                return length
            case "total":
                return times(length, keys)
            case "first_key":  # ∞ while it is empty
                return plus(keys, rising(minus(length)))
        return build(Elsewhere, keys, NOTHING)

    def holders(self, place: Path, ref: Term, name: str | None = None) -> list[Path]:
        """The places of the entities that a ref may hold, and that have an element of this name."""
        known: Path | None = None
        match ref:
            case terms.Aggregate():
                known = ref.args[1].value
            case terms.Numbered():
                known = ref.args[0].value
            case terms.Field() if ref.value[-1] == "sender":
                known = ref.value[:-2] or None
            case Name():
                known = ref.value
        places = [at for at, kind in self.kinds.items() if name is None or name in kind.elements]
        if known is not None and (*place, *known) in places:
            return [(*place, *known)]
        if isinstance(ref, terms.Peek):
            return [at for at in places if at[-1:] == (ref.args[1].value,)] or places
        return places

    def _peek(self, place: Path, term: Term) -> Term:
        name = term.args[1].value
        paths = [(*at, name) for at in self.holders(place, term.args[0], name)]
        values = [Between(TRUTH) if path in self.kinds else Name(path) for path in paths]
        return build(Elsewhere, *values) if values else Between(EVERYTHING)

    def _aggregate(self, place: Path, kind: Term, members: Term, *given: Term) -> Term:
        value, where = (
            sympy.S.One if part == terms.ABSENT else self.of(place, part) for part in given[:2]
        )
        population = (*place, *members.value)
        sizes = [] if given[2] == terms.ABSENT else [Name((*place, *given[2].value))]
        counts_mode = self._needs_mode(population, value)
        if not (counts_mode or self._needs_mode(population, where)):
            sizes.append(Name(population))  # else the mode is the number that counts
        eligible = build(Elsewhere, where)
        match kind.value:
            case "count":
                return rising(eligible, *sizes)
            case "total":
                each = build(Elsewhere, build(terms.Where, where, value, NOTHING))
                return times(rising(*sizes), each)
            case "pick":  # as an address: how likely a member is to be the one
                return rising(eligible, minus(build(Elsewhere, value)), within=TRUTH)
        typical = build(Elsewhere, build(Given, where, value))
        if kind.value == "mean":
            shifts = [unknown(eligible), *([minus(Name(population))] * counts_mode)]
            return plus(typical, rising(*shifts, within=Interval(0, 0)))
        narrowness = rising(minus(eligible))  # infinite over no members
        return plus(typical, narrowness if kind.value == "smallest" else minus(narrowness))

    def _needs_mode(self, population: Path, term: Term) -> bool:
        """Whether it is 0 for any member that is not in one of the modes that it names."""
        match term:
            case Name() if term.value[:-1] == population:
                element = self.root.find(term.value)
                if isinstance(element, spec.Variable) and element.kind in ("aux", "output"):
                    return self._needs_mode(population, self.of(population, element.value))
                return isinstance(element, spec.Mode)
            case terms.AllOf() | sympy.Mul():
                return any(self._needs_mode(population, part) for part in term.args)
            case terms.AnyOf():
                return all(self._needs_mode(population, part) for part in term.args)
        return False


def _drawn(distribution: str, parameters: list[Term]) -> Term:
    if distribution in _BY_THEIR_ENDS:
        return build(Elsewhere, *parameters)
    if distribution == "choice":
        half = len(parameters) // 2
        chances = unknown(*parameters[half:], within=Interval(0, 0))
        return plus(build(Elsewhere, *parameters[:half]), chances)
    signs, support = _DISTRIBUTIONS[distribution]
    pairs = list(zip(signs, parameters, strict=True))
    up = [parameter for sign, parameter in pairs if sign in "+?"]
    down = [minus(parameter) for sign, parameter in pairs if sign in "-?"]
    return rising(*up, *down, within=support)
