"""People infected from a shared reservoir with vectorised numpy and a fixed Euler step."""

import json
import sys
import time

import numpy as np

END = 60.0
DT = 0.05
ILL_STEPS = round(3 / DT)


def simulate(size: int, seed: int = 1) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    b = 0.25 + (np.arange(size) + 0.5) / size  # of those still susceptible
    w, infected, recovered = 0.01, 0, 0
    cases: list[int] = []
    for step in range(round(END / DT)):
        escaped = rng.random(b.size) < np.exp(b * (-w * DT))
        b = b[escaped]
        w += DT * (infected / size - 0.5 * w)
        cases.append(escaped.size - b.size)
        recoveries = cases[step - ILL_STEPS] if step >= ILL_STEPS else 0
        infected += cases[step] - recoveries
        recovered += recoveries
    return {"recovered_fraction": recovered / size}


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    start = time.process_time()
    result = simulate(size)
    print(json.dumps({"seconds": time.process_time() - start, "result": result}))
