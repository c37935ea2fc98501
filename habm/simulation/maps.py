"""Paints a scene with matplotlib: cells as squares, members as dots and links as lines."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from habm.simulation.history import Array
from habm.simulation.plot import _LITERAL, Plot, _fit
from habm.simulation.scenes import Layer, Scene

if TYPE_CHECKING:
    from habm.simulation.run import Run

_SIDE, _KEY_WIDTH = 6.0, 2.0  # inches
_MOST_KINDS = 10  # of values with a colour each; the rest share a grey
_MOST_ARROWS = 2000  # more would be a blur
_MOST_BORDERS = 100  # cells along a side; the borders of more would hide their colours
_MARKERS = "o^sDvP"
_SCALES, _CELL_SCALE = ("viridis", "plasma", "cool"), "YlGn"
_CELL_COLOURS = (
    "#b9dfb0",
    "#efe3c8",
    "#bcd7ee",
    "#f3c6c0",
    "#d9cdea",
    "#f7f0a8",
    "#c9e9e4",
    "#f9d7a8",
    "#f1cde6",
    "#cfd6a3",
)
_GROUND, _GREY = "#f4f4f4", "#999999"  # of cells with nothing to show; of values left over


class Picture:
    """One figure, which `show` turns to each of the scene's times."""

    def __init__(self, run: Run, scene: Scene) -> None:
        self.run, self.scene = run, scene
        self.key: list[tuple[Line2D, str]] = []
        self.used = {False: 0, True: 0}  # colours, of members and of cells
        self.scales = 0
        low, high = self.extent()
        shape = float(np.clip((high[1] - low[1]) / (high[0] - low[0]), 0.3, 1.3))
        layout = ConstrainedLayoutEngine(compress=True, w_pad=0.15)  # a wide key takes the margin
        self.figure = Plot(figsize=(_SIDE + _KEY_WIDTH, _SIDE * shape + 0.6), layout=layout)
        self.axes = axes = self.figure.subplots()
        self.crowd = max([1, *(len(p) for m in scene.layers if not m.are_cells for p in m.points)])
        self.area = float(np.clip(18_000 * shape / self.crowd, 0.6, 50))  # of a dot, in points
        self.paint_links()
        self.painted = [self.paint(layer, number) for number, layer in enumerate(scene.layers)]
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.tick_params(labelsize="small")
        if scene.axes:
            axes.set_xlabel(_fit(scene.axes[0]), **_LITERAL)
            axes.set_ylabel(_fit(scene.axes[1]), **_LITERAL)
        else:
            axes.set_axis_off()
        axes.set_title(_fit(run.model_name), loc="left", fontweight="bold", **_LITERAL)
        self.clock = axes.set_title("", loc="right", fontsize="small", color="0.4", **_LITERAL)
        if scene.notes:
            self.figure.supxlabel("\n".join(scene.notes), fontsize="small", color="0.4")
        self.paint_key()
        self.show(0)

    def caption(self, number: int) -> str:
        unit = f" ({self.run.time_unit})" if self.run.time_unit else ""
        return _fit(f"time {self.scene.times[number]:.6g}{unit}")

    def show(self, number: int) -> None:
        self.clock.set_text(self.caption(number))
        for layer, (artist, colouring) in zip(self.scene.layers, self.painted, strict=True):
            points = layer.points[number]
            colours = colouring(layer.values[number] if layer.values else np.zeros(len(points)))
            if layer.are_cells:
                column, row = (np.unique(axis, return_inverse=True)[1] for axis in points.T)
                image = np.zeros((row.max(initial=0) + 1, column.max(initial=0) + 1, 4))
                image[row, column] = colours
                artist.set_data(image)
            else:
                artist.set_offsets(points)
                artist.set_facecolor(colours)

    def extent(self) -> tuple[Array, Array]:
        if self.scene.size:
            return np.zeros(2), np.array(self.scene.size)
        for layer in self.scene.layers:
            if layer.are_cells and len(layer.points[0]):
                return np.zeros(2), _far_corner(layer)
        points = np.concatenate([p for layer in self.scene.layers for p in layer.points])
        points = points[np.isfinite(points).all(axis=1)]
        low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else np.zeros((2, 2))
        span = (high - low).max() or 1.0
        margin = np.maximum(0.04 * span, (0.3 * span - (high - low)) / 2)
        return low - margin, high + margin

    def paint_links(self) -> None:
        links = self.scene.links
        width = float(np.clip(25 / math.sqrt(len(links) + 1), 0.2, 1))
        self.axes.add_collection(LineCollection(list(links), colors="0.65", linewidths=width))
        if self.scene.are_directed and 0 < len(links) <= _MOST_ARROWS:
            steps = 0.65 * (
                links[:, 1] - links[:, 0]
            )  # short of the dot, which would hide the head
            self.axes.quiver(
                *links[:, 0].T, *steps.T, angles="xy", scale_units="xy", scale=1, color="0.65",
                width=0.002 * width, headwidth=7, headlength=9, headaxislength=8,
            )  # fmt: skip

    def paint(self, layer: Layer, number: int) -> tuple[Any, Any]:
        """Its artist, and what turns its values into colours."""
        if layer.are_cells:
            right, top = _far_corner(layer) if len(layer.points[0]) else (1, 1)
            image = self.axes.imshow(
                np.zeros((1, 1, 4)), origin="lower", extent=(0, right, 0, top),
                interpolation="nearest",
            )  # fmt: skip
            self.paint_borders(layer, right, top)
            return image, self.colouring(layer, "s")
        earlier = sum(not other.are_cells for other in self.scene.layers[:number])
        marker = _MARKERS[earlier % len(_MARKERS)]
        dots = self.axes.scatter([], [], s=self.area, marker=marker, linewidths=0, zorder=3)
        dots.set_clip_on(False)  # those on a wall would be cut in half
        return dots, self.colouring(layer, marker)

    def paint_borders(self, cells: Layer, right: float, top: float) -> None:
        """Without them, cells of one colour would look like no cells at all."""
        columns, rows = (len(np.unique(axis)) for axis in cells.points[0].T)
        if 0 < (most := max(columns, rows)) <= _MOST_BORDERS:
            style: Any = {"colors": "0.5", "alpha": 0.4, "linewidths": min(0.6, 15 / most)}
            self.axes.vlines(np.linspace(0, right, columns + 1), 0, top, zorder=1, **style)
            self.axes.hlines(np.linspace(0, top, rows + 1), 0, right, zorder=1, **style)

    def colouring(self, layer: Layer, marker: str) -> Any:
        if not layer.values:
            plain = _GROUND if layer.are_cells else self.next_colour(layer, marker, layer.name)
            return lambda values: np.tile(to_rgba(plain), (len(values), 1))
        seen = np.concatenate(layer.values)
        if seen.dtype != object and not np.isin(seen, (0, 1)).all():
            return self.scale(layer, seen[np.isfinite(seen)], marker)
        kinds: list[Any] = sorted(set(seen), key=str) if seen.dtype == object else [0, 1]
        kinds = layer.modes or kinds
        if len(kinds) > _MOST_KINDS:
            present = set(seen)
            kinds = [kind for kind in kinds if kind in present]
        is_alone = sum(bool(m.values) or not m.are_cells for m in self.scene.layers) == 1
        prefix = ("" if is_alone else f"{layer.name}: ") if layer.modes else f"{layer.quantity} = "
        colours = {
            kind: to_rgba(self.next_colour(layer, marker, f"{prefix}{kind}"))
            for kind in kinds[:_MOST_KINDS]
        }
        if len(kinds) > _MOST_KINDS:
            self.add_to_key(_GREY, marker, f"{len(kinds) - _MOST_KINDS:,} other values")
        grey = to_rgba(_GREY)
        return lambda values: np.array([colours.get(v, grey) for v in values]).reshape(-1, 4)

    def scale(self, layer: Layer, values: Array, marker: str) -> Any:
        """One scale serves all the times."""
        ramp = colormaps[_CELL_SCALE if layer.are_cells else _SCALES[self.scales % len(_SCALES)]]
        self.scales += not layer.are_cells
        ends = (values.min(), values.max()) if len(values) else (0, 1)
        scale = ScalarMappable(Normalize(*ends), ramp.with_extremes(bad=_GREY))
        bar = self.figure.colorbar(scale, ax=self.axes, shrink=0.6, aspect=25, pad=0.02)
        bar.set_label(_fit(str(layer.quantity)), fontsize="small", **_LITERAL)
        bar.ax.tick_params(labelsize="small")
        if not layer.are_cells and sum(not other.are_cells for other in self.scene.layers) > 1:
            self.add_to_key(_GREY, marker, layer.name)
        return scale.to_rgba

    def next_colour(self, layer: Layer, marker: str, name: str) -> str:
        """Cells are pale, so that members stand out on them."""
        number = self.used[layer.are_cells]
        self.used[layer.are_cells] += 1
        colour = _CELL_COLOURS[number % len(_CELL_COLOURS)] if layer.are_cells else f"C{number}"
        self.add_to_key(colour, marker, name)
        return colour

    def add_to_key(self, colour: str, marker: str, name: str) -> None:
        self.key.append((Line2D([], [], color=colour, marker=marker, linestyle=""), name))

    def paint_key(self) -> None:
        if self.key:
            # The names go in afterwards, because matplotlib drops those with a leading underscore.
            legend = self.figure.legend(
                [handle for handle, _ in self.key], ["-"] * len(self.key),
                loc="outside right center", frameon=False, fontsize="small",
            )  # fmt: skip
            for text, (_, name) in zip(legend.get_texts(), self.key, strict=True):
                text.set(text=_fit(name), **_LITERAL)


def _far_corner(cells: Layer) -> Array:
    """The first centre is half a side from the origin."""
    corner: Array = cells.points[0].max(axis=0) + cells.points[0].min(axis=0)
    return corner
