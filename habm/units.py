"""Reads the text of a unit, such as ``"litre/minute"`` or ``"$/(person day)"``.

The grammar is read here, and pint is only asked what single words mean. So the text is never
evaluated, and a word that pint lacks becomes a dimension of its own.
"""

import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from attrs import evolve, field, frozen

LONGEST_TEXT = 200
HIGHEST_POWER = 100

Powers = Mapping[str, float]

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<word>[kMG]?[$€£¥₹]|[%‰]|°[CF]?|[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^()·×.]))"
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_DEGREES = re.compile(r"(?:\bdeg(?:rees?)?|°)[ _]?(C|F|K)(?:elsius|ahrenheit|elvin)?\b", re.I)
_NUMBERS = {
    "dimensionless": 1, "dmnl": 1, "unitless": 1, "fraction": 1, "ratio": 1, "probability": 1,
    "dozen": 12, "hundred": 1e2, "thousand": 1e3, "million": 1e6, "billion": 1e9,
}  # fmt: skip
_CURRENCIES = {
    "$": "$", "usd": "$", "dollar": "$", "€": "€", "eur": "€", "euro": "€", "£": "£", "gbp": "£",
    "¥": "¥", "jpy": "¥", "yen": "¥", "₹": "₹", "inr": "₹", "rupee": "₹",
}  # fmt: skip
_MULTIPLES = {"k": 1e3, "M": 1e6, "G": 1e9}
# Endings that differ between a singular and its plural, both without a last "s". A word that only
# happens to end so, as olive does, changes in the same way as its own plural.
_ENDINGS = {
    "people": "person", "children": "child", "men": "man", "mice": "mouse", "lice": "louse",
    "geese": "goose", "teeth": "tooth", "oxen": "ox", "ae": "a", "si": "se", "zze": "z", "zz": "z",
    "lve": "lf", "eave": "eaf", "oave": "oaf", "oove": "oof", "arve": "arf", "thieve": "thief",
    "live": "life", "knive": "knife", "wive": "wife", "indice": "index", "vertice": "vertex",
    "matrice": "matrix", "appendice": "appendix", "criteria": "criterion", "ova": "ovum",
    "phenomena": "phenomenon", "mitochondria": "mitochondrion", "bacteria": "bacterium",
    "strata": "stratum", "data": "datum", "media": "medium", "sera": "serum", "genera": "genus",
    "fungi": "fungus", "nuclei": "nucleus", "cacti": "cactus", "loci": "locus", "foci": "focus",
    "cocci": "coccus", "bacilli": "bacillus", "stimuli": "stimulus", "alumni": "alumnus",
    "axi": "ax", "taxi": "taxi",
}  # fmt: skip
_COUNTED = ("count", "cycle", "turn", "pc", "point", "hand", "link", "bus", "molecule", "particle")
_SHORT_PLURALS = ("hrs", "yrs", "lbs", "kgs", "kms")
# pint lets any prefix stand before any unit, and so reads "unit" as a micro-nit.
_PREFIXABLE = re.compile(
    r"(?:da|[pnuµμmcdhkMGTP]|[KMGT]i)"
    r"(?:[mgslLWJNVAKFHSCTMBtΩ]|mol|Wh|Ah|VA|Pa|Hz|eV|Bq|Gy|Sv|cal|bar|rad|ohm|yr"
    r"|(?:bit|byte|sec|ton|tonne)s?)|kgs|kms"
)


class UnreadableUnit(ValueError):
    """Text that is not a unit."""


def _combined(first: Powers, second: Powers, times: float) -> Powers:
    powers = {
        name: first.get(name, 0) + times * second.get(name, 0) for name in {**first, **second}
    }
    return {name: power for name, power in powers.items() if abs(power) > 1e-6}


