"""Decide how many sources stand out from the noise, and roughly where they are."""

import numpy as np
from scipy import stats

from ._activity import Activity
from ._patches import unit_columns
from ._pursuit import Pursuit

_FALSE_ALARM = 1e-6  # per patch; a cortex offers some thousands of distinguishable ones
_SATURATION = 6.0
_MIN_RATIO = 1.35
_MIN_LEVEL = 0.5
_NULL_SPREADS = 4.5
_COHERENT_SHARE = 0.2
_COHERENT_DISTANCE = 0.035
_N_PROBES = 1000


def chance_ratio(activity: Activity) -> float:
    """The power, over the noise's, that a patch reaches only by a rare chance."""
    ratio = stats.chi2.isf(_FALSE_ALARM, activity.n_effective) / activity.n_effective
    return float(max(ratio, _MIN_RATIO))


def capped_excess(activity: Activity) -> tuple[np.ndarray, float, float]:
    """Return the covariance above the noise, the noise's level, and a node's least share of it.

    No forward is exact. Capping the strong components keeps their misfit below weak sources.
    """
    values, vectors = np.linalg.eigh(activity.cov)
    level = max(_MIN_LEVEL, np.mean(values[values <= 3 * np.abs(np.median(values))]))
    excess = values / level - 1
    threshold = chance_ratio(activity) - 1
    cap = _SATURATION * threshold
    capped = excess * cap / (cap + excess.clip(0))
    return vectors * capped @ vectors.T, level, threshold * cap / (cap + threshold)


def detect_ongoing(
    activity: Activity, topographies: np.ndarray, centres: np.ndarray, limit: int
) -> list[int]:
    """Return the patches that hold ongoing activity."""
    target, level, threshold = capped_excess(activity)
    pursuit = Pursuit(unit_columns(activity.whitener @ topographies), target)
    return _prune(pursuit, activity, centres, pursuit.grow([], threshold, limit), [], level)


def detect_evoked(
    activity: Activity, topographies: np.ndarray, centres: np.ndarray, limit: int, known: list[int]
) -> list[int]:
    """Return the patches, other than ``known``, that hold an evoked response."""
    pursuit = Pursuit(unit_columns(activity.whitener @ topographies), activity.cov)
    chosen = pursuit.grow(known, chance_ratio(activity), limit)
    return _prune(pursuit, activity, centres, chosen, known, 1.0)


def _prune(
    pursuit: Pursuit,
    activity: Activity,
    centres: np.ndarray,
    chosen: list[int],
    fixed: list[int],
    level: float,
) -> list[int]:
    """Drop the least supported node while one is not supported, and let the others settle."""
    settled = True
    while chosen:
        everything = chosen + fixed
        atoms = pursuit.atoms[:, everything]
        bar = _bar(pursuit.atoms, activity.cov, atoms, level, chance_ratio(activity))
        support = _support(activity.cov, atoms, centres[everything], bar)[: len(chosen)]
        if support.min() > 1:
            if settled:
                break
            chosen, settled = pursuit.settle(chosen, fixed), True
            continue
        weakest = np.where(support > 1, np.inf, pursuit.contributions(everything)[: len(chosen)])
        chosen.pop(int(weakest.argmin()))
        settled = len(chosen) <= 8
        if settled:
            chosen = pursuit.settle(chosen, fixed)
    return chosen


def _bar(
    atoms: np.ndarray, cov: np.ndarray, nodes: np.ndarray, level: float, ratio: float
) -> float:
    """The power that a node must reach: above chance, and above the rest of the cortex.

    Real noise drifts between background and data. The rest of the cortex shows by how much.
    """
    probes = atoms[:, :: max(1, atoms.shape[1] // _N_PROBES)]
    filters = np.linalg.pinv(nodes)
    probes = probes - nodes @ (filters @ probes)
    probes = unit_columns(probes[:, np.linalg.norm(probes, axis=0) > 0.1])
    if not probes.size:
        return level * ratio
    log_power = np.log(np.sum(probes * (cov @ probes), axis=0).clip(1e-3 * level))
    low, typical = np.quantile(log_power, [0.16, 0.5])
    drift = min(np.exp(_NULL_SPREADS * (typical - low)), 3.0)
    return max(level, np.exp(typical)) * max(ratio, drift)


def _support(cov: np.ndarray, nodes: np.ndarray, centres: np.ndarray, bar: float) -> np.ndarray:
    """Each node's power over ``bar``, counting only what no other node's series predicts.

    A source split in two fails this. Distant sources that truly move as one, like the auditory
    cortices, pass if each is a large part of the whole.
    """
    filters = np.linalg.pinv(nodes)
    series, noise = filters @ cov @ filters.T, filters @ filters.T
    regression = np.linalg.inv(series + bar * noise)
    own = np.diag(regression @ series @ regression) / np.diag(regression @ noise @ regression)
    power = np.diag(series) / np.diag(noise)
    distances = np.linalg.norm(centres[:, np.newaxis] - centres, axis=2)
    apart = np.all((distances > _COHERENT_DISTANCE) | (power <= power[:, np.newaxis]), axis=1)
    large = apart & (power > _COHERENT_SHARE * power.max())
    return np.where(large, np.maximum(power, own), own) / bar
