"""Who must hear of a change to each cell."""

from collections import defaultdict
from typing import Any

from habm.kernel import program as kernel
from habm.lowering.layout import Layout, Scope
from habm.lowering.nodes import Node, cells_read


class Readers:
    def __init__(self) -> None:
        self.of_cell: dict[tuple[Scope, int], list[kernel.Reader]] = defaultdict(list)

    def add(
        self, cell: tuple[Scope, int], within: Scope, kind: int, scope: Scope, **who: Any
    ) -> None:
        common = scope.shared_with(within).record
        self.of_cell[cell].append(kernel.Reader(kind, scope.record, common, **who))

    def watch(self, nodes: list[Node], kind: int, scope: Scope, **who: Any) -> None:
        for cell, within in cells_read(*nodes).items():
            self.add(cell, within, kind, scope, **who)

    def install(self, layout: Layout) -> None:
        for scope in layout.scopes:
            cells = range(len(scope.record.blank))
            scope.record.readers = [self.of_cell.get((scope, cell), []) for cell in cells]
