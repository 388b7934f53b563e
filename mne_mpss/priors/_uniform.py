"""The published prior: every dipole is a source, and all are treated alike."""

import numpy as np
from mne.utils import logger
from scipy import linalg

from ..prepare import Recording
from ..selection import source_ridge, too_few_samples
from ..stats import second_moment
from ._basis import Basis

# Up to these numbers, with plenty of samples and with few, all components are cheap to fit.
_MIN_COMPONENTS = 128
_MIN_COMPONENTS_IF_SHORT = 20
_FAINT = 0.01  # the share of a component that the ridge on the sources lets through


def uniform_basis(
    recording: Recording, kind: str, n_components: int | None = None, order: int | None = None
) -> Basis:
    """Return the source patterns that the sensors see, strongest first.

    Without L1 penalties, the fit on all of them equals the fit on every dipole. Given the
    ``order``, those are left out that the default ridge on the sources all but removes.
    """
    gain = recording.gain
    patterns, singular, sensors = linalg.svd(gain.T, full_matrices=False)
    rank = int(np.sum(singular > singular[0] * max(gain.shape) * np.finfo(float).eps))
    if n_components is not None and n_components > rank:
        raise ValueError(
            f"n_components must be at most the rank of the whitened gain, {rank}, got "
            f"{n_components}. Leave it at None to use all components."
        )
    n_kept, reason = n_components or rank, ""
    if n_components is None and order:
        n_kept = _count_clear(recording.data, sensors[:rank], singular[:rank] ** 2, order)
        reason = " (the others are too faint to matter; n_components overrides this)"
    logger.info(
        f"{kind.capitalize()} prior: {gain.shape[1]} dipoles, fitted through {n_kept} of the "
        f"gain's {rank} components{reason if n_kept < rank else ''}"
    )
    return Basis(kind, np.ascontiguousarray(patterns[:, :n_kept]))


def _count_clear(data: np.ndarray, sensors: np.ndarray, strength: np.ndarray, order: int) -> int:
    """Count the components that are worth fitting: the cost grows with their square or faster."""
    (n_epochs, _, n_times), rank = data.shape, len(strength)
    is_short = too_few_samples(n_epochs, n_times, rank, order)
    fewest = _MIN_COMPONENTS_IF_SHORT if is_short else _MIN_COMPONENTS
    if rank <= fewest:
        return rank
    moment = second_moment(data) / (n_epochs * n_times)
    ridge = source_ridge(strength, np.sum(sensors @ moment * sensors, axis=1), alone=is_short)
    return max(fewest, int(np.sum(strength >= _FAINT * ridge)))


def dipole_basis(recording: Recording, kind: str) -> Basis:
    """Return one state per dipole, as L1 penalties need. For small source spaces only."""
    n_sources = recording.gain.shape[1]
    logger.info(
        f"{kind.capitalize()} prior: {n_sources} dipoles, each fitted alone for the L1 penalty"
    )
    return Basis(kind, np.eye(n_sources))
