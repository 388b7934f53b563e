"""Ask the forward which mixtures of the components look like single sources.

Dipoles are free in orientation here, since a template's folds are not the subject's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ...prepare import Fields
from ._activity import inverse_root

GOOD_FIT = 0.7  # a dipole that explains this much of a topography will do in any head
ROUGH_MISFIT = 0.03  # a patch in the right head misses less of its topography, a template more
_TEMPERING = 0.05  # the smoothest fields are weighed down to this share of the strongest's power
_WEAKEST_DIRECTION = 0.1  # MEG barely sees a radial dipole, so its field is mostly error
_MISFIT_DOF = 12.0  # a forward's errors are smooth, and worth about this many independent numbers
# The misfit that is assumed at first, and a floor that keeps the prior from vanishing.
_FIRST_MISFIT, _LEAST_MISFIT = 0.1, 0.003
_N_SWEEPS = 4  # over the components, since each one's best mixture depends on the others
_ENOUGH_PLACES = 2100  # to build the metric from; denser source spaces are thinned


@dataclass(frozen=True, eq=False)
class Scanner:
    """A metric (r, r) that tempers the smoothest fields, and orthonormal fields (place, 3, r).

    The ``eyes`` are one place with more directions. ``to_sensors`` (M, r) turns a pattern into one
    on the sensors, with their types on one scale.
    """

    metric: np.ndarray
    dipoles: np.ndarray
    eyes: np.ndarray
    to_sensors: np.ndarray

    @classmethod
    def of(cls, fields: Fields) -> "Scanner":
        """Build the metric from the forward alone, so that no noise model can distort it."""
        even = inverse_root(fields.channels @ fields.channels.T)
        some = fields.dipoles[:, :: 1 + fields.dipoles.shape[1] // _ENOUGH_PLACES]
        some = even @ some.reshape(len(even), -1)
        sizes = np.repeat(np.sum(some**2, axis=0).reshape(-1, 3).sum(axis=1), 3)
        values, vectors = np.linalg.eigh(some / sizes.clip(1e-300) @ some.T)
        metric = (vectors / np.sqrt(values.clip(0) + _TEMPERING * values[-1])).T @ even
        dipoles = _orthonormal(np.tensordot(metric, fields.dipoles, 1))
        eyes = np.hstack([orth(metric @ each) for each in fields.eyeballs])
        return cls(metric, dipoles, orth(eyes).T[np.newaxis], fields.channels.T @ even @ even)

    def fits(self, patterns: np.ndarray, fields: np.ndarray | None = None) -> np.ndarray:
        """Return the share of each pattern (r, K) that each place explains, shape (place, K)."""
        fields = self.dipoles if fields is None else fields
        seen = self.metric @ patterns
        seen /= np.linalg.norm(seen, axis=0)
        along = fields.reshape(-1, len(seen)) @ seen
        return np.sum(along.reshape(*fields.shape[:2], seen.shape[1]) ** 2, axis=1)


def _orthonormal(fields: np.ndarray) -> np.ndarray:
    rows = np.ascontiguousarray(fields.transpose(1, 2, 0))
    power, axes = np.linalg.eigh(rows @ rows.transpose(0, 2, 1))
    seen = power > _WEAKEST_DIRECTION**2 * power[:, -1:]
    return (axes * (seen / np.sqrt(power.clip(1e-300)))[:, np.newaxis]).transpose(0, 2, 1) @ rows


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
