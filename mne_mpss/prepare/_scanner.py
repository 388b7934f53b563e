"""Ask the forward how much of a topography one cortical dipole explains, or the eyes do.

Dipoles are free in orientation here, since a template's folds are not the subject's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from ._moments import inverse_root
from ._recording import Fields

GOOD_FIT = 0.7  # a dipole that explains this much of a topography will do in any head
CLOSE_FIT = 0.95  # what a cortical dipole explains this well is taken for one
_ENOUGH_PLACES = 2100  # to build the metric from; denser source spaces are thinned
_WEAKEST_DIRECTION = 0.1  # MEG barely sees a radial dipole, so its field is mostly error
_TEMPERING = 0.05  # the smoothest fields are weighed down to this share of the strongest's power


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
