"""Where chance enters a model. What Python code may draw cannot be seen from here."""

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.terms import Term
from habm.formalism.topology import Topology

# A sign for each parameter: + above 0, 0 not below 0, p a probability, q one that is above 0.
VALID = {
    "beta": "++", "binomial": "0p", "chance": "p", "chisquare": "+", "exponential": "0",
    "gamma": "00", "geometric": "p", "gumbel": " 0", "laplace": " 0", "logistic": " 0",
    "lognormal": " 0", "negative_binomial": "+q", "normal": " 0", "pareto": "+", "poisson": "0",
    "rayleigh": "0", "standard_t": "+", "weibull": "+",
}  # fmt: skip


def is_drawn(part: Term) -> bool:
    """A draw, noise, or a member who is picked at random."""
    is_pick = isinstance(part, terms.Aggregate) and part.args[0] == terms.Text("pick")
    return isinstance(part, terms.Random | terms.Noise) or (
        is_pick and part.args[2] == terms.ABSENT
    )


def has_chance(element: spec.Element) -> bool:
    """In the element itself, and not inside it if it is a component."""
    events = (*getattr(element, "events", ()), *getattr(element, "sampled", ()))
    return (
        any(event.kind == "rate" for event in events)
        or (isinstance(element, spec.Edge) and len(element.targets) > 1)
        or (isinstance(element, spec.EventMap) and element.to == "one")
        or any(is_drawn(part) for term in spec.terms_of(element) for part in terms.walk(term))
    )


def builds_graph(element: spec.Element) -> bool:
    """By a topology or a function, which is handed a generator and may or may not use it."""
    graphs = [step.graph for step in element.do] if isinstance(element, spec.Edge) else []
    graphs += [element.graph] if isinstance(element, spec.Links) else []
    return any(isinstance(graph, Topology) or callable(graph) for graph in graphs)


def may_draw(root: spec.Component) -> bool:
    """Unless it may, all seeds give the same run."""
    return any(
        has_chance(element) or builds_graph(element) or getattr(element, "action", None)
        for element in all_elements(root)
    )


def all_elements(root: spec.Component) -> list[spec.Element]:
    kinds = dict.fromkeys(root.kind.kinds_by_place().values())
    return [root, *(element for kind in kinds for element in kind.elements.values())]
