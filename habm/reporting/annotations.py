"""`annotate`: what only the modeller can say of a model, stated beside it."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias, TypedDict, Unpack

from attrs import asdict, evolve, field, frozen

from habm.formalism import specification as spec
from habm.formalism.entity import Entity, Kind, Network, specify
from habm.formalism.errors import ModelError, listing, suggestion
from habm.linking import modules as linking
from habm.reporting.contents import contents_of
from habm.reporting.vocabulary import CONTEXTS, HYBRID_DESIGNS, ODD_CONCEPTS, STRESS_ITEMS

# With two underscores the name is Python's, so no element has it and no fingerprint reads it.
_ATTRIBUTE = "__habm_about__"
_MERGED = ("modules", "interfaces", "sources", "odd", "stress")  # any other is replaced as a whole

Statements: TypeAlias = str | Iterable[str] | Mapping[str, str]
Expectation: TypeAlias = Callable[..., Any]  # as in habm.experiments, which is slow to import
Pair: TypeAlias = tuple[linking.Module, linking.Module]


def _text(keyword: str, value: object) -> str:
    if not isinstance(value, str):
        raise ModelError(f"{keyword}= takes text, but was given a {type(value).__name__}.")
    return inspect.cleandoc(value)


@frozen(kw_only=True)
class Module:
    """What a module is called, its level of abstraction, and the reason for its method."""

    title: str = ""
    level: str = ""
    reason: str = ""

    def __attrs_post_init__(self) -> None:
        for keyword, value in asdict(self).items():
            _text(keyword, value)


class Annotations(TypedDict, total=False):
    """The keywords of `annotate`."""

    title: str
    problem: str
    objectives: Statements
    scope: str
    outcomes: Statements
    assumptions: Statements
    simplifications: Statements
    why_hybrid: str
    contexts: Statements
    design: str
    modules: Mapping[str, Module]
    interfaces: Mapping[tuple[str, str], str]
    sources: Mapping[str, str]
    patterns: Mapping[str, Expectation | None] | Iterable[str]
    experiment: Mapping[str, Any]
    validation: str
    odd: Mapping[str, str]
    stress: Mapping[str, str]


@frozen(kw_only=True)
class About:
    """All that has been stated of one class. Each statement may have a remark."""

    title: str = ""
    problem: str = ""
    objectives: Mapping[str, str] = field(factory=dict)
    scope: str = ""
    outcomes: Mapping[str, str] = field(factory=dict)
    assumptions: Mapping[str, str] = field(factory=dict)
    simplifications: Mapping[str, str] = field(factory=dict)
    why_hybrid: str = ""
    contexts: Mapping[str, str] = field(factory=dict)
    design: str = ""
    modules: Mapping[linking.Module, Module] = field(factory=dict)
    interfaces: Mapping[Pair, str] = field(factory=dict)
    sources: Mapping[str, str] = field(factory=dict)
    patterns: Mapping[str, Expectation | None] = field(factory=dict)
    experiment: Mapping[str, Any] = field(factory=dict)
    validation: str = ""
    odd: Mapping[str, str] = field(factory=dict)
    stress: Mapping[str, str] = field(factory=dict)


def annotate(kind: type[Entity], /, **annotations: Unpack[Annotations]) -> None:
    """State, for `report`, what cannot be derived from a model. All of it is optional.

    Subclasses and configured copies have it too. It changes no run, and takes no name.

    Keywords:
        title, problem, scope: text.
        objectives, assumptions, simplifications: statements, or ``{statement: reason}``.
        outcomes: statements, or ``{name in the model: what it means}``.
        why_hybrid: why one method is not enough.
        contexts: those of `habm.reporting.CONTEXTS` that apply, or ``{context: how}``.
        design: one of the six hybrid designs, if it is not the one that is derived.
        modules: ``{name: Module(title=, level=, reason=)}``, named as by `habm.links`.
        interfaces: ``{(module, module): what passes between them, and why}``.
        sources: ``{dotted name: where its numbers come from}``.
        patterns: ``{name: expectation}`` as for `Results.check`; None for one with no test.
        experiment: the options of the `habm.experiment` by which the patterns are judged.
        validation: what else has been done to earn trust, and what came of it.
        odd, stress: ``{heading: text}`` for ODD's design concepts and the items of STRESS.
    """
    if not isinstance(kind, Kind) or kind in (Entity, Network):
        is_copy = isinstance(kind, Entity)
        advice = f" Write annotate({type(kind).__name__}, ...), which covers its copies." * is_copy
        raise ModelError(f"annotate takes a class of your own, and then keywords.{advice}")
    stated = {}
    for keyword, value in annotations.items():
        if keyword not in Annotations.__annotations__:
            advice = suggestion(keyword, Annotations.__annotations__)
            raise ModelError(f"annotate has no keyword '{keyword}'. {advice}")
        stated[keyword] = _read(kind, keyword, value)
    setattr(kind, _ATTRIBUTE, (*vars(kind).get(_ATTRIBUTE, ()), stated))


def about(kind: type[Entity]) -> About:
    """With what it inherits, except of elements that it has since replaced or removed."""
    found = About()
    for base in reversed(kind.__mro__):
        for stated in vars(base).get(_ATTRIBUTE, ()):
            kept: dict[str, Any] = dict(stated)
            if "sources" in stated:
                sources = stated["sources"].items()
                kept["sources"] = {n: text for n, text in sources if _is_inherited(n, base, kind)}
            for key in _MERGED:
                kept[key] = {**getattr(found, key), **kept.get(key, {})}
            found = evolve(found, **kept)
    return found


def _is_inherited(name: str, base: Any, kind: type[Entity]) -> bool:
    first = base._specification.path_of(name)[0]
    return kind._declarations.get(first) is base._declarations.get(first)


def _read(kind: type[Entity], keyword: str, value: Any) -> Any:
    match keyword:
        case "objectives" | "assumptions" | "simplifications":
            return _statements(keyword, value)
        case "outcomes" if not isinstance(value, Mapping):
            return _statements(keyword, value)
        case "outcomes" | "sources":
            whole = kind._specification
            named = _named(keyword, value, _names_in(whole), f"{kind.__name__} has no")
            return {".".join(whole.path_of(name)): text for name, text in named.items()}
        case "contexts":
            return _named(keyword, _statements(keyword, value), CONTEXTS, "There is no context")
        case "odd":
            return _named(keyword, value, ODD_CONCEPTS, "ODD has no design concept")
        case "stress":
            return _named(keyword, value, STRESS_ITEMS, "STRESS has no item")
        case "design":
            _require_known(_text(keyword, value), HYBRID_DESIGNS, "There is no design")
            return value
        case "modules":
            return _modules(kind, _mapping(keyword, value))
        case "interfaces":
            return _interfaces(kind, value)
        case "patterns":
            return _patterns(value)
        case "experiment":
            return dict(_mapping(keyword, value))
    return _text(keyword, value)


def _names_in(kind: spec.Specification) -> list[str]:
    """The dotted name or label of each element, at any depth."""
    kinds = kind.kinds_by_place().items()
    paths = ((*path, name) for path, inner in kinds for name in (*inner.elements, *inner.labelled))
    return [name for name in map(".".join, paths) if not spec.is_private(name)]


def _mapping(keyword: str, value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ModelError(f'{keyword}= takes a dict whose keys are strings: {{"name": ...}}.')
    return value


def _statements(keyword: str, value: Any) -> dict[str, str]:
    if isinstance(value, str):
        value = [value]
    if not isinstance(value, Mapping | list | tuple):  # a set has another order in each process
        raise ModelError(f"{keyword}= takes a list or a dict, not a {type(value).__name__}.")
    pairs = value.items() if isinstance(value, Mapping) else [(text, "") for text in value]
    return {_text(keyword, text): _text(keyword, remark) for text, remark in pairs}


def _named(keyword: str, value: Any, known: Collection[str], lack: str) -> dict[str, str]:
    for name in _mapping(keyword, value):
        _require_known(name, known, lack)
    return {name: _text(keyword, text) for name, text in value.items()}


def _require_known(name: str, known: Collection[str], lack: str) -> None:
    if name not in known:
        raise ModelError(f"{lack} '{name}'. {suggestion(name, known)}")


def _module_named(kind: type[Entity], name: str) -> linking.Module:
    modules = linking.Modules(specify(kind))
    titles = {modules.title(module): module for module in contents_of(modules)}
    titles = titles or {modules.title(modules.main(())): modules.main(())}
    meant = [title for title in titles if name in (title, title.rpartition(" (")[0])]
    if len(meant) > 1:
        raise ModelError(f"'{name}' has several modules. Name one of {listing(meant)}.")
    _require_known(meant[0] if meant else name, titles, f"{kind.__name__} has no module")
    return titles[meant[0]]


def _modules(kind: type[Entity], given: Mapping[str, Any]) -> dict[linking.Module, Module]:
    found = {}
    for name, module in given.items():
        if not isinstance(module, Module):
            raise ModelError(
                f"The module '{name}' needs a habm.reporting.Module(title=, level=, reason=)."
            )
        texts = {key: " ".join(text.split()) for key, text in asdict(module).items()}
        found[_module_named(kind, name)] = Module(**texts)
    return found


def _interfaces(kind: type[Entity], given: object) -> dict[Pair, str]:
    found = {}
    for pair, text in given.items() if isinstance(given, Mapping) else [(None, None)]:
        if not isinstance(pair, tuple) or list(map(type, pair)) != [str, str]:
            raise ModelError('interfaces= takes a dict: {("a module", "another"): text}.')
        one, other = sorted(_module_named(kind, name) for name in pair)
        if one == other:
            raise ModelError(f"An interface is between two modules, but '{pair[0]}' is one.")
        found[one, other] = _text("interfaces", text)
    return found


def _patterns(value: Any) -> dict[str, Expectation | None]:
    if not isinstance(value, Mapping):
        return dict.fromkeys(_statements("patterns", value))
    for name, expectation in _mapping("patterns", value).items():
        if expectation is not None and not callable(expectation):
            raise ModelError(
                f"The pattern '{name}' needs an expectation, such as rises(...), or else None."
            )
    return dict(value)
