"""Tell a direct link from one that two others imply.

Two noisy views of one driver predict each other, and so do the ends of a chain whose middle is
noisy. Noise in series k adds ``P[i, k] P[k, j]``, times a smooth real factor, to the inverse
cross-spectrum ``P[i, j]``. So such a spurious link has the phase of the indirect path at every
frequency, whatever the noise, while a direct link has a delay of its own. Leakage between series j
and k adds a multiple of ``P[i, k]``: a faint copy of the link between i and k.
"""

import numpy as np
from scipy import fft
from scipy.optimize import lsq_linear

from ..stats import Granger

_N_BUMPS = 6  # the most smooth pieces in which an indirect path's weight may vary over frequency
_MAX_PATHS = 3  # the strongest third nodes that may explain a pair; more would explain anything
_MAX_PATH_WEIGHT = 1.0  # noise gives negative weights only, and a common target about this
_MAX_LEAK = 0.3  # of one series into another; with more, copies would explain true links
_COPIED_FROM = 4.0  # a link must be this many times stronger for a pair to be its copy


class IndirectPaths:
    """The partial coherency of each pair, and how much of it other paths leave unexplained."""

    def __init__(self, fit: Granger) -> None:
        size, _, order = fit.coef.shape
        taps = np.concatenate([np.eye(size)[np.newaxis], -fit.coef.transpose(2, 0, 1)])
        whitening = fft.rfft(taps, max(32, 6 * order), axis=0)
        precision = whitening.conj().swapaxes(1, 2) @ np.linalg.inv(fit.innovation) @ whitening
        self._scale = np.sqrt(np.einsum("fii->fi", precision).real)
        self._coherency = precision / self._scale[:, :, np.newaxis] / self._scale[:, np.newaxis]
        self._own = np.einsum("fii->fi", whitening) / self._scale
        count = min(_N_BUMPS, 1 + order // 2)
        places = np.linspace(0, count - 1, len(precision))[:, np.newaxis]
        self._bumps = (1 - np.abs(places - np.arange(count))).clip(0)

    def unexplained(self, i: int, j: int, strength: np.ndarray) -> tuple[float, float]:
        """Return a pair's mean squared partial coherency, whole and less what can mimic it.

        An indirect path counts if both of its steps have more ``strength`` (K, K) than the pair
        has, and the strongest link of either end if it has far more.
        """
        weakest = np.minimum(strength[i], strength[j])
        via = [k for k in np.argsort(-weakest)[:_MAX_PATHS] if weakest[k] > strength[i, j]]
        coherency, scale = self._coherency, self._scale
        paths = [
            coherency[:, i, k] * coherency[:, k, j] * bump for k in via for bump in self._bumps.T
        ]
        k, m = strength[[i, j]].argmax(axis=1)
        copies = [
            copy
            for original, copy in (
                (strength[i, k], coherency[:, i, k] * scale[:, k] / scale[:, j]),
                (strength[j, m], coherency[:, m, j] * scale[:, m] / scale[:, i]),
            )
            if original > _COPIED_FROM * strength[i, j]
        ]
        # Leakage either way, and innovations that are correlated at lag zero.
        ratio = scale[:, i] / scale[:, j]
        instant = [ratio, 1 / ratio, self._own[:, i].conj() * self._own[:, j]]
        bounds = np.repeat(
            [[-np.inf, -_MAX_LEAK, -1], [_MAX_PATH_WEIGHT, _MAX_LEAK, 1]],
            [len(paths), len(copies), len(instant)],
            axis=1,
        )
        design, target = np.column_stack([*paths, *copies, *instant]), coherency[:, i, j]
        design, target = (np.concatenate([part.real, part.imag]) for part in (design, target))
        rest = lsq_linear(design, target, tuple(bounds), method="bvls").fun
        return 2 * float(np.mean(target**2)), 2 * float(np.mean(rest**2))
