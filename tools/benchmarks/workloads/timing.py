"""Times one `simulate` call, lowering included, and prints it as the other programs do."""

import json
import re
import sys
import time
from pathlib import Path

from habm import simulate


def size(default):
    return int(sys.argv[1]) if len(sys.argv) > 1 else default


def report(model, until, result, **options):
    """``--log``, after the size, keeps the event log."""
    start = time.process_time()
    run = simulate(model, until, **{"seed": 1, "log": "--log" in sys.argv} | options)
    seconds = time.process_time() - start
    show(seconds, result(run), events=sum(run.fired.values()), peak_bytes=peak_bytes())


def show(seconds, result, **figures):
    print(json.dumps({"seconds": seconds, "result": result, **figures}))


def peak_bytes():
    """Linux's high-water mark. Unlike getrusage's, it does not start from that of the parent."""
    status = Path("/proc/self/status")
    mark = status.exists() and re.search(r"VmHWM:\s*(\d+) kB", status.read_text())
    return 1024 * int(mark[1]) if mark else float("nan")
