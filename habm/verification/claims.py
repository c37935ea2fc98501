"""A condition that a proof or a test asks of a whole model."""

import numpy as np
import sympy

from habm.formalism import specification as spec
from habm.formalism import terms
from habm.formalism.entity import Model, specify, specify_term
from habm.formalism.errors import ModelError, here
from habm.formalism.expressions import Value
from habm.formalism.sorts import Place
from habm.formalism.terms import Path, Term, build


def read_claim(model: Model, claim: Value, subject: str, sees_removal: bool = False) -> Term:
    """``subject`` is what a message calls it. With ``sees_removal``, a final mode is an event."""
    kind = specify(model).kind
    advice = f"Write it with the model's elements, as in {kind.name}.x > 1."
    if isinstance(claim, bool | np.bool_):
        raise TypeError(f"{subject} is already {claim}. {advice}")
    if isinstance(claim, str):
        raise TypeError(f"{subject} is the text {claim!r}. Leave out the quotes. {advice}")
    term = specify_term(model, claim, subject)
    Place(kind, subject, here(), draws=False, members=(members_of(term, kind),)).condition(term)
    for path in (part.value for part in terms.walk(term) if isinstance(part, terms.Name)):
        is_of_member = path[1:] and kind.population_of(path) == path[:-1]
        is_final = isinstance(mode := kind.find(path), spec.Mode) and mode.final
        if is_of_member and is_final and not sees_removal:
            raise ModelError(
                f"{subject} reads the final mode '{'.'.join(path)}', in which no member is ever "
                "found: entering it removes the member. Assert that the edge into it fires or "
                "never does, or count those who leave in a Var of the network."
            )
    return term


def members_of(claim: Term, kind: spec.Specification) -> Path:
    """A claim about ``people.x`` is one about each member of ``people``. Empty for any other."""
    names = (p.value for p in terms.walk(claim, skip=terms.Aggregate) if isinstance(p, terms.Name))
    return max(map(kind.population_of, names), key=len, default=())


def for_some(population: Path, condition: Term, via: Term = terms.ABSENT) -> Term:
    """Whether it holds for some member. With no population, whether it holds."""
    if not population:
        return condition
    name = terms.Name(population)
    count = build(terms.Aggregate, terms.Text("count"), name, terms.ABSENT, condition, via)
    return build(sympy.Gt, count, sympy.S.Zero)
