"""Runs the Graphviz that comes within pygraphviz."""

import contextlib
import os
import threading
from functools import cache

_LOCK = threading.Lock()  # Graphviz keeps its state in globals


def run_graphviz(dot: str, program: str, output: str) -> bytes:
    with _LOCK:
        _load_fonts()
        return _run(dot, program, output)


def _run(dot: str, program: str, output: str) -> bytes:
    import pygraphviz

    graph = pygraphviz.AGraph(string=dot)
    # With prog=, pygraphviz would print a warning for any graph of over 1,000 nodes.
    graph.has_layout = True
    return bytes(graph.draw(format=output, args=f"-K{program}"))


@cache
def _load_fonts() -> None:
    """Set a first word with stderr shut.

    The fontconfig in the wheel is older than that of most systems, and on first use it complains of
    each setting of theirs that it does not know.
    """
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # there may be no stderr
            stderr = os.dup(2)
            stack.callback(os.close, stderr)
            stack.callback(os.dup2, stderr, 2)
            os.dup2(stack.enter_context(open(os.devnull, "w")).fileno(), 2)
        _run("graph { word }", "dot", "svg")
