"""Which modules a model has, and which elements are in each."""

from habm.formalism import specification as spec
from habm.formalism.terms import Path
from habm.linking.modules import Module, Modules

Contents = dict[Module, list[spec.Element]]

_STRUCTURE = (spec.Component, spec.Links, spec.EventMap, spec.SignalMap)


def contents_of(modules: Modules) -> Contents:
    """In the order of the components, with executives last, and without the parts of blocks."""
    found: Contents = {}
    for place, kind in modules.kinds.items():
        if is_inner_place(modules, place):
            continue
        own: Contents = {modules.main(place): []}
        for element in kind.elements.values():
            if not isinstance(element, _STRUCTURE) and not is_inner(kind, element.name):
                own.setdefault(_module_of(modules, place, element), []).append(element)
        for element in (*kind.variables_of("stock"), *kind.flows.values(), *kind.modes.values()):
            if kind.block_of(element.name) and not spec.is_private(element.name):
                own.setdefault(modules.of((*place, element.name)), [])
        # An executive that does nothing is only a name for the network.
        found |= {
            module: elements
            for module, elements in own.items()
            if module.method != "executive" or any(map(_is_active, elements))
        }
    return dict(sorted(found.items(), key=lambda item: item[0].method == "executive"))


def is_inner_place(modules: Modules, place: Path) -> bool:
    """Whether it is an inner component, or lies within one."""
    return any(is_inner(modules.kinds[place[:depth]], name) for depth, name in enumerate(place))


def is_inner(kind: spec.Specification, name: str) -> bool:
    """Whether it is private, or a part of a block."""
    return spec.is_private(name) or kind.block_of(name) is not None


def _module_of(modules: Modules, place: Path, element: spec.Element) -> Module:
    """A block is in the module of its first part."""
    names = modules.kinds[place].elements if isinstance(element, spec.Block) else ()
    part = next((name for name in names if name.startswith(f"{element.name}.")), None)
    return modules.of((*place, part or f"{element.name}." if names else element.name))


def _is_active(element: spec.Element) -> bool:
    return isinstance(element, spec.Edge | spec.Block)