@frozen(eq=False)
class Unit:
    """``scale`` times a product of base units.

    Physical dimensions are named as in pint (``[length]``), a currency by its sign, and anything
    that is counted by ``#`` and the stem of its word.
    """

    dimensions: Powers = field(factory=dict)
    scale: float = 1.0
    words: Powers = field(factory=dict)  # as the user wrote them
    zero: float | None = None  # in kelvin, of a temperature that need not be a difference

    def __mul__(self, other: "Unit") -> "Unit":
        return self._times(other, 1)

    def __truediv__(self, other: "Unit") -> "Unit":
        return self._times(other, -1)

    def __pow__(self, power: float) -> "Unit":
        return Unit()._times(self, power)

    def _times(self, other: "Unit", power: float) -> "Unit":
        """Raises `OverflowError` if the scale leaves the range of floats."""
        scale = self.scale * other.scale**power
        if not 0 < scale < math.inf:
            raise OverflowError("The scale of this unit is out of range.")
        dimensions = _combined(self.dimensions, other.dimensions, power)
        return Unit(dimensions, scale, _combined(self.words, other.words, power))

    @property
    def counted(self) -> Powers:
        """Its powers of things such as persons and widgets."""
        return {name: power for name, power in self.dimensions.items() if name[0] == "#"}

    def __str__(self) -> str:
        def product(sign: int) -> list[str]:
            powers = [(word, sign * power) for word, power in self.words.items()]
            return [w if p == 1 else f"{w}**{p:g}" for w, p in powers if p > 0]

        above, below = "*".join(product(1)) or "1", product(-1)
        if len(below) > 1:
            return f"{above}/({'*'.join(below)})"
        return "/".join([above, *below])


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Unit:
    """The unit that a text names. Raises `UnreadableUnit`, which gives the reason."""
    return _read(text, _word)


@functools.lru_cache(maxsize=4096)
def spelling(text: str) -> Unit:
    """Likewise, but with each word as a dimension of its own, which does not load pint."""
    return _read(text, lambda word: Unit({f"[{word}]": 1}, words={word: 1}))


def _read(text: str, word: Callable[[str], Unit]) -> Unit:
    if len(text) > LONGEST_TEXT:
        raise UnreadableUnit(f"it is longer than {LONGEST_TEXT} characters")
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda raised: "^" + raised[0].translate(_RAISED), text)
    text = _DEGREES.sub(lambda degrees: "deg" + degrees[1].upper(), text).strip()
    if text == "-":
        return Unit()
    reader = _Reader(text, word)
    try:
        unit = reader.quotient()
    except (OverflowError, ZeroDivisionError):
        raise UnreadableUnit("its scale is zero or out of range") from None
    if reader.tokens:
        raise reader.stuck()
    return unit


class _Reader:
    """Words that stand side by side bind more tightly than ``/``, so J/kg K is J/(kg*K)."""

    def __init__(self, text: str, word: Callable[[str], Unit]) -> None:
        self.word = word
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(text):
            if not (token := _TOKEN.match(text, position)):
                raise UnreadableUnit(f"{text[position:].lstrip()[0]!r} has no meaning in a unit")
            sort = str(token.lastgroup)
            self.tokens.append(("sign", "/") if token[sort] == "per" else (sort, token[sort]))
            position = token.end()

    def stuck(self) -> UnreadableUnit:
        return UnreadableUnit(
            f"{self.tokens[0][1]!r} is out of place" if self.tokens else "it ends too soon"
        )

    def comes(self, *texts: str) -> bool:
        return bool(self.tokens) and self.tokens[0][1] in texts

    def take(self, *texts: str) -> str:
        return self.tokens.pop(0)[1] if self.comes(*texts) else ""

    def quotient(self) -> Unit:
        unit = Unit() if self.comes("/") else self.phrase()
        while sign := self.take("*", "×", "/"):
            unit = unit / self.phrase() if sign == "/" else unit * self.phrase()
        return unit

    def phrase(self) -> Unit:
        unit = self.power()
        while self.tokens and not self.comes("*", "×", "/", ")"):
            self.take("-", "·", ".")
            unit *= self.power()
        return unit

    def power(self) -> Unit:
        if word := self.take("square", "cubic"):
            if not self.tokens or self.tokens[0][0] != "word":
                return self.word(word)
            return self.atom() ** (2 if word == "square" else 3)
        unit = self.atom()
        if word := self.take("squared", "cubed"):
            return unit ** (2 if word == "squared" else 3)
        is_negative = self.comes("-") and [sort for sort, _ in self.tokens[1:2]] == ["number"]
        if not self.take("**", "^") and not is_negative:  # as in m s-1
            return unit
        power = self.number()
        if abs(power) > HIGHEST_POWER:
            raise UnreadableUnit(f"it has a power above {HIGHEST_POWER}")
        return unit**power

    def number(self) -> float:
        if self.take("("):
            value = self.number()
            value /= self.number() if self.take("/") else 1
            if not self.take(")"):
                raise self.stuck()
            return value
        sign = self.take("-", "+")
        if not self.tokens or self.tokens[0][0] != "number":
            raise self.stuck()
        return float(sign + self.tokens.pop(0)[1])

    def atom(self) -> Unit:
        if self.take("("):
            unit = self.quotient()
            if not self.take(")"):
                raise self.stuck()
            return unit
        if not self.tokens or self.tokens[0][0] == "sign":
            raise self.stuck()
        sort, text = self.tokens.pop(0)
        if sort == "word":
            return self.word(text)
        return Unit() if float(text) == 1 else Unit() * Unit({}, float(text), {text: 1})


