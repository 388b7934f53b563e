"""What either test says of the pairs, before thresholds and units are applied."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

DOMINANCE = 2.0  # noise, leakage and filters send back a weaker copy of a one-way link
NO_DIRECTION = "no clear direction"

Replica = Callable[[int], tuple[np.ndarray, np.ndarray]]
"""Takes a seed, and returns ``effect`` and ``coef`` for a resample of the pieces."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The test of each link (target, source) among some of the nodes.

    Attributes
    ----------
    method : str
        Which test it is.
    p_value, effect, lag_ms, sign : array, shape (target, source)
        As in :class:`Links`.
    coef : array, shape (target, source, lag)
        On the fit's lags, in the units of the series.
    vetoes : dict of str to array of bool, shape (target, source)
        From each reason against a link, whatever its p-value, to where it applies.
    survives_reversal : callable
        Runs the time-reversal check.
    replica : callable
        Runs one resample.
    n_pieces : int
        How many pieces there are to resample.
    min_effect : float
        The least effect that this test asks for by default.
    """

    method: str
    p_value: np.ndarray
    effect: np.ndarray
    lag_ms: np.ndarray
    sign: np.ndarray
    coef: np.ndarray
    vetoes: dict[str, np.ndarray]
    survives_reversal: Callable[[], np.ndarray]
    replica: Replica
    n_pieces: int
    min_effect: float = 0.0


def q_values(p_value: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Correct the p-values ``among`` by Benjamini and Hochberg's method; the others become 1."""
    q_value = np.ones_like(p_value)
    if among.any():
        q_value[among] = stats.false_discovery_control(p_value[among])
    return q_value


def pair_q_values(p_value: np.ndarray) -> np.ndarray:
    """Correct a symmetric matrix of p-values, counting each pair once."""
    q_value = q_values(p_value, np.tri(len(p_value), k=-1, dtype=bool))
    return np.minimum(q_value, q_value.T)


def weaker_end(effect: np.ndarray) -> np.ndarray:
    """Return for each pair the largest effect into or out of the node whose largest is smaller."""
    strongest = np.maximum(effect.max(axis=0), effect.max(axis=1))
    return np.minimum.outer(strongest, strongest)
