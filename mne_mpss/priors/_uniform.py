"""The published prior: every dipole is a source, and all are treated alike."""

import numpy as np
from mne.utils import logger
from scipy import linalg

from ..prepare._recording import Recording
from ._basis import Basis

_MIN_COMPONENTS = 20
_FAINT = 0.1  # source variance along a component, as a share of the noise's


def uniform_basis(
    recording: Recording, n_components: int | None = None, order: int | None = None
) -> Basis:
    """Return the source patterns that the sensors see, strongest first.

    Without L1 penalties, the fit on all of them equals the fit on every dipole. Given the
    ``order``, faint ones are left out where the samples are too few to fit them.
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
    n_epochs, _, n_times = recording.data.shape
    # With far fewer samples than coefficients per state, A predicts any series perfectly. Then
    # nothing shrinks the faint components, and their noise takes over the map.
    if n_components is None and order and 2 * n_epochs * (n_times - order) < rank * order:
        power = np.mean((sensors[:rank] @ recording.data) ** 2, axis=(0, 2))
        n_kept = min(rank, max(_MIN_COMPONENTS, _count_clear(singular[:rank] ** 2, power)))
        reason = " (the samples are too few for faint ones; n_components overrides this)"
    logger.info(
        f"Uniform prior: {gain.shape[1]} dipoles, fitted through {n_kept} of the gain's "
        f"{rank} components{reason if n_kept < rank else ''}"
    )
    return Basis("uniform", np.ascontiguousarray(patterns[:, :n_kept]))


def _count_clear(strength: np.ndarray, power: np.ndarray) -> int:
    """Count the components that are not faint, with the noise's level taken from the data."""
    states = strength[0] * np.geomspace(1e-8, 1e2, 101)
    variance = 1 + strength / states[:, np.newaxis]
    deviance = np.log(variance * np.mean(power / variance, axis=1, keepdims=True)).sum(axis=1)
    return int(np.sum(strength >= _FAINT * states[deviance.argmin()]))


def dipole_basis(recording: Recording) -> Basis:
    """Return one state per dipole, as L1 penalties need. For small source spaces only."""
    n_sources = recording.gain.shape[1]
    logger.info(f"Uniform prior: {n_sources} dipoles, each fitted by itself for the L1 penalty")
    return Basis("uniform", np.eye(n_sources))
