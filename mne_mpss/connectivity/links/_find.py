"""Test every directed pair of nodes, and decide which links to report."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from mne.utils import ProgressBar, logger, warn
from scipy import stats

from ..._checks import check_count, check_number
from ..._parallel import parallel_map
from ._problem import LinkProblem
from ._ratios import Ratios, likelihood_ratios
from ._series import NodeSeries
from ._table import Links

MAX_TESTED_NODES = 30
MIN_EFFECT = 0.005
_MIN_BOOTSTRAP_PIECES = 10
_MAX_NOISE_AMPLIFICATION = 1e8


def find_links(
    series: NodeSeries,
    order: int,
    names: list[str],
    moments: np.ndarray,
    *,
    alpha: float,
    min_effect: float = MIN_EFFECT,
    time_reversal: bool = False,
    n_bootstrap: int = 0,
    n_jobs: int | None = None,
    rng: Any = 0,
) -> Links:
    """Test the links among ``series``; ``moments`` is the signed A·m per unit of each."""
    alpha = check_number("alpha", alpha, 0, 1, strict=True)
    min_effect = check_number("min_effect", min_effect, 0)
    n_bootstrap = check_count("n_bootstrap", n_bootstrap, 0)
    generator = np.random.default_rng(rng)
    if len(names) < 2:
        return _no_pairs(names, order, alpha, min_effect)
    _check_testable(series, order)
    problem = LinkProblem.from_series(series, order)
    n_pieces = len(problem.data.values)
    if n_bootstrap and n_pieces < _MIN_BOOTSTRAP_PIECES:
        raise ValueError(
            f"The bootstrap needs {_MIN_BOOTSTRAP_PIECES} epochs, or one long enough to cut in as "
            f"many pieces, and these data give {n_pieces}. Use more data, or n_bootstrap=0."
        )
    logger.info(f"Testing the links among {len(names)} nodes: {problem.describe()}")

    ratios = _ratios(problem, n_jobs)
    units = moments * problem.scale
    to_moments = (units[:, np.newaxis] / units)[..., np.newaxis]
    links = _decide(ratios, ratios.coef * to_moments, names, series.sfreq, alpha, min_effect)
    if time_reversal:
        backwards = _ratios(problem.reversed(), n_jobs).effect
        survives = ratios.effect - ratios.effect.T > backwards - backwards.T
        links = replace(links, significant=links.significant & survives, survives_reversal=survives)
    if n_bootstrap:
        replica = partial(_replica, problem, ratios.theta)
        fits = parallel_map(replica, generator.integers(2**63, size=n_bootstrap), n_jobs)
        progress = ProgressBar(fits, max_value=n_bootstrap, mesg="Bootstrap")
        effects, coefs = zip(
            *((fit.effect, fit.coef * to_moments) for fit in progress), strict=True
        )
        links = replace(links, effect_interval=_interval(effects), coef_interval=_interval(coefs))
    return links


def _check_testable(series: NodeSeries, order: int) -> None:
    n_epochs, n_nodes, n_times = series.data.shape
    if n_nodes > MAX_TESTED_NODES:
        raise ValueError(
            f"Links can be tested among at most {MAX_TESTED_NODES} nodes, not {n_nodes}. Fit "
            "fewer labels, or use prior='focal'."
        )
    if np.linalg.cond(series.noise_gain) > _MAX_NOISE_AMPLIFICATION:
        raise ValueError(
            f"The sensors cannot tell these {n_nodes} nodes apart, so their links cannot be "
            "tested. Fit fewer labels, or labels that overlap less."
        )
    n_samples, needed = max(n_epochs - 1, 1) * (n_times - order - 1), 5 * n_nodes * order
    if n_samples < needed:
        raise ValueError(
            f"Testing links among {n_nodes} nodes at order {order} needs {needed} samples that "
            f"have a full past, and there are {max(n_samples, 0)}. Use more or longer epochs, or "
            "a lower order."
        )


def _ratios(problem: LinkProblem, n_jobs: int | None) -> Ratios:
    likelihood = problem.likelihood()
    return likelihood_ratios(likelihood, problem.start(likelihood), n_jobs)


def _replica(problem: LinkProblem, start: np.ndarray, seed: int) -> Ratios:
    return likelihood_ratios(problem.resample(np.random.default_rng(seed)).likelihood(), start, 1)


def _interval(replicas: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.moveaxis(np.quantile(replicas, [0.025, 0.975], axis=0), 0, -1)


def _decide(
    ratios: Ratios,
    coef: np.ndarray,
    names: list[str],
    sfreq: float,
    alpha: float,
    min_effect: float,
) -> Links:
    pairs = ~np.eye(len(names), dtype=bool)
    p_value = stats.chi2.sf(ratios.deviance, coef.shape[2])
    q_value = np.ones_like(p_value)
    q_value[pairs] = stats.false_discovery_control(p_value[pairs])
    significant = (q_value < alpha) & (ratios.effect > min_effect)
    if not ratios.converged[significant].all():
        warn(
            f"The fits behind {np.sum(significant & ~ratios.converged)} of the significant links "
            "did not converge, so their p-values may be too small. Try a lower order, fewer "
            "nodes, or data decimated to about three times their low-pass."
        )
    dominant = np.abs(ratios.coef / ratios.error).argmax(axis=2)
    sign = np.sign(np.take_along_axis(coef, dominant[..., np.newaxis], axis=2)[..., 0])
    return Links(
        names=list(names),
        significant=significant,
        p_value=p_value,
        q_value=q_value,
        effect=ratios.effect,
        lag_ms=pairs * (dominant + 1) * 1000 / sfreq,
        sign=pairs * sign.astype(int),
        coef=coef,
        alpha=alpha,
        min_effect=min_effect,
    )


def _no_pairs(names: list[str], order: int, alpha: float, min_effect: float) -> Links:
    shape = (len(names), len(names))
    return Links(
        names=list(names),
        significant=np.zeros(shape, bool),
        p_value=np.ones(shape),
        q_value=np.ones(shape),
        effect=np.zeros(shape),
        lag_ms=np.zeros(shape),
        sign=np.zeros(shape, int),
        coef=np.zeros((*shape, order)),
        alpha=alpha,
        min_effect=min_effect,
    )
