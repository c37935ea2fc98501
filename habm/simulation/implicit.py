"""One step of scipy's Radau solver, for a stiff island or one with an opaque function."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from habm.kernel.interface import Kernel

Array = NDArray[np.float64]

FIRST_BLIND_STEP = 1e-4  # for an island that has no stocks, only an opaque function to follow
SPARSE_FROM = 200  # stocks
_NODES = np.array([1 / 3, 2 / 3, 1])
_TO_POWERS = np.linalg.inv(np.vander(_NODES, 4, increasing=True)[:, 1:])
_CHECK_POINT = 0.4  # between Radau's own nodes, where its interpolant is furthest off


def take_step(kernel: Kernel, is_opaque: bool, rtol: float, atol: float) -> float:
    """Leave the interpolant and the next step's length with the kernel; NaN if no step succeeds."""
    given = kernel.take()
    stocks, wanted, limit = given[:-2], float(given[-2]), float(given[-1])
    if not len(stocks):
        step = min(wanted or FIRST_BLIND_STEP, limit)
        kernel.give(np.array([1.5 * (wanted or step)]))
        return step
    if not np.isfinite(kernel.rates(0.0, stocks)).all():
        return math.nan
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a singular matrix only shortens the step
        problem = _Problem(kernel, stocks, is_opaque, max(rtol, 1e-13), atol)
        for _ in range(60):
            attempt = problem.attempt(min(wanted, limit) or None, limit)
            if attempt is None:
                break
            step, coefficients, error, proposed = attempt
            fitting = step * min(10, max(0.1, 0.8 * max(error, 1e-9) ** -0.25))
            if error <= 1:
                following = max(wanted, step) if step == limit else min(proposed, fitting)
                kernel.give(np.append(coefficients.ravel(), following))
                return step
            wanted = fitting
    return math.nan


class _Problem:
    """The island's equations, for how far each stock has risen since the step began."""

    def __init__(
        self, kernel: Kernel, stocks: Array, is_opaque: bool, rtol: float, atol: float
    ) -> None:
        self.kernel, self.stocks, self.is_opaque = kernel, stocks, is_opaque
        self.rtol = rtol
        self.tolerance: Any = atol + rtol * abs(stocks)
        self.jacobian = self.differentiate()

    def rates(self, t: float, rises: Array) -> Any:
        # At rest, rounding would look to the solver like a Newton iteration that fails.
        if (abs(rises) <= 1e-13 * abs(self.stocks)).all():
            return self.kernel.rates(t, self.stocks) + self.jacobian @ rises
        return self.kernel.rates(t, self.stocks + rises)

    def differentiate(self) -> Any:
        """Exact, from the series; only through an opaque function by differences."""
        from scipy import sparse

        kernel, stocks = self.kernel, self.stocks
        rates, directions = kernel.rates(0.0, stocks), np.eye(len(stocks))
        if self.is_opaque:
            nudges = 1e-8 * (abs(stocks) + 1e-4)
            moved = [kernel.rates(0.0, stocks + nudge) for nudge in directions * nudges]
            matrix = (np.array(moved) - rates).T / nudges
        else:
            matrix = np.array([kernel.sensitivity(direction) for direction in directions]).T
        matrix[~np.isfinite(matrix)] = 0
        return sparse.csc_matrix(matrix) if len(stocks) >= SPARSE_FROM else matrix

    def attempt(
        self, first: float | None, limit: float
    ) -> tuple[float, Array, float, float] | None:
        """The step, its cubic's coefficients, their error in tolerances, and the next step."""
        from scipy import sparse
        from scipy.integrate import Radau
        from scipy.sparse.linalg import spsolve

        size = len(self.stocks)
        try:
            solver: Any = Radau(
                self.rates, 0.0, np.zeros(size), limit, rtol=self.rtol, atol=self.tolerance,
                first_step=first, jac=self.jacobian,
            )  # fmt: skip
            solver.step()
            if solver.status == "failed":
                return None
            step = float(solver.t)
            rises = solver.dense_output()(_NODES * step)
            coefficients = rises @ _TO_POWERS.T / step ** np.arange(1, 4)
            # The solver controls the error at the step's end alone. Within the step, a stiff
            # component is off by its defect over its eigenvalue, and others by defect times time.
            t = _CHECK_POINT * step
            slopes = coefficients @ np.array([1, 2 * t, 3 * t * t])
            defect = self.rates(t, coefficients @ t ** np.arange(1, 4)) - slopes
            if size >= SPARSE_FROM:
                identity = sparse.identity(size, format="csc")
                error = spsolve(identity * (4 / step) - self.jacobian, defect)
            else:
                error = np.linalg.solve(np.eye(size) * (4 / step) - self.jacobian, defect)
        except (ValueError, RuntimeError):  # the linear algebra met a NaN or a singular matrix
            return None
        worst = float(np.max(abs(error) / (5 * (self.tolerance + self.rtol * abs(solver.y)))))
        return step, coefficients, math.inf if math.isnan(worst) else worst, float(solver.h_abs)
