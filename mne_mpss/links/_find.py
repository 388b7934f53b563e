"""Test every directed pair of nodes, and decide which links to report."""

from dataclasses import replace

import numpy as np
from mne.utils import ProgressBar, logger

from .._utils.checks import Seed, check_count, check_number
from .._utils.parallel import one_blas_thread, parallel_map
from .._utils.warn import warn
from ..stats import Pieces, choose_top, cut_pieces, find_band, is_narrow, is_short, measure_coupling
from ._directed import Prewhitened, reversal_evidence
from ._evidence import Evidence, pair_q_values, q_values, weaker_end
from ._ongoing import distinct_epochs, without_responses
from ._series import NodeSeries
from ._statespace import NoisySeries, active_nodes, ratio_evidence
from ._table import Links

MAX_TESTED_NODES = 30  # the pairs, and the cost of each, grow with the square of this
_MIN_BOOTSTRAP_PIECES = 10  # resamples of fewer are too much alike
_MIN_PIECES = 8  # fewer have too few patterns of signs for any pair to reach 1%
_MAX_CONDITION = 1e8  # of the series' correlations; beyond it, some only repeat the others
_TRUSTED_LEAK = 0.1  # with more, as in a template head, the likelihood ratio's p is too small
_FAINTEST_COUPLING = 0.05  # of the strongest at the pair's weaker end: below it, that one's leakage


def find_links(
    series: NodeSeries,
    order: int,
    names: list[str],
    moments: np.ndarray,
    *,
    alpha: float,
    min_effect: float | None = None,
    time_reversal: bool = False,
    n_bootstrap: int = 0,
    halves: bool = False,
    n_jobs: int | None = None,
    rng: Seed = 0,
) -> Links:
    """Test the links among ``series``; ``moments`` is the signed A·m per unit of each."""
    alpha = check_number("alpha", alpha, 0, 1, strict=True)
    if min_effect is not None:
        min_effect = check_number("min_effect", min_effect, 0)
    n_bootstrap = check_count("n_bootstrap", n_bootstrap, 0)
    generator = np.random.default_rng(rng)
    links = _no_links(
        names, order, alpha, min_effect or 0.0, time_reversal, n_bootstrap > 0, halves
    )
    if len(names) < 2:
        return links
    series = series.pick_epochs(distinct_epochs(series.data))
    _check_testable(series, order)
    if links.in_both_halves is not None:
        first, second = (
            find_links(
                half, order, names, moments, alpha=alpha, min_effect=min_effect, n_jobs=n_jobs
            )
            for half in series.halves()
        )
        links.in_both_halves[:] = first.significant & second.significant
    with one_blas_thread():
        nodes, evidence, coupled = _weigh(series, names, order, alpha, n_jobs)
    if len(nodes) < len(names):
        silent = ", ".join(np.delete(names, nodes))
        report = logger.info if len(nodes) > 1 else warn
        report(f"Not tested, as their ongoing activity does not exceed the noise: {silent}.")
    if evidence is None:
        return links
    least = evidence.min_effect if min_effect is None else min_effect
    links = replace(links, min_effect=least, method=evidence.method)
    if n_bootstrap and evidence.n_pieces < _MIN_BOOTSTRAP_PIECES:
        raise ValueError(
            f"The bootstrap needs {_MIN_BOOTSTRAP_PIECES} epochs, or one long enough to cut in as "
            f"many pieces, and these data give {evidence.n_pieces}. Use more data, or "
            "n_bootstrap=0."
        )
    pairs, distinct = np.ix_(nodes, nodes), ~np.eye(len(nodes), dtype=bool)
    to_moments = (moments[nodes, np.newaxis] / moments[nodes])[..., np.newaxis]
    links.tested[nodes] = True
    links.p_value[pairs] = np.where(distinct, evidence.p_value, 1)
    links.q_value[pairs] = q_values(evidence.p_value, distinct)
    links.effect[pairs] = evidence.effect
    links.coef[pairs] = evidence.coef * to_moments
    links.lag_ms[pairs] = distinct * evidence.lag_ms
    links.sign[pairs] = distinct * evidence.sign * np.sign(to_moments[..., 0])
    vetoes = evidence.vetoes | {"below min_effect": evidence.effect <= links.min_effect}
    if links.survives_reversal is not None:
        links.survives_reversal[pairs] = evidence.survives_reversal()
        vetoes["no weaker when time is reversed"] = ~links.survives_reversal[pairs]
    links.reason[pairs] = np.select(list(vetoes.values()), list(vetoes), "")
    links.reason[links.p_value >= alpha] = ""
    links.significant[:] = (links.q_value < alpha) & (links.reason == "")
    links.coupled[:] = coupled | links.significant | links.significant.T
    if links.effect_interval is not None and links.coef_interval is not None:
        seeds = generator.integers(2**63, size=n_bootstrap)
        replicas = parallel_map(evidence.replica, seeds, n_jobs)
        effects, coefs = zip(
            *ProgressBar(replicas, max_value=n_bootstrap, mesg="Bootstrap"), strict=True
        )
        links.effect_interval[pairs] = _interval(np.array(effects))
        links.coef_interval[pairs] = _interval(np.array(coefs) * to_moments)
    return links


def ongoing_pieces(series: NodeSeries) -> tuple[np.ndarray, Pieces]:
    """Return the nodes that vary between epochs, and pieces of their series."""
    pieces = cut_pieces(without_responses(series.data, series.codes), series.sfreq, series.codes)
    power = np.mean(pieces.values**2, axis=(0, 2))
    nodes = np.flatnonzero(power > 1e-20 * np.mean(series.data**2, axis=(0, 2)))
    return nodes, replace(pieces, values=pieces.values[:, nodes])


