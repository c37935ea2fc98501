"""`report`, and the report that it gives."""

import html
import math
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Unpack

from habm import __version__
from habm.diagrams.modules import METHODS
from habm.experiments import Results
from habm.files import AnyPath, format_of, replacing, require_writable
from habm.formalism.entity import Model
from habm.formalism.errors import suggestion
from habm.reporting import frames, stages
from habm.reporting.confidence import Confidence
from habm.reporting.designs import SINGLE, design_of, methods_of
from habm.reporting.document import (
    Block,
    Document,
    Facts,
    Items,
    Question,
    Section,
    Text,
    aside,
    code,
    facts,
    joined,
    lines,
    link,
    names,
    plain,
    prose,
    tag,
    walk,
)
from habm.reporting.entities import entities
from habm.reporting.feedback import feedback
from habm.reporting.gallery import Gallery
from habm.reporting.linkages import linkages
from habm.reporting.markdown import markdown
from habm.reporting.odd import odd
from habm.reporting.overview import overview
from habm.reporting.results import OneRun, settings_in_words
from habm.reporting.stress import stress
from habm.reporting.survey import PHRASES, Survey
from habm.simulation.options import Options, Settings, require_number

FORMATS = ("html", "md")
EFFORT = 4.0
SEED = 0  # fixed, so that a report stays the same until the model changes


def report(
    model: Model,
    path: AnyPath | None = None,
    *,
    run: bool = False,
    until: float | None = None,
    patterns: bool | Results | None = None,
    effort: float = EFFORT,
    **options: Unpack[Settings],
) -> "Report":
    """The conceptual model as a document. Given a path, it is saved there, as HTML or Markdown.

    Options:
        run: whether to add the results and the replay of one run. That takes ``until`` and the
            options of `simulate`; ``record=`` chooses the plots, and the seed is 0 by default.
        patterns: whether to run the experiment that judges the model's patterns; by default, if
            there is a run. Or the results of such an experiment.
        effort: the work that `verify` may do, in units of about a second; 0 for none.
    """
    if path is not None:
        format_of(path, FORMATS, "a report")
        require_writable(path)
    effort = require_number("effort", effort, "a number, 0 or more", lambda x: 0 <= x <= math.inf)
    _check_options(run, until, patterns, options)
    survey = Survey(model)
    if isinstance(patterns, Results) and patterns.model_name != survey.name:
        raise ValueError(f"patterns= has results of {patterns.model_name}, not of {survey.name}.")
    if options.get("seed") is None:
        options["seed"] = SEED
    made = Report(survey, until, options, run, run if patterns is None else patterns, effort)
    if path is not None:
        made.save(path)
    return made


def _check_options(run: object, until: float | None, patterns: object, options: Settings) -> None:
    if not isinstance(run, bool):
        raise TypeError("run= takes True or False. The report makes its own run: give it the seed.")
    if not isinstance(patterns, bool | Results | None):
        raise TypeError(
            "patterns= takes True, False or the results of an experiment. The patterns themselves "
            "are stated with habm.annotate."
        )
    known = [name for name in Settings.__annotations__ if name != "log"]
    for name, value in {"until": until, **options}.items():
        if name not in (*known, "until"):
            advice = suggestion(name, [*known, "run", "until", "patterns", "effort"])
            raise TypeError(f"A report has no option '{name}'. {advice}")
        if value is not None and name != "seed" and not run:
            raise ValueError(f"{name}= is for the report's run, so it needs run=True.")


class Report:
    """What `report` returns. A notebook shows it."""

    def __init__(
        self,
        survey: Survey,
        until: float | None,
        options: Settings,
        has_run: bool,
        patterns: bool | Results,
        effort: float,
    ) -> None:
        seed = Options(seed=options["seed"]).seed
        run = frames.observed(survey, until, options) if has_run else None
        self._survey, self._design, gallery = survey, design_of(survey), Gallery(survey)
        self._one_run = OneRun(survey, gallery, run, options) if run else None
        self._confidence = confidence = Confidence(survey, effort, patterns, seed)
        self._concept = [
            overview(survey, gallery, has_run),
            stages.problem(survey),
            stages.choice(survey, self._design),
            stages.modules(survey, gallery),
            linkages(survey),
            confidence.section(),
            feedback(survey, gallery),
        ]
        self._details = [entities(survey, gallery)]
        self._appendices = [
            odd(survey, run),
            stress(survey, confidence, run, settings_in_words(options)),
        ]

    def __repr__(self) -> str:
        return f"<report on {self._survey.name}>"

    @property
    def design(self) -> str:
        """The hybrid design that the model appears to be, or "single method"."""
        return self._design.name

    @property
    def questions(self) -> list[str]:
        """What the modeller has yet to state."""
        return [plain(question.text) for _, question in self._questions]

    @cached_property
    def _questions(self) -> list[tuple[Section, Question]]:
        sections = *self._concept, *self._details
        return [(s, block) for s in sections for block in walk([s]) if isinstance(block, Question)]

    @cached_property
    def html(self) -> str:
        from habm.reporting.pages import page

        return page(self._document(is_live=True))

    def _repr_html_(self) -> str:
        # Within a frame of its own, the page's style and the notebook's leave each other alone.
        page = self.html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return f'<iframe srcdoc="{html.escape(page)}" style="width:100%;height:80vh"></iframe>'

    def save(self, path: AnyPath) -> list[Path]:
        """Write one HTML file, or Markdown with its pictures beside it, and give their paths."""
        target = Path(path)
        if format_of(path, FORMATS, "a report") == "html":
            files = {target: self.html}
        else:
            text, pictures = markdown(self._document(is_live=False), target.stem)
            files = {target: text} | {target.with_name(n): svg for n, svg in pictures.items()}
        with ExitStack() as stack:  # none takes its place until all are written
            for file, content in files.items():
                stack.enter_context(replacing(file)).write_bytes(content.encode())
        return list(files)

    def _document(self, is_live: bool) -> Document:
        survey = self._survey
        results = [self._one_run.section(is_live)] if self._one_run else []
        return Document(
            title=survey.about.title or survey.name,
            lead=prose(survey.root.kind.doc),
            summary=self._summary(),
            sections=[*self._concept, *results, *self._details, *self._open(), *self._appendices],
            colophon=f"Derived from the specification of {survey.name} by habm {__version__}.",
        )

    def _summary(self) -> Facts:
        survey, confidence = self._survey, self._confidence
        design, count = survey.about.design or self._design.name, len(self._questions)
        methods = (tag(METHODS[method], method) for method in methods_of(survey))
        return facts([
            ("Methods", joined(methods, " ")),
            ("Design", link(design.capitalize(), "stage-2" if design == SINGLE else "design")),
            ("Checks", link(confidence.checks_in_brief(), "checks")),
            ("Patterns", link(confidence.patterns_in_brief(), "patterns")),
            ("Open questions", link(f"{count:,}", "questions") if count else "None"),
            ("Set for this report", names(PHRASES.values(survey.root.values))),
        ])  # fmt: skip

    def _open(self) -> list[Section]:
        items: list[Text] = [
            lines(question.text, link(section.label or section.title, section.anchor))
            for section, question in self._questions
        ]
        how = "The model cannot answer these. The modeller can, with ", code("habm.annotate"), "."
        more = link("ODD", "odd"), " and ", link("STRESS", "stress"), " mark what else they ask."
        blocks: list[Block] = [aside(*how), Items(items), aside(*more)]
        return [Section("Open questions", "questions", blocks)] if items else []
