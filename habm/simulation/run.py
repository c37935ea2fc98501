"""The results of a run."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from habm.files import format_of, replacing
from habm.formalism.errors import suggestion
from habm.simulation import scenes, summary
from habm.simulation.cast import cast_of
from habm.simulation.errors import UnknownResult
from habm.simulation.final import Final
from habm.simulation.history import EventLog, Series

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PLOT_FORMATS = ("png", "svg", "pdf")


class Counts(Mapping[str, int]):
    """A count for each edge or port. A misspelt name is an error, not a zero."""

    def __init__(self, counts: dict[str, int], what: str) -> None:
        self._counts, self._what = counts, what

    def __getitem__(self, name: str) -> int:
        if name not in self._counts:
            advice = suggestion(str(name), self._counts)
            raise UnknownResult(f"The model has no {self._what} {name!r}. {advice}")
        return self._counts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._counts)

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        return repr(self._counts)


class Run:
    """What `simulate` returns. ``run[name]`` is a recorded quantity at the times in ``run.time``.

    For a quantity of each member, it has a column for each, and NaN where that member was absent.
    """

    model_name: str
    time_unit: str | None
    seed: int
    """Also when none was given, so that any run can be repeated."""
    start: float
    end: float
    """The horizon, or the instant at which ``stop=`` held or the run failed."""
    time: NDArray[np.float64]
    final: Final
    """The value of any variable, flow or mode at the end, recorded or not."""
    fired: Counts
    """How often each edge fired."""
    dropped: Counts
    """Messages that no edge took at an InPort, or that reached nobody from an OutPort."""
    _series: dict[str, Series]
    _constants: frozenset[str]  # the params outside populations
    _log: EventLog | None
    _addressed: frozenset[str] = frozenset()  # the ports at which messages are sent to a ref

    def __init__(self, **parts: Any) -> None:
        vars(self).update(parts)
        if self.final._host:
            layout = self.final._host.lowered.layout
            self._cast, self._addressed = cast_of(layout), summary.addressed_ports(layout)

    def __getitem__(self, name: str) -> NDArray[Any]:
        series = self._series.get(name) or self._series.get(str(name).removesuffix(".length"))
        if series := series or self._labelled.get(name):
            return series.values
        value = self.final[name]
        if name in self._constants:
            return np.full(len(self.time), value, dtype=object if isinstance(value, str) else float)
        raise UnknownResult(
            f"'{name}' was not recorded. Run with record=['{name}'], or read run.final['{name}']."
        )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            advice = f" Write run['{name}']." * (name in vars(self).get("_series", ()))
            raise AttributeError(f"A run has no attribute '{name}'.{advice}")

    def __contains__(self, name: object) -> bool:
        return name in self._series or name in self._labelled

    @cached_property
    def _labelled(self) -> dict[object, Series]:
        return {series.label: series for series in self._series.values() if series.label}

    def __iter__(self) -> Iterator[str]:
        """The names that were recorded."""
        return iter(self._series)

    def _require_log(self) -> EventLog:
        if self._log is None:
            raise ValueError(
                "This run kept no log of events. Run with log=True, or read run.fired."
            )
        return self._log

    def times(self, edge: str) -> NDArray[np.float64]:
        """When an edge fired, in any entity of its kind."""
        self.fired[edge]
        return self._require_log().times(edge)

    def graph(self, links: str) -> Any:
        """The links at the end, as a networkx graph whose nodes are the members' indices.

        Each node has its ``mode``. Links inside a population give a list, with one for each member.
        """
        return self.final._graph(links)

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each transition, in order: time, entity, edge, source and target."""
        return self._require_log().to_frame()

    def to_frame(self) -> pd.DataFrame:
        """What was recorded, indexed by time. A member's column is named as ``cells[3].age``."""
        import pandas as pd

        columns: dict[str, Any] = {}
        for series in self._series.values():
            columns |= series.columns()
        index = pd.Index(self.time, name="time")
        if columns and all(values.dtype == float for values in columns.values()):
            block = np.array(list(columns.values())).T  # far quicker than column by column
            return pd.DataFrame(block, index, pd.Index(list(columns)), copy=False)
        return pd.DataFrame(columns, index)

    def plot(self, *names: str, path: str | os.PathLike[str] | None = None) -> Figure:
        """Curves and mode bands for these names or patterns, or by default for what was recorded.

        Given a path, it also saves the figure there, as PNG, SVG or PDF.
        """
        from habm.simulation.plot import plot

        for name in names:
            if (
                isinstance(name, str)
                and name not in self
                and name.rpartition(".")[2] in PLOT_FORMATS
            ):
                raise UnknownResult(f"To save a plot, write plot(path='{name}').")
        return saving(lambda: plot(self, names), path)

    def plot_space(
        self,
        *names: str,
        colour: scenes.Colour = None,
        time: float | None = None,
        links: str | None = None,
        x: str = "x",
        y: str = "y",
        path: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Where these populations are, or all that have an ``x`` and a ``y``, at the end.

        They are coloured by mode, or by the variables named in ``colour``. An earlier ``time``
        needs those and the positions to have been recorded.
        """
        from habm.simulation.maps import Picture

        scene = scenes.in_space(self, names, colour, (x, y), [scenes.sample_at(self, time)], links)
        return saving(lambda: Picture(self, scene).figure, path)

    def plot_graph(
        self,
        links: str,
        *,
        colour: scenes.Colour = None,
        time: float | None = None,
        layout: scenes.Layout | None = None,
        path: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Likewise, on the graph of their last links. ``layout`` is one such as networkx's."""
        from habm.simulation.maps import Picture

        scene = scenes.on_graph(self, links, colour, layout, [scenes.sample_at(self, time)])
        return saving(lambda: Picture(self, scene).figure, path)

    def animate(
        self,
        path: str | os.PathLike[str],
        *names: str,
        colour: scenes.Colour = None,
        x: str = "x",
        y: str = "y",
        layout: scenes.Layout | None = None,
        frames: int = 101,
        fps: float = 10,
    ) -> None:
        """Save `plot_space` over time as GIF or HTML; given the name of links, `plot_graph`.

        It shows at most ``frames`` of the recorded times, evenly spread.
        """
        from habm.simulation import animation
        from habm.simulation.maps import Picture

        samples = animation.choose_samples(self, Path(path), frames, fps)
        if len(names) == 1 and names[0] in self._cast.linked:
            scene = scenes.on_graph(self, names[0], colour, layout, samples)
        else:
            scene = scenes.in_space(self, names, colour, (x, y), samples)
        animation.save(Picture(self, scene), Path(path), fps)

    def summary(self) -> str:
        """A few lines: the span, the seed, the final values and how often edges fired."""
        return summary.as_text(self)

    def __repr__(self) -> str:
        return f"<run of {summary.headline(self)}>"

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def saving(paint: Callable[[], Figure], path: str | os.PathLike[str] | None) -> Figure:
    """A wrong name is refused before the work of painting."""
    if path is None:
        return paint()
    format_of(path, PLOT_FORMATS, "a plot")
    figure = paint()
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=150)
    return figure
