"""Test every link by its likelihood ratio, where the noise is known."""

from functools import partial

import numpy as np
from mne.utils import logger
from scipy import stats

from ..._utils.warn import warn
from .._evidence import DOMINANCE, NO_DIRECTION, Evidence
from ._noisy import NoisySeries
from ._problem import LinkProblem
from ._ratios import Ratios, likelihood_ratios

MIN_EFFECT = 0.007  # with thousands of samples, the least flaw in the model has a small p-value
_CLEAR_P = 1e-3  # a fit that did not converge gets a warning only if its link is this clear


def ratio_evidence(series: NoisySeries, sfreq: float, order: int, n_jobs: int | None) -> Evidence:
    """Fit the state-space model with and without each link."""
    problem = LinkProblem.from_series(series, order)
    logger.info(f"    By likelihood ratio: {problem.describe()}")
    ratios = _ratios(problem, n_jobs)
    p_value = stats.chi2.sf(ratios.deviance, order)
    unsure = ~ratios.converged & (p_value < _CLEAR_P) & (ratios.effect > MIN_EFFECT)
    if unsure.any():
        warn(
            f"The fits behind {unsure.sum()} of the links did not converge, so their p-values may "
            "be too small. Try a lower order, fewer nodes, or a longer window."
        )
    is_filtered = problem.passband.min() < 1
    dominant = np.abs(ratios.coef / ratios.error).argmax(axis=2)[..., np.newaxis]

    def survives_reversal() -> np.ndarray:
        net = ratios.effect - _ratios(problem.reversed(), n_jobs).effect
        return net > net.T

    return Evidence(
        method="likelihood ratio",
        p_value=p_value,
        effect=ratios.effect,
        lag_ms=(dominant[..., 0] + 1) * 1000 / sfreq,
        sign=np.sign(np.take_along_axis(ratios.coef, dominant, axis=2)[..., 0]),
        coef=_in_series_units(problem, ratios),
        vetoes={NO_DIRECTION: is_filtered & (DOMINANCE * ratios.effect <= ratios.effect.T)},
        min_effect=MIN_EFFECT,
        survives_reversal=survives_reversal,
        replica=partial(_replica, problem, ratios.theta),
        n_pieces=len(problem.data.values),
    )


def _ratios(problem: LinkProblem, n_jobs: int | None) -> Ratios:
    likelihood = problem.likelihood()
    return likelihood_ratios(likelihood, problem.start(likelihood), n_jobs)


def _in_series_units(problem: LinkProblem, ratios: Ratios) -> np.ndarray:
    return ratios.coef * (problem.scale[:, np.newaxis] / problem.scale)[..., np.newaxis]


def _replica(problem: LinkProblem, start: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    likelihood = problem.resample(np.random.default_rng(seed)).likelihood()
    ratios = likelihood_ratios(likelihood, start, 1)
    return ratios.effect, _in_series_units(problem, ratios)
