"""The STRESS checklist, filled in from the model as far as it can be."""

from habm import __version__
from habm.formalism import terms
from habm.reporting import stages
from habm.reporting.confidence import Confidence
from habm.reporting.document import (
    Section,
    Text,
    aside,
    counted,
    joined,
    lines,
    link,
    series,
    strong,
    table,
    tag,
)
from habm.reporting.entities import parameters, unsourced
from habm.reporting.linkages import advance
from habm.reporting.standards import SCHEDULE, answer, sentence, using
from habm.reporting.survey import Survey
from habm.reporting.vocabulary import STRESS_ITEMS
from habm.simulation.run import Run


def stress(survey: Survey, confidence: Confidence, run: Run | None, settings: Text) -> Section:
    about = survey.about
    stated: dict[str, Text] = {
        "purpose": about.problem and link("The problem", "stage-1"),
        "outputs": lines(*stages.outcomes(survey)),
        "aims of experiments": lines(*about.objectives),
        "assumptions": series(
            link(counted(count, noun), f"{noun}s")
            for noun in ("assumption", "simplification")
            if (count := len(stages.gathered(survey, f"{noun}s")))
        ),
    }
    derived = _checklist(survey, confidence, run, settings)
    sections: dict[str, list[tuple[Text, ...]]] = {}
    for item, (section, question) in STRESS_ITEMS.items():
        known = stated.get(item) or derived.get(item, "")
        status, told = answer(question, about.stress.get(item, ""), known)
        if item == "data sources" and unsourced(survey) and item not in about.stress:
            status = tag("open", "open")
        elif stated.get(item) or (item == "data sources" and known):
            status = tag("stated", "good")
        sections.setdefault(section, []).append((strong(item.capitalize()), status, told))
    rows = [
        (section if number == 0 else "", *row)
        for section, items in sections.items()
        for number, row in enumerate(items)
    ]
    note = aside("What the STRESS guidelines (Monks et al. 2019) ask a simulation study to report.")
    checklist = table(["Section", "Item", "Status", "In this model"], rows)
    return Section("STRESS checklist", "stress", [note, checklist], "Appendix B")


def _checklist(
    survey: Survey, confidence: Confidence, run: Run | None, settings: Text
) -> dict[str, Text]:
    values, lacking = len(list(parameters(survey))), len(unsourced(survey))
    count, whole = counted(values, "parameter"), link("the entities", "entities")
    outputs = [variable.name for variable in survey.root.kind.variables_of("output")]
    python = sentence("Python code runs in", survey.actions + using(survey, terms.Call))
    moving = [module.place for module in survey.contents if module.method == "SD"]
    steps = dict.fromkeys(advance(survey.clocks[place]) for place in moving)
    experiment = confidence.experiment_in_words()
    single = f"One run is shown, with the seed {run.seed}." if run else ""
    return {
        "outputs": sentence("The declared outputs are", outputs),
        "overview diagram": joined(
            [link("The modules", "step-3-1"), link("loops", "loops")], " and "
        ),
        "base logic": series([link("Stage 3", "stage-3"), link("stage 4", "stage-4"), whole]),
        "algorithms": python or "The model has no code of its own: it is all equations and rules.",
        "components": series(link(kind.title, kind.anchor) for kind in survey.kinds),
        "data sources": f"Sources are given for {values - lacking:,} of {count}." * bool(values),
        "input parameters": (f"{count}, listed with ", whole) if values else "",
        "initialisation": ("The initial values are listed with ", whole, "."),
        "run length": survey.span(run),
        "estimation": lines(single, ("Patterns: ", experiment, ".") if experiment else ""),
        "software": f"habm {__version__}, in Python",
        "random sampling": "Each entity has its own SplitMix64 stream, made from the seed and its "
        "place in the model, so scenarios share random numbers.",
        "execution": lines(SCHEDULE, *(f"Stocks: {s[0].lower()}{s[1:]}." for s in steps), settings),
    }
