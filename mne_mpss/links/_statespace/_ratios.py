"""The likelihood ratio of each directed pair."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from ..._utils.parallel import one_blas_thread, parallel_map
from ._likelihood import Likelihood
from ._minimise import Optimum, hold_at_zero, inverse_curvature, minimise

_FULL_TOLERANCE = 0.005  # the deviance left to gain at which the fit of a small network stops
_REFIT_BELOW_P = 0.01  # pairs whose Wald test reaches this are refitted without their link
_N_CALIBRATING = 20  # other pairs that are refitted, to scale the Wald tests of the rest
_MAX_REFITTED_NODES = 7  # in larger networks a pair is refitted among its neighbours, for speed
_LOCAL_TOLERANCE = 0.02  # as the first, for such a neighbourhood
_SCREENING_TOLERANCE = 1.0  # and for a large network, whose fit only picks the pairs to refit
_NEIGHBOUR_P = 1e-6  # a Wald test this clear makes two nodes neighbours


@dataclass(frozen=True, eq=False)
class Ratios:
    """The full fit, and what each link adds to it.

    Attributes
    ----------
    theta : array
        The full fit's parameters.
    deviance : array, shape (target, source)
        Twice the log-likelihood that is lost without the link.
    effect : array, shape (target, source)
        The deviance per sample.
    coef, error : array, shape (target, source, lag)
        The coefficients and their standard errors, among unit-variance series.
    converged : array of bool, shape (target, source)
        Whether both fits behind a deviance met their tolerance.
    """

    theta: np.ndarray
    deviance: np.ndarray
    effect: np.ndarray
    coef: np.ndarray
    error: np.ndarray
    converged: np.ndarray


def likelihood_ratios(likelihood: Likelihood, start: np.ndarray, n_jobs: int | None) -> Ratios:
    """Screen all pairs with Wald's statistic, then refit the model without each promising one.

    Wald's statistic, from an approximate curvature, runs high by a steady factor. Refits of some
    of the other pairs measure that factor for the rest.
    """
    is_small = likelihood.data.n_nodes <= _MAX_REFITTED_NODES
    with one_blas_thread():
        full, inverse = _fit(
            likelihood, start, _FULL_TOLERANCE if is_small else _SCREENING_TOLERANCE
        )
    index = likelihood.link_index
    coef = full.theta[index]
    covariance = 2 * inverse[index[..., :, None], index[..., None, :]]
    wald = np.sum(coef * np.linalg.solve(covariance, coef[..., None])[..., 0], axis=-1)
    np.fill_diagonal(wald, 0)

    promising = wald > stats.chi2.isf(_REFIT_BELOW_P, likelihood.order)
    calibrating = _spread_over(wald, ~promising & (wald > 0))
    refitted = promising | calibrating
    deviance, converged = wald.copy(), np.full(wald.shape, full.converged)
    if is_small:
        refit = partial(_refit, likelihood, full, inverse)
        results = list(parallel_map(refit, index[refitted], n_jobs))
    else:
        results = _refit_locally(likelihood, full.theta, wald, np.argwhere(refitted), n_jobs)
    deviance[refitted], converged[refitted] = np.reshape(results, (-1, 2)).T
    if calibrating.any():
        deviance[~refitted] *= deviance[calibrating].sum() / wald[calibrating].sum()
    if not is_small:  # only the whole model knows of the nodes that a local refit leaves out
        deviance[promising] = np.minimum(deviance, wald)[promising]

    error = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    effect = deviance / likelihood.data.n_samples
    return Ratios(full.theta, deviance, effect, coef, error, converged)


def _fit(likelihood: Likelihood, start: np.ndarray, tolerance: float) -> tuple[Optimum, np.ndarray]:
    full = minimise(likelihood, start, likelihood.free, lambda _: tolerance)
    return full, inverse_curvature(likelihood, full.theta)


def _refit_locally(
    likelihood: Likelihood,
    theta: np.ndarray,
    wald: np.ndarray,
    pairs: np.ndarray,
    n_jobs: int | None,
) -> list[tuple[float, bool]]:
    """Refit each pair among the nodes that are linked to it. The rest only cost time."""
    strength = np.maximum(wald, wald.T)
    strength[strength < stats.chi2.isf(_NEIGHBOUR_P, likelihood.order)] = 0
    groups = defaultdict(list)
    for target, source in pairs.tolist():
        groups[_neighbourhood(strength, [target, source])].append((target, source))
    tasks = (
        (*likelihood.pick(np.array(nodes), theta), np.searchsorted(nodes, members))
        for nodes, members in groups.items()
    )
    found: dict[tuple[int, int], tuple[float, bool]] = {}
    for members, results in zip(
        groups.values(), parallel_map(_refit_all, tasks, n_jobs), strict=True
    ):
        found.update(zip(members, results, strict=True))
    return [found[target, source] for target, source in pairs.tolist()]


def _neighbourhood(strength: np.ndarray, pair: list[int]) -> tuple[int, ...]:
    """Add the pair's neighbours, strongest first, and then theirs, as far as there is room."""
    nodes = pair
    for _ in range(2):
        reach = strength[nodes].max(axis=0)
        nodes = nodes + [int(k) for k in np.argsort(-reach) if reach[k] and k not in nodes]
    return tuple(sorted(nodes[:_MAX_REFITTED_NODES]))


def _refit_all(task: tuple[Likelihood, np.ndarray, np.ndarray]) -> list[tuple[float, bool]]:
    likelihood, start, pairs = task
    fit = _fit(likelihood, start, _LOCAL_TOLERANCE)
    return [_refit(likelihood, *fit, likelihood.link_index[tuple(pair)]) for pair in pairs]


def _spread_over(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Mark a few of the entries ``among``, evenly by rank."""
    ranked = np.flatnonzero(among)[np.argsort(values[among])]
    picks = np.linspace(0, len(ranked) - 1, min(len(ranked), _N_CALIBRATING)).round().astype(int)
    marked = np.zeros_like(among)
    marked.flat[ranked[picks]] = True
    return marked


def _refit(
    likelihood: Likelihood, full: Optimum, inverse: np.ndarray, held: np.ndarray
) -> tuple[float, bool]:
    """Return the deviance lost with ``held`` at zero, and whether both fits converged."""
    projected, precondition = hold_at_zero(full.theta, inverse, held)
    zeroed = full.theta.copy()
    zeroed[held] = 0
    start = min(map(likelihood.stabilised, (projected, zeroed)), key=lambda at: likelihood(at)[0])
    free = likelihood.free.copy()
    free[held] = False

    def tolerance(value: float) -> float:
        return max(0.02, 0.002 * (value - full.value))

    reduced = minimise(likelihood, start, free, tolerance, precondition)
    return max(reduced.value - full.value, 0), full.converged and reduced.converged