def _weigh(
    series: NodeSeries, names: list[str], order: int, alpha: float, n_jobs: int | None
) -> tuple[np.ndarray, Evidence | None, np.ndarray]:
    """Run the test that suits the window; return its nodes, its evidence and all coupled pairs."""
    nodes, pieces = ongoing_pieces(series)
    coupled = np.zeros((len(names), len(names)), bool)
    if len(nodes) < 2:
        return nodes, None, coupled
    logger.info(f"Testing the links among {len(nodes)} nodes")
    band = find_band(pieces, series.stated_band)
    flat = Prewhitened.of(pieces, choose_top(pieces, band))
    lagged_p = np.ones(coupled.shape)
    pairs = np.ix_(nodes, nodes)
    lagged_p[pairs], coupled[pairs] = _coupling(flat.pieces, band, alpha)
    if narrow := is_narrow(band, pieces.sfreq):
        logger.info(
            f"    In a band as narrow as {band[0]:.3g}-{band[1]:.3g} Hz a delay looks like a lead, "
            "so pairs can only be coupled. For directions, filter less."
        )
    # Files of format version 1 have no stated band, and keep the test that they were made for.
    by_ratio = is_short(series.data.shape[2], series.sfreq) or series.stated_band is None
    if by_ratio and series.spare_cov is not None and not narrow:
        noisy = NoisySeries.of(replace(series, data=without_responses(series.data, series.codes)))
        nodes = active_nodes(noisy)
        if len(nodes) < 2:
            return nodes, None, coupled
        evidence = ratio_evidence(noisy.pick(nodes), series.sfreq, order, n_jobs)
        if series.leak_sd is not None and series.leak_sd.max() > _TRUSTED_LEAK:
            # An intersection-union test (Berger 1982), whose second part holds in any head.
            p_value = np.maximum(evidence.p_value, lagged_p[np.ix_(nodes, nodes)])
            evidence = replace(evidence, p_value=p_value)
        return nodes, evidence, coupled
    if len(pieces) < _MIN_PIECES:
        raise ValueError(
            f"Testing links needs {_MIN_PIECES} epochs, or {_MIN_PIECES / 2:g} s to cut in as "
            f"many pieces, and these data give {len(pieces)}. Use more or longer epochs."
        )
    return nodes, reversal_evidence(pieces, flat, band, order, alpha), coupled


def _coupling(
    pieces: Pieces, band: tuple[float, float], alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the p-values of a lagged relation, and the pairs that have one given the rest too."""
    plain, partial = (measure_coupling(pieces, band, partial=each) for each in (False, True))
    q_value = pair_q_values(np.maximum(plain.p_value, partial.p_value))
    is_clear = partial.strength > _FAINTEST_COUPLING * weaker_end(partial.strength)
    return plain.p_value, (q_value < alpha) & is_clear


def _check_testable(series: NodeSeries, order: int) -> None:
    n_epochs, n_nodes, n_times = series.data.shape
    if n_nodes > MAX_TESTED_NODES:
        raise ValueError(
            f"Links can be tested among at most {MAX_TESTED_NODES} nodes, not {n_nodes}. Fit "
            "fewer labels, or use prior='focal'."
        )
    n_samples, needed = max(n_epochs - 1, 1) * (n_times - order - 1), 5 * n_nodes * order
    if n_samples < needed:
        raise ValueError(
            f"Testing links among {n_nodes} nodes at order {order} needs {needed} samples that "
            f"have a full past, and there are {max(n_samples, 0)}. Use more or longer epochs, or "
            "a lower order."
        )
    spread = series.noise_gain
    if spread is None:
        steps = np.diff(series.data[:: 1 + n_epochs // 200])
        spread = np.tensordot(steps, steps, ([0, 2], [0, 2]))
        sizes = np.sqrt(np.diag(spread))
        spread = spread / np.outer(sizes, sizes).clip(1e-300) + np.diag(sizes == 0)
    if np.linalg.cond(spread) > _MAX_CONDITION:
        raise ValueError(
            f"The sensors cannot tell these {n_nodes} nodes apart: some of the series are mixtures "
            "of the others, so their links cannot be tested. Use fewer, or labels that overlap "
            "less."
        )


def _interval(replicas: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.quantile(replicas, [0.025, 0.975], axis=0), 0, -1)


def _no_links(
    names: list[str],
    order: int,
    alpha: float,
    min_effect: float,
    reversal: bool,
    intervals: bool,
    halves: bool,
) -> Links:
    shape = (len(names), len(names))
    return Links(
        names=list(names),
        tested=np.zeros(len(names), bool),
        significant=np.zeros(shape, bool),
        coupled=np.zeros(shape, bool),
        p_value=np.ones(shape),
        q_value=np.ones(shape),
        reason=np.full(shape, "", object),
        effect=np.zeros(shape),
        lag_ms=np.zeros(shape),
        sign=np.zeros(shape, int),
        coef=np.zeros((*shape, order)),
        alpha=alpha,
        min_effect=min_effect,
        survives_reversal=np.zeros(shape, bool) if reversal else None,
        effect_interval=np.zeros((*shape, 2)) if intervals else None,
        coef_interval=np.zeros((*shape, order, 2)) if intervals else None,
        in_both_halves=np.zeros(shape, bool) if halves else None,
    )
