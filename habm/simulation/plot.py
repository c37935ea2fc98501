"""Paints a run's panels with matplotlib. It never touches pyplot, so it needs no screen."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from habm.simulation.curves import Curve
from habm.simulation.panels import MOST_CURVES, MOST_LANES, Panel, arrange
from habm.simulation.summary import printable

if TYPE_CHECKING:
    from habm.simulation.run import Run

_WIDTH, _CURVES_HEIGHT, _LANE_HEIGHT, _MARGINS = 9.0, 1.9, 0.2, 0.9  # inches
_LONGEST_NAME = 48  # characters; more would squeeze the axes
_MOST_SHADED = 60  # stays in a mode; more would hide the curves behind stripes
_COLOURS = 8  # of modes
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class Plot(Figure):
    """A notebook shows it also when pyplot has not been set up."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


def plot(run: Run, names: Sequence[str]) -> Figure:
    panels, notes = arrange(run, names)
    if not panels:
        panels, notes = [Panel("", [])], ["Nothing was recorded. Choose something with record=."]
    heights = [_height(panel) for panel in panels]
    height = sum(heights) + _MARGINS + 0.15 * (len(panels) + len(notes))
    figure = Plot(figsize=(_WIDTH, height), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]

    bands = [panel for panel in panels if panel.has_bands and panel.members is None]
    for axes, panel in zip(column, panels, strict=True):
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize="small")
        if not panel.has_bands:
            _paint_curves(axes, panel)
            if len(bands) == 1:
                _shade(axes, bands[0].curves[0])
        elif panel.members is None:
            notes += _paint_modes(axes, panel)
        else:
            notes += _paint_members_modes(axes, panel)

    if run.start < run.end < float("inf"):
        column[-1].set_xlim(run.start, run.end)
    column[-1].set_xlabel(_fit(f"time ({run.time_unit})" if run.time_unit else "time"), **_LITERAL)
    column[0].set_title(_fit(run.model_name), loc="left", fontweight="bold", **_LITERAL)
    column[0].set_title(f"seed {run.seed}", loc="right", fontsize="small", color="0.4")
    if notes:
        figure.supxlabel(
            "\n".join(map(printable, notes)), fontsize="small", color="0.4", **_LITERAL
        )
    figure.align_ylabels(
        [a for a, panel in zip(column, panels, strict=True) if not panel.has_bands]
    )
    return figure


def _height(panel: Panel) -> float:
    if not panel.has_bands:
        return _CURVES_HEIGHT
    if panel.members is not None:
        return max(_CURVES_HEIGHT, _LANE_HEIGHT * len(panel.curves))
    return _LANE_HEIGHT * max(1, min(MOST_LANES, len(panel.curves[0].stretches())))


def _paint_curves(axes: Axes, panel: Panel) -> None:
    is_crowd = len(panel.curves) > MOST_CURVES
    groups = [[curve] for curve in panel.curves] if is_crowd else _coinciding(panel.curves)
    for number, (curve, *_) in enumerate(groups):
        axes.plot(
            curve.times,
            curve.values,
            drawstyle="steps-post" if curve.is_discrete else "default",
            marker="." if len(curve.times) == 1 else "",
            color=f"C{number % MOST_CURVES}",
            linewidth=0.8 if is_crowd else 1.3,
            alpha=0.6 if is_crowd else 1,
            label=curve.name,
        )
    if all(curve.is_discrete for curve in panel.curves):
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_ylabel(textwrap.fill(_fit(panel.label), 24), **_LITERAL)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    if len(panel.curves) > 1 and not is_crowd:
        names = ["\n= ".join(_fit(curve.name) for curve in group) for group in groups]
        _legend(axes, axes.lines, names)


def _coinciding(curves: list[Curve]) -> list[list[Curve]]:
    """Curves that would hide each other become one line with several names."""
    groups: list[list[Curve]] = []
    for curve in curves:
        if same := [group for group in groups if curve.coincides_with(group[0])]:
            same[0].append(curve)
        else:
            groups.append([curve])
    return groups


def _paint_modes(axes: Axes, panel: Panel) -> list[str]:
    """A lane for each mode, filled while the entity is in it."""
    stretches = panel.curves[0].stretches()
    modes = list(stretches)[:MOST_LANES]
    for lane, mode in enumerate(modes):
        axes.broken_barh(stretches[mode], (lane - 0.4, 0.8), facecolor=_colour(lane))
    _label_lanes(axes, modes)
    name = _fit(panel.label)
    axes.text(1.015, 0.5, name, transform=axes.transAxes, va="center", size="small", **_LITERAL)
    return _note_values(panel, len(modes), len(stretches))


def _paint_members_modes(axes: Axes, panel: Panel) -> list[str]:
    """A lane for each member, coloured by its mode."""
    lanes = [curve.stretches() for curve in panel.curves]
    modes = list(dict.fromkeys(mode for lane in lanes for mode in lane))
    colours = {mode: _colour(number) for number, mode in enumerate(modes[:_COLOURS])}
    for lane, stretches in enumerate(lanes):
        for mode in stretches.keys() & colours:
            axes.broken_barh(stretches[mode], (lane - 0.4, 0.8), facecolor=colours[mode])
    _label_lanes(axes, [curve.name for curve in panel.curves])
    _legend(axes, [Patch(color=c) for c in colours.values()], [_fit(mode) for mode in colours])
    return _note_values(panel, len(colours), len(modes))


def _note_values(panel: Panel, shown: int, total: int) -> list[str]:
    return [f"{panel.label}: showing {shown} of {total:,} values."] if shown < total else []


def _shade(axes: Axes, modes: Curve) -> None:
    stretches = list(modes.stretches().values())
    if len(stretches) > 1 and sum(map(len, stretches)) <= _MOST_SHADED:
        for lane, stays in enumerate(stretches):
            for start, length in stays:
                axes.axvspan(start, start + length, color=_colour(lane), alpha=0.16, linewidth=0)


def _label_lanes(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [_fit(name) for name in names], **_LITERAL)
    axes.set_ylim(max(1, len(names)) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _legend(axes: Axes, handles: Sequence[Artist], names: list[str]) -> None:
    # The names go in afterwards, because matplotlib drops those that begin with an underscore.
    legend = axes.legend(
        handles, ["-"] * len(names),
        loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small",
        labelspacing=0.3,
    )  # fmt: skip
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **_LITERAL)


def _colour(number: int) -> tuple[float, float, float, float]:
    return colormaps["Set2"](number % _COLOURS)


def _fit(text: str) -> str:
    """A long name loses its middle, since both ends tell it from others."""
    text, half = printable(text), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[: half - 1]}…{text[-half:]}"
