"""Turns what goes wrong into a short message and an exit status."""

import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from habm.formalism.errors import ModelError
from habm.simulation.errors import SimulationError

FAILED, INTERRUPTED = 1, 130

# Any other exception is a fault in habm, and keeps its traceback.
_EXPECTED = (ModelError, ValueError, TypeError, LookupError, OSError, ImportError, OverflowError)
_FOLDERS = [Path(__file__).parents[1], *map(sysconfig.get_path, ("stdlib", "purelib", "platlib"))]
_LIBRARIES = ("<", *(f"{folder}{os.sep}" for folder in _FOLDERS))  # "<" begins generated code
_KERNEL = (".pyx", ".pxi")


@contextmanager
def exiting_on_failure() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    except SimulationError as error:
        if frames := error.__cause__ and _users_frames(error.__cause__):
            lines = traceback.format_list(frames)
            print("Traceback (most recent call last):\n", *lines, sep="", end="", file=sys.stderr)
        seed = f"\nThe seed was {error.run.seed}." if error.run else ""
        raise _failure(f"{error}{seed}") from None
    except MemoryError:
        raise _failure("There is not enough memory. Choose a larger --dt.") from None
    except _EXPECTED as error:
        raise _failure(str(error)) from None


@contextmanager
def blaming_file(path: Path) -> Iterator[None]:
    """Whatever a model file raises is a mistake on one of the user's lines."""
    try:
        yield
    except ModelError:
        raise
    except SyntaxError as error:
        place = f"{error.filename or path}:{error.lineno or 1}"
        raise ValueError(f"{place}: {type(error).__name__}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        frames = _users_frames(error)
        place = f"{frames[-1].filename}:{frames[-1].lineno}" if frames else str(path)
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None


@contextmanager
def blaming_option(option: str) -> Iterator[None]:
    """A mistake that comes of an option is on no line of the model."""
    try:
        yield
    except ModelError as error:
        raise ValueError(f"{option}: {error.problem}") from None


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """It takes the other arguments of `warnings.showwarning`, whose place it has."""
    print(f"Warning: {message}", file=sys.stderr)


def _failure(message: str) -> typer.Exit:
    print(f"Error: {message}", file=sys.stderr)
    return typer.Exit(FAILED)


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    frames = traceback.extract_tb(error.__traceback__)
    return [
        frame
        for frame in frames
        if not frame.filename.startswith(_LIBRARIES) and not frame.filename.endswith(_KERNEL)
    ]
