"""Mean-field integrate-and-fire cells with scipy: a vectorised right-hand side, and one event."""

import json
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

END = 10.0
METHOD, TOL = "DOP853", 1e-3  # spikes cut each step so short that the order sets the error


def simulate(size: int, method: str = METHOD, rtol: float = TOL) -> dict[str, float]:
    share = (np.arange(size) + 0.5) / size
    drive, v = 1 + share, 4 * (7 * share % 1) - 2

    def rates(t: float, v: np.ndarray) -> np.ndarray:
        return v * v + drive + 0.2 * (v.mean() - v)

    def peak(t: float, v: np.ndarray) -> float:
        return v.max() - 2

    peak.terminal = True
    t, spikes = 0.0, 0
    while True:
        solution = solve_ivp(rates, (t, END), v, method, rtol=rtol, atol=1e-12, events=peak)
        t, v = solution.t[-1], solution.y[:, -1].copy()
        if solution.status == 0:
            return {"spikes": spikes, "mean": v.mean()}
        v[v.argmax()] = -2
        spikes += 1


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    start = time.process_time()
    result = simulate(size)
    print(json.dumps({"seconds": time.process_time() - start, "result": result}))
