"""Thermostat rooms with scipy's solve_ivp, one room at a time, restarted at every switch."""

import json
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

END = 48.0
METHOD = "RK45"
TOL = 1e-7


def rhs(t: float, y: np.ndarray, k: float, on: bool) -> list[float]:
    return [6.0 * on - k * (y.item() - 5) ** 1.25]


def switch(t: float, y: np.ndarray, k: float, on: bool) -> float:
    return y[0] - (22.0 if on else 18.0)


switch.terminal = True  # type: ignore[attr-defined]


def simulate(size: int) -> dict[str, float]:
    switches, energy = 0, 0.0
    for i in range(size):
        s = (i + 0.5) / size
        t, x, k, on = 0.0, 18.5 + 3 * s, 0.05 + 0.05 * s, False
        while t < END:
            sol = solve_ivp(
                rhs, (t, END), [x], METHOD, events=switch, args=(k, on), rtol=TOL, atol=TOL
            )
            if not sol.success:
                raise RuntimeError(sol.message)
            stop = float(sol.t[-1])
            energy += on * (stop - t)
            switches += sol.status  # 1 after an event, 0 at the end
            t, x, on = stop, sol.y[0, -1], not on
    return {"switches": switches, "energy": energy}


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
    start = time.process_time()
    result = simulate(size)
    print(json.dumps({"seconds": time.process_time() - start, "result": result}))
