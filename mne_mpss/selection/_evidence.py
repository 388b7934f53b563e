"""How strong the sources are beside the noise, judged with no lags in the model."""

import numpy as np
from scipy.optimize import brentq


def most_likely_state(strength: np.ndarray, power: np.ndarray, *, louder: bool = False) -> float:
    """Return the ``state`` that makes data most likely when nothing is lagged.

    ``strength`` holds the gain's squared singular values, and ``power`` the mean square of the
    data along each. The noise has unit variance, or with ``louder`` at least that.
    """

    def variances(log_state: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the variance of each direction in units of the noise, and of the data."""
        relative = 1 + strength / np.exp(log_state)
        return relative, relative * (max(np.mean(power / relative), 1) if louder else 1)

    def deviance(log_state: float) -> float:
        total = variances(log_state)[1]
        return float(np.sum(np.log(total) + power / total))

    def slope(log_state: float) -> float:
        relative, total = variances(log_state)
        return float(np.sum((1 - 1 / relative) * (power / total - 1)))

    # At the upper end, which pure noise reaches, sources add 1% to the strongest direction.
    candidates = np.log(strength.max()) + np.log(10) * np.linspace(-14, 2, 129)
    best = int(np.argmin([deviance(candidate) for candidate in candidates]))
    low, high = candidates[np.clip([best - 1, best + 1], 0, len(candidates) - 1)]
    # A root, unlike a minimum, can be located to full precision.
    found = brentq(slope, low, high, xtol=1e-14) if slope(low) < 0 < slope(high) else None
    return float(np.exp(candidates[best] if found is None else found))
