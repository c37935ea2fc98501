"""The kernel: runs a lowered program. It knows tapes and tables, and nothing of the language.

These files are a subset of Python that the build translates to C as one unit (see
`tools/translate_kernel.py`). Without a C compiler, or with HABM_KERNEL=python, they run as they
are, and give the same results far more slowly.
"""

import functools
import importlib
import os
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from habm.kernel.interface import Kernel


def _fingerprint() -> int:
    sources = sorted(p for p in Path(__file__).parent.iterdir() if p.suffix in (".py", ".pxi"))
    return zlib.crc32("".join(path.read_text(encoding="utf-8") for path in sources).encode())


@functools.cache
def kernel_class() -> "type[Kernel]":
    """The compiled kernel, if there is one and it was built from these sources."""
    if os.environ.get("HABM_KERNEL") != "python":
        try:
            compiled = importlib.import_module("habm.kernel._compiled")
        except ImportError:
            problem = "is not compiled. Install a C compiler and then habm again"
        else:
            if compiled.FINGERPRINT == _fingerprint():
                return compiled.Kernel
            problem = "has changed since it was compiled. Install habm again"
        warnings.warn(f"habm's kernel {problem}: runs are about 100 times slower.", stacklevel=5)
    from habm.kernel.interface import Kernel

    return Kernel


def is_compiled() -> bool:
    return kernel_class().__module__.endswith("_compiled")
