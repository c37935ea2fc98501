"""A run in a few lines, for a terminal or a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from habm.lowering.layout import Layout
from habm.simulation.curves import is_empty_mode
from habm.simulation.history import MemberSeries, Series

if TYPE_CHECKING:
    from habm.simulation.run import Run

MOST_ROWS = 12
_DERIVED = ("flag", "flow", "input")

Row = tuple[str, str]


def printable(text: str) -> str:
    """Control characters are spelt out, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def addressed_ports(layout: Layout) -> frozenset[str]:
    """Other messages may well reach nobody. One that is sent to a ref was meant to arrive."""
    return frozenset(
        role.name_of(send.port)
        for role in layout.roles
        for edge in role.kind.edges.values()
        for send in edge.out
        if send.to is not None and not role.kind.block_of(edge.name)
    )


def headline(run: Run) -> str:
    unit = f" ({run.time_unit})" if run.time_unit else ""
    return printable(
        f"{run.model_name} from time {run.start:.12g} to {run.end:.12g}{unit}, seed {run.seed}: "
        f"{_counted(sum(run.fired.values()), 'transition')}, {_counted(len(run.time), 'sample')}"
    )


def as_text(run: Run) -> str:
    lines = [headline(run)]
    tables = _tables(run)
    width = max((len(name) for rows in tables.values() for name, _ in rows), default=0)
    for title, rows in tables.items():
        lines += [title, *(f"  {name:{width}}  {value}".rstrip() for name, value in rows)]
    return "\n".join(lines)


def as_html(run: Run) -> str:
    parts = [f"<p>{escape(headline(run))}</p>"]
    for title, rows in _tables(run).items():
        parts.append(
            '<table style="display: inline-table; vertical-align: top; margin-right: 2em">'
        )
        parts.append(f'<tr><th colspan="2">{title}</th></tr>')
        parts += [f"<tr><td>{escape(n)}</td><td>{escape(value)}</td></tr>" for n, value in rows]
        parts.append("</table>")
    # The classes keep MathJax from typesetting what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _tables(run: Run) -> dict[str, list[Row]]:
    recorded = [s for s in run._series.values() if not isinstance(s, MemberSeries)]
    state = [s for s in recorded if not (s.nature in _DERIVED or is_empty_mode(s) or s.is_detail)]
    state = state or recorded
    statistics = [s for s in recorded if s.is_statistic and not any(s is other for other in state)]
    fired = [(name, f"{count:,}") for name, count in run.fired.items() if count]
    lost = [(port, f"{n:,}") for port, n in run.dropped.items() if n and port in run._addressed]
    tables = {
        "At the end": _finals(run, state),
        "Statistics": _finals(run, statistics),
        "Edges fired": _capped(fired[:MOST_ROWS], len(fired)),
        "Addressed messages that reached nobody": _capped(lost[:MOST_ROWS], len(lost)),
    }
    return {title: rows for title, rows in tables.items() if rows}


def _finals(run: Run, series: list[Series]) -> list[Row]:
    return _capped([(each.name, _final(run, each)) for each in series[:MOST_ROWS]], len(series))


def _capped(rows: list[Row], total: int) -> list[Row]:
    rest = [(f"and {total - len(rows):,} more", "")] if total > len(rows) else []
    return [(printable(name), printable(value)) for name, value in rows] + rest


def _final(run: Run, series: Series) -> str:
    value = run.final[series.name]
    if not isinstance(value, float):
        return str(value)
    digits = f"{value + 0:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value + 0:.6g}"
    return f"{digits} {series.unit or ''}".rstrip()


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
