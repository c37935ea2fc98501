"""The table of what passes between a model's modules, how, and when."""

from __future__ import annotations

import html
import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, overload

from attrs import astuple, fields, frozen

from habm.formalism.errors import Location
from habm.linking.moments import UNKNOWN

if TYPE_CHECKING:
    import pandas as pd

DESIGNS = {
    "1a": "a stock defines an agent's state",
    "1b": "agents are generated from a stock",
    "2": "a stock defines what agents do",
    "3": "a stock bounds an aggregate of agents",
    "4": "a stock defines the agents' network",
    "5": "an agent's state affects a flow",
    "6": "what agents do affects a flow",
    "7": "an aggregate of agents affects a flow",
    "8": "the agents' network affects a flow",
}
RULES = {
    "A": "both send at the same fixed times",
    "B": "each sends at its own fixed times",
    "C": "both send on the same triggers",
    "D": "some updates are at fixed times, and some are triggered",
    "E": "each sends on its own triggers",
}
STATEMENT = re.compile(r"\s*\[(design|rule|from|to) ([^\]]+)\]")
_WIDTHS = {
    "order": 8, "sender": 30, "receiver": 30, "information": 40, "design": 11, "rule": 11,
    "when": 30,
}  # fmt: skip


@frozen
class Link:
    """One row. What the specification does not show is ``"cannot tell"``."""

    order: float | None  # among the updates of one instant; None if it has no single one
    sender: str
    receiver: str
    information: str
    design: str  # "none" unless it is between stocks and agents
    rule: str  # "continuous" if the receiver always has the present value
    when: str
    elements: tuple[str, ...]  # those that make the link, by their dotted names
    location: Location


@frozen(repr=False)
class LinkTable(Sequence[Link]):
    """What `links` returns: a sequence of `Link`, by order."""

    model_name: str
    rows: tuple[Link, ...]

    @overload
    def __getitem__(self, position: int) -> Link: ...
    @overload
    def __getitem__(self, position: slice) -> Sequence[Link]: ...
    def __getitem__(self, position: Any) -> Any:
        return self.rows[position]

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def modules(self) -> list[str]:
        """Those that send or receive, as the rows name them."""
        ends = (end for row in self.rows for end in (row.sender, row.receiver))
        return [end for end in dict.fromkeys(ends) if end != UNKNOWN]

    @property
    def legend(self) -> list[str]:
        """What the designs and rules in this table mean."""
        designs, rules = {row.design for row in self.rows}, {row.rule for row in self.rows}
        lines = [f"Design {key}: {words}." for key, words in DESIGNS.items() if key in designs]
        lines += [f"Rule {key}: {words}." for key, words in RULES.items() if key in rules]
        if any(UNKNOWN in astuple(row, recurse=False) for row in self.rows):
            lines.append(
                "To state what cannot be told, end the element's doc= with any of "
                "[from name] [to name] [design 5] [rule A]."
            )
        return lines

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        rows = [(*astuple(row)[:-2], ", ".join(row.elements), str(row.location)) for row in self]
        return pd.DataFrame(rows, columns=[field.name for field in fields(Link)])

    def _cells(self) -> list[list[str]]:
        return [
            ["" if row.order is None else f"{row.order:g}", *astuple(row)[1 : len(_WIDTHS)]]
            for row in self.rows
        ]

    def __str__(self) -> str:
        if not self.rows:
            return f"{self.model_name} has no links between modules."
        lines = [
            line
            for cells in [list(_WIDTHS), *self._cells()]
            for line in zip_longest(*map(textwrap.wrap, cells, _WIDTHS.values()), fillvalue="")
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([*table, "", *self.legend]).rstrip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        rows = [
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for tag, cells in [("th", list(_WIDTHS)), *(("td", cells) for cells in self._cells())]
        ]
        return f"<table>{''.join(rows)}</table><p>{html.escape(' '.join(self.legend))}</p>"
