"""``habm import`` and ``habm convert``, which write a model out as Python."""

import ast
import sys
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from habm.cli import outputs
from habm.cli.failures import exiting_on_failure
from habm.cli.options import Assignments, ModelFile, load_configured, option
from habm.files import replacing

_OPTIONS = {
    "agents": ("keep", "vary", "links", "space"),
    "sd": ("stages",),
    "switching": ("keep", "on", "low", "high"),
}
_TOPOLOGIES = ("full", "grid", "random_graph", "ring", "scale_free", "small_world")
_LONGEST_CALL = 1000  # characters


def import_(
    file: Annotated[str, Argument(metavar="FILE", help="A .xmile, .stmx, .itmx or .mdl file.")],
    out: Annotated[Path | None, option("FILE", "A .py file. By default it is printed.")] = None,
    encoding: Annotated[
        str | None, option("NAME", "Its code page, if that cannot be told.")
    ] = None,
) -> None:
    """Write an XMILE or Vensim model as Python."""
    from habm import loading
    from habm.writing import source_of

    with exiting_on_failure():
        path, name = loading.locate(file)
        if not loading.is_imported(path):
            choices = ", ".join(f".{choice}" for choice in loading.IMPORTED_FORMATS)
            raise ValueError(f"{file} must end in one of {choices}.")
        target = out and outputs.target(out, ["py"], "a model")
        text = source_of(loading.import_model(path, name, encoding), f"Imported from {path.name}.")
        if target:
            with replacing(target) as scratch:
                scratch.write_text(text, encoding="utf-8")
    print(f"Wrote {out}\n" if out else text, end="")


def convert(
    source: ModelFile,
    to: Annotated[str, option("FORM", f"One of {', '.join(_OPTIONS)}.")],
    out: Annotated[Path, option("FILE", "The .py file to write.")],
    assignments: Assignments = None,
    keep: Annotated[list[str] | None, option("NAME", "A stock that stays one. Repeatable.")] = None,
    vary: Annotated[
        list[str] | None, option("NAME=DRAW", "As in rate='uniform(2, 8)'. Repeatable.")
    ] = None,
    links: Annotated[str | None, option("TOPOLOGY", "As in 'small_world(10, 0.1)'.")] = None,
    space: Annotated[str | None, option("SETTINGS", "As in size=50,radius=2,speed=1.")] = None,
    on: Annotated[list[str] | None, option("NAME", "A stock to switch by. Repeatable.")] = None,
    low: Annotated[float | None, option("N", "Where agents take over.")] = None,
    high: Annotated[float | None, option("N", "Where SD takes over.")] = None,
    stages: Annotated[int | None, option("N", "How many stocks stand for a fixed delay.")] = None,
) -> None:
    """Turn SD into agents or back, write that as Python, and say what was done."""
    from habm import library, loading, random, transform
    from habm.cli.assignments import by_name
    from habm.writing import source_of

    given: dict[str, Any] = {
        "keep": keep, "vary": vary, "links": links, "space": space, "on": on, "low": low,
        "high": high, "stages": stages,
    }  # fmt: skip
    options = {name: value for name, value in given.items() if value not in (None, [])}
    with exiting_on_failure():
        if to not in _OPTIONS:
            raise ValueError(f"--to takes one of {', '.join(_OPTIONS)}, not '{to}'.")
        for name in sorted(options.keys() - _OPTIONS[to]):
            raise ValueError(f"--{name} does not go with --to {to}.")
        target = outputs.target(out, ["py"], "a model")
        if target.exists() and target.samefile(loading.locate(source)[0]):
            raise ValueError(f"--out {out} is the model's own file. Choose another name.")
        if vary:
            draws = {name: getattr(random, name) for name in random.__all__}
            texts = by_name("--vary", vary, "name=draw")
            options["vary"] = {name: _call("--vary", text, draws) for name, text in texts.items()}
        if links:
            topologies = {name: getattr(library, name) for name in _TOPOLOGIES}
            options["links"] = _call("--links", links, topologies)
        if space is not None:
            options["space"] = _call("--space", f"space({space})", {"space": dict}, space)
        functions: dict[str, Callable[..., Any]] = {
            "agents": transform.to_agents, "sd": transform.to_sd, "switching": transform.switching,
        }  # fmt: skip
        with redirect_stdout(sys.stderr):
            model = load_configured(source, assignments)
        converted = functions[to](model, **options)
        account = str(transform.account(converted))
        text = source_of(converted, account)
        with replacing(target) as scratch:
            scratch.write_text(text, encoding="utf-8")
    print(f"{account}\n\nWrote {out}")


def _call(
    flag: str, text: str, functions: Mapping[str, Callable[..., Any]], shown: str | None = None
) -> Any:
    """One of these functions, called with plain values. Nothing else is evaluated.

    ``shown`` is what the user wrote, where that was only the arguments.
    """
    from habm.formalism.errors import ModelError

    try:
        call = ast.parse(text.strip()[:_LONGEST_CALL], mode="eval").body
        name, arguments, keywords = (
            (call.func, call.args, call.keywords) if isinstance(call, ast.Call) else (call, [], [])
        )
        function = functions[getattr(name, "id", "")]
        values = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in keywords}
        return function(*map(ast.literal_eval, arguments), **values)
    except ModelError as error:
        raise ValueError(f"{flag} {text}: {error.problem}") from None
    except (SyntaxError, ValueError, TypeError, KeyError, RecursionError, MemoryError):
        wanted = "name=number, ..." if shown is not None else f"one of {', '.join(functions)}"
        raise ValueError(
            f"{flag} cannot read '{text if shown is None else shown}'. It takes {wanted}"
            + ", with numbers in brackets." * (shown is None)
        ) from None
