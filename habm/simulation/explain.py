"""`explain`: how the engine divides a model, and what an event costs as populations grow."""

import textwrap
from collections.abc import Iterator

from attrs import frozen

from habm.formalism.entity import Model, specify
from habm.lowering import model as lowering
from habm.lowering.costs import Costs
from habm.lowering.findings import Finding, IslandOutline, Row
from habm.lowering.nodes import large_graphs
from habm.simulation.options import read_options

_WIDTH = 100


@frozen(repr=False)
class Explanation:
    """A model's islands, and the findings about each population. It prints as ``text``."""

    model_name: str
    islands: list[IslandOutline]
    findings: list[Finding]

    @property
    def text(self) -> str:
        return "\n".join(self._lines())

    def __repr__(self) -> str:
        return self.text

    def __contains__(self, text: str) -> bool:
        return text in self.text

    def _lines(self) -> Iterator[str]:
        yield f"Islands of {self.model_name}"
        if not self.islands:
            yield "  None: nothing changes between events."
        for island in self.islands:
            each = f" (one island for each of {island.each})" if island.each else ""
            yield _paragraph(", ".join(island.entities) + each, depth=1)
            for heading in "stocks", "conditions", "hazards", "reads":
                if names := getattr(island, heading):
                    yield _paragraph(f"{heading}: {', '.join(names)}")
            yield _paragraph(_placing(island.row))
        if self.findings:
            yield "\nPopulations, each of N members"
        for finding in self.findings:
            yield f"  {finding.subject}: {_placing(finding.row)}"
            yield _paragraph(f"{finding.location}: {finding.reason}")
            if finding.advice:
                yield _paragraph(finding.advice)


def explain(model: Model) -> Explanation:
    """The islands of a class or a configured copy, and its rows in the table of costs.

    The model is lowered as `simulate` does with its default options, and is not run.
    """
    root = specify(model)
    defaults = read_options({}, root.kind)
    clock = defaults.clock(root.kind)
    lowered, _ = lowering.lower(root, clock, defaults.rtol, None, lowering.SHORTCUTS)
    with large_graphs():
        costs = Costs(lowered)
    return Explanation(root.kind.name, costs.islands, costs.findings)


def _placing(row: Row) -> str:
    return f"row {row.value}, {row.pattern}: {row.cost}"


def _paragraph(text: str, depth: int = 2) -> str:
    lines = textwrap.wrap(text, _WIDTH - 2 * depth, break_long_words=False, break_on_hyphens=False)
    return textwrap.indent("\n".join(lines), "  " * depth)
