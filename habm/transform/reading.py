"""Takes in the model that is to be transformed, and the names in a transformation's options."""

from typing import Any

from attrs import evolve

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.entity import Model, specify
from habm.formalism.errors import ModelError, suggestion
from habm.formalism.expressions import as_list
from habm.formalism.terms import Term


def refusal(kind: spec.Specification, element: spec.Element, problem: str) -> ModelError:
    """``problem`` goes on from the name of the element."""
    return ModelError(f"{kind.name}.{element.name} {problem}", element.location)


def configured(model: Model) -> spec.Specification:
    """A model's kind, with the values of a configured copy as its defaults."""
    root = specify(model)
    elements, modes = dict(root.kind.elements), dict(root.kind.modes)
    for path, given in root.values.items():
        value = terms.rewrite(given, _from_inside)
        element = elements.get(path[0])
        if isinstance(element, spec.Component):
            elements[path[0]] = evolve(element, values={**element.values, path[1:]: value})
        elif isinstance(element, spec.Variable):
            elements[path[0]] = evolve(element, value=value)
        elif isinstance(value, terms.Text):  # the first mode is the initial one
            first = {value.value: modes[value.value]}
            modes, elements = first | modes, {**first, **elements} if len(modes) > 1 else elements
        else:
            raise ModelError(f"Give {root.name} one plain mode for mode=.", root.location)
    return evolve(root.kind, elements=elements, modes=modes)


def _from_inside(part: Term) -> Term | None:
    return terms.Name(part.value[1:]) if isinstance(part, terms.Name) else None


def name_given(kind: spec.Specification, given: Any) -> str:
    """The name that an option means by a name, a label or a declaration."""
    text = given if isinstance(given, str) else str(getattr(given, "_label", given))
    return kind.labelled.get(text, text)


def stocks_named(kind: spec.Specification, given: Any, option: str) -> list[str]:
    """A block or an array stands for all its stocks."""
    found: list[str] = []
    for each in as_list(given):
        text = name_given(kind, each)
        named = [s for s in kind.flows_of if s == text or s.startswith((f"{text}.", f"{text}["))]
        if not named:
            advice = suggestion(text, (s for s in kind.flows_of if not spec.is_private(s)))
            raise ModelError(f"{option}= has '{text}', which is no stock of {kind.name}. {advice}")
        found += named
    return [stock for stock in kind.flows_of if stock in found]


def read_sd(model: Model) -> spec.Specification:
    kind = configured(model)
    for component in kind.components.values():
        raise refusal(
            kind,
            component,
            "is a component. Transform the entity that has the stocks, and put the result in its "
            "place in the network.",
        )
    refuse_python(kind)
    return kind


def refuse_python(kind: spec.Specification) -> None:
    for element in (e for e in kind.elements.values() if not _only_checks(kind, e)):
        parts = (part for term in spec.terms_of(element) for part in terms.walk(term))
        function = next((p.name for p in parts if isinstance(p, terms.PythonFunction)), None)
        if function or getattr(element, "action", None):
            what = f"calls the Python function '{function}'" if function else "has a Python action"
            remedy = "habm's own functions, or a lookup" if function else "reset= and out="
            raise refusal(
                kind,
                element,
                f"{what}, which a transformation cannot see into. Write it with {remedy}.",
            )


def _only_checks(kind: spec.Specification, element: spec.Element) -> bool:
    """The library's blocks use actions to word their mistakes."""
    return bool(kind.block_of(element.name)) and "._check" in element.name
