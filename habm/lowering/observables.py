"""The names by which results are read, and the tapes that compute them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.sorts import SORTS
from habm.kernel import program as kernel
from habm.lowering.layout import Role, Scope
from habm.lowering.model import Lowered
from habm.lowering.nodes import Node, large_graphs

# "flag" is a mode of one entity, as 1 or 0; "count" is a number of members, or of those in a mode.
Nature = Literal[
    "stock",
    "flow",
    "var",
    "aux",
    "output",
    "input",
    "param",
    "ref",
    "queue",
    "observations",
    "mode",
    "flag",
    "count",
]


@dataclass(frozen=True, eq=False)
class Observable:
    name: str
    nature: Nature
    role: Role
    element: str  # of the role; empty for its mode and for a count of all members
    scope: Scope  # it has a value for each instance of this
    unit: str | None = None
    is_number: bool = True

    @property
    def label(self) -> str | None:
        label = getattr(self.role.kind.elements.get(self.element), "label", None)
        return self.role.name_of(label) if label else None

    @property
    def is_detail(self) -> bool:
        """Whether it belongs to a block that does not show it unasked."""
        for role, name in (self.role, self.element), *self.role.places():
            if block := role.kind.block_of(name):
                return not any(
                    f"{self.name}.".startswith(f"{role.name_of(n)}.") for n in block.shown
                )
        return False

    @property
    def is_statistic(self) -> bool:
        block = self.role.kind.block_of(self.element)
        return block is not None and self.element in block.statistics

    @property
    def is_per_member(self) -> bool:
        return self.scope.outer is not None


class Observables:
    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.recordings: dict[tuple[Observable, ...], kernel.Recording] = {}
        self.by_name: dict[str, Observable] = {}
        for role in lowered.layout.roles:
            if role.parent or role is lowered.layout.root:
                public = (found for found in self.of_role(role) if not spec.is_private(found.name))
                self.by_name |= {found.name: found for found in public}
        self.aliases = {f"{n}.length": o for n, o in self.by_name.items() if o.nature == "queue"}
        self.aliases |= {label: o for o in self.by_name.values() if (label := o.label)}

    def of_role(self, role: Role) -> list[Observable]:
        root, scope = self.lowered.layout.root.scope, role.scope
        found = [Observable(role.name, "count", role, "", root)] * role.component.is_population
        for name, element in role.kind.elements.items():
            full_name = role.name_of(name)
            if isinstance(element, spec.Variable) and element.kind != "draw":
                is_number = SORTS[element] in ("number", "queue", "observations")
                found.append(
                    Observable(full_name, element.kind, role, name, scope, element.unit, is_number)
                )
            elif isinstance(element, spec.Flow):
                found.append(Observable(full_name, "flow", role, name, scope, element.unit))
            elif isinstance(element, spec.Mode):
                found.append(
                    Observable(full_name, "count" if scope.outer else "flag", role, name, root)
                )
        return [*found, Observable(role.name_of("mode"), "mode", role, "", scope, is_number=False)]

    def get(self, name: str) -> Observable | None:
        return self.by_name.get(name) or self.aliases.get(name)

    @cached_property
    def constants(self) -> frozenset[str]:
        params = [found for found in self.by_name.values() if found.nature == "param"]
        return frozenset(found.name for found in params if not found.is_per_member)

    @cached_property
    def usual(self) -> list[Observable]:
        """What is sampled unless `record=` says otherwise."""
        return [
            found
            for found in self.by_name.values()
            if not found.is_per_member
            and found.nature not in ("ref", "observations")
            and (found.nature != "param" or found.label)
            and not self.is_quantile_of_block(found)
            and (found.nature != "mode" or len(found.role.modes) > 1)
        ]

    def is_quantile_of_block(self, found: Observable) -> bool:
        """Keeping one up to date takes as long as the rest of an event, so it must be asked for."""
        kind = found.role.kind
        if found.nature != "aux" or not kind.block_of(found.element):
            return False
        return bool(kind.variables[found.element].value.has(terms.Quantile))

    def node(self, found: Observable) -> Node:
        lowered, role = self.lowered, found.role
        if found.nature == "mode":
            return lowered.meanings.mode(role)
        node = lowered.meanings.named(role, found.element) if found.element else lowered.graph.one
        if found.nature != "count":
            return node
        return lowered.facts.aggregates.node(
            "count", lowered.layout.root, role.scope, None, node, None
        )

    def recording(self, wanted: tuple[Observable, ...]) -> kernel.Recording:
        """All must be of one scope."""
        if wanted not in self.recordings:
            scope = wanted[0].scope if wanted else self.lowered.layout.root.scope
            with large_graphs():
                tape = self.lowered.tapes.of(*[self.node(found) for found in wanted])
            self.recordings[wanted] = kernel.Recording(scope.record, tape)
        return self.recordings[wanted]
