"""Says why a file cannot be read or written, and writes one so that no failure damages it."""

import difflib
import os
import secrets
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

AnyPath: TypeAlias = str | os.PathLike[str]

_ALIKE = 0.7  # difflib's ratio, from which one name is taken for a slip for another


def suffix_of(path: AnyPath) -> str:
    """In lower case, and without its dot."""
    return Path(path).suffix[1:].lower()


def require_file(path: AnyPath, formats: Collection[str] = (), also: AnyPath | None = None) -> None:
    """Refuse a folder, or a missing file with the nearest name beside it.

    ``formats`` are those that the caller can read, and ``also`` is where else it looked in vain.
    """
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if not os.path.exists(path):
        places = "" if also is None else f", in the working folder or as {also}"
        near = _near(Path(path), formats) or (also and _near(Path(also), formats))
        advice = f" Did you mean '{near}'?" if near else ""
        raise FileNotFoundError(f"There is no file {path}{places}.{advice}")


def _near(path: Path, formats: Collection[str]) -> Path | None:
    """Stems are compared, since a common suffix would make any two short names alike."""
    readable = [suffix_of(path), *formats]
    stems: dict[str, Path] = {}
    with suppress(OSError, ValueError):
        files = [each for each in path.parent.iterdir() if suffix_of(each) in readable]
        for file in sorted(files, key=lambda each: (readable.index(suffix_of(each)), each)):
            if file.is_file():
                stems.setdefault(file.stem.casefold(), file)
    nearest = difflib.get_close_matches(path.stem.casefold(), stems, 1, _ALIKE)
    return stems[nearest[0]] if nearest else None


def format_of(path: AnyPath, formats: Sequence[str], what: str) -> str:
    """The one of these formats that the end of the name asks for."""
    if (found := suffix_of(path)) not in formats:
        choices = ", ".join(f".{choice}" for choice in formats)
        raise ValueError(f"Cannot save {what} as '{path}'. End the name with one of {choices}.")
    return found


def require_writable(path: AnyPath) -> None:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: that is a folder.")
    if not target.parent.is_dir():
        folder = target.parent if os.path.islink(path) else Path(path).parent
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {folder}.")
    if not all(os.access(place, os.W_OK) for place in (target.parent, target) if place.exists()):
        raise PermissionError(f"Cannot write {path}: you have no permission to write there.")


@contextmanager
def replacing(path: AnyPath) -> Iterator[Path]:
    """Give a scratch path with the same suffix, which becomes ``path`` if the block succeeds."""
    require_writable(path)
    target = Path(os.path.realpath(path))  # write through a symbolic link, not over it
    scratch = target.with_name(f".{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        yield scratch
        if target.is_file():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
