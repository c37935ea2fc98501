"""The results of one run: its outcomes, its replay and plots, and how often each rule applied."""

from collections.abc import Iterator

from habm.formalism import specification as spec
from habm.formalism.terms import Path
from habm.reporting import frames
from habm.reporting.document import (
    Block,
    Figure,
    Fold,
    Items,
    Paragraph,
    Replay,
    Section,
    Text,
    aside,
    code,
    counted,
    lines,
    names,
    strong,
    table,
)
from habm.reporting.gallery import Gallery
from habm.reporting.survey import Survey
from habm.simulation.history import MemberSeries
from habm.simulation.options import Settings
from habm.simulation.run import Run

MOST_DIAGRAMS = 16

_LEGIBLE = 1250  # pixels, across or down
_VIEWS = {
    "habm": "parts", "process": "process", "stock-flow": "stocks", "statechart": "rules",
}  # fmt: skip
_TOLD_OPTIONS = ("method", "step", "rtol", "atol", "dt")


def settings_in_words(options: Settings) -> Text:
    given = [
        f"{name}={value}" for name, value in options.items() if name in _TOLD_OPTIONS and value
    ]
    stop = " It was to stop early on a condition." * (options.get("stop") is not None)
    return ("The run was given ", names(given), ".", stop) if given else stop.strip()


class OneRun:
    def __init__(self, survey: Survey, gallery: Gallery, run: Run, options: Settings) -> None:
        self.survey, self.gallery, self.run, self.options = survey, gallery, run, options
        self.places = survey.places[:MOST_DIAGRAMS]
        anchors = {".".join(place): f"replay-{n}" for n, place in enumerate(self.places, 1)}
        self.drawn: list[Block] = []
        for place, anchor in zip(self.places, anchors.values(), strict=True):
            views = self._views(place)
            for number, view in enumerate(views):
                caption = survey.name_of(place) + f": {_VIEWS[view]}" * (len(views) > 1)
                name = f"{anchor}-{view}" if number else anchor
                self.drawn += gallery.figure(name, caption, view, place, anchors)

    def _views(self, place: Path) -> list[str]:
        """The full diagram if it can be read beside the plots, and else one for each method."""
        if max(self.gallery.size("habm", place)) <= _LEGIBLE:
            return ["habm"]
        kind = self.survey.modules.kinds[place]
        has_parts = any(inner[:-1] == place for inner in self.survey.places[1:])
        has_rules = len(kind.modes) > 1 or (bool(kind.edges) and not has_parts)
        wanted = {"habm": has_parts, "statechart": has_rules}
        views = [v for v in _VIEWS if wanted.get(v, True) and any(self.gallery.size(v, place))]
        return views or ["habm"]

    def section(self, is_live: bool) -> Section:
        """``is_live`` is false for a format that cannot play the replay."""
        title = "Results and replay" if is_live else "Results"
        return Section(title, "results", self._blocks(is_live))

    def _blocks(self, is_live: bool) -> Iterator[Block]:
        from habm.reporting.plots import plots

        run, survey = self.run, self.survey
        unit = f" ({run.time_unit})" if run.time_unit else ""
        yield Paragraph((
            f"One run from time {run.start:.12g} to {run.end:.12g}{unit}, with the seed ",
            f"{run.seed}. It made {counted(sum(run.fired.values()), 'transition')}. ",
            settings_in_words(self.options),
        ))  # fmt: skip
        outcomes = survey.about.outcomes
        if known := [name for name in outcomes if name in run.final or name in run.fired]:
            rows = [
                (lines(outcomes[name], code(name)), strong(self._final(name))) for name in known
            ]
            yield table(["Outcome", "At the end"], rows)
        plotted, notes = plots(run, outcomes, frames.recorded(self.options), not is_live)
        if is_live:
            film = frames.Frames(survey, run, [name for p in plotted for name, _ in p.legend])
            notes = film.notes + notes
            if len(survey.places) > len(self.places):
                notes.append(
                    f"It has diagrams of {len(self.places)} of {len(survey.places):,} parts."
                )
            yield aside(
                "Move the slider, play the run, or step from event to event. Active modes are "
                "green, the rules just applied are red, and present values are purple. Choose a "
                "component to look inside it."
            )
            diagrams = [block for block in self.drawn if isinstance(block, Figure)]
            yield Replay(diagrams, plotted, film.as_json(), run.start, run.end, run.time_unit or "")
            yield from (block for block in self.drawn if not isinstance(block, Figure))
        else:
            yield from (plot.figure for plot in plotted)
        if notes:
            yield Section("What was thinned", "thinned", [Items(notes)])
        yield from self._tables()

    def _final(self, name: str) -> str:
        if name not in self.run.final:
            return counted(self.run.fired[name], "time")
        value = self.run.final[name]
        if hasattr(value, "shape") and value.shape:
            return f"a value for each of {counted(len(value), 'member')}"
        if isinstance(value, bool) or not isinstance(value, float | int):
            return str(value)
        unit = self.run._series[name].unit if name in self.run else None
        digits = f"{value + 0:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0:,.5g}"
        return f"{digits} {unit or ''}".rstrip() if value == value else "undefined"

    def _tables(self) -> Iterator[Block]:
        kept = [s for s in self.run._series.values() if not isinstance(s, MemberSeries)]
        if values := [(code(s.name), self._final(s.name)) for s in kept if not s.is_detail]:
            yield Fold("All values at the end", [table(["Name", "Value"], values)])
        fired = self.run.fired.items()
        if counts := [(code(n), f"{count:,}") for n, count in fired if not spec.is_private(n)]:
            yield Fold("How often each rule applied", [table(["Rule", "Times"], counts)])
