"""Ask the forward which mixtures of the components look like single sources."""

import numpy as np

from ...prepare import Scanner

ROUGH_MISFIT = 0.03  # a patch in the right head misses less of its topography, a template more
_MISFIT_DOF = 12.0  # a forward's errors are smooth, and worth about this many independent numbers
# The misfit that is assumed at first, and a floor that keeps the prior from vanishing.
_FIRST_MISFIT, _LEAST_MISFIT = 0.1, 0.003
_N_SWEEPS = 4  # over the components, since each one's best mixture depends on the others


def most_dipolar(
    scanner: Scanner, patterns: np.ndarray, variances: np.ndarray, movable: np.ndarray
) -> np.ndarray:
    """Return the mixing (K, K) after which patterns (r, K) look most like single dipoles.

    ``variances[j, k]`` is the prior on the share of pattern j that source k holds. So the forward
    settles only what the data left open; given a free hand, it finds a dipole anywhere.
    """
    seen = scanner.metric @ patterns
    size = seen.shape[1]
    gram = seen.T @ seen
    along = (scanner.dipoles.reshape(-1, len(seen)) @ seen).reshape(-1, 3, size)
    mixing, misfit = np.eye(size), _FIRST_MISFIT
    misfits = 1 - np.sum(along**2, axis=1).max(axis=0) / np.diag(gram)
    for _ in range(_N_SWEEPS if len(movable) else 0):
        for k in movable[np.argsort(misfits[movable])]:
            error = misfit / _MISFIT_DOF * (mixing[:, k] @ gram @ mixing[:, k])
            prior = np.where(np.arange(size) == k, 1e-6, 1 / variances[:, k])
            inverse = np.linalg.inv(gram + np.diag(error * prior))
            mixing[:, k], place = _best_mixture(along, inverse, np.linalg.inv(mixing)[k])
            mixing[:, k] /= np.linalg.norm(mixing[:, k])
            fitted = np.sum((along[place] @ mixing[:, k]) ** 2)
            misfits[k] = 1 - fitted / (mixing[:, k] @ gram @ mixing[:, k])
        misfit = max(float(np.median(misfits[movable])), _LEAST_MISFIT)
    return mixing


def _best_mixture(
    along: np.ndarray, inverse: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, int]:
    """Minimise a mixture's misfit and prior over all places, holding ``own @ mixture`` at 1.

    ``own`` measures what the other sources do not hold, so no two can settle on one dipole.
    """
    reach = (along.reshape(-1, len(own)) @ inverse).reshape(along.shape)
    pull = reach @ own
    inner = (1 + 1e-9) * np.eye(3) - reach @ along.transpose(0, 2, 1)
    moments = np.linalg.solve(inner, pull[..., np.newaxis])[..., 0]
    place = int(np.sum(pull * moments, axis=1).argmax())
    return inverse @ own + moments[place] @ reach[place], place
