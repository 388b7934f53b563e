"""Reduce a band's significant pairs to a few links.

One link makes hundreds of pairs significant, since many regions carry the signals of its ends.
So the regions with distinct lagged signals are picked first, by orthogonal matching pursuit.
Conditional Granger causality among them then tells links from chains and common drivers.
"""

from typing import NamedTuple

import numpy as np

from ..stats import Granger
from ._flow import lagged_covariances

_MOST_ENDS = 10
_LEAST_END = 0.01  # of the first end's strength
_LEAST_LINK = 0.1  # of the strongest conditional effect


class Bundle(NamedTuple):
    """The surest pair of a link, and the regions at each end that share its signal."""

    target: int
    source: int
    targets: np.ndarray
    sources: np.ndarray


def find_bundles(
    series: np.ndarray,
    sfreq: float,
    edges: np.ndarray,
    flow: np.ndarray,
    clearness: np.ndarray,
    own: np.ndarray,
) -> list[list[Bundle]]:
    """Return each band's links.

    ``series`` is (piece, region, component, time). ``flow`` (band, target, source) is zero but for
    the significant pairs, in their positive direction, and ``clearness`` weighs those.
    """
    if not flow.any():
        return [[] for _ in edges]
    # With the irreversible part of one band alone, the series have an arrow of time only there.
    plain, white = (
        np.add(*lagged_covariances(series, sfreq, edges, prewhiten=prewhiten))
        for prewhiten in (False, True)
    )
    return [
        _band_bundles(*band, own) if band[2].any() else []
        for band in zip(plain, white, flow, clearness, strict=True)
    ]


def clearness_of(t_value: np.ndarray, is_significant: np.ndarray) -> np.ndarray:
    """Return the squared share of each flow that its simultaneous confidence interval leaves.

    A pair that barely passes the test seldom passes it in a second recording.
    """
    sizes = np.abs(t_value)
    critical = np.max(sizes * ~is_significant, axis=(1, 2), keepdims=True)
    return (1 - critical / np.where(is_significant, sizes, np.inf)) ** 2 * is_significant


def _band_bundles(
    plain: np.ndarray, white: np.ndarray, flow: np.ndarray, clearness: np.ndarray, own: np.ndarray
) -> list[Bundle]:
    ends, filters = _pick_ends(white, own, (flow + flow.T).sum(axis=0) > 0)
    effect = _conditional_flow(filters @ plain @ filters.T)
    effect *= (clearness * (flow > 0))[np.ix_(ends, ends)]
    pairs = ends[np.argwhere(effect > max(_LEAST_LINK * effect.max(), 0))].tolist()
    likeness = (plain[0] @ filters.T) ** 2 / np.diag(filters @ plain[0] @ filters.T)
    carried = ends[likeness.reshape(len(own), -1, len(ends)).sum(axis=1).argmax(axis=1)]
    carried[ends] = ends
    # Whatever the conditioning says, the surest pair of all is in some bundle.
    surest = list(divmod(int(np.argmax(flow * clearness)), len(own)))
    if carried[surest].tolist() not in pairs:
        pairs.append(surest)
        carried[surest] = surest
    bundles = []
    for target, source in pairs:
        targets = np.flatnonzero(
            (carried == target) & (flow[:, source] >= flow[target, source] / 2)
        )
        sources = np.flatnonzero((carried == source) & (flow[target] >= flow[target, source] / 2))
        row, column = divmod((flow * clearness)[np.ix_(targets, sources)].argmax(), len(sources))
        bundles.append(Bundle(int(targets[row]), int(sources[column]), targets, sources))
    return bundles


def _pick_ends(
    covariances: np.ndarray, own: np.ndarray, is_candidate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return regions whose lagged relations no earlier one explains, and a filter for each."""
    n_regions, each = len(own), np.arange(len(own))
    size = covariances.shape[1] // n_regions

    def within_regions(matrix: np.ndarray) -> np.ndarray:
        return matrix.reshape(n_regions, size, n_regions, size)[each, :, each]

    whiteners = np.linalg.inv(np.linalg.cholesky(within_regions(covariances[0])))
    balance = np.repeat(own, size) / np.diag(covariances[0])
    lagged = covariances - covariances.mT
    left = (lagged * balance @ lagged.mT).sum(axis=0)
    ends: list[int] = []
    weights, filters, least = np.sqrt(own) * is_candidate, [], 0.0
    while len(ends) < _MOST_ENDS:
        strengths, axes = np.linalg.eigh(whiteners @ within_regions(left) @ whiteners.mT)
        strengths = strengths[:, -1] * weights
        if strengths[region := strengths.argmax()] <= least:
            break
        least, weights[region] = least or _LEAST_END * strengths[region], 0
        found = np.zeros((n_regions, size))
        found[region] = axes[region, :, -1] @ whiteners[region]
        explained = left @ found.ravel()
        left = left - np.outer(explained, explained) / (found.ravel() @ explained)
        ends.append(region)
        filters.append(found.ravel())
    return np.array(ends), np.array(filters)


def _conditional_flow(covariances: np.ndarray) -> np.ndarray:
    """Return net time-reversed Granger causality (target, source), given all other series."""
    gained = _granger(covariances) - _granger(covariances.mT)
    return gained - gained.T


def _granger(covariances: np.ndarray) -> np.ndarray:
    """Return conditional Granger causality (Geweke 1984) from covariances (lag, n, n)."""
    lags = range(len(covariances))
    moment = np.block(
        [[covariances[i - j] if i >= j else covariances[j - i].T for j in lags] for i in lags]
    )
    return Granger.fit(moment, covariances.shape[1]).effect
