"""Tokens passed round a ring with SimPy: one process and one Store per station."""

import json
import sys
import time
from collections.abc import Generator

import simpy

END = 1000


def simulate(size: int) -> dict[str, int]:
    env = simpy.Environment()
    inboxes = [simpy.Store(env) for _ in range(size)]
    delivered = 0

    def station(
        token: int, inbox: simpy.Store, outbox: simpy.Store
    ) -> Generator[simpy.Event, int, None]:
        nonlocal delivered
        while True:
            yield env.timeout(1)
            outbox.put(token)
            token = yield inbox.get()
            delivered += 1

    for i in range(size):
        env.process(station(i, inboxes[i], inboxes[(i + 1) % size]))
    env.run(until=END + 0.5)  # until=END would leave out the deliveries at END
    return {"delivered": delivered}


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    start = time.process_time()
    result = simulate(size)
    print(json.dumps({"seconds": time.process_time() - start, "result": result}))
