"""Spatial filters for each region, from the covariance at lag zero, which has no arrow of time."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..prepare import Fields

_N_STEPS = 30
_NOISE_FLOOR = 0.005  # of the mean power, because no forward is exact
_N_COMPONENTS = 2
_N_POWER_COMPONENTS = 8


@dataclass(frozen=True, eq=False)
class Dictionary:
    """Everything that may explain the data, with one variance for each group of columns.

    Attributes
    ----------
    columns : array, shape (r, column)
        Three for each of the N sources, then those of the eyeballs and of single sensors. Each
        group has unit norm.
    groups : array of int, shape (column,)
        The group of each.
    n_sources : int
        N.
    size : float
        The norm of a source's fields per A·m, as the root mean square over the sources.
    """

    columns: np.ndarray
    groups: np.ndarray
    n_sources: int
    size: float

    @classmethod
    def of(cls, fields: Fields) -> "Dictionary":
        """Gather a recording's fields. Orientations are free: a template's folds are not real."""
        rank, n_sources, _ = fields.dipoles.shape
        # Of a sensor that was projected out, rounding leaves a direction that is no one's field.
        norms = np.linalg.norm(fields.channels, axis=0)
        others = np.hstack([*fields.eyeballs, fields.channels[:, norms > 1e-8 * norms.max()]])
        columns = np.hstack([fields.dipoles.reshape(rank, -1), others])
        groups = np.r_[np.repeat(np.arange(n_sources), 3), n_sources + np.arange(others.shape[1])]
        powers = np.bincount(groups, np.sum(columns**2, axis=0))
        columns /= np.sqrt(np.where(powers > 0, powers, 1))[groups]
        size = float(np.sqrt(powers[:n_sources].mean()))
        return cls(columns.astype(np.float32), groups, n_sources, size)

    def even_variances(self) -> np.ndarray:
        """Return the variance of each column under depth-weighted minimum norm."""
        return 1 / np.where(self.groups < self.n_sources, self.n_sources, len(self.columns))

    def model(self, variances: np.ndarray) -> np.ndarray:
        """Return the covariance (r, r) that these variances imply, for data of unit total power."""
        root = self.columns * np.sqrt(variances, dtype=np.float32)
        return root @ root.T + _NOISE_FLOOR / len(root) * np.eye(len(root))

    def kernel(self, variances: np.ndarray) -> np.ndarray:
        """Return the map (N, 3, r) from data to the sources' posterior mean."""
        kernel = (np.linalg.inv(self.model(variances)) @ self.columns * variances).T
        return kernel[: 3 * self.n_sources].reshape(self.n_sources, 3, -1)


def learn_variances(cov: np.ndarray, dictionary: Dictionary) -> np.ndarray:
    """Return each column's variance, by sparse Bayesian learning (Wipf and Nagarajan 2009)."""
    cov, variances, groups = cov / np.trace(cov), dictionary.even_variances(), dictionary.groups
    for _ in range(_N_STEPS):
        # These axes whiten the model and leave the data uncorrelated, so one product gives both
        # what each column finds in the data and what the model expects it to find.
        excess, axes = linalg.eigh(cov, dictionary.model(variances), check_finite=False)
        seen = np.square(axes.T.astype(np.float32) @ dictionary.columns)
        found, expected = np.array([excess.clip(0), np.ones(len(cov))], np.float32) @ seen
        ratios = np.bincount(groups, found) / np.bincount(groups, expected).clip(1e-30)
        # The bound keeps single precision from underflowing, which is slow.
        variances = np.maximum(variances * np.sqrt(ratios)[groups], 1e-20)
    return variances


def sharp_filters(
    cov: np.ndarray, dictionary: Dictionary, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each region's filters (region, component, r), and the share that is its own.

    The filters give the strongest components of the posterior mean in the region, at unit
    variance. By the learned model, the rest of what they pass has leaked in from elsewhere.
    """
    variances = learn_variances(cov, dictionary)
    kernel, model = dictionary.kernel(variances), dictionary.model(variances)
    cortical = (dictionary.columns * np.sqrt(variances)).T[: 3 * len(kernel)].reshape(kernel.shape)
    filters, own = np.zeros((len(members), _N_COMPONENTS, len(cov))), np.zeros(len(members))
    for region, inside in enumerate(members):
        root = np.asarray(np.linalg.qr(np.vstack(kernel[inside]), mode="r"))
        powers, axes = np.linalg.eigh(root @ cov @ root.T)
        powers, axes = powers[: -_N_COMPONENTS - 1 : -1], axes[:, : -_N_COMPONENTS - 1 : -1]
        if powers[-1] > 0:  # or else the forward is silent there
            found = filters[region] = (axes / np.sqrt(powers)).T @ root
            own[region] = np.sum((cortical[inside] @ found.T) ** 2) / np.vdot(found @ model, found)
    return filters, own


def smooth_filters(dictionary: Dictionary, members: np.ndarray) -> np.ndarray:
    """Return filters (region, component, r) whose powers sum to a source's mean power, in A·m.

    They are of minimum norm. Learned variances pick other places in each person, which would ruin
    a test over people.
    """
    kernel = dictionary.kernel(dictionary.even_variances()) / dictionary.size
    filters = np.zeros((len(members), _N_POWER_COMPONENTS, kernel.shape[2]))
    for region, inside in enumerate(members):
        _, sizes, axes = np.linalg.svd(np.vstack(kernel[inside]), full_matrices=False)
        strongest = (sizes[:, np.newaxis] * axes)[:_N_POWER_COMPONENTS]
        filters[region, : len(strongest)] = strongest / np.sqrt(inside.sum())
    return filters
