"""Unmix series towards few links and independent innovations.

Leakage adds links to those that there are, so the best guess at it is the one that leaves the
fewest, within what is known of its size.
"""

import numpy as np
from scipy.optimize import minimize

from ._granger import Granger, mixed_moment

_FLOOR = 0.003  # effects well below this cost little, and those well above it cost alike
_MAX_STEPS = 60  # per start, which bounds the cost


def fewest_links(moment: np.ndarray, leak_sd: np.ndarray, n_starts: int = 1) -> np.ndarray:
    """Return filters (K, K) with a unit diagonal, from the windows' moment and a prior."""
    size = len(leak_sd)
    apart = ~np.eye(size, dtype=bool)
    sd = leak_sd[apart]

    def as_filters(leaks: np.ndarray) -> np.ndarray:
        filters = np.eye(size)
        filters[apart] = leaks
        return filters

    def cost(leaks: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = clutter(moment, as_filters(leaks * sd))
        return value + leaks @ leaks / 2, slope[apart] * sd + leaks

    starts = np.random.default_rng(0).standard_normal((n_starts, len(sd)))
    starts[0] = 0
    options = {"maxiter": _MAX_STEPS, "ftol": 1e-6}
    ends = [minimize(cost, start, jac=True, method="L-BFGS-B", options=options) for start in starts]
    return as_filters(min(ends, key=lambda end: end.fun).x * sd)


def clutter(moment: np.ndarray, filters: np.ndarray) -> tuple[float, np.ndarray]:
    """Count, softly, the links and correlated innovations after ``filters``; and the gradient."""
    size = len(filters)
    fit, apart = Granger.fit(mixed_moment(moment, filters), size), 1 - np.eye(size)
    variances = np.outer(np.diag(fit.innovation), np.diag(fit.innovation))
    squared = (fit.innovation**2 / variances * apart).clip(0, 1 - 1e-9)
    instant = -np.log1p(-squared)
    value = np.log1p(fit.effect / _FLOOR).sum() + np.log1p(instant / _FLOOR).sum() / 2
    weight = apart / (_FLOOR + instant) / (1 - squared)
    by_innovation = weight * fit.innovation / variances
    by_innovation -= np.diag(np.sum(weight * squared, axis=1) / np.diag(fit.innovation))
    by_moment = fit.slope(1 / (_FLOOR + fit.effect)) + fit.taps.T @ by_innovation @ fit.taps
    pulled = (filters @ moment.reshape(-1, size, len(moment))).reshape(moment.shape)
    slope = 2 * np.einsum("pipj->ij", (by_moment @ pulled).reshape(2 * (len(moment) // size, size)))
    # Two filters must not come to pass the same series.
    norms = np.sum(filters**2, axis=1)
    value += np.log(norms).sum() / 2 - np.linalg.slogdet(filters)[1]
    return float(value), slope + filters / norms[:, np.newaxis] - np.linalg.inv(filters).T
