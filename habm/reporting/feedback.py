"""The feedback loops of a model, in a diagram and a table."""

from collections import Counter
from collections.abc import Iterator

from habm.feedback.cycles import Loops
from habm.reporting.document import (
    Block,
    Fold,
    Paragraph,
    Section,
    aside,
    code,
    counted,
    names,
    plain,
    series,
    strong,
    table,
)
from habm.reporting.gallery import Gallery
from habm.reporting.survey import Survey

_FEW = 12  # loops, which are shown without asking


def feedback(survey: Survey, gallery: Gallery) -> Section:
    return Section("Feedback loops", "loops", _blocks(survey, gallery))


def in_brief(loops: Loops) -> str:
    if loops.is_cut:
        return f"More than {loops.limit:,} loops"
    return f"{counted(len(loops), 'loop')}: {_kinds(loops)}" if loops else "No loop was found"


def _kinds(loops: Loops) -> str:
    counts = Counter(loop.polarity for loop in loops)
    return plain(series(f"{counts[kind]:,} {kind}" for kind in sorted(counts)))


def _blocks(survey: Survey, gallery: Gallery) -> Iterator[Block]:
    loops, kinds = survey.loops, _kinds(survey.loops)
    if loops.is_cut:
        yield Paragraph(
            (f"There are more than {loops.limit:,} loops. Of those listed: ", kinds, ".")
        )
    else:
        yield Paragraph(f"The model has {in_brief(loops)}." if loops else "No loop was found.")
    if loops.opaque:
        yield aside("No loop can be followed through the Python code of ", names(loops.opaque), ".")
    if loops:
        yield aside(
            "A reinforcing loop (R) amplifies a change, and a balancing loop (B) works against it. "
            "A varying loop (V) does either, according to the state."
        )
    yield from gallery.figure("causal-loops", "The causal loop diagram", "causal-loop")
    if loops:
        rows = [(strong(loop.label), loop.polarity, code(str(loop))) for loop in loops]
        listed = table(["Loop", "Kind", "Passes through"], rows)
        yield Fold(f"The loops ({len(loops):,})", [listed], is_open=len(loops) <= _FEW)
