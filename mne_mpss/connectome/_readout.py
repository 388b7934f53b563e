"""Spatial filters for each region, from the covariance at lag zero, which has no arrow of time."""

import numpy as np

from ..priors import Dictionary, learn_variances

_N_COMPONENTS = 2
_N_POWER_COMPONENTS = 8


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
