"""Compiles the kernel. Without a C compiler the build goes on, and the kernel runs as Python."""

import runpy
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

translate = runpy.run_path("tools/translate_kernel.py")["translate"]
source, text = Path("build/kernel/_compiled.pyx"), translate(Path("habm/kernel"))
if not source.exists() or source.read_text(encoding="utf-8") != text:
    source.parent.mkdir(parents=True, exist_ok=True)
    source.write_text(text, encoding="utf-8")

# No fused multiply-add, so that the compiled and the uncompiled kernel round alike.
flags = (
    []
    if sys.platform == "win32"
    else ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-wrapv", "-fno-trapping-math"]
)
flags += [] if sys.platform == "win32" else ["-Wno-unused-function"]
kernel = Extension("habm.kernel._compiled", [source.as_posix()], extra_compile_args=flags)
(kernel,) = cythonize([kernel], quiet=True)
kernel.optional = True
setup(ext_modules=[kernel])
