"""Test links at the rate and span that the series call for.

A link is a conditional Granger effect between coupled series that no detour explains, and that
falls when time is reversed. An even reciprocal pair looks the same either way, so it must instead
be large in both directions, and stay so however the two are unmixed.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from mne.utils import logger
from scipy import stats

from ..timeseries import (
    Coupling,
    Granger,
    Pieces,
    choose_order,
    fewest_links,
    flatten,
    is_narrow,
    mixed_moment,
    reversed_order,
    window_moment,
)
from ._detours import Detours
from ._evidence import Evidence, pair_q_values, q_values, weaker_end

_SCREEN_P = 1e-3  # a Granger effect this clear must also pass the checks for mixing and detours
# What is left of an imperfect unmixing shows beside a strong link, as a small share of it.
_FAINTEST_SHARE = 0.05
_FAINTEST_DIRECT_SHARE = 0.08  # the same for the part of a link that no detour explains
_DIRECT_PART = 0.2  # of a pair's partial coherence; detours explain the rest of an echo's
_EVEN_SHARE = 0.25  # noise, and delays below a sample, send back less than this of a one-way link
_EVEN_EFFECT = 0.03  # per sample at the test's rate; real EEG has weaker ones both ways everywhere
_WIDE_LEAK = 0.5  # the prior's spread on leakage, when a two-way link must survive any unmixing
_RIDGE = 1e-4  # keeps the coefficients of oversampled series finite


@dataclass(frozen=True, eq=False)
class Flattened:
    """Series of unit variance at the test's rate, and the number of lags that they need."""

    pieces: Pieces
    order: int

    @classmethod
    def of(cls, pieces: Pieces, top: float) -> "Flattened":
        """Resample to twice ``top``, flatten, and choose the order."""
        flat = flatten(pieces, top)
        flat = replace(flat, values=flat.values / flat.values.std(axis=(0, 2), keepdims=True))
        return cls(flat, choose_order(flat.values, flat.sfreq))

    @property
    def n_samples(self) -> int:
        """How many samples have a full past."""
        return len(self.pieces) * (self.pieces.values.shape[2] - self.order)


def reversal_evidence(
    pieces: Pieces,
    flat: Flattened,
    coupling: Coupling,
    band: tuple[float, float],
    fit_order: int,
    n_nodes: int,
    alpha: float,
) -> Evidence:
    """Test the links among the first ``n_nodes`` series, given all of them."""
    values, order, n_samples = flat.pieces.values, flat.order, flat.n_samples
    size = values.shape[1]
    logger.info(
        f"    By time reversal: {len(values)} pieces, up to {flat.pieces.sfreq / 2:.3g} Hz, "
        f"delays of up to {1e3 * order / flat.pieces.sfreq:.0f} ms"
    )
    moment, backwards = window_moment(values, order), reversed_order(size, order)
    fit, mirrored = (Granger.fit(m, size) for m in (moment, moment[np.ix_(backwards, backwards)]))
    p_value = stats.chi2.sf(fit.effect * max(n_samples - size * order, 1), order)
    excess = (fit.effect - order / n_samples).clip(0)
    is_node = np.arange(size) < n_nodes
    reported = np.outer(is_node, is_node)
    coupled = np.zeros((size, size), bool)
    coupled[:n_nodes, :n_nodes] = pair_q_values(coupling.p_value[:n_nodes, :n_nodes]) < alpha
    likely = (p_value < _SCREEN_P) & (excess > _FAINTEST_SHARE * weaker_end(excess))

    lead = fit.effect - mirrored.effect
    pairs = coupled & (likely | likely.T)
    leads = q_values(_lead_p(values, fit, mirrored, pairs), pairs) < alpha
    even = pairs & (
        np.minimum(excess, excess.T)
        > np.maximum(_EVEN_EFFECT, _EVEN_SHARE * np.maximum(excess, excess.T))
    )
    for pair in np.argwhere(np.triu(even)):
        even[np.ix_(pair, pair)] &= _stays_even(values[:, pair], order)
    credible = likely & (leads | even) & (not is_narrow(band, pieces.sfreq))
    strength, detours = np.maximum(excess, excess.T) * (likely | likely.T), Detours(fit)
    chance, floor = (
        (2 * order + 1) / n_samples,
        _FAINTEST_DIRECT_SHARE * weaker_end(excess * reported),
    )
    for i, j in np.argwhere(np.triu(credible | credible.T)):
        whole, direct = detours.unexplained(i, j, strength)
        is_clear = stats.chi2.sf(direct * n_samples, max(2 * order - 2, 1)) < _SCREEN_P
        if not is_clear or direct - chance < max(_DIRECT_PART * (whole - chance), floor[i, j]):
            credible[i, j] = credible[j, i] = False

    # A clear Granger effect that fails these checks is the work of mixing or noise.
    checked = np.where(credible, np.maximum(p_value, coupling.p_value), 1)
    p_value = np.where(p_value < _SCREEN_P, checked, p_value)
    lag, sign = _dominant_lags(fit, flat.pieces.sfreq, pieces.sfreq)
    nodes = np.s_[:n_nodes, :n_nodes]
    own = pieces.values[:, :n_nodes]
    return Evidence(
        method="time reversal",
        p_value=p_value[nodes],
        effect=fit.effect[nodes] * flat.pieces.sfreq / pieces.sfreq,
        lag_ms=1000 * lag[nodes],
        sign=sign[nodes],
        coef=_plain_coef(own, fit_order),
        credible=credible[nodes],
        survives_reversal=lambda: (lead > lead.T)[nodes],
        replica=partial(_replica, own, flat, fit_order, flat.pieces.sfreq / pieces.sfreq),
        n_pieces=len(values),
    )


