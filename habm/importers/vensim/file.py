"""Splits a .mdl file into its equations, macros and settings."""

import re
from collections.abc import Iterator

from attrs import define, evolve, field

from habm.formalism.errors import Location, ModelError
from habm.importers.equations.syntax import Call, Name
from habm.importers.vensim.grammar import Equation, Subscripts, parse

_SKETCH = re.compile(r"\\{1,3}---///")
_BLANK = re.compile(r"(?:\s+|\{[^{}]*\})*+")
# In an equation, ~ and | may stand within a quoted name, a text or a comment.
_EQUATION = re.compile(
    r"""(?:"(?:\\.|[^"\\]){0,2000}+"|[(,:]\s*+'[^'\n]{0,2000}+'|\{[^{}]*+\}|[^~|])*+""", re.DOTALL
)
_MACRO = re.compile(r":MACRO:([^()]*+\([^()]*+\))|:END OF MACRO:", re.IGNORECASE)
_REALITY_CHECK = re.compile(r":(THE CONDITION|TEST INPUT):", re.IGNORECASE)
_CONTINUED = re.compile(r"\\\n[ \t]*")


@define
class Section:
    """The model itself, or one macro."""

    heading: Call | None = None
    equations: list[Equation] = field(factory=list)


@define
class File:
    main: Section = field(factory=Section)
    macros: dict[str, Section] = field(factory=dict)
    ranges: list[Subscripts] = field(factory=list)
    settings: list[tuple[str, str]] = field(factory=list)  # the numbered lines after the sketch

    def setting(self, number: int) -> list[str]:
        return [value.strip() for key, value in self.settings if key == str(number)]


def split(text: str, name: str) -> File:
    text, sketch = [*_SKETCH.split(text, maxsplit=1), ""][:2]
    file = File(settings=re.findall(r"(?m)^(\d+):(.*)", sketch.rpartition("///---\\\\\\")[2]))
    section = file.main
    for equation, notes, location in _entries(text, name):
        if macro := _MACRO.fullmatch(equation):
            if (macro[1] is None) is (section is file.main):
                raise ModelError("Each :MACRO: needs one :END OF MACRO: after it.", location)
            section = _macro(macro[1], file, location) if macro[1] else file.main
        elif equation and not equation.startswith("**") and not _REALITY_CHECK.search(equation):
            found = parse(equation, location)
            if isinstance(found, Subscripts):
                file.ranges.append(found)
            else:
                unit, doc = (" ".join(note.split()) for note in [*notes.split("~"), "", ""][1:3])
                unit = unit.partition("[")[0].strip()  # the rest is the range of its slider
                section.equations.append(evolve(found, unit=unit or None, doc=doc or None))
    if section is not file.main:
        raise ModelError("The last macro has no :END OF MACRO:.", location)
    return file


def _entries(text: str, name: str) -> Iterator[tuple[str, str, Location]]:
    """Each equation, with all that follows it up to its bar."""
    position, counted, line = 0, 0, 1
    while (position := _end(_BLANK, text, position)) < len(text):
        line, counted = line + text.count("\n", counted, position), position
        location = Location(name, line)
        if macro := _MACRO.match(text, position):
            yield _CONTINUED.sub("", macro[0]), "", location
            position = macro.end()
            continue
        is_group = text.startswith("**", position)
        middle = position + 2 if is_group else _end(_EQUATION, text, position)
        if (end := text.find("|", middle)) < 0:
            raise ModelError(
                f"The equation that begins {text[position:middle][:40].strip()!r} does not end "
                "with '|'. The file is cut short, or is not a Vensim model.",
                location,
            )
        equation, notes = (
            _CONTINUED.sub("", part) for part in (text[position:middle], text[middle:end])
        )
        yield equation, notes, location
        position = end + 1


def _end(pattern: re.Pattern[str], text: str, position: int) -> int:
    found = pattern.match(text, position)
    return found.end() if found else position


def _macro(heading: str, file: File, location: Location) -> Section:
    found = parse(f"macro = {heading}", location)
    call = found.right if isinstance(found, Equation) else None
    if not isinstance(call, Call) or not all(isinstance(each, Name) for each in call.arguments):
        raise ModelError("A macro must begin as in :MACRO: NAME(first, second).", location)
    file.macros[call.function.key] = Section(call)
    return file.macros[call.function.key]
