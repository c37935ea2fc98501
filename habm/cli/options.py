"""The arguments and flags that several commands share."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from habm.cli.failures import blaming_file

if TYPE_CHECKING:
    from habm.formalism.entity import Model


def option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


ModelFile = Annotated[
    str,
    Argument(metavar="FILE[:NAME]", help="A Python, XMILE or Vensim file, and which model in it."),
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a param, initial value or mode. Repeatable."),
]
Until = Annotated[float | None, option("T", "When to end. By default the model says.")]
Start = Annotated[float | None, option("T", "When to begin. Likewise.")]
Seed = Annotated[int | None, option("N", "The same seed gives the same run.")]
Interval = Annotated[float | None, option("D", "The interval between samples.")]
Method = Annotated[str | None, option("M", "auto, taylor, radau, euler or rk4.")]
Step = Annotated[float | None, option("H", "The step of euler or rk4.")]
Record = Annotated[
    list[str] | None, option("NAME", "Sample this, or all that match a pattern. Repeatable.")
]


def load_configured(source: str, assignments: list[str] | None) -> "Model":
    """Like `load`, but with the values of ``--set``, and a line for what the file raises."""
    from habm import loading
    from habm.cli.assignments import configure

    path, name = loading.locate(source)
    if loading.is_imported(path):
        return configure(loading.import_model(path, name), assignments or [])
    with blaming_file(path):
        module = loading.execute(path)
    return configure(loading.choose(module, path, name), assignments or [])
