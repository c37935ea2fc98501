"""Times one `simulate` call, lowering included, and prints it as the other programs do."""

import json
import sys
import time

from habm import simulate


def size(default):
    return int(sys.argv[1]) if len(sys.argv) > 1 else default


def report(model, until, result, **options):
    start = time.process_time()
    run = simulate(model, until, **{"seed": 1, "log": False} | options)
    seconds = time.process_time() - start
    print(json.dumps({"seconds": seconds, "result": result(run)}))