@functools.lru_cache(maxsize=4096)
def _word(word: str) -> Unit:
    return evolve(_meaning(word), words={word: 1})


def _meaning(word: str) -> Unit:
    lower = word.lower()
    plain = lower.removesuffix("s")
    if number := _NUMBERS.get(lower) or _NUMBERS.get(plain):
        return Unit(scale=number)
    if plain == "quarter":  # to pint it is a weight
        return Unit({"[time]": 1}, 3 * _word("month").scale)
    if plain in _CURRENCIES:
        return Unit({_CURRENCIES[plain]: 1})
    if word[0] in _MULTIPLES and lower[1:] in _CURRENCIES:
        return Unit({_CURRENCIES[lower[1:]]: 1}, _MULTIPLES[word[0]])
    # Symbols differ by case, as Mm and mm do, but Day is day.
    if unit := _physical(word) or (word.istitle() and len(word) > 2 and _physical(lower)):
        return unit
    if word[-1] in "234" and (unit := _physical(word[:-1])):
        return unit ** int(word[-1])
    if len(word) > 3 and (unit := _physical(lower, may_be_short=False)):
        return unit
    return Unit({f"#{_stem(lower)}": 1})


def _stem(word: str) -> str:
    """A singular and its plural need only come to the same: city and cities to "citi"."""
    stem = word.removesuffix("s")
    if ending := max(filter(stem.endswith, _ENDINGS), key=len, default=""):
        stem = stem.removesuffix(ending) + _ENDINGS[ending]
    return re.sub("y$", "i", stem.rstrip("es")) or word


def _physical(word: str, may_be_short: bool = True) -> Unit | None:
    registry = _registry()
    for prefix, name, suffix in registry.parse_unit_name(word):
        is_short = bool(prefix) and not word.startswith(prefix)
        if is_short and not (may_be_short and _PREFIXABLE.fullmatch(word)):
            continue
        if word in _COUNTED or word.removesuffix("s") in _COUNTED:
            continue
        if suffix and len(word) < 4 and word not in _SHORT_PLURALS:  # a bus is not bushels
            continue
        try:
            base = registry.Quantity(1.0, prefix + name).to_root_units()
            origin = registry.Quantity(0.0, prefix + name).to_root_units().magnitude
        except (ArithmeticError, TypeError, ValueError):  # a prefix before degC
            continue
        dimensions = {key: float(power) for key, power in base.dimensionality.items()}
        is_level = dimensions == {"[temperature]": 1} and not name.startswith("delta_")
        if (origin and not is_level) or not base.magnitude > 0:  # logarithmic, as dB is
            return Unit({f"[{name}]": 1})
        return Unit(dimensions, float(base.magnitude - origin), zero=origin if is_level else None)
    return None


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
