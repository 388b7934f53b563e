"""One term of a linear model, fitted to many columns of values at once.

Standard errors allow for unequal variances (HC2, MacKinnon and White 1985). For two groups the
statistic is then Welch's t, and for a mean it is Student's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats

_ROUNDING = 1e-9
_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """A coefficient and its standard error for each column, and their degrees of freedom."""

    effect: np.ndarray
    error: np.ndarray
    dof: float

    def interval(self, alpha: float) -> np.ndarray:
        """Return each column's own confidence interval, shape (column, 2)."""
        reach = stats.t.isf(alpha / 2, self.dof) * self.error
        return np.column_stack([self.effect - reach, self.effect + reach])


def estimate(values: np.ndarray, design: np.ndarray, weights: np.ndarray) -> Estimate:
    """Fit (row, column) by weighted least squares, for the last regressor of ``design``."""
    roots = np.sqrt(weights)[:, np.newaxis]
    basis, size, shares = _factors(design * roots)
    scaled = values * roots
    parts = basis.T @ scaled
    variance = shares @ (scaled - basis @ parts) ** 2
    # Bell and McCaffrey (2002): the moments of that variance, were the errors normal and equal.
    leverage, inner = np.sum(basis**2, axis=1), basis.T * shares @ basis
    dof = 1 / (shares**2 @ (1 - 2 * leverage) + np.sum(inner**2))
    return Estimate(parts[-1] / size, np.sqrt(variance) / size, float(dof))


def residuals(values: np.ndarray, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what the regressors before the last leave of the values, weighted, at unit norm.

    These are rearranged to test the last (Freedman and Lane 1983).
    """
    roots = np.sqrt(weights)[:, np.newaxis]
    basis = np.linalg.qr(design[:, :-1] * roots)[0]
    left = values * roots
    whole = np.linalg.norm(left, axis=0)
    left -= basis @ (basis.T @ left)
    left[:, np.linalg.norm(left, axis=0) <= _ROUNDING * whole] = 0
    left *= roots
    norms = np.linalg.norm(left, axis=0)
    return left / np.where(norms > 0, norms, 1)


def rearranged_t(
    values: np.ndarray, design: np.ndarray, rows: np.ndarray, signs: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield t (rearrangement, column) of the last regressor, a few rearrangements at a time.

    In each, the design has the ``rows`` times the ``signs``, both (rearrangement, row). The sum of
    squared errors is multiplied out, so that all of it is matrix products.
    """
    basis, _, shares = _factors(design)
    weighted = shares[:, np.newaxis] * basis
    both = np.hstack([basis, 2 * weighted - basis @ (basis.T @ weighted)]).T
    squares, (n_rows, n_regressors) = values**2, design.shape
    step = 1 + _VALUES_AT_ONCE // (len(both) * max(values.shape))
    for start in range(0, len(rows), step):
        some = slice(start, start + step)
        products = (both[:, rows[some]] * signs[some]).reshape(-1, n_rows) @ values
        parts, cross = products.reshape(2, n_regressors, len(rows[some]), -1)
        variance = shares[rows[some]] @ squares - np.einsum("kpc,kpc->pc", parts, cross)
        yield parts[-1] / np.sqrt(variance.clip(_ROUNDING / n_rows))


def can_estimate(design: np.ndarray) -> bool:
    """Tell whether the last regressor has a coefficient that rests on more than a single row."""
    norms = np.linalg.norm(design, axis=0)
    if (
        not norms.all()
        or len(design) <= len(norms)
        or np.linalg.matrix_rank(design / norms, tol=_ROUNDING) < len(norms)
    ):
        return False
    basis = np.linalg.qr(design)[0]
    return bool(np.all(np.abs(basis[np.sum(basis**2, axis=1) > 1 - _ROUNDING, -1]) < 1e-6))


def _factors(design: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return an orthonormal basis, the size of the last regressor's own part, and HC2's weights."""
    basis, triangle = np.linalg.qr(design)
    basis[:, -1] *= np.sign(triangle[-1, -1])
    free = 1 - np.sum(basis**2, axis=1)
    shares = basis[:, -1] ** 2 / np.where(free > _ROUNDING, free, np.inf)
    return basis, abs(triangle[-1, -1]), shares
