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
        for _ in range(60):
            attempt = _attempt(
                kernel, stocks, min(wanted, limit) or None, limit, is_opaque, rtol, atol
            )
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


def _attempt(
    kernel: Kernel,
    stocks: Array,
    first_step: float | None,
    limit: float,
    is_opaque: bool,
    rtol: float,
    atol: float,
) -> tuple[float, Array, float, float] | None:
    """The step, its cubic's coefficients, their error in tolerances, and the solver's next step."""
    from scipy import sparse
    from scipy.integrate import Radau
    from scipy.sparse.linalg import spsolve

    def rates(t: float, values: Array) -> Array:
        return kernel.rates(t, np.ascontiguousarray(values))  # type: ignore[no-any-return]

    def jacobian(t: float, values: Array) -> Any:
        rates(t, values)
        matrix = np.array([kernel.sensitivity(direction) for direction in np.eye(len(values))]).T
        matrix[~np.isfinite(matrix)] = 0
        return sparse.csc_matrix(matrix) if len(values) >= SPARSE_FROM else matrix

    try:
        solver: Any = Radau(
            rates, 0.0, stocks, limit, rtol=max(rtol, 1e-13), atol=atol, first_step=first_step,
            jac=None if is_opaque else jacobian,
        )  # fmt: skip
        solver.step()
        if solver.status == "failed":
            return None
        step = float(solver.t)
        rises = solver.dense_output()(_NODES * step) - stocks[:, None]
        coefficients = rises @ _TO_POWERS.T / step ** np.arange(1, 4)
        # The solver controls the error at the step's end alone. Within it, the error of a stiff
        # component is its defect over its eigenvalue, and that of others their defect times time.
        t = _CHECK_POINT * step
        inside = stocks + coefficients @ t ** np.arange(1, 4)
        defect = rates(t, inside) - coefficients @ np.array([1, 2 * t, 3 * t * t])
        if len(stocks) >= SPARSE_FROM and not is_opaque:
            error = spsolve(
                sparse.identity(len(stocks), format="csc") * (4 / step) - solver.J, defect
            )
        else:
            error = np.linalg.solve(np.eye(len(stocks)) * (4 / step) - solver.J, defect)
    except (ValueError, RuntimeError):  # the linear algebra met a NaN or a singular matrix
        return None
    tolerance = atol + 5 * max(rtol, 1e-13) * np.maximum(abs(stocks), abs(solver.y))
    worst = float(np.max(abs(error) / tolerance))
    return step, coefficients, math.inf if math.isnan(worst) else worst, float(solver.h_abs)
