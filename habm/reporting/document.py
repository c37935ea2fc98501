"""What a report says, with nothing yet decided about HTML or Markdown.

Every string in it is plain text. Only the two writers know markup, so only they have to escape.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, TypeAlias

from attrs import field, frozen

from habm.phrasing.notation import visible

MOST_ROWS = 500  # of a table or a list
MOST_NAMES = 12  # in a sentence

Tone = Literal["good", "bad", "open", "plain", "SD", "ABM", "DES", "executive"]


def _one_line(text: str) -> str:
    return visible(text.replace("\n", " "))


@frozen
class Span:
    text: str = field(converter=_one_line)
    style: Literal["plain", "code", "strong", "faint", "tag", "break"] = "plain"
    anchor: str = ""  # of the place in the report that it leads to
    tone: Tone = "plain"


Text: TypeAlias = "str | Span | Iterable[Text]"

BREAK = Span("", "break")


def spans(text: Text) -> tuple[Span, ...]:
    if isinstance(text, str):
        text = Span(text)
    if isinstance(text, Span):
        return (text,) if text.text or text is BREAK else ()
    return tuple(span for part in text for span in spans(part))


def plain(text: Text) -> str:
    return "".join(span.text for span in spans(text))


def code(text: str) -> Span:
    return Span(text, "code")


def strong(text: str) -> Span:
    return Span(text, "strong")


def faint(text: str) -> Span:
    return Span(text, "faint")


def tag(text: str, tone: Tone = "plain") -> Span:
    return Span(text, "tag", tone=tone)


def link(text: str, anchor: str) -> Span:
    return Span(text, anchor=anchor)


def joined(parts: Iterable[Text], separator: Text = ", ") -> tuple[Span, ...]:
    """Empty parts are passed over."""
    found = [part for part in map(spans, parts) if part]
    return spans([(separator, part) if n else part for n, part in enumerate(found)])


def lines(*parts: Text) -> tuple[Span, ...]:
    return joined(parts, BREAK)


def series(parts: Iterable[Text], most: int = MOST_NAMES) -> tuple[Span, ...]:
    """As in "a, b and c"."""
    found = list(parts)
    if len(found) > most + 1:
        found[most:] = [f"{len(found) - most:,} more"]
    return joined([joined(found[:-1]), found[-1:]], " and ")


def names(found: Iterable[str], most: int = MOST_NAMES) -> tuple[Span, ...]:
    return series(map(code, dict.fromkeys(found)), most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _capped(rows: Iterable[Text]) -> list[tuple[Span, ...]]:
    found = [row for row in map(spans, rows) if row]
    rest = [spans(faint(f"And {len(found) - MOST_ROWS:,} more."))] * (len(found) > MOST_ROWS)
    return found[:MOST_ROWS] + rest


@frozen
class Paragraph:
    text: tuple[Span, ...] = field(converter=spans)
    is_aside: bool = False  # it explains the report, and not the model


@frozen
class Items:
    items: list[tuple[Span, ...]] = field(converter=_capped)


@frozen
class Facts:
    """Labels and their values."""

    rows: list[tuple[str, tuple[Span, ...]]]


@frozen
class Table:
    headings: list[str]
    rows: list[list[tuple[Span, ...]]]
    left_out: int


@frozen
class Listing:
    text: str


@frozen
class Question:
    """What has not been stated, and the keyword of `annotate` that would answer it."""

    text: tuple[Span, ...] = field(converter=spans)
    keyword: str


@frozen
class Figure:
    name: str  # of its anchor and its file
    caption: str = field(converter=visible)
    svg: str
    doors: dict[str, str] = field(factory=dict)  # from a component's name to its diagram's anchor


@frozen
class Plot:
    figure: Figure
    legend: list[tuple[str, str]]  # names and colours
    extent: tuple[float, float]  # the axes' left edge and width, as shares of the picture's width


@frozen
class Replay:
    diagrams: list[Figure]
    plots: list[Plot]
    frames: dict[str, object]  # for the page's script
    start: float
    end: float
    unit: str = field(converter=visible)


@frozen
class Fold:
    """Details that a page shows when asked."""

    title: str
    blocks: Sequence[Block]
    is_open: bool = False


def _all(blocks: Iterable[Block]) -> list[Block]:
    return list(blocks)


@frozen
class Section:
    title: str = field(converter=visible)
    anchor: str
    blocks: list[Block] = field(converter=_all)
    label: str = ""  # such as "Stage 1"


Block: TypeAlias = (
    Paragraph | Items | Facts | Table | Listing | Question | Figure | Replay | Fold | Section
)


@frozen
class Document:
    title: str = field(converter=visible)
    lead: list[Block]
    summary: Facts
    sections: list[Section]
    colophon: str = field(converter=visible)


def prose(text: str | None) -> list[Block]:
    """The user's text, in which an empty line begins a paragraph."""
    parts = (" ".join(part.split()) for part in re.split(r"\n\s*\n", text or ""))
    return [Paragraph(part) for part in parts if part]


def aside(*text: Text) -> Paragraph:
    return Paragraph(text, is_aside=True)


def facts(rows: Iterable[tuple[str, Text]]) -> Facts:
    """Those with no value are left out."""
    return Facts([(label, found) for label, text in rows if (found := spans(text))])


def table(headings: Sequence[str], rows: Iterable[Sequence[Text]]) -> Table:
    """Columns with nothing in them are left out."""
    cells = [[spans(cell) for cell in row] for row in rows]
    used = [n for n in range(len(headings)) if any(row[n] for row in cells[:MOST_ROWS])]
    kept = [[row[n] for n in used] for row in cells[:MOST_ROWS]]
    return Table([headings[n] for n in used], kept, len(cells) - len(kept))


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section | Fold):
            yield from walk(block.blocks)
