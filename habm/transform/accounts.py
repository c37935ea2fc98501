"""What a transformation did, in words."""

import textwrap

from attrs import define

from habm.formalism import errors
from habm.formalism.entity import Model


@define(repr=False)
class Account:
    """``steps`` has sentences under each heading. ``approximations`` are where it is not exact."""

    title: str
    steps: dict[str, list[str]]
    approximations: list[str]

    def _say(self, step: str, sentence: str) -> None:
        if sentence not in self.steps[step]:
            self.steps[step].append(sentence)

    def _admit(self, sentence: str, *, warn: bool = False) -> None:
        if sentence not in self.approximations:
            self.approximations.append(sentence)
            if warn:
                errors.warn(sentence)

    def __repr__(self) -> str:
        sections = self.steps | {"Approximations": self.approximations or ["None."]}
        paragraphs = [
            "\n".join([heading, *map(_bullet, sentences or ["Not asked for."])])
            for heading, sentences in sections.items()
        ]
        return "\n\n".join([self.title, *paragraphs])


def _bullet(sentence: str) -> str:
    return textwrap.fill(sentence, 96, initial_indent="- ", subsequent_indent="  ")


def account(model: Model) -> Account:
    """What `to_agents`, `to_sd` or `switching` did to make this model."""
    found = getattr(model if isinstance(model, type) else type(model), "_account", None)
    if not isinstance(found, Account):
        raise TypeError("Only a model from to_agents(), to_sd() or switching() has an account.")
    return found
