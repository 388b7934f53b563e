"""The bounds of the default search on a whole cortex, and its ridge on the sources.

Filtered noise and the head model's errors are as predictable as the sources. So ``state`` does not
shrink them, and they take over the patterns that the sensors barely see. ``source_l2`` does shrink
them. Held-out samples share these errors, so it is set by a rule and not searched.
"""

import numpy as np

from ._evidence import most_likely_state

# Sources that are faint in single trials, or in a wrong head, give a λ0 that blurs the whole map.
_MAX_USUAL_STATE = 0.3
_MAX_STATE = 3.0
_SOURCE_SHARE = 0.3
_MAX_SOURCE_RIDGE = 1.0


def too_few_samples(n_epochs: int, n_times: int, n_states: int, order: int) -> bool:
    """Tell whether the coefficients can predict any series, so that ``state`` shrinks nothing."""
    return 2 * n_epochs * (n_times - order) < n_states * order


def source_ridge(strength: np.ndarray, power: np.ndarray, *, alone: bool) -> float:
    """Return ``source_l2``: a share of λ0, or all of it where it must shrink ``alone``.

    What a wrong head or an understated covariance leaves unexplained counts as noise.
    """
    state = most_likely_state(strength, power, louder=True)
    return min(state, _MAX_SOURCE_RIDGE) if alone else _SOURCE_SHARE * min(state, _MAX_USUAL_STATE)


def cortex_states(strength: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the values of ``state`` to try."""
    usual = min(most_likely_state(strength, power, louder=True), _MAX_USUAL_STATE)
    most = np.clip(most_likely_state(strength, power), usual, _MAX_STATE)
    return np.geomspace(usual / 2, most, 3)
