"""Reads a system dynamics model that another tool has saved."""

import sys
from pathlib import Path

from habm.files import suffix_of
from habm.formalism.entity import Entity
from habm.formalism.errors import Location, ModelError
from habm.importers.data.text import decode, read_bytes
from habm.importers.equations import limits
from habm.importers.equations.building import build
from habm.importers.vensim import reading as vensim
from habm.importers.xmile import reading as xmile

_FRAMES = 10_000  # enough for any equation within the limits, and safe for the stack of C


def read_model(path: Path, encoding: str | None = None) -> type[Entity]:
    location, frames = Location(str(path), 1), sys.getrecursionlimit()
    try:
        text = decode(read_bytes(path, limits.FILE_SIZE), str(path), encoding)
        reader = vensim if suffix_of(path) == "mdl" else xmile
        sys.setrecursionlimit(max(frames, _FRAMES))
        return build(reader.read(text, path))
    except RecursionError:
        raise ModelError(
            "The model's definitions depend on each other too deeply.", location
        ) from None
    except ModelError as error:
        if error.location.file == location.file:
            raise
        raise ModelError(error.problem, location) from None  # and not the line that loads it
    finally:
        sys.setrecursionlimit(frames)
