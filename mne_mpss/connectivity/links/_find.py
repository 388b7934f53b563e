"""Test every directed pair of nodes, and decide which links to report."""

from functools import partial
from typing import Any

import numpy as np
from mne.utils import ProgressBar, logger
from scipy import stats

from ..._checks import check_count, check_number
from ..._parallel import parallel_map
from ..._warn import warn
from ._problem import LinkProblem
from ._ratios import Ratios, likelihood_ratios
from ._series import NodeSeries
from ._silence import active_nodes
from ._table import Links

MAX_TESTED_NODES = 30
MIN_EFFECT = 0.007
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
    nodes = _testable_nodes(series, order, names)
    pairs = np.ix_(nodes, nodes)
    links = _no_links(names, order, alpha, min_effect, time_reversal, n_bootstrap > 0)
    if len(nodes) < 2:
        return links
    problem = LinkProblem.from_series(series.pick(nodes), order)
    _check_bootstrap(problem, n_bootstrap)
    logger.info(f"Testing the links among {len(nodes)} nodes: {problem.describe()}")

    ratios = _ratios(problem, n_jobs)
    units = moments[nodes] * problem.scale
    to_moments = (units[:, np.newaxis] / units)[..., np.newaxis]
    links.tested[nodes] = True
    links.coef[pairs] = ratios.coef * to_moments
    _decide(links, pairs, ratios, series.sfreq)
    if links.survives_reversal is not None:
        net = ratios.effect - _ratios(problem.reversed(), n_jobs).effect
        links.survives_reversal[pairs] = net > net.T
        links.significant[~links.survives_reversal] = False
    if links.effect_interval is not None and links.coef_interval is not None:
        replica = partial(_replica, problem, ratios.theta)
        replicas = parallel_map(replica, generator.integers(2**63, size=n_bootstrap), n_jobs)
        fits = list(ProgressBar(replicas, max_value=n_bootstrap, mesg="Bootstrap"))
        links.effect_interval[pairs] = _interval([fit.effect for fit in fits])
        links.coef_interval[pairs] = _interval([fit.coef * to_moments for fit in fits])
    return links


def _testable_nodes(series: NodeSeries, order: int, names: list[str]) -> np.ndarray:
    if len(names) < 2:
        return np.arange(0)
    _check_testable(series, order)
    nodes = active_nodes(series)
    if len(nodes) < len(names):
        silent = ", ".join(np.delete(names, nodes))
        report = logger.info if len(nodes) > 1 else warn
        report(f"Not tested, as their ongoing activity does not exceed the noise: {silent}.")
    return nodes


def _check_bootstrap(problem: LinkProblem, n_bootstrap: int) -> None:
    n_pieces = len(problem.data.values)
    if n_bootstrap and n_pieces < _MIN_BOOTSTRAP_PIECES:
        raise ValueError(
            f"The bootstrap needs {_MIN_BOOTSTRAP_PIECES} epochs, or one long enough to cut in as "
            f"many pieces, and these data give {n_pieces}. Use more data, or n_bootstrap=0."
        )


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


def _interval(replicas: list[np.ndarray]) -> np.ndarray:
    return np.moveaxis(np.quantile(replicas, [0.025, 0.975], axis=0), 0, -1)


def _decide(links: Links, pairs: tuple[np.ndarray, ...], ratios: Ratios, sfreq: float) -> None:
    """Fill in the tested ``pairs`` of ``links``."""
    distinct = ~np.eye(len(ratios.deviance), dtype=bool)
    p_value = stats.chi2.sf(ratios.deviance, ratios.coef.shape[2])
    q_value = np.ones_like(p_value)
    q_value[distinct] = stats.false_discovery_control(p_value[distinct])
    significant = (q_value < links.alpha) & (ratios.effect > links.min_effect)
    if not ratios.converged[significant].all():
        warn(
            f"The fits behind {np.sum(significant & ~ratios.converged)} of the significant links "
            "did not converge, so their p-values may be too small. Try a lower order, fewer "
            "nodes, or data decimated to about three times their low-pass."
        )
    dominant = np.abs(ratios.coef / ratios.error).argmax(axis=2)
    strongest = np.take_along_axis(links.coef[pairs], dominant[..., np.newaxis], axis=2)[..., 0]
    links.significant[pairs] = significant
    links.p_value[pairs] = p_value
    links.q_value[pairs] = q_value
    links.effect[pairs] = ratios.effect
    links.lag_ms[pairs] = distinct * (dominant + 1) * 1000 / sfreq
    links.sign[pairs] = distinct * np.sign(strongest)


def _no_links(
    names: list[str], order: int, alpha: float, min_effect: float, reversal: bool, intervals: bool
) -> Links:
    shape = (len(names), len(names))
    return Links(
        names=list(names),
        tested=np.zeros(len(names), bool),
        significant=np.zeros(shape, bool),
        p_value=np.ones(shape),
        q_value=np.ones(shape),
        effect=np.zeros(shape),
        lag_ms=np.zeros(shape),
        sign=np.zeros(shape, int),
        coef=np.zeros((*shape, order)),
        alpha=alpha,
        min_effect=min_effect,
        survives_reversal=np.zeros(shape, bool) if reversal else None,
        effect_interval=np.zeros((*shape, 2)) if intervals else None,
        coef_interval=np.zeros((*shape, order, 2)) if intervals else None,
    )
