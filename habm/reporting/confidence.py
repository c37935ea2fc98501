"""The grounds for trusting a model: what its checks find, and the patterns that it meets."""

import importlib.util
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from habm.experiments import Results, experiment
from habm.experiments.patterns import Validation
from habm.formalism.entity import Model
from habm.reporting.annotations import about
from habm.reporting.document import (
    Block,
    Fold,
    Paragraph,
    Question,
    Section,
    Text,
    Tone,
    aside,
    code,
    counted,
    faint,
    joined,
    lines,
    names,
    prose,
    table,
    tag,
)
from habm.reporting.survey import Survey
from habm.verification import verify
from habm.verification.budgets import OUT_OF_WORK
from habm.verification.findings import GRAVEST_FIRST, Finding, listed

REPLICATIONS = 20  # for patterns, unless their experiment says

_CHECKS = {
    "units": "Do the units agree?",
    "interface": "Do the parts fit together?",
    "undefined": "Does every formula have a value wherever it is used?",
    "overlap": "Is it clear which of two rules goes first?",
    "instant_loop": "Does time always move on?",
    "reset_breaks_invariant": "Does every rule keep to the stated limits?",
    "invariant_escape": "Does every flow keep to the stated limits?",
    "range": "Do the values stay in their ranges?",
    "dead_edge": "Can every rule apply?",
    "unreachable_mode": "Can every mode be reached?",
}
_STATUSES: dict[str, tuple[str, Tone]] = {
    "ok": ("passed", "good"),
    "fault": ("fault", "bad"),
    "unknown": ("undecided", "open"),
    "note": ("note", "plain"),
}


def pattern_experiment(
    model: Model, seed: int | None, progress: Callable[[int, int], None] | None = None
) -> Results | None:
    """The one that the modeller has stated. None if there is no pattern to test."""
    stated = about(model if isinstance(model, type) else type(model))
    if not any(stated.patterns.values()):
        return None
    usual: dict[str, Any] = {"seed": seed, "replications": REPLICATIONS, "progress": progress}
    return experiment(model, **{**usual, **stated.experiment})


class Confidence:
    def __init__(self, survey: Survey, effort: float, patterns: bool | Results, seed: int) -> None:
        self.survey = survey
        self.findings: list[Finding] = []
        self.why_unchecked = ""
        if not effort:
            self.why_unchecked = "The checks were left out of this report."
        elif not importlib.util.find_spec("z3"):
            self.why_unchecked = "The checks need the extra habm[verify], which is not installed."
        else:  # a limit on time would make the findings depend on the machine
            self.findings = verify(survey.model, time_limit=math.inf, effort=effort).findings
        tests = {name: test for name, test in survey.about.patterns.items() if test}
        self.results = patterns if isinstance(patterns, Results) else None
        if patterns is True:
            self.results = pattern_experiment(survey.model, seed)
        self.validation = Validation(())
        if tests and self.results is not None:
            self.validation = self.results.check(tests)

    def section(self) -> Section:
        ask = Question("Who has challenged the model, and what was it compared with?", "validation")
        parts = [
            Section("Checks of the specification", "checks", self._checks()),
            Section("Patterns", "patterns", self._patterns()),
            Section("Other validation", "validation", prose(self.survey.about.validation) or [ask]),
        ]
        return Section("Building confidence", "confidence", parts)

    def checks_in_brief(self) -> str:
        if self.why_unchecked:
            return "Not made"
        counts = Counter(finding.status for finding in self.findings)
        faults = counted(counts["fault"], "fault") if counts["fault"] else "No fault found"
        return faults + f", {counts['unknown']:,} undecided" * bool(counts["unknown"])

    def patterns_in_brief(self) -> str:
        stated, judged = len(self.survey.about.patterns), self.validation.patterns
        untested = f"{stated - len(judged):,} not tested" * (stated > len(judged))
        met = f"{sum(p.met for p in judged):,} of {len(judged):,} met" * bool(judged)
        return ", ".join(filter(None, (met, untested)))

    def _checks(self) -> Iterator[Block]:
        if self.why_unchecked:
            yield Paragraph(self.why_unchecked)
            return
        yield aside(
            "These ask whether the model is sound in itself, and not whether it is true to life. "
            "A check passes only with a proof, and a fault comes with evidence."
        )
        found = {finding.check for finding in self.findings}
        checks = [check for check in (*_CHECKS, *sorted(found - set(_CHECKS))) if check in found]
        rows = [(_CHECKS.get(check, check), self._verdict(check), code(check)) for check in checks]
        yield table(["Question", "Answer", "Check"], rows)
        told = [finding for finding in self.findings if finding.status != "ok"]
        if any(OUT_OF_WORK in finding.message for finding in told):
            yield Paragraph((
                "The checks used up the work that a report gives them, so some are undecided. ",
                code("habm check"), " goes further.",
            ))  # fmt: skip
        if faults := [finding for finding in told if finding.status == "fault"]:
            yield Fold(f"Faults ({len(faults):,})", [self._table(faults)], is_open=True)
        if rest := [finding for finding in told if finding.status != "fault"]:
            title = f"Undecided points and notes ({len(rest):,})"
            yield Fold(title, [self._table(rest)])

    def _verdict(self, check: str) -> Text:
        statuses = {finding.status for finding in self.findings if finding.check == check}
        return joined((tag(*_STATUSES[s]) for s in GRAVEST_FIRST if s in statuses), " ")

    def _table(self, findings: list[Finding]) -> Block:
        rows = []
        for finding in findings:
            file = re.split(r"[/\\]", finding.location.file)[-1]
            is_shown = finding.counterexample and finding.status != "unknown"  # else it is a guess
            told = lines(
                self.survey.without_folders(finding.message),
                ("At ", code(listed(finding.counterexample))) if is_shown else "",
                faint("" if OUT_OF_WORK in finding.message else finding.remedy),
            )
            rows.append((tag(*_STATUSES[finding.status]), told, f"{file}:{finding.location.line}"))
        return table(["Status", "Finding", "Where"], rows)

    def _patterns(self) -> Iterator[Block]:
        stated = self.survey.about.patterns
        if not stated:
            yield Question("Which patterns of the real system should it reproduce?", "patterns")
            return
        yield aside("A model earns trust by reproducing what is seen in the real system.")
        judged = {pattern.name: pattern for pattern in self.validation}
        rows: list[tuple[Text, Text]] = []
        for name, test in stated.items():
            if pattern := judged.get(name):
                verdict = tag("met", "good") if pattern.met else tag("missed", "bad")
                rows.append((lines(name, *map(faint, pattern.evidence.splitlines())), verdict))
            else:
                rows.append((name, tag("not tested" if test else "has no test", "open")))
        yield table(["Pattern", "Verdict"], rows)
        if judged:
            yield Paragraph(("They were judged by ", self.experiment_in_words(), "."))
        elif any(stated.values()):
            yield aside(
                "A report made with ", code("--run"), " runs the experiment that tests them."
            )

    def experiment_in_words(self) -> Text:
        """Empty if there was none."""
        if self.results is None:
            return ""
        results = self.results
        varied = (" of ", names(results._design.levels)) if results._design.levels else ""
        return (
            counted(results.replications, "replication"), " in ",
            counted(len(results._design), "scenario"), varied,
            f", with the seed {results.seed} and {100 * results.confidence:.10g}% intervals",
        )  # fmt: skip
