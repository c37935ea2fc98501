"""A first look at a model, for a reader who has only a minute."""

from collections import Counter

from habm.formalism import specification as spec
from habm.reporting import feedback, stages
from habm.reporting.chance import chance_in
from habm.reporting.contents import is_inner
from habm.reporting.document import Block, Section, Text, counted, facts, link, series
from habm.reporting.gallery import Gallery
from habm.reporting.survey import Survey


def overview(survey: Survey, gallery: Gallery, has_run: bool) -> Section:
    modules = [
        link(stages.title_of(survey, group), f"module-{number}")
        for number, group in enumerate(survey.groups, 1)
    ]
    rows: list[tuple[str, Text]] = [
        ("Modules" if modules[1:] else "Module", series(modules)),
        ("Made of", series(counted(count, noun) for noun, count in _census(survey).items())),
        ("Time", survey.span().rstrip(".")),
        ("Chance", _chance(survey)),
        ("Feedback", link(feedback.in_brief(survey.loops), "loops")),
        ("Results", link("One run, and its plots", "results") if has_run else ""),
    ]
    blocks: list[Block] = [facts(rows)]
    if not survey.about.problem:  # with no words to begin with, a picture says most
        blocks += gallery.figure("whole", "The model as a whole", "habm", ())
    return Section("At a glance", "overview", blocks)


def _census(survey: Survey) -> Counter[str]:
    """What the modeller wrote, so the parts of a block count as one."""
    found = Counter(dict.fromkeys(("stock", "flow", "mode", "rule", "ready-made part"), 0))
    for kind in survey.kinds:
        for name, element in kind.specification.elements.items():
            if not is_inner(kind.specification, name):
                found["stock"] += isinstance(element, spec.Variable) and element.kind == "stock"
                found["flow"] += isinstance(element, spec.Flow)
                found["mode"] += isinstance(element, spec.Mode) and element.declared
                found["rule"] += isinstance(element, spec.Edge)
        found["ready-made part"] += len(stages.ready_made(kind.specification))
    return +found


def _chance(survey: Survey) -> str:
    certain, possible = chance_in(survey)
    if certain:
        return "Runs may differ from seed to seed"
    return "None, unless in its Python code or its graphs" if possible else "None"