def _lead_p(values: np.ndarray, fit: Granger, mirrored: Granger, pairs: np.ndarray) -> np.ndarray:
    """Test whether each effect falls when time is reversed, against its spread over the pieces."""
    p_value, chosen = np.ones(pairs.shape), np.argwhere(pairs)
    if len(chosen) and len(values) > 1:
        pulls = fit.influences(values, chosen) - mirrored.influences(values[..., ::-1], chosen)
        error = pulls.std(axis=0, ddof=1) / np.sqrt(len(values))
        p_value[pairs] = stats.t.sf((fit.effect - mirrored.effect)[pairs] / error, len(values) - 1)
    return p_value


def _stays_even(values: np.ndarray, order: int) -> bool:
    """Tell whether two series predict each other, even as the mixtures that do so least."""
    moment = window_moment(values, order)
    filters = fewest_links(moment, np.full((2, 2), _WIDE_LEAK), n_starts=4)
    weaker, stronger = np.sort(Granger.fit(mixed_moment(moment, filters), 2).effect[[0, 1], [1, 0]])
    return bool(weaker > _EVEN_SHARE * stronger)


def _dominant_lags(fit: Granger, rate: float, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the delay in seconds of each link's largest coefficient, and its sign.

    The coefficients are interpolated to the recording's own samples.
    """
    instant = fit.innovation / np.diag(fit.innovation)
    kernel = np.concatenate([instant[..., np.newaxis], fit.coef], axis=2)
    order = fit.coef.shape[2]
    delays = np.arange(1, max(1, round(order * sfreq / rate)) + 1) / sfreq
    fine = kernel @ np.sinc(delays * rate - np.arange(order + 1)[:, np.newaxis])
    peak = np.abs(fine).argmax(axis=2)
    return delays[peak], np.sign(np.take_along_axis(fine, peak[..., np.newaxis], 2)[..., 0])


def _plain_coef(values: np.ndarray, order: int) -> np.ndarray:
    moment = window_moment(values, order)
    return Granger.fit(moment + np.diag(_RIDGE * np.diag(moment)), values.shape[1]).coef


def _replica(
    values: np.ndarray, flat: Flattened, fit_order: int, per_sample: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    drawn = np.random.default_rng(seed).integers(len(values), size=len(values))
    resampled, n_nodes = flat.pieces.values[drawn], values.shape[1]
    effect = Granger.fit(window_moment(resampled, flat.order), resampled.shape[1]).effect
    return per_sample * effect[:n_nodes, :n_nodes], _plain_coef(values[drawn], fit_order)
