"""Tells the user's own code from habm's and from that of installed libraries."""

import functools
import os
import site
import sys
import sysconfig
from pathlib import Path
from types import ModuleType

HABM = str(Path(__file__).parents[1]) + os.sep


@functools.cache
def _libraries() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]
    return HABM, "<frozen ", *(os.path.join(folder, "") for folder in folders)


def is_users_file(file: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))
    return not is_installed and not file.startswith(_libraries())


def is_users_module(name: str | None) -> bool:
    """A notebook's has no file, and one made by ``exec`` is not even known."""
    module: ModuleType | None = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return True
    file = vars(module).get("__file__")
    if file is None and "__path__" in vars(module):  # a folder without __init__.py
        return any(is_users_file(os.path.join(folder, "")) for folder in module.__path__)
    return isinstance(file, str) and file.endswith(".py") and is_users_file(file)
